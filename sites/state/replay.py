"""Replays history: the centre as each of many callers found it, on arrival or while holding."""

import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from heapq import heappushpop

import numpy as np

from sites.records.calls import Calls, Floats, Ints, Mask
from sites.records.events import Outcome
from sites.state.agents import Agents, count_agents
from sites.state.lineup import Lineup
from sites.state.marks import PASSES, Mark, QueueRules, Tally, Value, departed_at
from sites.state.memo import cached_property
from sites.state.moment import Moment, Stream
from sites.state.outliers import starts_of
from sites.state.queue_agents import QueueAgents, Reading
from sites.state.service_order import Contests, Record
from sites.state.staff import Staff
from sites.state.steps import to_ms
from sites.state.tallies import ArrayTally

_ROSTER_CALLERS = 1024  # a roster has an entry for each agent and caller, so it is read in parts
_KEPT_ENTRIES = 700_000  # of rosters: some 70 MB


class Timeline:
    def __init__(self, calls: Calls, rules: QueueRules) -> None:
        self.calls, self.rules = calls, rules
        self._tallies: dict[tuple[Mark, range], ArrayTally] = {}
        self._contests: dict[tuple[Stream, Stream], Contests] = {}
        self.rosters: tuple[object, bool, list[QueueAgents]] = None, False, []
        self._starts = cache(lambda: starts_of(calls, rules))

    def tally(self, mark: Mark, ranks: range) -> ArrayTally:
        if (mark, ranks) not in self._tallies:
            made = ArrayTally(self.calls, mark, ranks, self.rules, self._starts)
            self._tallies[mark, ranks] = made
        return self._tallies[mark, ranks]

    def contests(self, own: Stream, rival: Stream) -> Contests:
        if (own, rival) not in self._contests:
            ours, theirs = self.tally(*own), self.tally(*rival)
            made = Contests(ours.times, ours.queued_at, theirs.times, theirs.queued_at)
            self._contests[own, rival] = made
        return self._contests[own, rival]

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
        holds = now < np.minimum(calls.held_until[rows], queued_at + self.rules.max_wait_seconds)
        holds &= calls.rank[rows] == rank
        if (aged := holds & (now >= queued_at + self.rules.lost_seconds)).any():
            holds[aged] = HoldingMoment(self, rank, now[aged], rows[aged]).is_long_line()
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
        served = (calls.outcome == Outcome.ANSWERED) & ~calls.took_callback
        for rank in range(len(calls.classes)):
            own = np.flatnonzero(calls.rank == rank)
            answered = own[served[own]]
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

    @cached_property
    def long_lines(self) -> "Timeline | None":
        """For its departures alone: here an aged call stays until it is passed. None if no need."""
        calls, rules = self.calls, self.rules
        aged_at = calls.queued_at + rules.lost_seconds
        if not (rules.follows_line and (calls.exited_at > aged_at).any()):
            return None
        exited_at = np.minimum(calls.exited_at, np.maximum(aged_at, self.passed_at))
        long = Timeline(replace(calls, exited_at=exited_at), replace(rules, follows_line=False))
        long.passed_at = self.passed_at
        return long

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
        self._has_callbacks = calls.callback_at is not None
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
        return self._of_line(self._waiting, ranks)

    def earlier(self, ranks: range) -> Ints:
        return self._of_line(self._earlier, ranks)

    def callbacks(self, ranks: range, only_earlier: bool = False) -> Ints:
        count = self._known_earlier if only_earlier else self._known

        def callbacks(line: Timeline, ranks: range) -> Ints:
            taken, gone = (line.tally(m, ranks) for m in (Mark.CALLBACK, Mark.CALLBACK_DEPARTED))
            return count(taken) - count(gone)

        return self._of_line(callbacks, ranks)

    def longest_wait(self, ranks: range) -> Floats:
        return self._while_open(self._of_line(self._longest_wait, ranks, np.maximum))

    def per_agent(self, read: Reading, whole_centre: bool = False) -> Sequence[Value]:
        """It counts the agents too, as that is always wanted and few rosters can be kept."""
        order = np.argsort(self.now, kind="stable")
        rosters, back = self._rosters(order, whole_centre), np.argsort(order, kind="stable")
        parts = [(*count_agents(roster), *read(roster)) for roster in rosters]
        columns = [np.concatenate(column)[back] for column in zip(*parts, strict=True)]
        self._agents[whole_centre] = Agents._make(columns[: len(Agents._fields)])
        return columns[len(Agents._fields) :]

    def _rosters(self, order: Ints, whole_centre: bool) -> Iterator[QueueAgents]:
        """The timeline keeps the first few of the latest moment, which is often read again."""
        owner, is_whole, kept = self.timeline.rosters
        if owner is not self._agents or is_whole != whole_centre:  # its views share `_agents`
            kept = []
            self.timeline.rosters = self._agents, whole_centre, kept
        parts = np.array_split(order, len(order) // _ROSTER_CALLERS + 1)
        yield from kept[:]
        # A roster asks its moment about the line. It must not keep the timeline alive.
        asked = self._copy()
        asked.timeline = weakref.proxy(self.timeline)
        queue, line = asked._roster_of(whole_centre)
        for callers in parts[len(kept) :]:
            now_ms = to_ms(self.now[callers])
            lineup = Lineup.of_queue(self.staff, queue, now_ms)
            roster = QueueAgents(lineup, queue, now_ms, line.of(callers), self.rank)
            if (len(kept) + 1) * len(self.staff) * _ROSTER_CALLERS <= _KEPT_ENTRIES:
                kept.append(roster)
            yield roster

    def _record(self, own: Stream, rival: Stream) -> Record:
        return self.timeline.contests(own, rival).between(*self._latest_answers(own))

    def _of_line(
        self, read: Callable[[Timeline, range], Value], ranks: range, join: Value = np.add
    ) -> Value:
        """`read` takes the timeline whose departures hold. In a long line they are other ones."""

        def of(timeline: Timeline, ranks: range) -> Value:
            return read(timeline.in_turn if self._skips_passed else timeline, ranks)

        if not (long_lines := self.timeline.long_lines):
            return of(self.timeline, ranks)
        parts = [
            (range(start, stop), self.is_long_line(start))
            for queue in self.layout.queue_ranks
            if (start := max(queue.start, ranks.start)) < (stop := min(queue.stop, ranks.stop))
        ]
        if not any(is_long.any() for _, is_long in parts):
            return of(self.timeline, ranks)
        return join.reduce(
            [
                np.where(is_long, of(long_lines, own), of(self.timeline, own))
                for own, is_long in parts
            ]
        )

    def _waiting(self, line: Timeline, ranks: range) -> Ints:
        arrived = self._known(self.timeline.tally(Mark.QUEUED, ranks))
        return arrived - self._known(line.tally(Mark.DEPARTED, ranks))

    def _earlier(self, line: Timeline, ranks: range) -> Ints:
        return self._waiting(line, ranks)

    def _longest_wait(self, line: Timeline, ranks: range) -> Floats:
        arrivals = self.timeline.tally(Mark.QUEUED, ranks)
        arrived, oldest = self._known(arrivals), self._oldest(line, ranks) + 1
        seconds = self.now - arrivals.times[np.minimum(oldest, arrived)]
        return np.where(oldest <= arrived, seconds, 0.0)

    def _oldest(self, line: Timeline, ranks: range) -> Ints:
        """In order of arrival, the place of the first call that has not departed."""
        departures = line.tally(Mark.DEPARTED, ranks)
        return np.asarray(departures.latest_so_far.searchsorted(self.now, "right"))

    def _known_earlier(self, tally: ArrayTally) -> Ints:
        return self._known(tally)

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

    def _waiting(self, line: Timeline, ranks: range) -> Ints:
        calls, rows = line.calls, self.rows
        is_counted = self.now < departed_at(
            calls.queued_at[rows], calls.exited_at[rows], line.rules
        )
        return super()._waiting(line, ranks) - (self.rank in ranks) * is_counted

    def _earlier(self, line: Timeline, ranks: range) -> Ints:
        return self._arrived_before(ranks) - self._known_earlier(line.tally(Mark.DEPARTED, ranks))

    def _known_earlier(self, tally: ArrayTally) -> Ints:
        return tally.among_first(tally.rows.searchsorted(self.rows), self.now)

    def _oldest(self, line: Timeline, ranks: range) -> Ints:
        oldest = super()._oldest(line, ranks)
        if self.rank not in ranks:
            return oldest
        latest = line.tally(Mark.DEPARTED, ranks).second_latest_so_far
        is_own = oldest == self._arrived_before(ranks)
        return np.where(is_own, latest.searchsorted(self.now, "right"), oldest)

    def _arrived_before(self, ranks: range) -> Ints:
        return self.timeline.tally(Mark.QUEUED, ranks).rows.searchsorted(self.rows)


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
