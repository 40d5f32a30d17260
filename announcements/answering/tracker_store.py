"""Keeps a site's correction in the database, where every web process finds the same one.

The first request after a tick brings it up to date, so it needs no worker and no broker.
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from announcements.answering.quantile_tracker import (
    FEED_DELAY_SECONDS,
    TICK_SECONDS,
    Correction,
    Observations,
    tick_at,
    track_of,
)
from announcements.estimators.paper import fractile
from announcements.health.verdicts import untrusted_spans
from announcements.models.calibrations import CoverageCorrection
from announcements.models.log import ASKED_BEFORE_QUEUEING, Status
from sites.records.events import Outcome
from sites.store.cache import LiveSite

# Of the calls that ended since the last tick. It bounds the work that one request may have to do.
_MOST_CALLS = 1500
_MOST_FIGURES = 200  # of one call id, which a miswired IVR may send for every call


class _Latest:
    """What this process last read or wrote."""

    def __init__(self, live: LiveSite) -> None:
        self.found = -math.inf, Correction(len(live.classes))


def current_correction(live: LiveSite, now: datetime) -> Correction:
    """May query. Do not alter the result."""
    latest, tick = live.cached(_Latest), tick_at(now.timestamp())
    if latest.found[0] != tick:
        latest.found = tick, _as_of(live, datetime.fromtimestamp(tick, UTC))
    return latest.found[1]


def _as_of(live: LiveSite, tick: datetime) -> Correction:
    keys = [str(call_class.pk) for call_class in live.classes]
    rows = CoverageCorrection.objects.filter(site=live.site)
    while True:
        stored, _ = rows.get_or_create(site=live.site, defaults={"as_of": tick, "numbers": {}})
        correction = Correction.from_numbers(stored.numbers, keys)
        if stored.as_of >= tick:
            return correction
        lessons = _lessons(live, stored.as_of, tick)
        for learned_at, own in lessons.by_tick():
            correction.learn(lessons.take(own), learned_at)
        # Of several processes that race, one writes, and the others read what it wrote.
        if rows.filter(as_of=stored.as_of).update(as_of=tick, numbers=correction.as_numbers(keys)):
            return correction


def _lessons(live: LiveSite, last_tick: datetime, tick: datetime) -> Observations:
    site, delay = live.site, timedelta(seconds=FEED_DELAY_SECONDS)
    longest = timedelta(seconds=site.max_wait_seconds) + ASKED_BEFORE_QUEUEING
    # Any later announcement would have moved `last_tick` on.
    until = min(tick - delay, last_tick + timedelta(seconds=TICK_SECONDS) + longest)
    table = np.fromiter(_ended_waits(live, last_tick - delay, until), "i8,f8,f8,f8,f8,?")
    lessons = Observations(*(table[f"f{column}"] for column in range(len(Observations._fields))))
    if not len(table):
        return lessons
    return lessons.take(lessons.usable(site.rules, untrusted_spans(site, lessons.since.min())))


def _ended_waits(live: LiveSite, since: datetime, until: datetime) -> Iterator[tuple]:
    """Rows of `Observations`, for the calls that ended in (since, until]."""
    calls = live.site.calls.filter(exited_at__gt=since, exited_at__lte=until, callback_at=None)
    visits: dict[tuple[str, int], list[list[Any]]] = {}
    for call_id, class_id, *visit in calls.order_by("exited_at").values_list(
        "call_id", "call_class_id", "queued_at", "exited_at", "outcome"
    )[:_MOST_CALLS]:
        visits.setdefault((call_id, class_id), []).append(visit)
    if not visits:
        return
    figures = live.site.announcements.filter(
        call_id__in={call_id for call_id, _ in visits},
        number__lte=_MOST_FIGURES,
        status=Status.ESTIMATE,
        correction__isnull=False,
    ).values_list(
        *("call_id", "call_class_id", "asked_at", "waited_seconds"),
        *("alpha", "beta", "estimate_seconds"),
    )
    ranks = live.directory.rank_by_id
    for call_id, class_id, asked_at, held, alpha, beta, seconds in figures:
        for queued_at, exited_at, outcome in visits.get((call_id, class_id), ()):
            if class_id in ranks and queued_at - ASKED_BEFORE_QUEUEING <= asked_at <= exited_at:
                wait = max(asked_at, queued_at).timestamp(), exited_at.timestamp()
                track = track_of(ranks[class_id], held or 0.0)
                yield track, fractile(alpha, beta), seconds, *wait, outcome == Outcome.ANSWERED
                break
