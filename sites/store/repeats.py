"""Tells new events from those that were sent before, and dates those that came without a time."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import TypeVar

from sites.records.agents import AgentEvent
from sites.records.events import Event
from sites.store.rows import CallHistory

E = TypeVar("E", Event, AgentEvent)


def dated(
    events: Sequence[E],
    stored: Mapping[str, Iterable[E]],
    now: float,
    retry_seconds: float,
    alike: Callable[[E, E], bool],
) -> list[tuple[int, E]]:
    """Each event with a time, after its place in the batch. `stored` is by call id, or by agent.

    Events without a time are left out where they repeat the latest ones within `retry_seconds`.
    """
    timed: list[tuple[int, E]] = []
    untimed: dict[str, list[tuple[int, E]]] = {}
    for index, event in enumerate(events):
        if math.isnan(event.at):
            run = untimed.setdefault(event[0], [])
            if not run or not alike(run[-1][1], event):
                run.append((index, event))
        else:
            timed.append((index, event))
    for key, run in untimed.items():
        earlier = sorted(stored.get(key, ()), key=attrgetter("at"))
        may_be_retry = earlier and now - earlier[-1].at <= retry_seconds
        repeated = _repeated([event for _, event in run], earlier, alike) if may_be_retry else 0
        # After the other events, even if they came from a clock that runs ahead.
        start = max(now, earlier[-1].at + 1e-6) if earlier else now
        for step, (index, event) in enumerate(run[repeated:]):
            timed.append((index, event._replace(at=round(start + step * 1e-6, 6))))
    return sorted(timed) if untimed else timed


def _repeated(run: Sequence[E], earlier: Sequence[E], alike: Callable[[E, E], bool]) -> int:
    """How many events at the start of `run` repeat the end of `earlier`."""
    for count in range(min(len(run), len(earlier)), 0, -1):
        if all(map(alike, run[:count], earlier[-count:])):
            return count
    return 0


def call_events_alike(one: Event, other: Event) -> bool:
    if one.type == other.type == "queued" and one.call_class and other.call_class:
        return (one.call_class, one.queue) == (other.call_class, other.queue)
    return one.type == other.type


def unseen(
    events: Iterable[tuple[int, Event]], stored: Mapping[str, CallHistory]
) -> dict[Event, int]:
    """Those that say something new, in order, each with its place in the batch.

    An event that has the call id, type and time of another, but names another class, queue or
    agent, is kept beside it. Dropping it would make the call depend on which came first.
    """
    twins: dict[tuple[object, ...], list[Event]] = {}
    for history in stored.values():
        for event in history:
            twins.setdefault(event[:3], []).append(event)
    new: dict[Event, int] = {}
    for index, event in events:
        known = twins.setdefault(event[:3], [])
        if not (known and covering(event, known, stored.get(event.call_id, ()))):
            known.append(event)
            new[event] = index
    return new


def covering(event: Event, twins: Sequence[Event], history: Iterable[Event]) -> list[Event]:
    """Those of the events with its call id, type and time that say all that it does."""
    alike = [twin for twin in twins if event.agent in ("", twin.agent)]
    if whole := [twin for twin in alike if _is_within(event, twin)]:
        return whole
    # A history file gives an exit the class of its call, where the live feed gave it none.
    bare = [twin for twin in alike if not twin.call_class and twin.queue in ("", event.queue)]
    arrivals = (other for other in history if other.type == "queued" and other.at <= event.at)
    return bare if bare and any(_is_within(event, other) for other in arrivals) else []


def _is_within(event: Event, other: Event) -> bool:
    """Whether `other` names the class and the queue that `event` does, if it names any."""
    if event.call_class:
        return (event.call_class, event.queue) == (other.call_class, other.queue)
    return event.queue in ("", other.queue)
