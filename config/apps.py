from django.apps import AppConfig


class HoldcastConfig(AppConfig):
    name = "config"

    def ready(self) -> None:
        # Tasks sent from any Django process must go through this app's broker.
        import config.celery  # noqa: F401
