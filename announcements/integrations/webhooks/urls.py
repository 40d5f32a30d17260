from django.urls import path

from announcements.integrations.webhooks.views import WebhookView

urlpatterns = [
    path("sites/<str:site>/webhooks/<str:mapping>", WebhookView.as_view(), name="webhook"),
]
