"""Whether classes are served in the order that their priorities say. No Django.

The evidence is each answer at which callers of two classes waited. A higher class that has only a
head start still passes the lower one often, and so is in order.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from announcements.measures.feed_problems import Code, Problem, quoted
from sites.figures import instant
from sites.records.calls import Calls, Floats
from sites.records.events import Outcome

_REVERSED_RUN, _UNRANKED_RUN = 6, 15  # answers in a row
_CALLERS = 4  # one or two may wait for a certain agent
_MARGIN_SECONDS = 5.0  # an agent's phone may already be ringing for the other caller
_SHORTEST_WAIT_SECONDS = 15.0
_MOST_ANSWERS = 200


class _Wins(NamedTuple):
    """The answers of one class at which a caller of another was left waiting."""

    at: Floats
    loser: Floats  # when the longest waiting of those had queued
    passed: np.ndarray  # whether that was before the answered caller

    def since(self, start: float) -> "_Wins":
        return _Wins(*(column[self.at > start] for column in self))

    def are_many(self, count: int) -> bool:
        return len(self.at) >= count and len(set(self.loser)) >= min(_CALLERS, count)

    @property
    def passes(self) -> "_Wins":
        return _Wins(*(column[self.passed] for column in self))


def priority_order(calls: Calls, is_known: bool) -> Problem | None:
    """Only a warning: the calls are truly recorded, so the picture of the queue is right."""
    layout, present = calls.layout, set(calls.rank.tolist())
    for ranks in layout.queue_ranks:
        for high, low in combinations(sorted(present.intersection(ranks)), 2):
            if layout.priorities[high] < layout.priorities[low]:
                found = _ranked(calls, high, low, is_known)
            else:
                found = _tied(calls, high, low) or _tied(calls, low, high)
            if found:
                return found._replace(queues=(layout.queues[high],))
    return None


def _ranked(calls: Calls, high: int, low: int, is_known: bool) -> Problem | None:
    """Looks at what has happened since the higher class last passed the lower."""
    last_in_order = _wins(calls, high, low, clear=False).passes.at.max(initial=-np.inf)
    wins = _wins(calls, low, high).since(last_in_order)
    first, second = (_name(calls, rank) for rank in (high, low))
    if wins.passes.are_many(1 if is_known else _REVERSED_RUN):
        cause = f"The phone system serves {second} before {first}."
        remedy = f"Give {second} the lower priority number in the site's classes."
    elif wins.are_many(1 if is_known else _UNRANKED_RUN):
        cause = f"The phone system serves {first} and {second} in order of arrival."
        remedy = f"Give {first} and {second} the same priority number in the site's classes."
    else:
        return None
    return Problem(
        Code.PRIORITY_ORDER,
        f"Class {first} is ranked above {second}. Yet {len(wins.at)} calls of {second} were "
        f"answered while a caller of {first} waited, and none was passed by one of {first}.",
        instant(wins.at.min()),
        f"{cause} Or each class has agents of its own.",
        f"{remedy} If each has its own agents, give each its own queue.",
    )


def _tied(calls: Calls, one: int, other: int) -> Problem | None:
    last_in_turn = _wins(calls, other, one, clear=False).at.max(initial=-np.inf)
    passes = _wins(calls, one, other).since(last_in_turn).passes
    if not passes.are_many(_UNRANKED_RUN):
        return None
    first, second = (_name(calls, rank) for rank in (one, other))
    return Problem(
        Code.PRIORITY_ORDER,
        f"Classes {first} and {second} have the same priority. Yet {len(passes.at)} calls of "
        f"{first} in a row were answered ahead of an earlier caller of {second}.",
        instant(passes.at.min()),
        f"The phone system serves {first} before {second}.",
        f"Give {first} the lower priority number in the site's classes.",
    )


def _name(calls: Calls, rank: int) -> str:
    """A sender may have named the queue, at a site that adds queues as they appear."""
    label = calls.layout.labels[rank]
    return label if label.isalnum() else quoted(label)


def _wins(calls: Calls, winner: int, loser: int, clear: bool = True) -> _Wins:
    """With `clear`, only those that ringing cannot explain."""
    answered = np.flatnonzero((calls.rank == winner) & (calls.outcome == Outcome.ANSWERED))
    answered = answered[-_MOST_ANSWERS:]
    at = calls.exited_at[answered]
    since, until = _stays(calls, loser)
    margin = _MARGIN_SECONDS * clear
    waits = (since < at[:, None] - margin) & (until > at[:, None] + margin)
    if clear:
        waits &= until - since > _SHORTEST_WAIT_SECONDS
    longest = np.where(waits, since, np.inf).min(axis=1, initial=np.inf)
    won = np.isfinite(longest)
    return _Wins(at[won], longest[won], (longest < calls.queued_at[answered] - margin)[won])


def _stays(calls: Calls, rank: int) -> tuple[Floats, Floats]:
    """When each caller was next in turn or behind. One that their own class has passed is not."""
    own = (calls.rank == rank) & ~calls.took_callback
    answered_at = np.where(calls.outcome[own] == Outcome.ANSWERED, calls.exited_at[own], np.inf)
    passed_at = np.minimum.accumulate(answered_at[::-1])[::-1]
    return calls.queued_at[own], np.minimum(calls.exited_at[own], passed_at)
