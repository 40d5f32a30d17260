"""When to ring each pending callback. It is worked out anew for each request, so it moves."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from announcements.answering.announcement import ClassSetup, class_setups
from announcements.answering.callback_store import load_callbacks, pending_calls
from announcements.answering.callback_times import seconds_until_dialling
from announcements.answering.decision import Answer, Ask, Outlook, hear
from announcements.health.verdicts import is_withheld
from announcements.measures.callbacks import Callback
from announcements.speech import Wording
from sites.models import Queue
from sites.state.marks import LOST_SECONDS
from sites.store.cache import LiveSite

# Forecasts for one request. The head of each line gets most, and the rest are interpolated.
_FORECASTS, _LEAST_OF_A_CLASS = 24, 2
_IF_UNSTAFFED_SECONDS = 60.0


class Dialling(NamedTuple):
    callback: Callback
    rank: int
    dial_at: float | None  # None if the queue has no opening in sight


def schedule(live: LiveSite, now: datetime, queue: Queue | None = None) -> list[Dialling]:
    """The soonest first."""
    calls, ranks = pending_calls([live.site], now), live.directory.rank_by_id
    by_rank: dict[int, list[Callback]] = {}
    for each in load_callbacks(calls.filter(call_class__queue=queue) if queue else calls, now):
        if each.class_id in ranks:  # a class may have been added this instant
            by_rank.setdefault(ranks[each.class_id], []).append(each)
    setups, found = list(class_setups(live).values()), []
    most = max(_FORECASTS // max(len(by_rank), 1), _LEAST_OF_A_CLASS)
    for rank, callbacks in by_rank.items():
        found += _of_class(live, setups[rank], callbacks, now, most)
    return sorted(found, key=lambda each: each.dial_at or np.inf)


def _of_class(
    live: LiveSite, setup: ClassSetup, callbacks: Sequence[Callback], now: datetime, most: int
) -> list[Dialling]:
    at, wording = now.timestamp(), setup.wording
    untried = [each for each in callbacks if not each.attempts.number]
    turns: dict[int, float] = {}
    is_closed = not live.site.hours.is_open(live.directory.layout.queues[setup.rank], at)
    if untried and live.marker.version and not is_withheld(live, setup.rank, now):
        places = np.unique(np.geomspace(1, len(untried), most).round().astype(int)) - 1
        waits = [_seconds(live, setup, untried[n].call_id, n, at) for n in places.tolist()]
        is_closed &= bool(np.isinf(waits[0]))  # agents may be working off the line
        rising = np.maximum.accumulate(np.nan_to_num(waits, posinf=LOST_SECONDS))
        every = np.interp(np.arange(len(untried)), places, rising).tolist()
        turns = {each.visit_id: at + wait for each, wait in zip(untried, every, strict=True)}
    timetable = live.site.hours.of(live.directory.layout.queues[setup.rank])
    earliest = timetable.next_opening(at) if timetable and is_closed else at
    return [
        Dialling(each, setup.rank, earliest and max(earliest, _due_at(each, turns, wording)))
        for each in callbacks
    ]


def _seconds(live: LiveSite, setup: ClassSetup, call_id: str, place: int, at: float) -> float:
    """Infinite if the queue is closed. `place` counts even callbacks too old to be in line."""
    with live.moment(setup.rank, at, call_id) as moment:
        ask = Ask(setup.policy.gamma, setup.wording, all_agents_busy=True)
        outlook = Outlook(moment.as_callback(float(place)), setup.forecaster)
        heard = hear(outlook, ask)
        if heard.answer == Answer.CLOSED:
            return np.inf
        if outlook.agents.nobody_logged_in:
            return _IF_UNSTAFFED_SECONDS
        return float(seconds_until_dialling(heard))


def _due_at(callback: Callback, turns: dict[int, float], wording: Wording) -> float:
    attempts, promise = callback.attempts, callback.promise
    if attempts.latest_at:
        return attempts.latest_at + wording.callback_retry_seconds
    if callback.visit_id not in turns:  # the feed cannot be trusted, but the promise can be kept
        return (promise.ends_at if promise else callback.taken_at) - wording.callback_lead_seconds
    # Whatever the line seems to do, a caller is rung in the end.
    last = promise.ends_at + promise.high_seconds if promise else callback.taken_at + LOST_SECONDS
    return min(turns[callback.visit_id], last)
