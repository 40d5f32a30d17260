"""Administrators' pages for where alerts go, and the list of messages."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import OuterRef, QuerySet, Subquery
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from unfold.widgets import UnfoldAdminPasswordWidget

from announcements.alerts.addresses import service_name
from announcements.alerts.monitor import send_test
from announcements.models.alerts import AlertDestination, AlertMessage
from sites.admin.base import ReadOnlyAdmin, ScopedAdmin
from sites.admin.formats import duration
from sites.background.outbox import SendError

_SWITCHES = {
    "on_feed_problem": "feed",
    "on_missed_coverage": "coverage",
    "on_overdue_callback": "callbacks",
    "on_failed_night": "night",
    "on_harmful_experiment": "experiments",
}


class DestinationForm(forms.ModelForm):
    class Meta:
        widgets = {"address": UnfoldAdminPasswordWidget({"autocomplete": "new-password"})}
        help_texts = {
            "address": "An email address, the https:// address of a Slack, Teams or other "
            "webhook, or an Apprise URL. It is not shown again."
        }

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.instance.pk and (field := self.fields.get("address")):
            field.required = False
            field.help_text = f"Now: {self.instance.service}. Leave it empty to keep that."

    def clean_address(self) -> str:
        if not (address := self.cleaned_data["address"]):
            return self.instance.address
        try:
            self.instance.service = service_name(address)
        except SendError as error:
            raise forms.ValidationError(str(error)) from None
        return address


@admin.register(AlertDestination)
class AlertDestinationAdmin(ScopedAdmin):
    intro = (
        "Each gets one message when a trouble starts and one when it ends, and none while closed."
    )
    empty_text = "To hear of trouble without watching the board, add a mailbox or a channel."
    form = DestinationForm
    change_form_template = "admin/holdcast/alert_destination.html"
    list_display = ["name", "site", "service", "alerts_on", "last_message"]
    list_filter = ["site"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        tried = AlertMessage.objects.filter(destination=OuterRef("pk"), attempts__gt=0)
        return super().get_queryset(request).annotate(error=Subquery(tried.values("error")[:1]))

    def get_fieldsets(self, request: HttpRequest, obj: AlertDestination | None = None) -> Any:
        # A read-only page would print the address.
        hidden = obj is not None and not self.has_change_permission(request, obj)
        return [
            (None, {"fields": ["site", "name", "service" if hidden else "address"]}),
            ("Send an alert on", {"fields": [*_SWITCHES, "wait_over_seconds"]}),
        ]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["site", "service"] if obj else []

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> tuple[Any, ...]:
        # Its messages go with it, though nobody may delete one alone.
        return [str(row) for row in objs], {}, set(), []

    def alerts_on(self, row: AlertDestination) -> str:
        kinds = [name for field, name in _SWITCHES.items() if getattr(row, field)]
        waits = [f"waits over {duration(row.wait_over_seconds)}"] if row.wait_over_seconds else []
        return ", ".join(kinds + waits) or "nothing"

    def last_message(self, row: Any) -> str:
        if row.error is None:
            return "None yet"
        return f"Not sent. {row.error}" if row.error else "Sent"

    def response_add(self, request: HttpRequest, obj: Any, *args: Any, **kwargs: Any) -> Any:
        return self._test(request, obj) or super().response_add(request, obj, *args, **kwargs)

    def response_change(self, request: HttpRequest, obj: Any) -> HttpResponse:
        return self._test(request, obj) or super().response_change(request, obj)

    def _test(self, request: HttpRequest, destination: AlertDestination) -> HttpResponse | None:
        if "_test" not in request.POST:
            return None
        if error := send_test(destination).error:
            messages.error(request, f"Saved, but the test was not sent. {error}")
        else:
            messages.success(request, f"Saved, and a test was sent to {destination}.")
        return redirect("admin:announcements_alertdestination_change", destination.pk)


@admin.register(AlertMessage)
class AlertMessageAdmin(ReadOnlyAdmin):
    intro = "A message that is refused is tried again, for about two hours."
    empty_text = "Nothing has been sent. An administrator sets where alerts go."
    list_display = ["created_at", "title", "destination", "state"]
    list_filter = ["destination__site"]
    fields = ["created_at", "destination", "title", "body", "state"]

    def state(self, row: AlertMessage) -> str:
        if row.sent_at:
            return "Sent"
        return f"{'To be sent' if row.due_at else 'Not sent'}. {row.error}".strip()
