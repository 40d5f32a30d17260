"""Keeps a site's correction in the database, where every web process finds the same one.

The first request after a tick brings it up to date, so it needs no worker and no broker.
"""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from django.db.models import Q
from django.db.models.functions import Least

from announcements.answering.arms import SiteArms
from announcements.answering.callback_store import load_callbacks
from announcements.answering.outcome_store import outcomes_by_site
from announcements.answering.quantile_tracker import (
    FEED_DELAY_SECONDS,
    TICK_SECONDS,
    Correction,
    Observations,
    promise_track,
    tick_at,
    track_of,
)
from announcements.health.verdicts import untrusted_spans_by_site
from announcements.models.calibrations import CoverageCorrection
from announcements.models.log import ASKED_BEFORE_QUEUEING, Status
from announcements.models.wording import load_wordings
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


def promise_correction(live: LiveSite, rank: int, now: datetime) -> float:
    """The factor on the end of a callback's window. May query."""
    return float(current_correction(live, now).factor(promise_track(rank)))


def _as_of(live: LiveSite, tick: datetime) -> Correction:
    arm_keys = {f"{pk}:{arm}": str(pk) for pk, arm in live.cached(SiteArms).correction_ranks}
    keys = [*(str(call_class.pk) for call_class in live.classes), *arm_keys]
    rows = CoverageCorrection.objects.filter(site=live.site)
    while True:
        stored, _ = rows.get_or_create(site=live.site, defaults={"as_of": tick, "numbers": {}})
        # An experiment's arm sets out from what its class has learned.
        first = {key: stored.numbers.get(own, {}) for key, own in arm_keys.items()}
        correction = Correction.from_numbers(first | stored.numbers, keys)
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
    longest = timedelta(seconds=site.rules.max_wait_seconds) + ASKED_BEFORE_QUEUEING
    # Any later announcement would have moved `last_tick` on.
    until = min(tick - delay, last_tick + timedelta(seconds=TICK_SECONDS) + longest)
    since = last_tick - delay
    ended = Q(exited_at__gt=since, exited_at__lte=until, callback_at=None)
    ended |= Q(callback_at__gt=since, callback_at__lte=until, queued_at__gt=since - longest)
    calls = site.calls.filter(ended).order_by("exited_at")[:_MOST_CALLS]
    corrected = Q(number__lte=_MOST_FIGURES, status=Status.ESTIMATE, correction__isnull=False)
    rows = outcomes_by_site([site], calls, corrected, ["call_class", "waited_seconds", "arm_id"])[
        site.pk
    ]
    ranks = live.directory.rank_by_id
    is_own = (rows.extra["call_class"] == rows.extra["class_id"]).astype(bool)
    rows = rows.as_worked_out()[rows.counts & is_own & np.isin(rows.extra["class_id"], list(ranks))]
    # The live site's ranks, which a class added this instant has not changed.
    arm_ranks = live.cached(SiteArms).correction_ranks
    pairs = zip(rows.extra["class_id"].tolist(), rows.extra["arm_id"].tolist(), strict=True)
    rank = np.array([arm_ranks.get((pk, arm), ranks[pk]) for pk, arm in pairs], int)
    track = track_of(rank, np.nan_to_num(rows.extra["waited_seconds"].astype(float)))
    lessons = Observations(
        track, rows.gamma, rows.estimate_seconds, rows.at, rows.held_until, rows.answered
    )
    if promises := _promises(live, since, until, longest):
        lessons = Observations._make(map(np.concatenate, zip(lessons, promises, strict=True)))
    return lessons.take(lessons.usable(site.rules, ()))


def _promises(
    live: LiveSite, since: datetime, until: datetime, longest: timedelta
) -> Observations | None:
    """Of the callers first rung in the span."""
    calls = live.site.calls.alias(rung_at=Least("dialled_at", "exited_at"))
    calls = calls.filter(rung_at__gt=since, rung_at__lte=until, callback_at__gt=since - longest)
    ranks = live.directory.rank_by_id
    rung = [each for each in load_callbacks(calls, until)[:_MOST_CALLS] if each.class_id in ranks]
    wordings = load_wordings(live.classes) if rung else []
    rows = []
    for each in rung:
        if promise := each.promise:
            rank, ended_at = ranks[each.class_id], min(each.rung_at, each.exited_at)
            end = promise.corrected_seconds(wordings[rank].floor_seconds, each.rung_at)
            is_rung = each.rung_at < math.inf
            rows.append((promise_track(rank), promise.share, end, promise.at, ended_at, is_rung))
    if not rows:
        return None
    seen = Observations._make(map(np.array, zip(*rows, strict=True)))
    untrusted = untrusted_spans_by_site([live.site], seen.since.min())[live.site.pk]
    return seen.take(seen.usable(live.site.rules, untrusted) & ~np.isnan(seen.told_seconds))
