"""Events, calls and snapshots: read-only and searchable."""

from contextlib import suppress
from datetime import datetime, time
from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.urls import reverse
from django.utils import timezone
from django.utils.html import format_html

from sites.admin.formats import duration
from sites.admin.history import PLACE_FILTERS, HistoryAdmin, parse_day, queue_name
from sites.models import Call, CallEvent, RateSnapshot, Site

_MOST_LISTED = 5
_NO_CALLS = "Calls appear here once the phone system sends events, or history is uploaded."


def story_address(row: Any) -> str:
    return reverse("admin:call_story", query={"site": row.site.slug, "call_id": row.call_id})


@admin.display(description="call id")
def call_story(row: Any) -> str:
    return format_html('<a class="hc-link" href="{}">{}</a>', story_address(row), row.call_id)


@admin.register(CallEvent)
class CallEventAdmin(HistoryAdmin):
    time_field = "at"
    intro = "What the phone system reported. Events are never changed."
    empty_text = _NO_CALLS
    list_display = ["at", call_story, "type", queue_name, "call_class", "site", "received_at"]
    list_filter = ["type", *PLACE_FILTERS]
    list_select_related = ["call_class__queue", "queue"]
    fields = ["site", "call_id", "type", queue_name, "call_class", "at", "received_at"]
    readonly_fields = [queue_name]


class _CallbackFilter(admin.SimpleListFilter):
    title = parameter_name = "callback"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("yes", "Took a callback"), ("no", "Took none")]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        return (
            queryset.filter(callback_at__isnull=self.value() == "no") if self.value() else queryset
        )


@admin.register(Call)
class CallAdmin(HistoryAdmin):
    time_field = "queued_at"
    intro = "A row for each visit to a queue. A call id leads to what that caller heard."
    empty_text = _NO_CALLS
    list_display = [
        *("queued_at", call_story, queue_name, "call_class"),
        *("outcome", "waited", "talked", "site"),
    ]
    list_filter = ["outcome", _CallbackFilter, *PLACE_FILTERS]
    list_select_related = ["call_class__queue"]
    fields = [
        *("site", call_story, queue_name, "call_class", "queued_at", "callback_at", "exited_at"),
        *("outcome", "waited", "talked", "dialled_at", "attempts"),
    ]
    readonly_fields = [call_story, queue_name, "waited", "talked"]

    def waited(self, call: Call) -> str:
        if call.callback_at:
            held = duration((call.callback_at - call.queued_at).total_seconds())
            return f"{held}, then took a callback"
        return duration(call.wait_seconds)

    def talked(self, call: Call) -> str:
        talk = call.ended_at - call.exited_at if call.ended_at and call.exited_at else None
        return duration(None if talk is None else talk.total_seconds())


@admin.register(RateSnapshot)
class RateSnapshotAdmin(HistoryAdmin):
    time_field = "at"
    intro = "The queue at each whole minute. Announcements use the state of the moment instead."
    empty_text = "A worker takes a snapshot of every site each minute."
    list_display = ["at", "site", "answers", "arrivals", "queue"]
    fields = readonly_fields = ["site", "at", "answers", "arrivals", "queue"]
    search_fields = ["site__slug"]
    search_help_text = "Site, 2025-03-14 or 2025-03-14 09:30"

    def search(self, rows: QuerySet[Any], sites: list[Site], term: str) -> QuerySet[Any]:
        found = rows.none()
        for site in sites:
            found |= self._search_site(rows, site, term)
        return found

    def _search_site(self, rows: QuerySet[Any], site: Site, term: str) -> QuerySet[Any]:
        today = timezone.localdate(timezone=site.zone)
        if term.casefold() in f"{site.slug}\n{site.name}".casefold():
            return self.on_day(rows, site, today)
        if day := parse_day(term):
            return self.on_day(rows, site, day)
        day_text, _, clock = term.replace("T", " ").rpartition(" ")
        day = parse_day(day_text) if day_text else today
        with suppress(ValueError):
            if day:
                minute = time.fromisoformat(clock.zfill(5)).replace(second=0, microsecond=0)
                return rows.filter(site=site, at=datetime.combine(day, minute, site.zone))
        return rows.none()

    @admin.display(description="answers a minute")
    def answers(self, snapshot: RateSnapshot) -> str:
        queues = _listed(snapshot.queue_service_rates_per_minute, ".1f")
        return f"{snapshot.service_rate_per_minute:.1f}" + (f" ({queues})" if queues else "")

    @admin.display(description="arrivals a minute")
    def arrivals(self, snapshot: RateSnapshot) -> str:
        return _listed(snapshot.arrival_rates_per_minute, ".1f")

    @admin.display(description="callers waiting")
    def queue(self, snapshot: RateSnapshot) -> str:
        return _listed(snapshot.waiting, "d")


def _listed(values: dict[str, float], spelling: str) -> str:
    """Of many queues or classes, the largest by name and the rest as one."""
    if len(values) > _MOST_LISTED:
        largest = sorted(values.items(), key=lambda item: -item[1])
        rest = largest[_MOST_LISTED - 1 :]
        values = dict(largest[: _MOST_LISTED - 1])
        values[f"{len(rest)} others"] = sum(value for _, value in rest)
    return " · ".join(f"{name or 'unnamed'}: {value:{spelling}}" for name, value in values.items())
