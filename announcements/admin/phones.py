"""Administrators' pages for Twilio's secret and for routing between sites."""

from django import forms
from django.contrib import admin
from django.http import HttpRequest
from unfold.widgets import UnfoldAdminPasswordWidget

from announcements.models.phones import RoutingTarget, TwilioAccount
from sites.admin.base import ScopedAdmin


class TwilioAccountForm(forms.ModelForm):
    class Meta:
        widgets = {"secret": UnfoldAdminPasswordWidget({"autocomplete": "new-password"})}


@admin.register(TwilioAccount)
class TwilioAccountAdmin(ScopedAdmin):
    form = TwilioAccountForm
    list_display = ["site"]
    intro = "A site accepts Twilio's webhooks only if they are signed with the token stored here."
    empty_text = "If your queues run on Twilio, add the account's auth token."

    def get_fields(self, request: HttpRequest, obj: TwilioAccount | None = None) -> list[str]:
        # A read-only page would print the secret.
        hidden = obj is not None and not self.has_change_permission(request, obj)
        return ["site"] if hidden else ["site", "secret"]


@admin.register(RoutingTarget)
class RoutingTargetAdmin(ScopedAdmin):
    list_display = ["site", "target", "handicap_seconds"]
    intro = "Each row lets one site's keys see the wait at another, to send a call there."
    empty_text = "To share calls between sites, add a row for each direction."
