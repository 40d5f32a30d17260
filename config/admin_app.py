from django.contrib.admin import apps


class HoldcastAdminConfig(apps.AdminConfig):
    default_site = "sites.login.admin_site.HoldcastAdminSite"
