"""A CSV of every call and announcement of a period, made a page at a time as it is sent."""

import csv
import heapq
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from functools import lru_cache
from itertools import islice
from typing import Any

from django.db import connection
from django.db.models import Q, QuerySet
from django.http import StreamingHttpResponse
from django.utils.http import content_disposition_header

from announcements.answering.outcome_store import load_outcomes
from announcements.estimators.paper import fractile
from announcements.models.log import ASKED_BEFORE_QUEUEING, LONGEST_VISIT
from announcements.reports.periods import Period
from announcements.reports.rendering.exports import inert
from announcements.reports.results import RESULT_COLUMNS, result_columns
from sites.models import Site
from sites.records.events import Outcome

PAGE_ROWS = 1000
_CALL_TIMES = ("queued_at", "exited_at", "callback_at", "ended_at")
_LOGGED = (
    *("number", "repeat", "status", "estimator", "alpha", "beta", "ahead"),
    *("estimate_seconds", "announced_seconds", "language", "text"),
)
_CALL_COLUMNS = (*_CALL_TIMES, "outcome", "wait_seconds")
_ANNOUNCEMENT_COLUMNS = ("asked_at", *_LOGGED, "gamma", "remaining_seconds")
HEADER = (
    "site",
    "call_id",
    "queue",
    "class",
    *_CALL_COLUMNS,
    *_ANNOUNCEMENT_COLUMNS,
    *RESULT_COLUMNS,
)

# A time by which to order, and the rows that belong there.
_Entry = tuple[datetime, list[list[Any]]]


def as_stream(sites: Sequence[Site], period: Period, for_excel: bool) -> StreamingHttpResponse:
    """Excel reads a file as UTF-8 only if it starts with a mark, which programs prefer absent."""
    subject = sites[0].slug if len(sites) == 1 else "all-sites"
    name = f"{subject}-calls-{'_'.join(dict.fromkeys(map(str, period)))}.csv"
    return StreamingHttpResponse(
        _chunks(sites, period, "\ufeff" * for_excel),
        content_type="text/csv; charset=utf-8",
        headers={"Content-Disposition": content_disposition_header(True, name)},
    )


def _chunks(sites: Sequence[Site], period: Period, start: str) -> Iterator[str]:
    yield start + _as_text([HEADER])
    for site in sites:
        entries = _SiteRows(site, period).entries()
        while page := list(islice(entries, PAGE_ROWS)):
            text = _as_text(row for _, rows in page for row in rows)
            # A slow download must not keep one of the few connections that IVRs need.
            if not connection.in_atomic_block:
                connection.close()
            if text:
                yield text


def _as_text(rows: Iterable[Sequence[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows(map(inert, row) for row in rows)
    return out.getvalue()


class _SiteRows:
    def __init__(self, site: Site, period: Period) -> None:
        self._site, self._zone, self._span = site, site.zone, period.instants(site)
        self._places: dict[int, tuple[str, str]] = {}
        self._results_on = lru_cache(2)(self._read_results)  # for two streams, in order of time

    def entries(self) -> Iterator[_Entry]:
        return heapq.merge(self._calls(), self._never_queued(), key=lambda entry: entry[0])

    def _calls(self) -> Iterator[_Entry]:
        fields = ("pk", "call_id", "call_class_id", "outcome", *_CALL_TIMES)
        for calls in self._pages(self._site.calls.values_list(*fields, named=True), "queued_at"):
            told = self._told_to(calls)
            for call in calls:
                start = self._start(call) + self._call_cells(call)
                own = told.get((call.call_id, call.queued_at), [None])
                yield call.queued_at, [start + self._cells(entry, call) for entry in own]

    def _never_queued(self) -> Iterator[_Entry]:
        """The others give an empty entry, so that no query has to search far for the next."""
        for entries in self._pages(self._log(), "asked_at"):
            for entry in entries:
                if entry.visit_queued_at:
                    yield entry.asked_at, []
                else:
                    start = self._start(entry) + [None] * len(_CALL_COLUMNS)
                    yield entry.asked_at, [start + self._cells(entry, None)]

    def _told_to(self, calls: list[Any]) -> dict[tuple[str, datetime], list[Any]]:
        """By call id and arrival, since an id may come back."""
        span = calls[0].queued_at - ASKED_BEFORE_QUEUEING, calls[-1].queued_at + LONGEST_VISIT
        log = self._log().filter(call_id__in={c.call_id for c in calls}, asked_at__range=span)
        told = defaultdict(list)
        for entry in log.order_by("number"):
            told[entry.call_id, entry.visit_queued_at].append(entry)
        return told

    def _log(self) -> QuerySet[Any]:
        fields = ("pk", "call_id", "call_class_id", "asked_at", "visit_queued_at", *_LOGGED)
        return self._site.announcements.with_visit().values_list(*fields, named=True)

    def _pages(self, rows: QuerySet[Any], time: str) -> Iterator[list[Any]]:
        """Each is a query of its own, which starts after the last row of the one before."""
        since, until = self._span
        rows, unseen = rows.filter(**{f"{time}__lt": until}).order_by(time, "pk"), Q()
        while page := list(rows.filter(unseen, **{f"{time}__gte": since})[:PAGE_ROWS]):
            yield page
            since = getattr(page[-1], time)
            unseen = Q(**{f"{time}__gt": since}) | Q(pk__gt=page[-1].pk)

    def _start(self, row: Any) -> list[Any]:
        if row.call_class_id not in self._places:  # a queue may be added during the download
            classes = self._site.classes.values_list("pk", "queue__name", "name")
            self._places = {pk: (queue, name) for pk, queue, name in classes}
        return [self._site.slug, row.call_id, *self._places[row.call_class_id]]

    def _call_cells(self, call: Any) -> list[Any]:
        outcome = "callback" if call.callback_at else Outcome(call.outcome).name.lower()
        times = [self._time(getattr(call, name)) for name in _CALL_TIMES]
        return [*times, outcome, _seconds_to_exit(call, call.queued_at)]

    def _cells(self, entry: Any, call: Any) -> list[Any]:
        """Only a call's first row has a result, so that each caller is counted once."""
        day = (call.queued_at if call else entry.asked_at).astimezone(self._zone).date()
        key = call.pk if call else 0, entry.pk if entry else 0
        result = self._results_on(day).get(key, [None] * len(RESULT_COLUMNS))
        return [*self._told_cells(entry, call), *result]

    def _read_results(self, day: date) -> dict[tuple[int, int], Sequence[Any]]:
        """As the day's report has them, by the ids of the call and of the announcement."""
        seen = load_outcomes(self._site, *Period(day, day).seconds(self._site)).firsts()
        keys = zip(seen.extra["visit_id"].tolist(), seen.extra["entry_id"].tolist(), strict=True)
        return dict(zip(keys, zip(*result_columns(seen), strict=True), strict=True))

    def _told_cells(self, entry: Any, call: Any) -> list[Any]:
        if entry is None:
            return [None] * len(_ANNOUNCEMENT_COLUMNS)
        return [
            self._time(entry.asked_at),
            *(getattr(entry, name) for name in _LOGGED),
            round(fractile(entry.alpha, entry.beta), 6),
            _seconds_to_exit(call, entry.asked_at) if call else None,
        ]

    def _time(self, moment: datetime | None) -> str | None:
        return moment.astimezone(self._zone).isoformat() if moment else None


def _seconds_to_exit(call: Any, since: datetime) -> float | None:
    if call.exited_at is None:
        return None
    return max((call.exited_at - max(since, call.queued_at)).total_seconds(), 0.0)
