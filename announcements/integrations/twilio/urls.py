from django.urls import path

from announcements.integrations.twilio import views
from announcements.integrations.twilio.callbacks import CallbackStatusView
from announcements.integrations.twilio.taskrouter import TaskRouterView

urlpatterns = [
    path("sites/<slug:site>/twilio/wait", views.WaitView.as_view(), name="twilio-wait"),
    path("sites/<slug:site>/twilio/dequeue", views.DequeueView.as_view(), name="twilio-dequeue"),
    path("sites/<slug:site>/twilio/action", views.ActionView.as_view(), name="twilio-action"),
    path("sites/<slug:site>/twilio/serve", views.ServeView.as_view(), name="twilio-serve"),
    path("sites/<slug:site>/twilio/taskrouter", TaskRouterView.as_view(), name="twilio-taskrouter"),
    path("sites/<slug:site>/twilio/callback", CallbackStatusView.as_view(), name="twilio-callback"),
]
