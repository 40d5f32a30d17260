"""Reads outcomes from the database: each announcement of the log, with the visit it was about."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from django.contrib.postgres.aggregates import ArrayAgg
from django.db.models import (
    Aggregate,
    BinaryField,
    F,
    FloatField,
    Func,
    IntegerField,
    Q,
    QuerySet,
    Subquery,
    TextField,
    Value,
)
from django.db.models.functions import Cast, Coalesce

from announcements.estimators.table import PREFERRED
from announcements.health.verdicts import untrusted_spans_by_site
from announcements.measures.groups import split
from announcements.measures.outcomes import Outcomes, Span
from announcements.models.log import ASKED_BEFORE_QUEUEING, Announcement, _visits
from sites.models import Call, CallClass, Site
from sites.records.calls import Calls, Ints

_MOST_IDS = 5000  # the log of more calls is found sooner by time alone
_LEAD_SECONDS = ASKED_BEFORE_QUEUEING.total_seconds()


def epoch(field: str) -> Func:
    return Func(Value("epoch"), F(field), function="date_part", output_field=FloatField())


class _Packed(Aggregate):
    """A column of numbers, as big-endian doubles."""

    template = "string_agg(float8send(coalesce((%(expressions)s)::float8, 'NaN')), '')"
    output_field = BinaryField()


class _Joined(Aggregate):
    """A column of texts that hold no line break."""

    template = "string_agg(%(expressions)s, chr(10))"
    output_field = TextField()


# Each column's SQL, and its type in NumPy. Null becomes NaN.
_VISITS = {
    "visit_id": ("pk", "i8"),
    "site": ("site", "i8"),
    "class_id": ("call_class", "i8"),
    "queued_at": (epoch("queued_at"), "f8"),
    "exited_at": (epoch("exited_at"), "f8"),
    "callback_at": (epoch("callback_at"), "f8"),
    "outcome": ("outcome", "i1"),
}
_WORDS = "status", "estimator", "qualifier"
_ENTRIES = {
    "entry_id": ("pk", "i8"),
    "arm_id": (Coalesce("arm_id", 0), "i8"),
    "visit_id": (Coalesce(Subquery(_visits().values("pk")[:1]), 0), "i8"),
    "site": ("site", "i8"),
    "class_id": ("call_class", "i8"),
    "asked_at": (epoch("asked_at"), "f8"),
    **{name: (name, "i4") for name in ("repeat", "ahead")},
    **{name: (name, "f8") for name in ("alpha", "beta", "estimate_seconds", "announced_seconds")},
    **{name: (name, "O") for name in _WORDS},
    **{n: (Cast(n, IntegerField()), "?") for n in ("is_silent", "withheld_by_notice")},
    "incumbent_seconds": ("incumbent_seconds", "f8"),
}
_FIGURES = ("told_seconds", "estimate_seconds")
_EXTRA = (
    *("entry_id", "status", "estimator", "ahead", "beta"),
    *("is_silent", "withheld_by_notice", "incumbent_seconds"),
)


def load_outcomes(
    site: Site, since: float, until: float, *, repeats: bool = True, fields: Sequence[str] = ()
) -> Outcomes:
    """Of the calls queued in [since, until), and of callers who asked then and never queued."""
    calls = site.calls.filter(queued_at__gte=_time(since), queued_at__lt=_time(until))
    log = Q() if repeats else Q(repeat=0)
    return outcomes_by_site([site], calls, log, fields, (since, until))[site.pk]


def outcomes_by_site(
    sites: Sequence[Site],
    calls: QuerySet[Call],
    log: Q = Q(),  # noqa: B008
    fields: Sequence[str] = (),
    never_queued: Span | None = None,
) -> dict[int, Outcomes]:
    """Of `calls`, by the id of each site, in order of arrival. More sites take no more queries.

    `log` chooses among their announcements, and `fields` of those become extra columns.
    """
    visits = _table(calls, _VISITS | ({} if never_queued else {"call_id": ("call_id", "O")}))
    entries = _entries(sites, visits, log, fields, never_queued)
    # Read after the calls, so that it has every class that they name.
    classes: dict[int, list[Any]] = {site.pk: [] for site in sites}
    every_class = CallClass.objects.filter(site__in=sites)
    for pk, *names in every_class.values_list("site", "pk", "name", "queue__name"):
        classes[pk].append(names)
    untrusted = untrusted_spans_by_site(sites, visits["queued_at"].min(initial=math.inf))
    visit_rows, entry_rows = (dict(split(table["site"])) for table in (visits, entries))
    return {
        site.pk: _outcomes(
            site,
            classes[site.pk],
            visits[visit_rows.get(site.pk, slice(0))],
            entries[entry_rows.get(site.pk, slice(0))],
            untrusted[site.pk],
        )
        for site in sites
    }


def _entries(
    sites: Sequence[Site], visits: Any, log: Q, fields: Sequence[str], never_queued: Span | None
) -> Any:
    """The announcements about these visits, and those of that span which were about none."""
    spans = {pk: _span(visits[rows]) for pk, rows in split(visits["site"])}
    if never_queued:
        ends = {site.pk: (*never_queued, *spans.get(site.pk, ())) for site in sites}
        spans = {pk: (min(own), max(own)) for pk, own in ends.items()}
    elif len(visits) <= _MOST_IDS:
        log &= Q(call_id__in=set(visits["call_id"]))
    when = (Q(site=pk, asked_at__range=tuple(map(_time, span))) for pk, span in spans.items())
    logged = Announcement.objects.filter(log, reduce(or_, when, Q(pk__in=[])))
    logged = logged.filter(callback_taken=False)  # a promise is judged by `measures.callbacks`
    entries = _table(logged, _ENTRIES | {f"+{name}": (name, "O") for name in fields})
    (since, until), at = never_queued or (0, 0), entries["asked_at"]
    is_stray = (entries["visit_id"] == 0) & (at >= since) & (at < until)
    return entries[is_stray | np.isin(entries["visit_id"], visits["visit_id"])]


def _table(rows: QuerySet[Any], columns: dict[str, Any]) -> Any:
    """Whole columns are several times quicker to read than rows."""
    whole = (
        (_Joined if name in _WORDS else ArrayAgg if kind == "O" else _Packed)(sql)
        for name, (sql, kind) in columns.items()
    )
    found = rows.aggregate(**{f"column{n}": each for n, each in enumerate(whole)}).values()
    values = list(map(_unpacked, found))
    kinds = [(name, kind) for name, (_, kind) in columns.items()]
    table = np.empty(0 if values[0] is None else len(values[0]), kinds)
    for name, column in zip(columns, values, strict=True):
        table[name] = () if column is None else column
    return table


def _unpacked(column: Any) -> Any:
    if isinstance(column, bytes):
        return np.frombuffer(column, ">f8")
    return column.split("\n") if isinstance(column, str) else column


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(min(max(seconds, 0), 2**37), UTC)


def _span(visits: Any) -> Span:
    """Within which these visits were asked about."""
    ends = np.nan_to_num(visits["exited_at"], nan=math.inf)
    return visits["queued_at"].min() - _LEAD_SECONDS - 1, ends.max() + 2


def _paired(visits: Any, entries: Any) -> tuple[Any, Any, Ints]:
    """Both, with a blank for each missing partner, and the row in `visits` of each entry.

    Entries come by arrival. A visit's first is its latest that was no repeat, or its earliest.
    """
    strays = np.flatnonzero(entries["visit_id"] == 0)
    entries["visit_id"][strays] = -entries["entry_id"][strays]
    unqueued = _blank(visits.dtype, entries["visit_id"][strays])
    unqueued["class_id"] = entries["class_id"][strays]
    untold = _blank(entries.dtype, np.setdiff1d(visits["visit_id"], entries["visit_id"]))
    visits, entries = np.concatenate([visits, unqueued]), np.concatenate([entries, untold])
    visits = visits[visits["visit_id"].argsort()]
    row = visits["visit_id"].searchsorted(entries["visit_id"])
    arrivals = np.where(entries["visit_id"] > 0, visits["queued_at"][row], entries["asked_at"])
    turn = np.where(entries["repeat"] == 0, -1, 1) * entries["entry_id"]
    order = np.lexsort((turn, row, arrivals))
    return visits, entries[order], row[order]


def _outcomes(
    site: Site, classes: list[Any], visits: Any, entries: Any, untrusted: Sequence[Span]
) -> Outcomes:
    visits, entries, row = _paired(visits, entries)
    may_be_first = (entries["visit_id"] > 0) | (entries["repeat"] == 0)
    ranks = {pk: rank for rank, (pk, _, _) in enumerate(classes)}
    calls = Calls(
        tuple(name for _, name, _ in classes),
        np.array([ranks.get(pk, 0) for pk in visits["class_id"].tolist()], np.int16),
        visits["queued_at"],
        np.nan_to_num(visits["exited_at"], nan=math.inf),
        visits["outcome"],
        queues=tuple(queue for _, _, queue in classes),
        callback_at=np.nan_to_num(visits["callback_at"], nan=math.inf),
    )
    told, estimates = entries["announced_seconds"], entries["estimate_seconds"]
    outcomes = Outcomes.of(calls, site.rules, untrusted)[row].having(
        is_first=may_be_first & (np.diff(row, prepend=-1) != 0),
        asked_at=entries["asked_at"],
        gamma=entries["alpha"] / (entries["alpha"] + entries["beta"]),
        told_seconds=told,
        estimate_seconds=np.where((told == 0) | np.isnan(estimates), told, estimates),
        is_lower_bound=entries["qualifier"] == "more_than",
        is_learned=entries["estimator"] == PREFERRED.name,
        is_fallback=entries["estimator"] == "fallback",
    )
    if entries["arm_id"].any():  # what callers hear changes their patience
        outcomes = outcomes.refitted(entries["arm_id"])
    extra = {n.lstrip("+"): entries[n] for n in entries.dtype.names if n in _EXTRA or n[0] == "+"}
    keys = {"class_id": visits["class_id"][row], "visit_id": np.maximum(entries["visit_id"], 0)}
    unspoken = {f"worked_out_{name}": getattr(outcomes, name) for name in _FIGURES}
    heard = {n: np.where(entries["is_silent"], np.nan, getattr(outcomes, n)) for n in _FIGURES}
    return replace(outcomes, extra=extra | keys | unspoken).having(**heard)


def _blank(kind: Any, visit_ids: Ints) -> Any:
    rows = np.zeros(len(visit_ids), kind)
    for name in kind.names:
        rows[name] = {"f": math.nan, "O": None}.get(kind[name].kind, 0)
    rows["visit_id"] = visit_ids
    return rows
