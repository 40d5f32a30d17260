"""Administrators' pages for Twilio's secret, mappings of webhooks, and routing between sites."""

from django import forms
from django.contrib import admin
from django.http import HttpRequest
from django.utils.html import format_html
from unfold.widgets import UnfoldAdminPasswordWidget, UnfoldAdminTextareaWidget

from announcements.models.phones import RoutingTarget, TwilioAccount, WebhookMapping
from sites.admin.base import ScopedAdmin
from sites.admin.formats import link
from sites.feeds.webhooks.mappings import BUILT_IN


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


def _code_box(rows: int) -> UnfoldAdminTextareaWidget:
    style = "font-family: ui-monospace, monospace"
    return UnfoldAdminTextareaWidget({"rows": rows, "spellcheck": "false", "style": style})


class WebhookMappingForm(forms.ModelForm):
    class Meta:
        widgets = {
            "rules": _code_box(20),
            "queue_names": _code_box(5),
            "class_priorities": _code_box(3),
        }


@admin.register(WebhookMapping)
class WebhookMappingAdmin(ScopedAdmin):
    form = WebhookMappingForm
    list_display = ["name", "site", "sample"]
    fieldsets = [
        (None, {"fields": ["site", "name", "rules", "queue_names", "class_priorities"]}),
        ("Built-in rules, to copy and change", {"fields": ["genesys"], "classes": ["collapse"]}),
    ]
    readonly_fields = ["genesys"]
    intro = "A mapping turns another system's own JSON into call and agent events."
    empty_text = "If your phone system sends only its own webhooks, add a mapping for them."

    def genesys(self, mapping: WebhookMapping) -> str:
        return format_html('<pre class="hc-code">{}</pre>', BUILT_IN["genesys"].read_text())

    def sample(self, mapping: WebhookMapping) -> str:
        query = {"system": "webhooks", "mapping": mapping.name}
        return link("Try a sample", "connect", mapping.site.slug, query=query, fragment="sample")


@admin.register(RoutingTarget)
class RoutingTargetAdmin(ScopedAdmin):
    list_display = ["site", "target", "handicap_seconds"]
    intro = "Each row lets one site's keys see the wait at another, to send a call there."
    empty_text = "To share calls between sites, add a row for each direction."
