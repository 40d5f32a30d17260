"""Each agent of one queue, as of one time or of many."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sites.records.calls import Ints, Mask
from sites.state.duty import Duty
from sites.state.lineup import LOOKBACK_MS, Lineup
from sites.state.marks import LOOKBACK_SECONDS, STANDING_SECONDS, Value
from sites.state.steps import LONG_AGO_MS, Steps, to_ms

T = TypeVar("T")


class LineEvidence(NamedTuple):
    """What the queue's calls show. Times are `LOOKBACK_SECONDS` at most."""

    since_stood: Value  # seconds since a caller had held for `STANDING_SECONDS` or more
    since_unnamed: Value  # seconds since an answer by we know not whom
    unnamed_calls: Value  # such calls that may be going on


class QueueAgents:
    """A reading has an axis of agents, and in a replay a second axis of callers.

    It may list agents whose duty in the queue is `Duty.NONE`, so weigh each by something that is
    zero for them, such as `is_working` or `answers`. Spans are `LOOKBACK_SECONDS` at most.
    """

    def __init__(
        self, lineup: Lineup, queue: int | None, now_ms: Value, line: LineEvidence
    ) -> None:
        """`queue` is None for the whole centre."""
        self.line, self._lineup, self._queue, self._now_ms = line, lineup, queue, now_ms
        self._read: dict[Any, Any] = {}

    def once(self, read: Callable[["QueueAgents"], T]) -> T:
        """`read(self)`, worked out once however often it is asked for."""
        if read not in self._read:
            self._read[read] = read(self)
        return self._read[read]

    def steady(self, read: Callable[["QueueAgents"], T]) -> T:
        """`read(self)`, kept until an agent's duty or call changes. It must use no time or line."""
        memo, key = self._lineup.memo, (read, self._queue)
        if key not in memo:
            memo[key] = read(self)
        return memo[key]

    @property
    def duty(self) -> Ints:
        return self.steady(QueueAgents._duty)

    @property
    def is_working(self) -> Mask:
        """Logged in to the queue and not paused."""
        return self.steady(QueueAgents._is_working)

    @property
    def is_on_call(self) -> Mask:
        """In any queue."""
        return self._lineup.is_on_call

    @property
    def is_ready(self) -> Mask:
        """At work, on no call, and has not let a caller hold since coming free."""
        stood = self.line.since_stood
        stood_ms = self._now_ms - to_ms(stood + STANDING_SECONDS)
        return self.steady(QueueAgents._free_since_ms) > stood_ms + (
            (stood >= LOOKBACK_SECONDS) * (LONG_AGO_MS - stood_ms)
        )

    @property
    def seconds_since_answer(self) -> Value:
        """In any queue."""
        return np.minimum(self._now_ms - self._lineup.answered_ms, LOOKBACK_MS) / 1000

    @property
    def idle_seconds(self) -> Value:
        """Since the end of the latest call, or the latest event; zero on a call."""
        idle_ms = np.minimum(self._now_ms - self._lineup.free_since_ms, LOOKBACK_MS)
        return idle_ms * ~self.is_on_call / 1000

    @property
    def has_answered(self) -> Mask:
        """In any queue, as far as answers are remembered."""
        return self._lineup.has_answered

    @property
    def has_ended_a_call(self) -> Mask:
        """The latest call, or a recent one before it."""
        return self._lineup.has_ended_a_call

    def answers(self, seconds: float, in_any_queue: bool = False) -> Ints:
        """Calls answered in the span."""
        lineup, answers = self._lineup, self._lineup.staff.answers
        start = answers.rows_at(lineup.agents, self._now_ms - to_ms(seconds))
        if in_any_queue or self._queue is None:
            return lineup.answer_rows - start
        so_far = answers.derived(_answers_so_far, self._queue)
        return so_far[lineup.answer_rows] - so_far[start]

    def duty_before(self, seconds: Value) -> Ints:
        lineup = self._lineup
        rows = lineup.staff.duties.rows_at(lineup.agents, self._now_ms - to_ms(seconds))
        return lineup.duty(self._queue, rows)

    def seconds_known(self, seconds: float) -> Value:
        """How much of the span we knew something of the agent's duty."""
        return self._seconds_in(Duty.OFFLINE_ANYWHERE, seconds)

    def seconds_worked(self, seconds: float) -> Value:
        """How much of the span the agent `is_working`."""
        return self._seconds_in(Duty.SEEN, seconds)

    def anybody_logged_in(self, seconds_ago: Value = 0) -> Value:
        """To any queue of the centre."""
        times, counts = self._lineup.staff.duties.derived(_logged_in_anywhere)
        return counts[times.searchsorted(self._now_ms - to_ms(seconds_ago), "right") - 1] > 0

    def _seconds_in(self, duty: Duty, seconds: float) -> Value:
        return self._lineup.time_in(duty, self._queue, to_ms(seconds), self._now_ms) / 1000

    def _duty(self) -> Ints:
        return self._lineup.duty(self._queue, self._lineup.duty_rows)

    def _is_working(self) -> Mask:
        return self.duty >= Duty.SEEN.value

    def _free_since_ms(self) -> Ints:
        is_free = self.is_working & ~self.is_on_call
        return np.where(is_free, self._lineup.free_since_ms, LONG_AGO_MS)


# Makes numbers of a roster, each by a sum or the like over the agents.
Reading = Callable[[QueueAgents], Sequence[Value]]


def _answers_so_far(answers: Steps, queue: int) -> Ints:
    return np.cumsum(answers.columns["queue"] == queue)


def _logged_in_anywhere(duties: Steps) -> tuple[Ints, Ints]:
    """The times at which the number of agents who are logged in changes, and that number."""
    logged_in = duties.columns["in_centre"] >= Duty.PAUSED.value
    changes = np.diff(logged_in.astype(int), prepend=0)
    rows = np.append(0, np.flatnonzero(changes))
    at_ms = duties.starts_ms(rows)
    order = np.argsort(at_ms, kind="stable")
    return at_ms[order], np.cumsum(changes[rows[order]])
