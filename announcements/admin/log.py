"""The announcement log, and the story of one call."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path

from announcements.admin.board import today_view
from announcements.admin.call_finder import MOST_FOUND, FinderForm
from announcements.admin.call_story import call_stories, similar_calls
from announcements.admin.wallboard import wallboard_view
from announcements.models import Announcement
from sites.admin.base import chosen_site, visible_sites
from sites.admin.calls import call_story, story_address
from sites.admin.formats import duration
from sites.admin.history import PLACE_FILTERS, HistoryAdmin, queue_name
from sites.admin.permissions import require, routed
from sites.records.events import Outcome


class _LateFilter(admin.SimpleListFilter):
    title, parameter_name = "what followed", "late"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("yes", "Waited longer than told")]

    def queryset(self, request: HttpRequest, queryset: Any) -> QuerySet[Any]:
        return queryset.outlasted() if self.value() else queryset


@admin.register(Announcement)
class AnnouncementAdmin(HistoryAdmin):
    time_field = "asked_at"
    intro = "Everything that callers were told, or on trial would have been."
    empty_text = "Announcements appear here once the phone system asks for them with an API key."
    list_display = [
        *("asked_at", call_story, queue_name, "call_class"),
        *("heard", "waited", "estimator", "site"),
    ]
    list_display_links = None
    list_filter = [_LateFilter, "status", "is_silent", *PLACE_FILTERS]
    list_select_related = ["call_class__queue"]

    def with_details(self, rows: Any) -> QuerySet[Any]:
        return rows.with_visit()

    def heard(self, announcement: Announcement) -> str:
        if announcement.is_silent:
            return f"Nothing. Not spoken: “{announcement.text}”" if announcement.text else "Nothing"
        return announcement.text or f"Nothing ({announcement.get_status_display().lower()})"

    @admin.display(description="then waited")
    def waited(self, announcement: Any) -> str:
        if announcement.visit_callback_at:
            return "Took a callback"
        end = {Outcome.ABANDONED: ", hung up", Outcome.LEFT: ", left"}
        return duration(announcement.realised_wait_seconds) + end.get(
            announcement.visit_outcome, ""
        )

    def change_view(
        self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any
    ) -> HttpResponse:
        require(request.method != "POST" and self.has_view_permission(request))
        return redirect(story_address(self.visible_object(request, object_id)))

    def get_urls(self) -> list[URLPattern]:
        guarded = self.admin_site.admin_view
        return [
            path("today/<slug:slug>/", guarded(today_view), name="board_today"),
            path("wallboard/", guarded(wallboard_view), name="wallboard"),
            *super().get_urls(),
        ]

    @routed("call/", "call_story")
    def story_view(self, request: HttpRequest) -> HttpResponse:
        call_id = request.GET.get("call_id", "").replace("\0", "")
        sites = [s for s in visible_sites(request) if request.GET.get("site", s.slug) == s.slug]
        stories = call_stories(sites, {call_id, call_id.strip()}) if call_id else []
        return self.page(
            request,
            "admin/holdcast/call_story.html",
            title="Why was this caller told that?",
            call_id=call_id,
            stories=stories,
            suggestions=similar_calls(sites, call_id.strip()) if call_id and not stories else [],
            **({} if call_id else _finder(request)),
        )


def _finder(request: HttpRequest) -> dict[str, Any]:
    if (site := chosen_site(request)) is None:
        return {}
    form = FinderForm(site, request.GET)
    found = form.find()
    context = {"finder": form, "found": found, "is_cut_short": len(found) == MOST_FOUND}
    return context | {"site": site, "sites": visible_sites(request)}
