from django.urls import include, path

from announcements.api import (
    announcements,
    callbacks,
    estimates,
    experiments,
    health,
    incidents,
    reports,
    routing,
    status,
)

_EXPERIMENT = "sites/<slug:site>/experiments/<int:experiment_id>"
urlpatterns = [
    path(
        "sites/<str:site>/announcements",
        announcements.AnnouncementsView.as_view(),
        name="announcements",
    ),
    path("sites/<str:site>/callbacks", callbacks.CallbacksView.as_view(), name="callbacks"),
    path("sites/<str:site>/callbacks/claim", callbacks.ClaimView.as_view(), name="claim_callbacks"),
    path("sites/<str:site>/routing", routing.RoutingView.as_view(), name="routing"),
    path("sites/<str:site>/status", status.StatusView.as_view(), name="status"),
    path("sites/<str:site>/notice", incidents.NoticeView.as_view(), name="notice"),
    path("sites/<str:site>/health", health.HealthView.as_view(), name="health"),
    path("estimates", estimates.EstimatesView.as_view(), name="estimates"),
    path("sites/<slug:site>/reports", reports.ReportsView.as_view(), name="reports"),
    path(
        "sites/<slug:site>/reports/<slug:name>.<slug:extension>",
        reports.ReportFileView.as_view(),
        name="report",
    ),
    path("sites/<slug:site>/calls.csv", reports.CallRowsView.as_view(), name="call_rows"),
    path(
        "sites/<slug:site>/experiments",
        experiments.ExperimentListView.as_view(),
        name="experiments",
    ),
    path(_EXPERIMENT, experiments.ExperimentView.as_view(), name="experiment"),
    path(
        f"{_EXPERIMENT}/files/<str:name>",
        experiments.ExperimentFileView.as_view(),
        name="experiment_file",
    ),
    path("", include("announcements.integrations.amazon_connect.urls")),
    path("", include("announcements.integrations.twilio.urls")),
    path("", include("announcements.integrations.voicexml.urls")),
    path("", include("announcements.integrations.webhooks.urls")),
]
