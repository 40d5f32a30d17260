"""The one definition of what a caller finds in the centre.

A `Moment` answers for one caller on the live path (`sites.state.live`) and for an array of
callers in a replay (`sites.state.replay`). Code written against it runs unchanged on both, so it
must use only arithmetic and NumPy functions, never `if` on a value.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from sites.records.layout import Layout
from sites.state.agents import Agents, count_agents, no_agents, staffing_ratio
from sites.state.marks import (
    HISTORY_SECONDS,
    LOOKBACK_SECONDS,
    RINGING_SECONDS,
    STANDING_SECONDS,
    Mark,
    QueueRules,
    Tally,
    Value,
    any_of,
    later_of,
)
from sites.state.memo import cached_property
from sites.state.queue_agents import LineEvidence, Reading, T
from sites.state.service_order import LATEST_ANSWERS, Record, Tie, weigh
from sites.state.staff import Staff

# Whoever reads a moment needs these too.
__all__ = [
    "HISTORY_SECONDS",
    "LOOKBACK_SECONDS",
    "Mark",
    "Moment",
    "QueueRules",
    "QueueState",
    "Value",
]

Stream = tuple[Mark, range]  # the answers to one kind of call
_ONE_CLASS = Tie(earlier_go_first=1.0, later_go_first=0.0)

# A silence is long after this many seconds, if that many answers were due at the pace before it.
_SILENCE_SECONDS, _ANSWERS_DUE, _PACE_SECONDS = 600.0, 15, 1800.0


class QueueState(NamedTuple):
    """The paper's inputs: n, λ̂ (equation 4) and the arrival rate of higher classes."""

    ahead: Value
    service_rate_per_minute: Value
    higher_rate_per_minute: Value


class Moment(ABC):
    """The centre as a caller of class `rank` finds it at `now`, leaving that caller out.

    `ranks` picks classes. In the caller's queue these are `own`, `level` (all of the same
    priority), `higher`, `lower`, `own_and_higher` (with the whole level) and `queue`. `centre`
    is all queues. Spans reach back from `now`, by at most `HISTORY_SECONDS`.

    In the waits and conversations that it adds up, an ordinary one stands in for each odd one.

    Where the queue has opening hours, waits count from its opening, and a caller who hangs up
    while it is closed leaves no mark but a departure.
    """

    # For one caller the built-in pair is ten times as quick.
    smaller: Any = np.minimum
    larger: Any = np.maximum

    is_holding = False  # whether the caller has a place in line already
    _least_ahead: Value = None  # set only in a view `as_callback`
    _has_callbacks: bool  # where none was ever taken, there is less to work out
    _weigh: Any = staticmethod(weigh)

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
        self._lines_seen: dict[range, LineEvidence] = {}
        self._ahead: dict[range, Value] = {}
        self._ties: dict[tuple[range, bool], dict[range, Tie]] = {}

    def _set_ranges(self, level: range, queue: range, centre: range) -> None:
        self.own = range(self.rank, self.rank + 1)
        self.level, self.queue, self.centre = level, queue, centre
        self.higher, self.lower = range(queue.start, level.start), range(level.stop, queue.stop)
        self.own_and_higher = range(queue.start, level.stop)
        self.everyone = queue  # the paper knows only one queue

    @property
    def callers_rank(self) -> Value:
        """`rank`, unless the callers are of several classes."""
        return self.rank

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
    def callbacks(self, ranks: range, only_earlier: bool = False) -> Value:
        """Those of `waiting`, or of `earlier`, who have hung up to be called back."""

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

    def once(self, read: Callable[["Moment", range], T], ranks: range) -> T:
        """`read(self, ranks)`, which must not depend on who asks: it may be shared with others."""
        return read(self, ranks)

    def per_answer(self, read: Callable[["Moment", range], T], ranks: range) -> T:
        """`read(self, ranks)`, which may be kept for as long as these classes have no new answer.

        It must look at nothing but their answers, and count back from the latest, not from now.
        """
        return read(self, ranks)

    def alone(self) -> Self:
        """The same moment, as if the site had no other class."""
        view = self._copy()
        view._set_ranges(self.own, self.own, self.own)
        return view

    def in_turn(self) -> Self:
        """The same moment, with no call in line that `PASSES` later ones of its class have passed.

        Its exit was lost, or it waits for somebody in particular. This bears on `waiting`,
        `earlier`, `callbacks` and `longest_wait`. `ahead` also follows the order that calls show.
        """
        view = self._copy()
        view._skips_passed = True
        return view

    def as_callback(self, least_ahead: Value = None) -> Self:
        """The same moment for a caller who is to be called back, and so may go first or last.

        It bears on `overtaking`, and on `ahead` in turn. One with no place in line has just
        `least_ahead` ahead, if that is given.
        """
        if least_ahead is None and not any_of(sum(self.callback_order())):
            return self
        view = self._copy()
        view._ahead, view._least_ahead = {}, -1.0 if least_ahead is None else least_ahead
        return view

    def callback_order(self) -> tuple[Value, Value]:
        """The beliefs that the class's callbacks go before all who hold, and after them."""
        tie = self.ties(of_callbacks=True).get(self.own, _ONE_CLASS)
        return tie.later_go_first, later_of(tie.same_team - tie.earlier_go_first, 0.0)

    def is_long_line(self, rank: int | None = None) -> Value:
        """Two calls have lately left the queue after long waits, so old calls in turn are real."""
        queue = self.layout.queue_of(self.rank if rank is None else rank)
        return self.since_last(Mark.LONG_WAIT, queue, back=2) < LOOKBACK_SECONDS

    def reach_seconds(self) -> Value:
        """The longest that a call may have waited and still count as in line."""
        usual, longest = self.rules.lost_seconds, self.rules.max_wait_seconds
        return usual + (longest - usual) * self.is_long_line()

    def ahead(self) -> Value:
        """The paper's n, by the site's priorities. In turn, it need not be a whole number."""
        if not self._skips_passed:
            if self.is_holding:
                return self.waiting(self.higher) + self.earlier(self.level)
            return self.waiting(self.own_and_higher)
        if self.queue not in self._ahead:
            self._ahead[self.queue] = self._ahead_in_turn()
        return self._ahead[self.queue]

    def _ahead_in_turn(self) -> Value:
        ties, ahead = self.ties(), self.earlier(self.own)
        for ranks, tie in ties.items():
            earlier = self.earlier(ranks)
            ahead = ahead + tie.earlier_go_first * earlier
            if self.is_holding:
                ahead = ahead + tie.later_go_first * (self.waiting(ranks) - earlier)
        for ranks, tie in self.ties(of_callbacks=True).items():
            of_class, earlier = ties.get(ranks, _ONE_CLASS), self.callbacks(ranks, True)
            ahead = ahead - of_class.earlier_go_first * (1 - tie.earlier_go_first) * earlier
            ahead = ahead + _jumps(tie, of_class) * (self.callbacks(ranks) - earlier)
        return ahead if self._least_ahead is None else self._ahead_of_callback(ahead)

    def _ahead_of_callback(self, of_holder: Value) -> Value:
        if not self.is_holding and any_of(self._least_ahead >= 0):
            return self._least_ahead
        (first, last), ranks = self.callback_order(), self.own_and_higher
        if_first = self.callbacks(self.queue, True)
        if_last = self.waiting(ranks) - self.callbacks(ranks) + self.callbacks(ranks, True)
        ahead = of_holder + first * (if_first - of_holder) + last * (if_last - of_holder)
        return later_of(ahead, later_of(self._least_ahead, 0.0))

    def overtaking(self, seconds: float) -> Value:
        """Arrivals in the span of the kinds that go before this caller though they come later."""
        return self.outranking(seconds) + self.jumping(seconds)

    def outranking(self, seconds: float) -> Value:
        """Those of `overtaking` who would go first with or without a callback."""
        count = self.now * 0.0
        for ranks, tie in self.ties().items():
            count = count + tie.later_go_first * self.count(Mark.QUEUED, ranks, seconds)
        if self._least_ahead is not None:
            first, last = self.callback_order()
            queued, taken = (
                self.count(mark, self.level, seconds) for mark in (Mark.QUEUED, Mark.CALLBACK)
            )
            count = count * (1.0 - first) + last * later_of(queued - taken, 0)
        return count

    def jumping(self, seconds: Value) -> Value:
        """Those of `overtaking` who go first only for having taken a callback."""
        count: Value = 0.0
        for ranks, tie in self.ties(of_callbacks=True).items():
            if any_of(jumps := _jumps(tie, self.ties().get(ranks, _ONE_CLASS))):
                count = count + jumps * self.count(Mark.CALLBACK, ranks, seconds)
        return count if self._least_ahead is None else count * (1.0 - self.callback_order()[0])

    def of_team(self, read: Callable[[range], Value]) -> Value:
        """The sum of `read(ranks)` over the classes that the caller's agents serve."""
        return read(self.own) + sum(tie.same_team * read(r) for r, tie in self.ties().items())

    def ties(self, of_callbacks: bool = False) -> dict[range, Tie]:
        """How each other class of the queue bears on the caller's, by the contests between them.

        With `of_callbacks`: how each class's callbacks bear on its holders, at a site that has any.
        """
        key = self.queue, of_callbacks
        if key not in self._ties:
            self._ties[key] = self._callback_ties() if of_callbacks else self._class_ties()
        return self._ties[key]

    def _class_ties(self) -> dict[range, Tie]:
        others = [range(rank, rank + 1) for rank in self.queue if rank != self.rank]
        is_apart: Sequence[Value] = [False] * len(self.queue)
        if others and self.staff:
            is_apart = self.per_agent(lambda roster: roster.other_teams)
        ties = {}
        for ranks in others:
            ours, theirs = (Mark.SERVED, self.own), (Mark.SERVED, ranks)
            own, other = self._record(ours, theirs), self._record(theirs, ours)
            declared = self._precedence(ranks)
            if any_of(declared >= 0) and any_of(self.waiting(ranks)):
                other = other.with_waiting(self._left_behind(ranks) * (declared >= 0))
            ties[ranks] = self._weigh(
                own, other, declared, 1.0 - is_apart[ranks.start - self.queue.start]
            )
        return ties

    def _precedence(self, other: range) -> Value:
        """1 if the site puts another class first, -1 if last, and 0 for a tie."""
        return (other.start in self.higher) - (other.start in self.lower)

    def _left_behind(self, ranks: range) -> Value:
        """Callers in turn who came before each of the last three of this class to be answered."""
        tally, end = self.position(Mark.SERVED, self.own)
        last = (tally.queued_at[self.larger(end - back, 0)] for back in range(3))
        seconds = self.now - reduce(self.smaller, last) + RINGING_SECONDS
        came_since = self.count(Mark.QUEUED, ranks, self.smaller(seconds, HISTORY_SECONDS))
        is_known = (end >= 3) & (seconds < HISTORY_SECONDS)
        return self.larger(self.in_turn().waiting(ranks) - came_since, 0) * is_known

    def _callback_ties(self) -> dict[range, Tie]:
        if not self._has_callbacks:
            return {}
        ties, every = {}, self._copy()
        every._skips_passed = False
        for ranks in (range(rank, rank + 1) for rank in self.queue):
            held, called = (Mark.SERVED, ranks), (Mark.CALLED_BACK, ranks)
            left = every.callbacks(ranks) - self.in_turn().callbacks(ranks)
            callbacks = self._record(called, held).with_waiting(left)
            ties[ranks] = self._weigh(self._record(held, called), callbacks, 0)
        return ties

    @abstractmethod
    def _record(self, own: Stream, rival: Stream) -> Record:
        """The contests of the `_latest_answers` of one kind against another."""

    def _latest_answers(self, own: Stream) -> tuple[Value, Value]:
        start, end = self.position(*own, HISTORY_SECONDS)[1], self.position(*own)[1]
        return self.larger(start, end - LATEST_ANSWERS), end

    def state(self, window_seconds: float | None = None) -> QueueState:
        window = window_seconds or self.rules.window_seconds
        return QueueState(
            self.ahead(),
            self.count(Mark.ANSWERED, self.queue, window) * 60.0 / window,
            self.count(Mark.QUEUED, self.higher, window) * 60.0 / window,
        )

    def count(self, mark: Mark, ranks: range, seconds: Value) -> Value:
        """Marks in (now - seconds, now]."""
        return self.position(mark, ranks)[1] - self.position(mark, ranks, seconds)[1]

    def total_wait(self, mark: Mark, ranks: range, seconds: float) -> Value:
        """Seconds waited, in all, by the calls that have the mark in the span."""
        tally, end = self.position(mark, ranks)
        _, start = self.position(mark, ranks, seconds)
        return (tally.totals_ms[end] - tally.totals_ms[start]) / 1000.0

    def since_last(
        self, mark: Mark, ranks: range, back: int = 1, most_seconds: float = LOOKBACK_SECONDS
    ) -> Value:
        """Seconds since the `back`-th latest mark, or `most_seconds` if that is sooner."""
        tally, end = self.position(mark, ranks)
        index = (end - back + 1) * (end >= back)
        return self.smaller(self.now - tally.times[index], most_seconds)

    def silence_seconds(self) -> Value:
        """For how long the whole centre has answered nothing, if many calls were due; else zero."""
        centre = range(len(self.layout))
        seconds = self.since_last(Mark.ANSWERED, centre, 1, HISTORY_SECONDS - _PACE_SECONDS)
        is_long = seconds >= _SILENCE_SECONDS
        if not any_of(is_long):
            return seconds * 0.0
        due = self.count(Mark.ANSWERED, centre, seconds + _PACE_SECONDS) * seconds / _PACE_SECONDS
        return seconds * (is_long & (due >= _ANSWERS_DUE))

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

    def agent_is_free(self) -> Value:
        """An agent is ready, and nobody is ahead."""
        ready = self.agents().someone_ready
        return ready & (self.in_turn().ahead() == 0) if any_of(ready) else ready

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
        layout, silence = self.layout, self.silence_seconds()
        of_classes = partial(self._evidence, silence_seconds=silence)
        if not whole_centre or len(layout.queue_ranks) == 1:
            line = of_classes(layout.queue_of(self.rank))
            return layout.queue_index[self.rank], line._replace(of_classes=of_classes)
        # An agent may well be ready while the line of somebody else's queue stands.
        never = silence * 0.0 + HISTORY_SECONDS
        unnamed = self._unnamed(range(len(layout)))
        return None, LineEvidence(never, *unnamed, never, never, silence, of_classes)

    def _evidence(self, ranks: range, silence_seconds: Value) -> LineEvidence:
        if ranks in self._lines_seen:
            return self._lines_seen[ranks]
        held = self.waited_seconds * (self.rank in ranks)
        stands = self.larger(self.in_turn().longest_wait(ranks), held) >= STANDING_SECONDS
        once, twice = (self.since_last(Mark.STOOD, ranks, n, HISTORY_SECONDS) for n in (1, 2))
        self._lines_seen[ranks] = LineEvidence(
            once * (1 - stands),
            *self._unnamed(ranks),
            once * stands + twice * (1 - stands),
            self.since_last(Mark.ANSWERED, ranks, 1, HISTORY_SECONDS),
            silence_seconds,
        )
        return self._lines_seen[ranks]

    def _unnamed(self, ranks: range) -> tuple[Value, Value]:
        calls = self._between(Mark.UNNAMED, Mark.UNNAMED_ENDED, ranks)
        return self.since_last(Mark.UNNAMED, ranks), calls

    def _copy(self) -> Self:
        view = object.__new__(type(self))  # `copy.copy` takes several times as long
        view.__dict__.update(self.__dict__)
        return view

    def _between(self, first: Mark, last: Mark, ranks: range) -> Value:
        return self.position(first, ranks)[1] - self.position(last, ranks)[1]


def _jumps(callbacks: Tie, of_class: Tie) -> Value:
    """How far a later call goes first for being a callback, though its class would not."""
    return callbacks.later_go_first * later_of(
        of_class.earlier_go_first - of_class.later_go_first, 0.0
    )
