"""Replays history: the centre as each of many callers found it, on arrival or while holding."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from heapq import heappushpop

import numpy as np

from sites.records.calls import Calls, Floats, Ints, Mask
from sites.records.events import Outcome
from sites.state.lineup import Lineup
from sites.state.marks import PASSES, Mark, QueueRules, Tally, Value, departed_at
from sites.state.moment import Moment
from sites.state.queue_agents import LineEvidence, QueueAgents, Reading
from sites.state.staff import Staff
from sites.state.steps import to_ms
from sites.state.tallies import ArrayTally

_ROSTER_CALLERS = 1024  # a roster has an entry for each agent and caller, so it is read in parts


class Timeline:
    def __init__(self, calls: Calls, rules: QueueRules) -> None:
        self.calls, self.rules = calls, rules
        self._tallies: dict[tuple[Mark, range], ArrayTally] = {}

    def tally(self, mark: Mark, ranks: range) -> ArrayTally:
        if (mark, ranks) not in self._tallies:
            self._tallies[mark, ranks] = ArrayTally(self.calls, mark, ranks, self.rules)
        return self._tallies[mark, ranks]

    def on_arrival(self, rank: int, among: Mask | Ints | None = None) -> "ReplayMoment":
        """What each call of one class found, `among` a mask or rows. See `rows` of the result."""
        rows = self._rows(rank, among)
        rows = rows[self.calls.rank[rows] == rank]
        return ReplayMoment(self, rank, self.calls.queued_at[rows], rows)

    def while_holding(
        self, rank: int, held_seconds: Value, among: Mask | Ints | None = None
    ) -> "HoldingMoment":
        """What each call of one class found after `held_seconds`, if its caller still held.

        That is one number, or one for each call `among` a mask or rows. Rows may repeat.
        """
        calls, rows = self.calls, self._rows(rank, among)
        queued_at = calls.queued_at[rows]
        now = queued_at + held_seconds
        holds = now < departed_at(queued_at, calls.held_until[rows], self.rules)
        holds &= calls.rank[rows] == rank
        return HoldingMoment(self, rank, now[holds], rows[holds])

    def at(self, rank: int, times: Floats) -> "ReplayMoment":
        """What a new caller of one class would have found at each time."""
        return ReplayMoment(self, rank, times, self.calls.queued_at.searchsorted(times, "right"))

    @cached_property
    def staff(self) -> Staff:
        return Staff.of(self.calls)

    @cached_property
    def passed_at(self) -> Floats:
        """When each call went out of turn: just after `PASSES` later ones were answered."""
        calls, passed_at = self.calls, np.empty(len(self.calls))
        for rank in range(len(calls.classes)):
            own = np.flatnonzero(calls.rank == rank)
            answered = own[calls.outcome[own] == Outcome.ANSWERED]
            answered = answered[np.argsort(calls.exited_at[answered], kind="stable")]
            served_up_to = _served_up_to(calls.queued_at[answered].tolist())
            passing = np.searchsorted(served_up_to, calls.queued_at[own], "right")
            passed_at[own] = np.append(calls.exited_at[answered], np.inf)[passing]
        return np.nextafter(passed_at, np.inf)

    @cached_property
    def in_turn(self) -> "Timeline":
        """For its departures alone: here a call departs when it is passed."""
        exited_at = np.minimum(self.calls.exited_at, self.passed_at)
        return Timeline(replace(self.calls, exited_at=exited_at), self.rules)

    def _rows(self, rank: int, among: Mask | Ints | None) -> Ints:
        if among is None:
            among = self.calls.rank == rank
        return np.flatnonzero(among) if among.dtype == bool else np.asarray(among, np.intp)


def _served_up_to(arrivals: list[float]) -> list[float]:
    """After each answer, the `PASSES`-th latest arrival among the calls answered so far."""
    latest, found = [-math.inf] * PASSES, []
    for queued_at in arrivals:
        heappushpop(latest, queued_at)
        found.append(latest[0])
    return found


class ReplayMoment(Moment):
    """Of new callers, who know of the calls before their `rows` in the feed."""

    def __init__(self, timeline: Timeline, rank: int, now: Floats, rows: Ints) -> None:
        calls = timeline.calls
        super().__init__(rank, len(calls.classes), now, timeline.rules, calls.layout)
        self.timeline, self.rows = timeline, rows
        self._positions: dict[ArrayTally, Ints] = {}

    @property
    def waited_seconds(self) -> Floats:
        return np.zeros(len(self.now))

    @property
    def staff(self) -> Staff:
        return self.timeline.staff

    def position(self, mark: Mark, ranks: range, seconds_ago: Value = 0.0) -> tuple[Tally, Ints]:
        tally = self.timeline.tally(mark, ranks)
        if np.ndim(seconds_ago) or seconds_ago:
            return tally, tally.up_to(self.now - seconds_ago)
        return tally, self._known(tally)

    def waiting(self, ranks: range) -> Ints:
        arrived = self._known(self.timeline.tally(Mark.QUEUED, ranks))
        return arrived - self._known(self._departures(ranks))

    def earlier(self, ranks: range) -> Ints:
        return self.waiting(ranks)

    def longest_wait(self, ranks: range) -> Floats:
        arrivals = self.timeline.tally(Mark.QUEUED, ranks)
        arrived, oldest = self._known(arrivals), self._oldest(ranks) + 1
        seconds = self.now - arrivals.times[np.minimum(oldest, arrived)]
        return self._while_open(np.where(oldest <= arrived, seconds, 0.0))

    def per_agent(self, read: Reading, whole_centre: bool = False) -> Sequence[Value]:
        queue, evidence = self._roster_of(whole_centre)
        order, parts = np.argsort(self.now, kind="stable"), []
        for callers in np.array_split(order, len(order) // _ROSTER_CALLERS + 1):
            line = LineEvidence(*(column[callers] for column in evidence))
            now_ms = to_ms(self.now[callers])
            lineup = Lineup.of_queue(self.staff, queue, now_ms)
            parts.append(read(QueueAgents(lineup, queue, now_ms, line)))
        back = np.argsort(order, kind="stable")
        return [np.concatenate(column)[back] for column in zip(*parts, strict=True)]

    def _oldest(self, ranks: range) -> Ints:
        """In order of arrival, the place of the first call that has not departed."""
        return np.asarray(self._departures(ranks).latest_so_far.searchsorted(self.now, "right"))

    def _departures(self, ranks: range) -> ArrayTally:
        timeline = self.timeline.in_turn if self._skips_passed else self.timeline
        return timeline.tally(Mark.DEPARTED, ranks)

    def _known(self, tally: ArrayTally) -> Ints:
        if tally not in self._positions:
            self._positions[tally] = (
                tally.up_to(self.now) if self.is_holding else tally.known(self.now, self.rows)
            )
        return self._positions[tally]


class HoldingMoment(ReplayMoment):
    """Of the callers of `rows`, who are in the tallies themselves and must be left out."""

    is_holding = True

    @property
    def waited_seconds(self) -> Floats:
        return self._while_open(self.now - self.timeline.calls.queued_at[self.rows])

    def position(self, mark: Mark, ranks: range, seconds_ago: Value = 0.0) -> tuple[Tally, Ints]:
        tally, index = super().position(mark, ranks, seconds_ago)
        if mark is not Mark.QUEUED or self.rank not in ranks:
            return tally, index
        own = self._arrived_before(ranks) + 1
        return _TallyWithout(tally, own), index - (index >= own)

    def waiting(self, ranks: range) -> Ints:
        return super().waiting(ranks) - self._is_counted(ranks)

    def earlier(self, ranks: range) -> Ints:
        before = self._arrived_before(ranks)
        return before - self._departures(ranks).among_first(before, self.now)

    def _oldest(self, ranks: range) -> Ints:
        oldest = super()._oldest(ranks)
        if self.rank not in ranks:
            return oldest
        second = self._departures(ranks).second_latest_so_far.searchsorted(self.now, "right")
        return np.where(oldest == self._arrived_before(ranks), second, oldest)

    def _arrived_before(self, ranks: range) -> Ints:
        return self.timeline.tally(Mark.QUEUED, ranks).rows.searchsorted(self.rows)

    def _is_counted(self, ranks: range) -> Value:
        in_turn = not self._skips_passed or self.timeline.passed_at[self.rows] > self.now
        return (self.rank in ranks) & in_turn


class _TallyWithout:
    """A tally of arrivals as each caller sees it: without the entry `own`."""

    def __init__(self, tally: Tally, own: Ints) -> None:
        self._tally, self._own = tally, own

    @property
    def times(self) -> "_Skipping":
        return _Skipping(self._tally.times, self._own)

    @property
    def queued_at(self) -> "_Skipping":
        return _Skipping(self._tally.queued_at, self._own)

    @property
    def totals_ms(self) -> "_Skipping":
        return _Skipping(self._tally.totals_ms, self._own)


class _Skipping:
    def __init__(self, column: Floats, own: Ints) -> None:
        self._column, self._own = column, own

    def __getitem__(self, index: Ints) -> Floats:
        return self._column[index + (index >= self._own)]
