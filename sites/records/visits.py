"""The rule that pairs one call's events into visits to a queue."""

import math
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sites.records.callbacks import Attempts
from sites.records.events import ATTEMPT_TYPES, ECHO_SECONDS, OUTCOMES, Event, Outcome

# How far the clock that dates an exit may be behind the one that dated the arrival.
SKEW_SECONDS = 30.0
# Nobody queues, is answered or hangs up, and joins the same line again, all within ten seconds.
# Within one, though, the times are those of a batch that was dated on receipt.
_LATE_ECHO_SECONDS = 1.0, 10.0
_DIALLING_SECONDS = 3600.0  # after an agent has taken a callback
_TRANSFERS = 2  # how many later visits may begin before the end of a conversation is reported

_TYPES_IN_ORDER = ("queued", "callback", *ATTEMPT_TYPES, "answered", "abandoned", "left", "ended")
_ORDER = {kind: place for place, kind in enumerate(_TYPES_IN_ORDER)}


class Visit(NamedTuple):
    """One stay in a queue. A time is infinite until it is known."""

    arrival: Event
    exited_at: float = math.inf
    outcome: Outcome = Outcome.WAITING
    agent: str = ""  # who answered
    ended_at: float = math.inf  # when the conversation was over
    callback_at: float = math.inf  # when the caller hung up and kept the place
    attempts: Attempts = Attempts()  # to ring the caller back


def pair_visits(events: Iterable[Event]) -> list[Visit]:
    """The visits of one call, oldest first. The order of `events` does not matter."""
    visits: list[Visit] = []
    strays: list[Event] = []  # exits and callbacks that met no visit
    for _, group in groupby(sorted(events, key=_precedence), key=attrgetter("at")):
        instant = list(group)
        for event in instant if len(instant) == 1 else _in_order(instant, visits):
            if event.type == "queued":
                _arrive(visits, event)
            elif event.type == "ended":
                _end(visits, event)
            elif event.type in ATTEMPT_TYPES:
                _attempt(visits, event.type, event.at)
            elif _is_open(visits):
                visits[-1] = _after(visits[-1], event)
            else:
                _stray(visits, strays, event)
    if strays and _is_open(visits):
        _allow_for_skew(visits, strays)
    if len(visits) > 1 and _is_open(visits) and _is_late_echo(*visits[-2:]):
        visits.pop()
    return visits


def _in_order(instant: list[Event], visits: list[Visit]) -> list[Event]:
    """The events of one instant that count: as a rule, one of each type."""
    chosen = [next(alike) for _, alike in groupby(instant, key=attrgetter("type"))]
    if [event.type for event in chosen[:2]] == ["queued", "callback"] and _rejoins(
        visits, chosen[0]
    ):
        del chosen[
            0
        ]  # the feed reports a callback that the IVR has reported: nobody is on the line
    leaving = next((event for event in chosen if event.type in OUTCOMES), None)
    if leaving is None or chosen[0].type != "queued":
        return chosen
    if leaving.type == "answered" and _rejoins(visits, chosen[0]):
        return [*chosen[1 : (end := chosen.index(leaving))], chosen[0], *chosen[end:]]
    others = [event for event in chosen[1:] if event is not leaving]
    arrivals = [event for event in instant if event.type == "queued"]
    left = [event for event in arrivals if _same_line(event, leaving)]
    joined = [event for event in arrivals if event not in left]
    if _is_open(visits):  # a caller who leaves and rejoins at one instant left first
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
        is_echo = _same_line(earlier, event) and event.at - earlier.at <= ECHO_SECONDS
        if is_echo and not visits[-1].attempts.number:
            return
        rejoins = _rejoins(visits, event)
        _attempt(visits, "reached", event.at)
        if rejoins:
            return
        visits[-1] = visits[-1]._replace(exited_at=event.at, outcome=Outcome.LEFT)
    visits.append(Visit(event))


def _rejoins(visits: list[Visit], arrival: Event) -> bool:
    """A caller who picks up is put through to the queue again, perhaps at another priority."""
    if not _is_open(visits) or visits[-1].callback_at == math.inf:
        return False
    return _agree(visits[-1].arrival.queue, arrival.queue)


def _attempt(visits: list[Visit], kind: str, at: float) -> None:
    """An agent who has taken a callback may dial only then, so the visit need not be open."""
    if visits and (visit := visits[-1]).callback_at < math.inf:
        slack = _DIALLING_SECONDS if visit.outcome is Outcome.ANSWERED else ECHO_SECONDS
        if at <= visit.exited_at + slack:
            visits[-1] = visit._replace(attempts=visit.attempts.after(kind, at))


def _same_line(one: Event, other: Event) -> bool:
    return _agree(one.call_class, other.call_class) and _agree(one.queue, other.queue)


def _agree(name: str, other: str) -> bool:
    return name == other or not (name and other)


def _after(visit: Visit, event: Event) -> Visit:
    """An open visit after an exit or a callback."""
    at = max(event.at, visit.arrival.at)
    if event.type == "callback":
        attempts = visit.attempts
        if attempts.latest == "reached":  # the caller has asked to be rung once more
            attempts = attempts._replace(latest="unreached", latest_at=at)
        return visit._replace(callback_at=min(at, visit.callback_at), attempts=attempts)
    agent = event.agent if event.type == "answered" else ""
    return Visit(visit.arrival, at, OUTCOMES[event.type], agent, math.inf, *visit[-2:])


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


def _is_late_echo(earlier: Visit, later: Visit) -> bool:
    """By a slow clock, a short wait is over before the IVR's own report of the arrival."""
    (shortest, longest), arrival = _LATE_ECHO_SECONDS, later.arrival
    if earlier.outcome is Outcome.ABANDONED and later.callback_at < earlier.callback_at:
        return False  # the feed took the key for a hang-up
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
