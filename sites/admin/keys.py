"""API keys: issued, shown once, and revoked."""

from datetime import datetime, time, timedelta
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.html import format_html
from unfold.widgets import UnfoldAdminCheckboxSelectMultipleWidget, UnfoldAdminTextInputWidget

from sites.admin.base import ScopedAdmin
from sites.admin.formats import badge, link, local_time
from sites.admin.permissions import nobody, routed
from sites.models.keys import DEFAULT_SCOPES, EXPIRY_WARNING, MAX_EXPIRY_DAYS, ApiKey, Scope


class KeyForm(forms.ModelForm):
    scopes = forms.MultipleChoiceField(
        label="The key may",
        choices=Scope.choices,
        initial=DEFAULT_SCOPES,
        widget=UnfoldAdminCheckboxSelectMultipleWidget,
        error_messages={"required": "Tick at least one."},
    )
    last_day = forms.DateField(
        label="Works until",
        required=False,
        widget=UnfoldAdminTextInputWidget({"type": "date"}),
        help_text="The last day on which the key works, at its site. Leave it empty for no end. "
        f"The board and alerts warn {EXPIRY_WARNING.days} days before.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if expires_at := self.instance.expires_at:
            last_moment = expires_at - timedelta(microseconds=1)
            self.initial["last_day"] = last_moment.astimezone(self.instance.site.zone).date()

    def clean(self) -> None:
        site = self.instance.site if self.instance.pk else self.cleaned_data.get("site")
        if not site or "last_day" not in self.changed_data or "last_day" in self.errors:
            return
        day, today = self.cleaned_data["last_day"], timezone.localdate(timezone=site.zone)
        if day and not 0 <= (day - today).days <= MAX_EXPIRY_DAYS:
            self.add_error("last_day", "Give a day from today to ten years ahead.")
        else:
            self.instance.expires_at = day and datetime.combine(
                day + timedelta(1), time(), site.zone
            )


@admin.register(ApiKey)
class ApiKeyAdmin(ScopedAdmin):
    intro = "A key lets a phone system or a script use one site. It is shown once, when issued."
    empty_text = "The phone system needs a key to send events and ask for announcements."
    form = KeyForm
    fields = ["site", "name", "scopes", "last_day"]
    list_display = ["__str__", "name", "site", "may", "created_at", "last_used_at", "state"]
    list_filter = ["site"]
    search_fields = ["name", "prefix"]
    ordering = ["-created_at"]
    add_form_template = "admin/holdcast/key_form.html"
    has_delete_permission = nobody  # a revoked key stays on the record

    def may(self, key: ApiKey) -> str:
        return ", ".join(key.scopes)

    def state(self, key: ApiKey) -> str:
        if key.revoked_at:
            return f"Revoked on {local_time(key.revoked_at, key.site)}"
        revoke = link("Revoke", "key_revoke", key.pk)
        if not key.expires_at:
            return format_html("Active · {}", revoke)
        now, when = timezone.now(), local_time(key.expires_at, key.site)
        if not key.has_expired(now + EXPIRY_WARNING):
            return format_html("Active until {} · {}", when, revoke)
        tone, word = ("danger", "Expired") if key.has_expired(now) else ("warning", "Expires")
        return format_html("{} on {} · {}", badge(word, f"hc-{tone}"), when, revoke)

    def get_fields(self, request: HttpRequest, obj: ApiKey | None = None) -> list[str]:
        return [*self.fields, "state"] if obj else self.fields

    def get_readonly_fields(self, request: HttpRequest, obj: ApiKey | None = None) -> list[str]:
        return ["site", "state"] if obj else []

    def save_form(self, request: HttpRequest, form: Any, change: bool) -> ApiKey:
        key = super().save_form(request, form, change)
        if not change:
            key, token = ApiKey.issue(key.site, key.name, key.scopes, key.expires_at)
            vars(key)["token"] = token  # for this request's reply alone
        return key

    def save_model(self, request: HttpRequest, obj: ApiKey, form: Any, change: bool) -> None:
        obj.save(update_fields=["name", "scopes", "expires_at"])  # never undoes a revocation

    def response_add(self, request: HttpRequest, obj: Any, *_: Any, **__: Any) -> HttpResponse:
        # No redirect: a message or the session would store the key.
        origin = settings.PUBLIC_URL or request.build_absolute_uri("/").rstrip("/")
        context = {"key": obj, "origin": origin, "opts": self.opts}
        return self.page(request, "admin/holdcast/key_issued.html", title="New key", **context)

    @routed("<int:pk>/revoke/", "key_revoke", needs="change")
    def revoke_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        key = self.visible_object(request, pk)
        if request.method != "POST":
            context = {"key": key, "opts": self.opts}
            return self.page(request, "admin/holdcast/key_revoke.html", title="Revoke", **context)
        key.revoke()
        messages.success(request, f"The key {key} is revoked.")
        return redirect("admin:centres_apikey_changelist")
