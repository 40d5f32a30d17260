"""New callers of many classes at one instant, as one moment with an entry for each class.

A forecast's arithmetic takes hardly longer for sixty classes than for a few. Whatever is read of
the calls is read by the classes' own live moments, so queue state keeps its one definition.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from sites.records.calls import Floats, Ints
from sites.state.cross_section_agents import CrossSectionAgents
from sites.state.live import LiveMoment
from sites.state.marks import Mark, Value
from sites.state.memo import cached_property
from sites.state.moment import Moment, Stream
from sites.state.queue_agents import Reading
from sites.state.service_order import Record
from sites.state.staff import Staff
from sites.state.steps import to_ms
from sites.state.tallies import LiveTally

FEWEST_CLASSES = 6  # fewer are quicker one by one


def cross_sections(moments: Iterable[LiveMoment]) -> list["CrossSection"]:
    """Of those that are worth it. `moments` are of new callers, at one instant."""
    alike = defaultdict(list)
    for moment in moments:
        alike[len(moment.queue), len(moment.level)].append(moment)
    return [CrossSection(members) for members in alike.values() if len(members) >= FEWEST_CLASSES]


class CrossSection(Moment):
    """Its members' queues have equally many classes, and so have their levels.

    Its own ranges are only names. Each stands for the like range of every member: `own` comes
    first in `queue`, and the queue's other classes follow in their order.
    """

    def __init__(self, members: Sequence[LiveMoment]) -> None:
        first, count = members[0], len(members)
        start, now = first.queue.start, np.full(count, first.now)
        super().__init__(start, len(first.centre), now, first.rules, first.layout)
        self.members, self.timetable, self._has_callbacks = members, None, first._has_callbacks
        self.level = range(start, start + len(first.level))
        self.higher, self.lower, self.own_and_higher = (range(-n, 0) for n in (1, 2, 3))
        self._in_turn = [each.in_turn() for each in members]
        names = "higher", "lower", "own_and_higher", "level", "queue", "centre"
        self._ranges = {getattr(self, n): [*map(attrgetter(n), members)] for n in names}
        self._ranks = np.array(
            [[m.rank, *(rank for rank in m.queue if rank != m.rank)] for m in members]
        ).T
        for name, ranks in zip(self.queue, self._ranks.tolist(), strict=True):
            self._ranges[range(name, name + 1)] = [range(rank, rank + 1) for rank in ranks]
        self._read: dict[Any, Any] = {}  # shared with its views

    @property
    def callers_rank(self) -> Ints:
        return self._ranks[0]

    @property
    def waited_seconds(self) -> Floats:
        return np.zeros(len(self.now))

    @property
    def staff(self) -> Staff:
        return self.members[0].staff

    def position(self, mark: Mark, ranks: range, seconds_ago: Value = 0.0) -> tuple[Any, Ints]:
        if (mark, ranks) not in self._read:
            tally = self.members[0].timeline.tally
            made = _Tallies([tally(mark, each) for each in self._ranges[ranks]])
            self._read[mark, ranks] = made, made.up_to(self.now)
        tallies, latest = self._read[mark, ranks]
        if isinstance(seconds_ago, np.ndarray) or seconds_ago:
            return tallies, tallies.up_to(self.now - seconds_ago)
        return tallies, latest

    def waiting(self, ranks: range) -> Ints:
        return self._of_each(LiveMoment.waiting, ranks)

    def earlier(self, ranks: range) -> Ints:
        return self.waiting(ranks)

    def callbacks(self, ranks: range, only_earlier: bool = False) -> Ints:
        return self._of_each(LiveMoment.callbacks, ranks)

    def longest_wait(self, ranks: range) -> Floats:
        return self._of_each(LiveMoment.longest_wait, ranks)

    def per_agent(self, read: Reading, whole_centre: bool = False) -> Sequence[Value]:
        first = self.members[0]
        if whole_centre:
            return [np.full(len(self.now), each) for each in first.per_agent(read, True)]
        if CrossSectionAgents not in self._read:
            line = self._roster_of(False)[1]
            roster = CrossSectionAgents(self.staff, to_ms(first.now), line, self.rank, self._ranks)
            first.ready_by_queue.update(roster.ready_by_queue())
            self._read[CrossSectionAgents] = roster
        return self._read[CrossSectionAgents].once(read)

    def _precedence(self, other: range) -> Ints:
        priorities = np.array(self.layout.priorities)[self._ranks]
        return np.sign(priorities[0] - priorities[other.start - self.rank])

    def _record(self, own: Stream, rival: Stream) -> Record:
        ranges = zip(self.members, self._ranges[own[1]], self._ranges[rival[1]], strict=True)
        found = [each._record((own[0], ours), (rival[0], theirs)) for each, ours, theirs in ranges]
        return Record._make(np.array([*zip(*found, strict=True)]))

    def _of_each(self, read: Callable[[LiveMoment, range], float], ranks: range) -> Value:
        key = read, ranks, self._skips_passed
        if key not in self._read:
            members = self._in_turn if self._skips_passed else self.members
            self._read[key] = np.array([*map(read, members, self._ranges[ranks])])
        return self._read[key]


class _Tallies:
    """One for each member. An index has an entry for each, on its last axis."""

    def __init__(self, tallies: Sequence[LiveTally]) -> None:
        self._tallies, self._times = tallies, [each.times for each in tallies]

    def up_to(self, times: Floats) -> Ints:
        if len(self._starts[0]) == 1:
            return np.asarray(self._times[0]).searchsorted(times, "right") - 1
        return np.fromiter(map(bisect_right, self._times, times.tolist()), int, len(times)) - 1

    @cached_property
    def times(self) -> "_Columns":
        return self._joined("times", np.float64)

    @cached_property
    def queued_at(self) -> "_Columns":
        return self._joined("queued_at", np.float64)

    @cached_property
    def totals_ms(self) -> "_Columns":
        return self._joined("totals_ms", np.int64)

    @cached_property
    def _starts(self) -> tuple[list[LiveTally], Ints]:
        starts, end = {}, 0
        for tally in dict.fromkeys(self._tallies):
            starts[tally], end = end, end + len(tally.times)
        return [*starts], np.array([starts[tally] for tally in self._tallies])

    def _joined(self, name: str, dtype: type) -> "_Columns":
        distinct, starts = self._starts
        return _Columns(np.frombuffer(b"".join(map(attrgetter(name), distinct)), dtype), starts)


class _Columns:
    def __init__(self, joined: Value, starts: Ints) -> None:
        self._joined, self._starts = joined, starts

    def __getitem__(self, index: Ints) -> Value:
        return self._joined[self._starts + index]
