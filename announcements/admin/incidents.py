"""Notices in an incident: giving one, ending one, the banner on every page, and those past."""

from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.functional import SimpleLazyObject

from announcements.answering.announcement import class_setups
from announcements.models.incidents import (
    DEFAULT_NOTICE_TIME,
    EMPTY_NOTICE,
    MAX_NOTICE_LENGTH,
    IncidentNotice,
)
from sites.admin.base import ReadOnlyAdmin, board_address, required_site, visible_sites
from sites.admin.permissions import require, routed
from sites.models import Site
from sites.store.cache import LiveSite

_MINUTES = {15: "15 minutes", 30: "30 minutes", 60: "1 hour"} | {
    60 * hours: f"{hours} hours" for hours in (2, 4, 8, 24, 72)
}


def lasting_notices(sites: Any) -> list[IncidentNotice]:
    notices = IncidentNotice.objects.filter(site__in=sites).lasting()
    return list(notices.select_related("site", "queue"))


def banner(request: HttpRequest) -> dict[str, Any]:
    """A context processor. Only a page that shows the notices reads them."""

    def read() -> list[IncidentNotice]:
        return lasting_notices(visible_sites(request)) if request.user.is_staff else []

    return {"incident_notices": SimpleLazyObject(read)}


class NoticeForm(forms.Form):
    queue: Any = forms.ModelChoiceField(
        None, label="For", required=False, empty_label="The whole site"
    )
    text = forms.CharField(
        label="Callers first hear",
        max_length=MAX_NOTICE_LENGTH,
        required=False,
        widget=forms.Textarea({"rows": 3, "class": "hc-input", "autofocus": True}),
        help_text="It is read out as written, to callers of every language. A phone system that "
        "plays recordings, such as Asterisk, plays its recording for notices instead.",
    )
    withhold = forms.BooleanField(
        label="Give no waiting time",
        required=False,
        help_text="Callers are asked to hold. Use it when the usual figures cannot be trusted.",
    )
    minutes = forms.TypedChoiceField(label="Ends by itself after", coerce=int, choices=_MINUTES)

    def __init__(self, site: Site, request: HttpRequest) -> None:
        initial = {"queue": request.GET.get("queue"), "minutes": DEFAULT_NOTICE_TIME.seconds // 60}
        super().__init__(request.POST if request.method == "POST" else None, initial=initial)
        self.fields["queue"].queryset = queues = site.queues.all()  # type: ignore[attr-defined]
        if len(queues) < 2:
            del self.fields["queue"]

    def clean(self) -> None:
        if not (self.errors or self.cleaned_data["text"] or self.cleaned_data["withhold"]):
            self.add_error("text", EMPTY_NOTICE)


@admin.register(IncidentNotice)
class IncidentNoticeAdmin(ReadOnlyAdmin):
    intro = "What callers heard first in each incident. The audit log says who gave each notice."
    empty_text = "In an incident, give callers a notice from the board."
    list_display = ["starts_at", "ends_at", "audience", "text", "withhold"]
    list_display_links = None
    list_filter = ["site"]
    list_select_related = ["queue"]
    ordering = ["-starts_at"]

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("announcements.add_incidentnotice")

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        require(self.has_add_permission(request))
        site = required_site(request)
        form = NoticeForm(site, request)
        if form.is_valid():
            asked = form.cleaned_data
            ends_at = timezone.now() + timedelta(minutes=asked["minutes"])
            for old in site.notices.filter(queue=asked.get("queue")).lasting():  # a colleague's?
                messages.warning(request, f"It replaces the notice “{old.text or 'No figures'}”.")
            IncidentNotice.give(site, asked.get("queue"), asked["text"], asked["withhold"], ends_at)
            return redirect(board_address(site))
        setups = class_setups(LiveSite.of(site)).items()
        return self.page(
            request,
            "admin/holdcast/notice_form.html",
            title=f"Give the callers of {site} a notice",
            site=site,
            sites=visible_sites(request),
            form=form,
            quiet=[label for label, each in setups if each.is_silent or not each.policy.enabled],
        )

    @routed("<int:pk>/end/", "notice_end", needs="add")
    def end_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        notice = self.visible_object(request, pk)
        if request.method == "POST":
            if IncidentNotice.objects.filter(pk=pk).end():
                messages.success(request, f"That notice to {notice.audience} has ended.")
            else:
                messages.info(request, "That notice had already ended, or been replaced.")
        return redirect(board_address(notice.site))
