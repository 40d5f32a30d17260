"""Administrators' pages for Twilio's secret and for routing between sites."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import ForeignKey
from django.http import HttpRequest
from unfold.widgets import UnfoldAdminPasswordWidget

from announcements.models.phones import RoutingTarget, TwilioAccount
from sites.admin.base import ScopedAdmin
from sites.models import Site


class _SiteLinkAdmin(ScopedAdmin):
    def formfield_for_foreignkey(
        self, db_field: "ForeignKey[Any, Any]", request: HttpRequest, **options: Any
    ) -> forms.ModelChoiceField | None:  # type: ignore[type-arg]
        options["queryset"] = Site.objects.visible_to(request.user)
        return super().formfield_for_foreignkey(db_field, request, **options)


class TwilioAccountForm(forms.ModelForm):  # type: ignore[type-arg]
    class Meta:
        widgets = {"secret": UnfoldAdminPasswordWidget({"autocomplete": "new-password"})}


@admin.register(TwilioAccount)
class TwilioAccountAdmin(_SiteLinkAdmin):
    form = TwilioAccountForm
    list_display = ["site"]

    def get_fields(self, request: HttpRequest, obj: TwilioAccount | None = None) -> list[str]:
        # A read-only page would print the secret.
        hidden = obj is not None and not self.has_change_permission(request, obj)
        return ["site"] if hidden else ["site", "secret"]


@admin.register(RoutingTarget)
class RoutingTargetAdmin(_SiteLinkAdmin):
    list_display = ["site", "target", "handicap_seconds"]
