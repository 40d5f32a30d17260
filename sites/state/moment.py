"""The one definition of what a caller finds in the centre.

A `Moment` answers for one caller on the live path (`sites.state.live`) and for an array of
callers in a replay (`sites.state.replay`). Code written against it runs unchanged on both, so it
must use only arithmetic and NumPy functions, never `if` on a value.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sites.records.layout import Layout
from sites.state.agents import Agents, count_agents, no_agents, staffing_ratio
from sites.state.marks import LOOKBACK_SECONDS, STANDING_SECONDS, Mark, QueueRules, Tally, Value
from sites.state.queue_agents import LineEvidence, Reading
from sites.state.staff import Staff

# Whoever reads a moment needs these too.
__all__ = ["LOOKBACK_SECONDS", "Mark", "Moment", "QueueRules", "QueueState", "Value"]


class QueueState(NamedTuple):
    """The paper's inputs: n, λ̂ (equation 4) and the arrival rate of higher classes."""

    ahead: Value
    service_rate_per_minute: Value
    higher_rate_per_minute: Value


class Moment(ABC):
    """The centre as a caller of class `rank` finds it at `now`, leaving that caller out.

    `ranks` picks classes. In the caller's queue these are `own`, `level` (all of the same
    priority), `higher`, `lower`, `own_and_higher` (with the whole level) and `queue`. `centre`
    is all queues. Spans reach back from `now`, by at most `LOOKBACK_SECONDS`.

    Where the queue has opening hours, waits count from its opening, and a caller who hangs up
    while it is closed leaves no mark but a departure.
    """

    # For one caller the built-in pair is ten times as quick.
    smaller: Any = np.minimum
    larger: Any = np.maximum

    is_holding = False  # whether the caller has a place in line already

    def __init__(
        self,
        rank: int,
        class_count: int,
        now: Value,
        rules: QueueRules,
        layout: Layout | None = None,
    ) -> None:
        self.rank, self.now, self.rules = rank, now, rules
        self.layout = layout = layout or Layout.of([""] * class_count)
        self._set_ranges(layout.level_of(rank), layout.queue_of(rank), range(class_count))
        self.timetable = rules.hours.of(layout.queues[rank])  # None: always open
        self._skips_passed = False
        self._agents: dict[bool, Agents] = {}

    def _set_ranges(self, level: range, queue: range, centre: range) -> None:
        self.own = range(self.rank, self.rank + 1)
        self.level, self.queue, self.centre = level, queue, centre
        self.higher, self.lower = range(queue.start, level.start), range(level.stop, queue.stop)
        self.own_and_higher = range(queue.start, level.stop)
        self.everyone = queue  # the paper knows only one queue

    @property
    @abstractmethod
    def waited_seconds(self) -> Value:
        """How long the caller has held."""

    @property
    def has_held(self) -> Value:
        """For more than ring time. Until then the caller may still be answered at once."""
        return self.waited_seconds > self.rules.ring_seconds

    @property
    @abstractmethod
    def staff(self) -> Staff:
        """What all the site's agents did."""

    @abstractmethod
    def position(self, mark: Mark, ranks: range, seconds_ago: Value = 0.0) -> tuple[Tally, Value]:
        """A tally, and the index of its latest mark at or before `now - seconds_ago`."""

    @abstractmethod
    def waiting(self, ranks: range) -> Value:
        """Callers in line, those who took a callback included."""

    @abstractmethod
    def earlier(self, ranks: range) -> Value:
        """Those of `waiting` who queued before the caller."""

    @abstractmethod
    def longest_wait(self, ranks: range) -> Value:
        """Seconds that the longest-waiting caller has held; zero if nobody waits."""

    @cached_property
    def seconds_since_opening(self) -> Value:
        """Infinite if the queue has no hours, or has not opened within a day."""
        return self.now - (self.timetable.opened_at(self.now) if self.timetable else -math.inf)

    def _while_open(self, wait_seconds: Value) -> Value:
        if self.timetable is None:
            return wait_seconds
        return self.smaller(wait_seconds, self.seconds_since_opening)

    def alone(self) -> Self:
        """The same moment, as if the site had no other class."""
        view = self._copy()
        view._set_ranges(self.own, self.own, self.own)
        return view

    def in_turn(self) -> Self:
        """The same moment, with no call in line that `PASSES` later ones of its class have passed.

        Its exit was lost, or it waits for somebody in particular. This bears on `waiting`,
        `earlier`, `ahead` and `longest_wait`.
        """
        view = self._copy()
        view._skips_passed = True
        return view

    def ahead(self) -> Value:
        if self.is_holding:
            return self.waiting(self.higher) + self.earlier(self.level)
        return self.waiting(self.own_and_higher)

    def state(self, window_seconds: float | None = None) -> QueueState:
        window = window_seconds or self.rules.window_seconds
        return QueueState(
            self.ahead(),
            self.count(Mark.ANSWERED, self.queue, window) * 60.0 / window,
            self.count(Mark.QUEUED, self.higher, window) * 60.0 / window,
        )

    def callbacks(self, ranks: range) -> Value:
        """Callers in line who have hung up to be called back."""
        return self._between(Mark.CALLBACK, Mark.CALLBACK_DEPARTED, ranks)

    def count(self, mark: Mark, ranks: range, seconds: Value) -> Value:
        """Marks in (now - seconds, now]."""
        return self.position(mark, ranks)[1] - self.position(mark, ranks, seconds)[1]

    def total_wait(self, mark: Mark, ranks: range, seconds: float) -> Value:
        """Seconds waited, in all, by the calls that have the mark in the span."""
        tally, end = self.position(mark, ranks)
        _, start = self.position(mark, ranks, seconds)
        return (tally.totals_ms[end] - tally.totals_ms[start]) / 1000.0

    def since_last(self, mark: Mark, ranks: range, back: int = 1) -> Value:
        """Seconds since the `back`-th latest mark, or the lookback if that is sooner."""
        tally, end = self.position(mark, ranks)
        index = (end - back + 1) * (end >= back)
        return self.smaller(self.now - tally.times[index], LOOKBACK_SECONDS)

    def last_wait(self, mark: Mark, ranks: range) -> Value:
        """The wait behind the latest mark; zero if none lies within the lookback."""
        tally, end = self.position(mark, ranks)
        index = end * (tally.times[end] > self.now - LOOKBACK_SECONDS)
        if self.rules.hours:  # only the totals leave out the time before an opening
            return (tally.totals_ms[index] - tally.totals_ms[self.larger(index - 1, 0)]) / 1000.0
        return self.larger(tally.times[index] - tally.queued_at[index], 0.0)

    def mean_of_last_waits(self, mark: Mark, ranks: range, back: int) -> Value:
        """Over the `back` latest marks within the lookback; zero if there is none."""
        tally, end = self.position(mark, ranks)
        start = self.larger(end - back, self.position(mark, ranks, LOOKBACK_SECONDS)[1])
        return (tally.totals_ms[end] - tally.totals_ms[start]) / (
            1000 * self.larger(end - start, 1)
        )

    def agents(self, whole_centre: bool = False) -> Agents:
        """The agents of the caller's queue, or of all queues."""
        if not self.staff:
            return no_agents(self.now)
        if whole_centre not in self._agents:
            self._agents[whole_centre] = Agents(*self.per_agent(count_agents, whole_centre))
        return self._agents[whole_centre]

    def staffing_ratio(self, seconds: float, whole_centre: bool = False) -> Value:
        """The queue's agents at work now, over their mean number in the span.

        A rate of answers measured over the span, times this, is the rate to expect now. It is 1
        where logins are not reported, and where nobody is or was at work.
        """
        if not self.staff:
            return self.now * 0.0 + 1.0
        return self.per_agent(lambda roster: [staffing_ratio(roster, seconds)], whole_centre)[0]

    @abstractmethod
    def per_agent(self, read: Reading, whole_centre: bool = False) -> Sequence[Value]:
        """What `read` makes of the roster of the caller's queue, or of all queues."""

    def _roster_of(self, whole_centre: bool) -> tuple[int | None, LineEvidence]:
        """Which queue it is, and what its calls say against the agents' own word."""
        queue: int | None = self.layout.queue_index[self.rank]
        ranks = self.layout.queue_of(self.rank)
        if whole_centre and len(ranks) < len(self.layout):
            # An agent may well be ready while the line of somebody else's queue stands.
            queue, ranks = None, range(len(self.layout))
            since_stood = self.now * 0.0 + LOOKBACK_SECONDS
        else:
            longest = self.larger(self.in_turn().longest_wait(ranks), self.waited_seconds)
            since_stood = self.since_last(Mark.STOOD, ranks) * (longest < STANDING_SECONDS)
        unnamed_calls = self._between(Mark.UNNAMED, Mark.UNNAMED_ENDED, ranks)
        return queue, LineEvidence(since_stood, self.since_last(Mark.UNNAMED, ranks), unnamed_calls)

    def _copy(self) -> Self:
        view = object.__new__(type(self))  # `copy.copy` takes several times as long
        view.__dict__.update(self.__dict__)
        return view

    def _between(self, first: Mark, last: Mark, ranks: range) -> Value:
        return self.position(first, ranks)[1] - self.position(last, ranks)[1]
