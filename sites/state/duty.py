"""The one definition of an agent's duty in each queue, from agent events and answers.

Agent events get lost, so none is believed for ever, and an answer outweighs an earlier event.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sites.records.agents import AgentEvent
from sites.records.calls import Ints, Mask
from sites.records.layout import Layout
from sites.state.marks import RINGING_SECONDS
from sites.state.steps import LONG_AGO_MS, AgentSteps, to_ms

EVENT_MEMORY_SECONDS = 4 * 86400.0  # a logout outlasts a long weekend
# An answer shows for this long that an agent serves the queue. No shift is longer, so a login
# also lapses when the agent has given no sign of life for this long.
ANSWER_MEMORY_SECONDS = 12 * 3600.0
SEEN_SECONDS = 1800.0  # an agent without events counts as at work for this long after an answer


class Duty(IntEnum):
    NONE = 0  # does not serve the queue, for all we know
    OFFLINE_ANYWHERE = 1  # logged out, and we do not know of which queues
    OFFLINE = 2
    LAPSED = 3  # never logged out, but silent for too long: we do not know
    PAUSED = 4
    SEEN = 5  # answered lately; there is no event
    ON = 6  # by an event; on a call or not


# Of an agent's events at one time, the last of these holds.
_DUTIES = {"ready": Duty.ON, "paused": Duty.PAUSED, "offline": Duty.OFFLINE}
_PRECEDENCE = list(_DUTIES)
_NONE, _OFFLINE_ANYWHERE, _OFFLINE, _LAPSED, _PAUSED, _SEEN, _ON = map(np.int8, Duty)
_EVENT_MS, _ANSWER_MS, _SEEN_MS, _RINGING_MS = (
    int(seconds * 1000)
    for seconds in (EVENT_MEMORY_SECONDS, ANSWER_MEMORY_SECONDS, SEEN_SECONDS, RINGING_SECONDS)
)


class _Events(NamedTuple):
    """In order. Entry 0 stands before all events."""

    at_ms: Ints
    duty: Ints
    names: Mask  # a column for each queue, and a last one for events that name none


def duty_steps(
    events: Iterable[AgentEvent], answered_ms: Ints, answered_queue: Ints, layout: Layout
) -> AgentSteps:
    """One agent's rows, given the answers in order of time."""
    known = _in_order(events, layout)
    latest_events = _latest(known.names)
    at_ms = _turning_points(known.at_ms, latest_events, answered_ms, answered_queue)
    latest = latest_events[known.at_ms.searchsorted(at_ms, "right") - 1]
    latest *= known.at_ms[latest] > at_ms[:, None] - _EVENT_MS
    answers_ms = _latest_answers(at_ms, answered_ms, answered_queue, len(layout.queue_names))
    declared_ms = known.at_ms[latest.max(axis=1)]
    duty = _duty(known, latest, answers_ms)
    duty = _lapse(duty, at_ms, declared_ms, answers_ms)
    differs = (duty[1:] != duty[:-1]).any(axis=1) | (latest[1:] != latest[:-1]).any(axis=1)
    kept = np.concatenate(([True], differs))
    at_ms, duty, declared_ms = at_ms[kept], duty[kept], declared_ms[kept]
    highest = duty.max(axis=1)
    logs_out = (declared_ms == at_ms) & (highest < _PAUSED)
    comes_on = ((duty[1:] == _ON) & (duty[:-1] != _ON)).any(axis=1) & (declared_ms == at_ms)[1:]
    columns = {
        "duty": duty,  # in each queue
        "is_named": latest[kept, :-1] > 0,  # whether an event names the queue
        "in_centre": np.where(highest == _OFFLINE_ANYWHERE, _OFFLINE, highest),
        "declared_ms": declared_ms,  # the latest event
        # The latest that put the agent to work. Repeating `ready` is no new evidence.
        "on_since_ms": np.maximum.accumulate(
            np.where(np.append(False, comes_on), at_ms, LONG_AGO_MS)
        ),
        "logged_out_ms": np.maximum.accumulate(np.where(logs_out, at_ms, LONG_AGO_MS)),
    }
    return AgentSteps(at_ms, columns)


def _in_order(events: Iterable[AgentEvent], layout: Layout) -> _Events:
    # An agent repeats a few kinds of event all day, so each kind is read once.
    times = defaultdict(list)
    for _, state, at, queues in events:
        times[state, queues].append(at)
    kinds = sorted(
        (bool(queues), _PRECEDENCE.index(state), columns, own)
        for (state, queues), own in times.items()
        if (columns := _columns(queues, layout.queue_names))
    )
    names = np.zeros((len(kinds) + 1, len(layout.queue_names) + 1), bool)
    for number, (_, _, columns, _) in enumerate(kinds, 1):
        names[number, columns] = True
    duty = np.array([Duty.NONE, *(_DUTIES[_PRECEDENCE[kind[1]]] for kind in kinds)], np.int8)
    seconds = np.array([at for *_, own in kinds for at in own])
    order = np.argsort(seconds, kind="stable")
    numbers = np.repeat(np.arange(len(kinds) + 1), [0, *(len(own) for *_, own in kinds)])
    numbers = np.append(0, numbers[order])
    return _Events(np.append(LONG_AGO_MS, to_ms(seconds[order])), duty[numbers], names[numbers])


def _columns(queues: Sequence[str], known: Sequence[str]) -> list[int]:
    """Of `_Events.names`. Empty for an event that names only queues which the site lacks."""
    if not queues:
        return [-1]
    if tuple(known) == ("",):
        return [0]  # a queue without a name goes by any
    return [known.index(name) for name in queues if name in known]


def _turning_points(event_ms: Ints, latest: Ints, answered_ms: Ints, queue: Ints) -> Ints:
    """Every time at which a duty can change. What is superseded in time does not run out."""
    ends_ms = event_ms[1:] + _EVENT_MS
    holds_then = latest[event_ms.searchsorted(ends_ms) - 1]
    is_still_latest = (holds_then == np.arange(1, len(event_ms))[:, None]).any(axis=1)
    by_queue = np.argsort(queue, kind="stable")
    times = (
        event_ms,
        ends_ms[is_still_latest],
        _run_out(event_ms[1:], _ANSWER_MS),
        answered_ms,
        _run_out(answered_ms, _SEEN_MS),
        _run_out(answered_ms[by_queue], _ANSWER_MS, np.diff(queue[by_queue]) != 0),
    )
    return np.sort(np.concatenate(times))


def _run_out(at_ms: Ints, lasts_ms: int, ends_a_series: Mask | bool = False) -> Ints:
    """The ends of those that the next one does not renew in time."""
    is_last = np.ones(len(at_ms), bool)
    is_last[:-1] = (at_ms[1:] - at_ms[:-1] >= lasts_ms) | ends_a_series
    return at_ms[is_last] + lasts_ms


def _latest(chosen: Mask) -> Ints:
    """In each column, the latest row so far that is chosen, or 0."""
    return np.maximum.accumulate(chosen * np.arange(len(chosen))[:, None])


def _latest_answers(at_ms: Ints, answered_ms: Ints, queue: Ints, queue_count: int) -> Ints:
    """For each time and queue, the latest answer that is still remembered."""
    answered_ms = np.append(LONG_AGO_MS, answered_ms)
    latest = _latest(np.append(-1, queue)[:, None] == np.arange(queue_count))
    found_ms = answered_ms[latest[answered_ms.searchsorted(at_ms, "right") - 1]]
    return np.where(found_ms > at_ms[:, None] - _ANSWER_MS, found_ms, LONG_AGO_MS)


def _duty(known: _Events, latest: Ints, answers_ms: Ints) -> Ints:
    """By the latest event that holds for each queue, unless a later answer belies it."""
    named, general = latest[:, :-1], latest[:, -1:]
    has_answered = answers_ms > LONG_AGO_MS
    serves = _queues_served(known, named, answers_ms)
    unknown = ~serves.any(axis=1, keepdims=True)
    holding = np.maximum(named, general * (serves | unknown))
    answer_ms = np.where(holding == named, answers_ms, answers_ms.max(axis=1, keepdims=True))
    duty = np.where(answer_ms > known.at_ms[holding] + _RINGING_MS, _ON, known.duty[holding])
    if named.shape[1] > 1:
        duty[unknown & (duty == _OFFLINE)] = _OFFLINE_ANYWHERE
    return np.where(holding > 0, duty, has_answered * _SEEN)


def _queues_served(known: _Events, named: Ints, answers_ms: Ints) -> Mask:
    """The queues that an event without queues is about. If none is known, it is about all.

    A queue that the agent left by name is not among them, unless the agent left every queue.
    """
    ever = (named > 0) | (answers_ms > LONG_AGO_MS)
    left = (known.duty[named] == _OFFLINE) & (answers_ms <= known.at_ms[named] + _RINGING_MS)
    still = ever & ~left
    return np.where(still.any(axis=1, keepdims=True), still, ever)


def _lapse(duty: Ints, at_ms: Ints, declared_ms: Ints, answers_ms: Ints) -> Ints:
    answer_ms = answers_ms.max(axis=1)
    silent = np.maximum(declared_ms, answer_ms) <= at_ms - _ANSWER_MS
    unseen = answer_ms <= at_ms - _SEEN_MS
    lapsed = (silent[:, None] & (duty >= _PAUSED)) | (unseen[:, None] & (duty == _SEEN))
    return np.where(lapsed, _LAPSED, duty)
