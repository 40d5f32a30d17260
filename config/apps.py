from django.apps import AppConfig
from django.conf import settings
from django.db.backends.signals import connection_created

from sites.background.locks import on_connection


class HoldcastConfig(AppConfig):
    name = "config"

    def ready(self) -> None:
        # Tasks sent from any Django process must go through this app's broker.
        import config.celery  # noqa: F401

        if "pool" not in settings.DATABASES["default"]["OPTIONS"]:  # a pool sets its own limit
            connection_created.connect(on_connection)
