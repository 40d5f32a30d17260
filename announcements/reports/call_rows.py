"""A CSV of every call and announcement of a period, made a page at a time as it is sent."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

from django.db.models import Min, OuterRef, QuerySet
from django.http import StreamingHttpResponse
from django.utils import timezone

from announcements.answering.callback_store import load_callbacks
from announcements.answering.outcome_store import load_outcomes
from announcements.estimators.paper import fractile
from announcements.measures.callbacks import Callback
from announcements.measures.outcomes import Outcomes
from announcements.reports.overview.figures import RESULT_COLUMNS, result_columns
from announcements.reports.periods import Period
from announcements.reports.rendering.exports import cells
from sites.audit.log import record
from sites.connections import release_connection
from sites.models import Site
from sites.models.audit import Topic
from sites.records.events import Outcome
from sites.spreadsheets import csv_lines, csv_response, inert

PAGE_ROWS = 1000
_CALL_TIMES = ("queued_at", "exited_at", "callback_at", "ended_at")
_LOGGED = (
    *("number", "repeat", "status", "estimator", "alpha", "beta", "ahead"),
    *("estimate_seconds", "announced_seconds", "language", "text"),
)
_CALL_COLUMNS = (*_CALL_TIMES, "outcome", "wait_seconds")
_ANNOUNCEMENT_COLUMNS = ("asked_at", *_LOGGED, "gamma", "remaining_seconds")
_NAMES = ("site", "call_id", "queue", "class")
_CALLBACK_COLUMNS = (
    *("callback_result", "callback_timing", "callback_attempts"),
    *("promised_from", "promised_by", "rung_at"),
)
_TRIAL = ("status", "estimate_seconds", "announced_seconds")
_TRIAL_RESULTS = ("result", "weight")
_UNHEARD = dict.fromkeys(("estimator", "text", *_TRIAL)) | {"status": "disabled"}
HEADER = (
    *_NAMES,
    *_CALL_COLUMNS,
    *_ANNOUNCEMENT_COLUMNS,
    *RESULT_COLUMNS,
    *_CALLBACK_COLUMNS,
    "arm",
    "incumbent_seconds",
    *(f"trial_{name}" for name in (*_TRIAL, *_TRIAL_RESULTS)),
)


def as_stream(sites: Sequence[Site], period: Period, for_excel: bool) -> StreamingHttpResponse:
    """Excel reads a file as UTF-8 only if it starts with a mark, which programs prefer absent."""
    for site in sites:
        record(Topic.DOWNLOAD, "Downloaded", "Calls", site=site, after=period._asdict())
    subject = sites[0].slug if len(sites) == 1 else "all-sites"
    chunks = _chunks(sites, period, "\ufeff" * for_excel)
    return csv_response(f"{subject}-calls-{period.name}.csv", chunks)


def _chunks(sites: Sequence[Site], period: Period, start: str) -> Iterator[str]:
    yield start + csv_lines([HEADER])
    for site in sites:
        for seen in _days(site, period):
            for first in range(0, len(seen), PAGE_ROWS):
                text = csv_lines(_rows(site, seen[first : first + PAGE_ROWS]))
                release_connection()
                yield text


def _days(site: Site, period: Period) -> Iterator[Outcomes]:
    """Each as its own report has it. Days on which nothing happened are skipped."""
    since, until = period.instants(site)
    while times := [
        time
        for rows, field in ((site.calls, "queued_at"), (site.announcements, "asked_at"))
        if (time := rows.filter(**{f"{field}__gte": since}).aggregate(at=Min(field))["at"])
        and time < until
    ]:
        day = Period(*[min(times).astimezone(site.zone).date()] * 2)
        yield load_outcomes(site, *day.seconds(site))
        since = day.instants(site)[1]


def _rows(site: Site, seen: Outcomes) -> Iterator[Iterable[Any]]:
    """Only a call's first row has a result, so that each caller is counted once."""
    visit_ids, entry_ids = (seen.extra[name].tolist() for name in ("visit_id", "entry_id"))
    imported = site.incumbents.filter(queued_at=OuterRef("queued_at"), call_id=OuterRef("call_id"))
    visits = site.calls.annotate(incumbent_seconds=imported.order_by("pk").values("seconds")[:1])
    calls = _by_id(visits, visit_ids, "outcome", "incumbent_seconds", *_CALL_TIMES)
    more = "asked_at", "arm", "is_silent", "incumbent_seconds"
    entries = _by_id(site.announcements.all(), entry_ids, *more, *_LOGGED)
    taken = load_callbacks(site.calls.filter(pk__in=visit_ids), timezone.now())
    callbacks = {each.visit_id: _callback_cells(each) for each in taken}
    heard, worked_out = _results(seen), _results(seen.as_worked_out(), _TRIAL_RESULTS)
    columns = visit_ids, entry_ids, seen.is_first, heard, worked_out
    for visit_id, entry_id, is_first, result, trial_result in zip(*columns, strict=True):
        call, entry = calls.get(visit_id), entries.get(entry_id)
        if known := call or entry:  # either may have been deleted meanwhile
            is_silent = entry and entry.is_silent
            row = (
                *(site.slug, known.call_id, known.call_class__queue__name, known.call_class__name),
                *(_call_cells(call) if call else [None] * len(_CALL_COLUMNS)),
                *(_told_cells(entry, call) if entry else [None] * len(_ANNOUNCEMENT_COLUMNS)),
                *(result if is_first else [None] * len(result)),
                *callbacks.get(visit_id, [None] * len(_CALLBACK_COLUMNS)),
                entry and entry.arm,
                _incumbent_seconds(entry, call if is_first else None),
                *(getattr(entry, name) if is_silent else None for name in _TRIAL),
                *(trial_result if is_silent and is_first else [None] * len(trial_result)),
            )
            yield [_cell(value, site.zone) for value in row]


def _results(seen: Outcomes, names: Sequence[str] = RESULT_COLUMNS) -> Iterator[tuple[Any, ...]]:
    columns = result_columns(seen)
    return zip(*(cells(columns[name]) for name in names), strict=True)


def _cell(value: Any, zone: tzinfo) -> Any:
    return value.astimezone(zone).isoformat() if isinstance(value, datetime) else inert(value)


def _by_id(rows: QuerySet[Any], ids: list[int], *fields: str) -> dict[int, Any]:
    names = "pk", "call_id", "call_class__queue__name", "call_class__name", *fields
    return {row.pk: row for row in rows.filter(pk__in=ids).values_list(*names, named=True)}


def _call_cells(call: Any) -> list[Any]:
    outcome = "callback" if call.callback_at else Outcome(call.outcome).name.lower()
    times = (getattr(call, name) for name in _CALL_TIMES)
    return [*times, outcome, _seconds_to_exit(call, call.queued_at)]


def _callback_cells(callback: Callback) -> list[Any]:
    promise = callback.promise
    times = *((promise.starts_at, promise.ends_at) if promise else [math.inf] * 2), callback.rung_at
    known = (datetime.fromtimestamp(at, UTC) if at < math.inf else None for at in times)
    return [callback.result, callback.timing, callback.attempt_count, *known]


def _incumbent_seconds(entry: Any, call: Any) -> float | None:
    if entry and entry.incumbent_seconds is not None:
        return entry.incumbent_seconds
    return call and call.incumbent_seconds


def _told_cells(entry: Any, call: Any) -> list[Any]:
    entry = entry._replace(**_UNHEARD) if entry.is_silent else entry
    gamma = round(fractile(entry.alpha, entry.beta), 6)
    remaining = _seconds_to_exit(call, entry.asked_at) if call else None
    return [entry.asked_at, *(getattr(entry, name) for name in _LOGGED), gamma, remaining]


def _seconds_to_exit(call: Any, since: datetime) -> float | None:
    if call.exited_at is None:
        return None
    return max((call.exited_at - max(since, call.queued_at)).total_seconds(), 0.0)
