"""Keeps each class's quarter hours up to date. Any number of sites takes the same few queries.

A worker does it each minute. A page does what is left, so the board needs no worker.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, time, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from django.contrib.postgres.fields import ArrayField
from django.db import transaction
from django.db.models import (
    F,
    FloatField,
    Func,
    IntegerField,
    Min,
    OuterRef,
    Q,
    QuerySet,
    Subquery,
    Value,
)
from django.db.models.functions import Cast
from django.db.models.lookups import Exact

from announcements.board.figures import WIDTH, Waits, numbers_of_each
from announcements.models import Announcement
from announcements.models.board import BoardCount, QuarterHour
from announcements.models.log import ASKED_BEFORE_QUEUEING
from sites.models import Call, Site
from sites.records.events import Outcome

QUARTER_SECONDS = 900  # every zone's midnight falls on one
_FRESH, _OVERDUE = timedelta(seconds=15), timedelta(minutes=2)
_MOST_AHEAD_OF_WORKER = 3  # sites that one page counts before they are overdue
_NUMBERS = "call_class", "outcome", "queued", "exited"
_NOT_TOLD = [math.nan] * 4


def with_counts(sites: QuerySet[Any]) -> QuerySet[Any]:
    """Loads what the functions here read of each site."""
    related = "opening_hours__queue", "closures__queue"
    return sites.select_related("feed", "board_count").prefetch_related(*related)


def midnight(site: Site, now: datetime) -> datetime:
    return datetime.combine(now.astimezone(site.zone).date(), time(), site.zone)


def recent_start(now: datetime) -> datetime:
    """The last hour, to the nearest quarter."""
    return _quarter(now - timedelta(seconds=3600 - QUARTER_SECONDS / 2))


def any_of(conditions: Iterable[Q]) -> Q:
    return Q(Q(pk__in=[]), *conditions, _connector=Q.OR)


def count_for_page(sites: Sequence[Site], now: datetime) -> None:
    ages = {site: _age(site, now) for site in sites if _is_behind(site)}
    due = sorted((site for site in ages if ages[site] >= _FRESH), key=ages.__getitem__)[::-1]
    overdue = sum(ages[site] >= _OVERDUE for site in due)
    count(due[: max(overdue, _MOST_AHEAD_OF_WORKER)], now)


def count(sites: Sequence[Site], now: datetime) -> None:
    """Passes over a site that another process is counting."""
    behind = {site.pk: site for site in sites if _is_behind(site)}
    if not behind:
        return
    if new := [BoardCount(site_id=pk) for pk, s in behind.items() if not hasattr(s, "board_count")]:
        BoardCount.objects.bulk_create(new, ignore_conflicts=True)
    with transaction.atomic():
        rows = list(BoardCount.objects.filter(site__in=behind).select_for_update(skip_locked=True))
        _rewrite(_starts({behind[row.site_id]: row for row in rows}, now), now)
        for row in rows:
            site = behind[row.site_id]
            row.version, row.basis, row.counted_at = site.feed.version, _basis(site), now
        BoardCount.objects.bulk_create(
            rows,
            update_conflicts=True,
            unique_fields=["site"],
            update_fields=["version", "basis", "counted_at"],
        )


def _basis(site: Site) -> str:
    settings = site.timezone, site.ring_seconds, site.service_level_seconds
    return f"{site.feed.generation} {settings} {WIDTH}"


def _is_behind(site: Any) -> bool:
    if not hasattr(site, "feed"):
        return False
    done = getattr(site, "board_count", None)
    return done is None or (done.version, done.basis) != (site.feed.version, _basis(site))


def _age(site: Any, now: datetime) -> timedelta:
    done = getattr(site, "board_count", None)
    return abs(now - done.counted_at) if done and done.basis == _basis(site) else timedelta.max


def _quarter(at: datetime) -> datetime:
    return datetime.fromtimestamp(at.timestamp() // QUARTER_SECONDS * QUARTER_SECONDS, UTC)


def _kept_from(site: Site, now: datetime) -> datetime:
    return min(midnight(site, now), recent_start(now))


def _starts(done: Mapping[Site, BoardCount], now: datetime) -> dict[Site, datetime]:
    """For each site with changed calls, the first quarter hour that they may have ended in."""
    starts = {site: _kept_from(site, now) for site in done if done[site].basis != _basis(site)}
    others = {site.pk: site for site in done if site not in starts}
    changed = any_of(Q(site=pk, version__gt=done[site].version) for pk, site in others.items())
    for pk, first in Call.objects.filter(changed).values_list("site").annotate(Min("queued_at")):
        starts[others[pk]] = max(_quarter(first), _kept_from(others[pk], now))
    return starts


def _rewrite(starts: Mapping[Site, datetime], now: datetime) -> None:
    outdated = any_of(
        Q(site=site) & ~Q(start__gte=_kept_from(site, now), start__lt=start)
        for site, start in starts.items()
    )
    QuarterHour.objects.filter(outdated).delete()
    sites = {site.pk: site for site in starts}
    QuarterHour.objects.bulk_create(
        quarter
        for pk, rows in groupby(_ended_calls(starts), itemgetter(0))
        for quarter in _quarters(sites[pk], list(rows))
    )


def _epoch(field: str) -> Func:
    return Func(Value("epoch"), F(field), function="date_part", output_field=FloatField())


def _ended_calls(starts: Mapping[Site, datetime]) -> QuerySet[Any]:
    first_told = (
        Announcement.objects.filter(site=OuterRef("site"), call_id=OuterRef("call_id"), repeat=0)
        .alias(
            at=_epoch("asked_at"), own=F("call_class") + 0
        )  # so that the call id's index is used
        .filter(own=OuterRef("call_class"), at__lte=OuterRef("exited") + 1)
        .filter(at__gte=OuterRef("queued") - ASKED_BEFORE_QUEUEING.total_seconds())
        .order_by("-number")
    )
    facts = Func(
        _epoch("asked_at"),
        F("announced_seconds"),
        F("alpha") / (F("alpha") + F("beta")),
        Cast(Exact(F("estimator"), "fallback"), IntegerField()),
        template="ARRAY[%(expressions)s]",
        output_field=ArrayField(FloatField()),
    )
    ended = any_of(Q(site=site, exited_at__gte=start) for site, start in starts.items())
    return (
        Call.objects.filter(ended, callback_at=None)
        .annotate(queued=_epoch("queued_at"), exited=_epoch("exited_at"))
        .annotate(told=Subquery(first_told.values(facts=facts)[:1]))
        .order_by("site_id")
        .values_list("site", "call_class__queue__name", *_NUMBERS, "told")
    )


def _quarters(site: Site, rows: Sequence[tuple[Any, ...]]) -> Iterator[QuarterHour]:
    kept = (row for row in rows if _counts(site, row))
    table = np.array([(*row[2:-1], *(row[-1] or _NOT_TOLD)) for row in kept], float)
    if not len(table):
        return
    class_id, outcome, queued_at, exited_at, asked_at, told, gamma, is_fallback = table.T
    rest = np.maximum(exited_at - np.fmax(queued_at, asked_at), 0.0)
    waits = Waits(outcome, exited_at - queued_at, told, rest, gamma, is_fallback == 1)
    places = np.column_stack([class_id, exited_at // QUARTER_SECONDS * QUARTER_SECONDS])
    keys, place = np.unique(places, axis=0, return_inverse=True)
    sums = np.zeros((len(keys), WIDTH))
    np.add.at(sums, place, numbers_of_each(waits, site.ring_seconds, site.service_level_seconds))
    for (pk, start), numbers in zip(keys.tolist(), sums.tolist(), strict=True):
        at = datetime.fromtimestamp(start, UTC)
        yield QuarterHour(site_id=site.pk, call_class_id=int(pk), start=at, numbers=numbers)


def _counts(site: Site, row: tuple[Any, ...]) -> bool:
    """Nobody is to blame for a caller who hangs up on a closed queue."""
    _, queue, _, outcome, _, exited_at, _ = row
    return outcome == Outcome.ANSWERED or site.hours.is_open(queue, exited_at)
