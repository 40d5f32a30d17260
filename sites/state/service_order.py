"""The order in which a queue serves its callers, as its answers show it.

The evidence is the *contest*: a call was answered after waiting through an answer to a call of
another kind. If that other call had come later, the first was *passed*. The site's priorities hold
until contests say otherwise. Belief grows by degrees, and one contest alone counts for nothing.
"""

from typing import NamedTuple

import numpy as np

from sites.records.calls import Floats
from sites.state.marks import CONTEXT_SECONDS, RINGING_SECONDS, Value, earlier_of, later_of

LATEST_ANSWERS = 512  # in which contests are looked for
_LATEST_CONTESTS = 24


class Tie(NamedTuple):
    """How other callers bear on this one. Each is a belief between 0 and 1."""

    earlier_go_first: Value
    later_go_first: Value
    same_team: Value = 1.0


class Record(NamedTuple):
    """Of one kind of call against another."""

    contests: Value
    passed: Value

    def with_waiting(self, passed: Value) -> "Record":
        """Calls that have been passed are evidence already while they wait, perhaps for hours."""
        return Record(self.contests + passed, self.passed + passed)


class Contests:
    """Of some answers, in order of time, against their rivals. Entry 0 of each is no contest."""

    def __init__(
        self, at: Floats, queued_at: Floats, rival_at: Floats, rival_queued_at: Floats
    ) -> None:
        rival = np.maximum(rival_at.searchsorted(at - RINGING_SECONDS) - 1, 0)
        since = np.maximum(queued_at + RINGING_SECONDS, at - CONTEXT_SECONDS)
        # Each rival counts once, however many calls waited through its answer.
        is_contest = rival_at[rival] > since
        is_contest[1:] &= rival[1:] != rival[:-1]
        is_contest[0] = False
        passed = rival_queued_at[rival] > queued_at + RINGING_SECONDS
        self._so_far, self._passed = is_contest.cumsum(), np.zeros(len(at), int)
        self._passed[1 : self._so_far[-1] + 1] = passed[is_contest].cumsum()

    def between(self, start: Value, end: Value) -> Record:
        """The latest contests of the answers after `start`, up to `end`."""
        last = self._so_far[end]
        first = later_of(self._so_far[start], last - _LATEST_CONTESTS)
        return Record(last - first, self._passed[last] - self._passed[first])


def weigh(own: Record, other: Record, declared: Value, same_team: Value = 1.0) -> Tie:
    """`declared` is 1 if the site puts the others first, -1 if last, and 0 for a tie."""
    passes_us, we_pass = _passing(own), _passing(other)
    # Two kinds that pass each other do not stand in one line.
    same_team = earlier_of(same_team, 1.0 - earlier_of(passes_us, we_pass))
    first = later_of(passes_us, (declared > 0) * (1.0 - _waiting_their_turn(other, own)))
    last = later_of(we_pass, (declared < 0) * (1.0 - _waiting_their_turn(own, other)))
    return Tie((1.0 - last) * same_team, first * same_team, same_team)


def _passing(record: Record) -> Value:
    return _belief((record.passed - 1 - record.contests / 10) / 3)


def _waiting_their_turn(higher: Record, lower: Record) -> Value:
    """A class that really goes first never waits through an answer to a lower one."""
    return _belief((higher.contests - 1 - lower.contests / 5) / 4)


def _belief(evidence: Value) -> Value:
    return earlier_of(later_of(evidence, 0.0), 1.0)
