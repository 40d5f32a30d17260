from django.conf import settings
from django.contrib import admin
from django.urls import URLPattern, URLResolver, include, path, re_path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView

from announcements.admin import connect
from config import manual
from config.monitoring.probes import PROBES
from sites.admin import erasure
from sites.api import problems

api: list[URLPattern | URLResolver] = [
    path("", include("announcements.urls")),
    path("", include("sites.urls")),
    path("", include("simulations.urls")),
    path("schema", SpectacularAPIView.as_view(), name="schema"),
    path("docs", SpectacularSwaggerView.as_view(url_name="schema"), name="docs"),
]

# Those pages of the admin that belong to no model.
pages: list[URLPattern | URLResolver] = [
    *connect.urlpatterns,
    *erasure.urlpatterns,
    *manual.urlpatterns,
]

urlpatterns = [
    path("api/v1/", include(api)),
    path("favicon.ico", RedirectView.as_view(url=f"{settings.STATIC_URL}holdcast/icon.svg")),
    re_path(r"^(?:admin)?$", RedirectView.as_view(pattern_name="admin:index")),
    path("admin/", include("sites.login.urls")),
    path("admin/", (pages + admin.site.get_urls(), "admin", admin.site.name)),
    path("admin/login/", admin.site.login, name="account_login"),  # allauth's name for it
    *(path(route[1:], view) for route, view in PROBES.items()),
]

handler400 = problems.bad_request
handler404 = problems.not_found
handler500 = problems.server_error
