"""When to ring each pending callback. It is worked out anew for each request, so it moves."""

import math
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


def schedule(
    live: LiveSite, now: datetime, queue: Queue | None = None, call_id: str = ""
) -> list[Dialling]:
    """The soonest first. With `call_id` there is one at most, and it takes one forecast."""
    calls, ranks = pending_calls([live.site], now), live.directory.rank_by_id
    by_rank: dict[int, list[Callback]] = {}
    for each in load_callbacks(calls.filter(call_class__queue=queue) if queue else calls, now):
        if each.class_id in ranks:  # a class may have been added this instant
            by_rank.setdefault(ranks[each.class_id], []).append(each)
    setups, found = list(class_setups(live).values()), []
    most = max(_FORECASTS // max(len(by_rank), 1), _LEAST_OF_A_CLASS)
    for rank, callbacks in by_rank.items():
        if wanted := [each for each in callbacks if call_id in ("", each.call_id)]:
            turns = _turns(live, setups[rank], callbacks, wanted, now, most)
            found += _of_class(live, setups[rank], wanted, turns, now.timestamp())
    return sorted(found, key=lambda each: each.dial_at or math.inf)


def _turns(
    live: LiveSite,
    setup: ClassSetup,
    every: Sequence[Callback],
    wanted: Sequence[Callback],
    now: datetime,
    most: int,
) -> dict[int, float]:
    """By visit, when to dial by the line. Empty if the line shows nothing, or cannot be trusted."""
    at, ids = now.timestamp(), {each.visit_id for each in wanted}
    untried = [each for each in every if not each.attempts.number]
    places = np.array([n for n, each in enumerate(untried) if each.visit_id in ids])
    if not (len(places) and live.marker.version) or is_withheld(live, setup.rank, now):
        return {}
    chosen = places[np.unique(np.geomspace(1, len(places), most).round().astype(int)) - 1]
    waits = [_seconds(live, setup, untried[n].call_id, n, at) for n in chosen.tolist()]
    if math.isinf(waits[0]):
        return {}
    rising = np.maximum.accumulate(np.nan_to_num(waits, posinf=LOST_SECONDS))
    seconds = np.interp(places, chosen, rising).tolist()
    return {untried[n].visit_id: at + wait for n, wait in zip(places, seconds, strict=True)}


def _of_class(
    live: LiveSite,
    setup: ClassSetup,
    callbacks: Sequence[Callback],
    turns: dict[int, float],
    at: float,
) -> list[Dialling]:
    timetable = live.site.hours.of(live.directory.layout.queues[setup.rank])
    # After closing, callbacks have turns only while agents are working off the line.
    earliest = timetable.next_opening(at) if timetable and not turns else at
    opened_at = timetable.opened_at(at) if timetable else -math.inf
    due = (_due_at(each, turns, setup.wording, opened_at) for each in callbacks)
    return [
        Dialling(each, setup.rank, earliest and max(earliest, due_at))
        for each, due_at in zip(callbacks, due, strict=True)
    ]


def _seconds(live: LiveSite, setup: ClassSetup, call_id: str, place: int, at: float) -> float:
    """Infinite if the queue is closed. `place` counts even callbacks too old to be in line."""
    with live.moment(setup.rank, at, call_id) as moment:
        ask = Ask(setup.policy.gamma, setup.wording, all_agents_busy=True)
        line = moment if moment.is_holding else moment.in_turn()  # so the paper's n is `place` too
        outlook = Outlook(line.as_callback(float(place)), setup.forecaster)
        heard = hear(outlook, ask)
        if heard.answer == Answer.CLOSED:
            return math.inf
        if outlook.agents.nobody_logged_in:
            return _IF_UNSTAFFED_SECONDS
        return float(seconds_until_dialling(heard))


def _due_at(
    callback: Callback, turns: dict[int, float], wording: Wording, opened_at: float
) -> float:
    attempts, promise = callback.attempts, callback.promise
    if attempts.latest_at:
        return attempts.latest_at + wording.callback_retry_seconds
    if callback.visit_id not in turns:  # the feed cannot be trusted, but the promise can be kept
        return (promise.ends_at if promise else callback.taken_at) - wording.callback_lead_seconds
    # Whatever the line seems to do, a caller is rung in the end.
    longest_seconds = 2 * promise.high_seconds if promise else LOST_SECONDS
    return min(turns[callback.visit_id], max(callback.taken_at, opened_at) + longest_seconds)
