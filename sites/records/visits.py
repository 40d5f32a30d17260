"""The rule that pairs one call's events into visits to a queue."""

import math
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sites.records.events import ECHO_SECONDS, OUTCOMES, Event, Outcome

# How far the clock that dates an exit may be behind the one that dated the arrival.
SKEW_SECONDS = 30.0
# Nobody queues, is answered or hangs up, and joins the same line again, all within ten seconds.
# Within one, though, the times are those of a batch that was dated on receipt.
_LATE_ECHO_SECONDS = 1.0, 10.0
_TRANSFERS = 2  # how many later visits may begin before the end of a conversation is reported

_ORDER = {"queued": 0, "callback": 1, "answered": 2, "abandoned": 3, "left": 4, "ended": 5}


class Visit(NamedTuple):
    """One stay in a queue. A time is infinite until it is known."""

    arrival: Event
    exited_at: float = math.inf
    outcome: Outcome = Outcome.WAITING
    agent: str = ""  # who answered
    ended_at: float = math.inf  # when the conversation was over
    callback_at: float = math.inf  # when the caller hung up and kept the place


def pair_visits(events: Iterable[Event]) -> list[Visit]:
    """The visits of one call, oldest first. The order of `events` does not matter."""
    visits: list[Visit] = []
    strays: list[Event] = []  # exits and callbacks that met no visit
    for _, group in groupby(sorted(events, key=_precedence), key=attrgetter("at")):
        instant = list(group)
        for event in instant if len(instant) == 1 else _in_order(instant, _is_open(visits)):
            if event.type == "queued":
                _arrive(visits, event)
            elif event.type == "ended":
                _end(visits, event)
            elif _is_open(visits):
                visits[-1] = _after(visits[-1], event)
            else:
                _stray(visits, strays, event)
    if strays and _is_open(visits):
        _allow_for_skew(visits, strays)
    if len(visits) > 1 and _is_open(visits) and _is_late_echo(visits[-2], visits[-1].arrival):
        visits.pop()
    return visits


def _in_order(instant: list[Event], is_open: bool) -> list[Event]:
    """The events of one instant that count: as a rule, one of each type."""
    chosen = [next(alike) for _, alike in groupby(instant, key=attrgetter("type"))]
    leaving = next((event for event in chosen if event.type in OUTCOMES), None)
    if leaving is None or chosen[0].type != "queued":
        return chosen
    others = [event for event in chosen[1:] if event is not leaving]
    arrivals = [event for event in instant if event.type == "queued"]
    left = [event for event in arrivals if _same_line(event, leaving)]
    joined = [event for event in arrivals if event not in left]
    if is_open:  # a caller who leaves and rejoins at one instant left first
        return [leaving, (joined or left)[0], *others]
    if left and joined:  # passed through one line into another
        return [left[0], leaving, joined[0], *others]
    return chosen


def _precedence(event: Event) -> tuple[object, ...]:
    """Of two of one type and time, the one that names more counts, then the first by name."""
    names = event[3:]
    return event.at, _ORDER[event.type], names.count(""), names


def _is_open(visits: list[Visit]) -> bool:
    return bool(visits) and visits[-1].outcome is Outcome.WAITING


def _arrive(visits: list[Visit], event: Event) -> None:
    if _is_open(visits):
        earlier = visits[-1].arrival
        if _same_line(earlier, event) and event.at - earlier.at <= ECHO_SECONDS:
            return
        visits[-1] = visits[-1]._replace(exited_at=event.at, outcome=Outcome.LEFT)
    visits.append(Visit(event))


def _same_line(one: Event, other: Event) -> bool:
    return _agree(one.call_class, other.call_class) and _agree(one.queue, other.queue)


def _agree(name: str, other: str) -> bool:
    return name == other or not (name and other)


def _after(visit: Visit, event: Event) -> Visit:
    """An open visit after an exit or a callback."""
    at = max(event.at, visit.arrival.at)
    if event.type == "callback":
        return visit._replace(callback_at=min(at, visit.callback_at))
    agent = event.agent if event.type == "answered" else ""
    return Visit(visit.arrival, at, OUTCOMES[event.type], agent, math.inf, visit.callback_at)


def _stray(visits: list[Visit], strays: list[Event], event: Event) -> None:
    if visits and event.at - visits[-1].exited_at <= ECHO_SECONDS:
        last = visits[-1]
        if event.type == "answered" and last.outcome is Outcome.ANSWERED and not last.agent:
            visits[-1] = last._replace(agent=event.agent)
        return
    strays.append(event)
    if event.type == "answered":
        # An agent took a call that we never saw queue. It still counts in the rate of answers.
        visits.append(Visit(event, event.at, Outcome.ANSWERED, event.agent))


def _end(visits: list[Visit], event: Event) -> None:
    """Ends the latest conversation. After a transfer the caller may be in a queue again by then."""
    recent = range(len(visits))[-_TRANSFERS - 1 :]
    answered = [place for place in recent if visits[place].outcome is Outcome.ANSWERED]
    for place in reversed(answered):
        visit = visits[place]
        if _agree(event.agent, visit.agent) and visit.ended_at == math.inf:
            visits[place] = visit._replace(ended_at=event.at)
            return
    if not answered and _is_open(visits):
        visit = visits[-1]
        if visit.callback_at == math.inf and event.at - visit.arrival.at > ECHO_SECONDS:
            # The answer was lost, and with it the wait. The caller is not in line, though.
            visits[-1] = visit._replace(exited_at=event.at, outcome=Outcome.LEFT)


def _is_late_echo(earlier: Visit, arrival: Event) -> bool:
    """By a slow clock, a short wait is over before the IVR's own report of the arrival."""
    shortest, longest = _LATE_ECHO_SECONDS
    return (
        earlier.outcome is not Outcome.LEFT
        and _same_line(earlier.arrival, arrival)
        and shortest <= arrival.at - earlier.arrival.at <= longest
    )


def _allow_for_skew(visits: list[Visit], strays: list[Event]) -> None:
    """The only exit of a call that is known to wait ends that wait, whichever clock dated it."""
    for event in strays:
        if not _is_open(visits) or visits[-1].arrival.at - event.at > SKEW_SECONDS:
            continue
        visit = _after(visits.pop(), event)
        if visits and visits[-1].arrival == event:
            unseen = visits.pop()
            visit = visit._replace(
                agent=unseen.agent, ended_at=max(unseen.ended_at, visit.exited_at)
            )
        visits.append(visit)
