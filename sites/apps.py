from django.apps import AppConfig


class SitesConfig(AppConfig):
    name = "sites"
    label = "centres"  # django.contrib.sites has the label "sites"
    verbose_name = "Call centres"
