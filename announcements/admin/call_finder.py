"""Finds a call without its id: by time of day and queue, and by whether it waited too long."""

from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from django import forms
from django.db.models import Exists, Max, OuterRef, Q
from django.utils import timezone

from announcements.admin.call_story import NEVER_QUEUED, callback_in_words, in_words
from announcements.admin.report_views import day_field
from announcements.answering.callback_store import load_callbacks, pending_calls
from announcements.answering.outcome_store import outcomes_by_site
from announcements.measures.groups import split
from announcements.models import Announcement
from sites.admin.history import parse_day
from sites.models import Call, Site

MOST_FOUND = 40
_FAR = timedelta(days=365)
# Each is a result or a timing of `Callback`, but for the first two.
_CALLBACKS = {
    "": "Any call",
    "overdue": "Overdue now",
    "pending": "Pending now",
    "late": "Late",
    "early": "Rung long before the window",
    "not_reached": "Not reached",
    "reached": "Reached",
}


class Found(NamedTuple):
    call: Call  # not a stored one, if the caller never queued
    told: Announcement | None  # the first that the wait outlasted, or else the first
    result: str
    is_late: bool


class FinderForm(forms.Form):
    day = day_field(required=False)
    time = forms.TimeField(
        label="At about",
        required=False,
        input_formats=["%H:%M", "%H:%M:%S", "%H.%M"],
        widget=forms.TimeInput({"type": "time", "class": "hc-input"}),
    )
    queue = forms.TypedChoiceField(required=False, coerce=int, empty_value=None)
    callback = forms.ChoiceField(label="Callbacks", choices=_CALLBACKS, required=False)
    late = forms.BooleanField(label="Only callers who waited longer than told", required=False)

    def __init__(self, site: Site, query: Any) -> None:
        data = query.copy()
        if not data.get("day"):
            called = site.calls.aggregate(at=Max("queued_at"))["at"]
            asked = site.announcements.aggregate(at=Max("asked_at"))["at"]
            latest = max(filter(None, (called, asked)), default=None)
            data["day"] = timezone.localdate(latest, site.zone).isoformat()
        super().__init__(data)
        self.site = site
        queues = [(queue.pk, str(queue)) for queue in site.queues.all()]
        self.fields["queue"].choices = [("", "All queues"), *queues]  # type: ignore[attr-defined]
        if len(queues) < 2:
            del self.fields["queue"]

    def clean_day(self) -> Any:
        if day := parse_day(str(self.cleaned_data["day"])):
            return day
        raise forms.ValidationError("Give a day such as 2025-03-14.")

    def find(self) -> list[Found]:
        """The calls nearest the time, or else the day's latest. The latest comes first."""
        if not self.is_valid():
            return []
        asked, zone = self.cleaned_data, self.site.zone
        start, end = (datetime.combine(asked["day"] + timedelta(n), time(), zone) for n in (0, 1))
        at = end if asked["time"] is None else datetime.combine(asked["day"], asked["time"], zone)
        calls = self.site.calls.filter(_was_late(self.site) if asked["late"] else Q())
        if wanted := asked["callback"]:
            if wanted in ("pending", "overdue"):  # of any day
                calls = calls.filter(pk__in=pending_calls([self.site], timezone.now()))
                start, end = start - _FAR, end + _FAR
            calls = _with_callback(calls.filter(queued_at__gte=start, queued_at__lt=end), wanted)
        found = _described(self.site, self._nearest(calls, "queued_at", start, at, end))
        if len(found) == MOST_FOUND:  # nothing further off can be among the nearest
            reach = abs(found[-1].call.queued_at - at)
            start, end = max(start, at - reach), min(end, at + reach)
        if not (asked["late"] or wanted):
            log: Any = self.site.announcements.filter(repeat=0)
            strays = log.with_visit().filter(visit_outcome=None)
            for told in self._nearest(strays, "asked_at", start, at, end):
                call = Call(
                    call_id=told.call_id, call_class=told.call_class, queued_at=told.asked_at
                )
                found.append(Found(call, told, NEVER_QUEUED, False))
        nearest = sorted(found, key=lambda each: abs(each.call.queued_at - at))[:MOST_FOUND]
        return sorted(nearest, key=lambda each: each.call.queued_at, reverse=True)

    def _nearest(
        self, rows: Any, field: str, start: datetime, at: datetime, end: datetime
    ) -> list[Any]:
        rows = rows.select_related("call_class__queue")
        if queue := self.cleaned_data.get("queue"):
            rows = rows.filter(call_class__queue=queue)
        before = rows.filter(**{f"{field}__gte": start, f"{field}__lt": at}).order_by(f"-{field}")
        after = rows.filter(**{f"{field}__gte": at, f"{field}__lt": end}).order_by(field)
        both = *before[:MOST_FOUND], *(after[:MOST_FOUND] if at < end else ())
        return sorted(both, key=lambda row: abs(getattr(row, field) - at))[:MOST_FOUND]


def _was_late(site: Site) -> Exists:
    told: Any = site.announcements.filter(call_id=OuterRef("call_id")).outlasted().with_visit()
    return Exists(told.filter(visit_queued_at=OuterRef("queued_at")))


def _with_callback(calls: Any, wanted: str) -> Any:
    chosen = [
        each.visit_id
        for each in load_callbacks(calls, timezone.now())
        if wanted in (each.result, each.timing, "overdue" * each.is_overdue)
    ]
    return calls.filter(pk__in=chosen)


def _described(site: Site, calls: list[Call]) -> list[Found]:
    stored = site.calls.filter(pk__in=[call.pk for call in calls])
    table = outcomes_by_site([site], stored)[site.pk]
    after = {c.visit_id: f" {callback_in_words(c)}" for c in load_callbacks(stored, timezone.now())}
    entry_ids, is_late = table.extra["entry_id"].tolist(), table.is_late.tolist()
    log, rows = site.announcements.in_bulk(entry_ids), dict(split(table.extra["visit_id"]))
    shown = {pk: max(own, key=is_late.__getitem__) for pk, own in rows.items()}
    return [
        Found(
            call,
            log.get(entry_ids[row]),
            in_words(table, row) + after.get(call.pk, ""),
            is_late[row],
        )
        for call in calls
        if (row := shown.get(call.pk)) is not None
    ]
