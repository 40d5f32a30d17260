"""Each agent of one queue, as of one time or of many."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sites.records.calls import Ints, Mask
from sites.state.duty import RINGING_SECONDS, Duty
from sites.state.habits import MOST_CHATS, Habits, habits_of
from sites.state.lineup import LOOKBACK_MS, Lineup
from sites.state.marks import (
    HISTORY_SECONDS,
    LOOKBACK_SECONDS,
    STANDING_SECONDS,
    Value,
    any_of,
    later_of,
)
from sites.state.memo import cached_property
from sites.state.steps import LONG_AGO_MS, NEVER_MS, Steps, to_ms

T = TypeVar("T")

# An agent who has answered before may let lines stand for this long, and still be at work.
_ABSENCE_MS = 300_000
# Two classes have their own teams if the agents of each have taken this many further calls of it.
_TEAM_ANSWERS = 5


class LineEvidence(NamedTuple):
    """What the queue's calls show."""

    since_stood: Value  # seconds since a caller had held for `STANDING_SECONDS` or more
    since_unnamed: Value  # seconds since an answer by we know not whom, up to the lookback
    unnamed_calls: Value  # such calls that may be going on
    since_stood_twice: Value = HISTORY_SECONDS
    since_answer: Value = HISTORY_SECONDS
    silence_seconds: Value = 0.0  # see `Moment.silence_seconds`
    of_classes: Callable[[range], "LineEvidence"] | None = None

    def of(self, callers: Ints) -> "LineEvidence":
        """For some of a replay's callers."""
        whole = self.of_classes
        of_classes = whole and (lambda ranks: whole(ranks).of(callers))
        return LineEvidence._make([*(column[callers] for column in self[:-1]), of_classes])


class QueueAgents:
    """A reading has an axis of agents, and in a replay a second axis of callers.

    It may list agents whose duty in the queue is `Duty.NONE`, so weigh each by something that is
    zero for them, such as `is_working` or `answers`. Spans are `LOOKBACK_SECONDS` at most.
    """

    def __init__(
        self, lineup: Lineup, queue: int | None, now_ms: Value, line: LineEvidence, rank: int = 0
    ) -> None:
        """`queue` is None for the whole centre. `rank` is the class of the caller who asks."""
        self.line, self._lineup, self._queue, self._now_ms = line, lineup, queue, now_ms
        self._rank, self._layout = rank, lineup.staff.layout
        self._read: dict[Any, Any] = {}
        self.known_ready: Mapping[int, Mask] = {}  # by queue, where that has been worked out

    def once(self, read: Callable[..., T], *arguments: Hashable) -> T:
        """`read(self, *arguments)`, worked out once however often it is asked for."""
        if (read, arguments) not in self._read:
            self._read[read, arguments] = read(self, *arguments)
        return self._read[read, arguments]

    def reads_as(self, other: "QueueAgents") -> bool:
        """`other` is of the same queue and moment. Only classes with their own teams differ."""
        if other is self:
            return True
        self._answers_by_class = other._answers_by_class
        return not (self._has_own_team or other._has_own_team)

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
    def is_on_duty(self) -> Mask:
        """Logged in to the queue and not paused."""
        return self.steady(QueueAgents._is_on_duty)

    @cached_property
    def is_working(self) -> Mask:
        """On duty, and not absent."""
        return self.is_on_duty & ~self.is_absent

    @property
    def is_on_call(self) -> Mask:
        """In any queue."""
        return self._lineup.is_on_call

    @cached_property
    def is_absent(self) -> Mask:
        """Free on paper, but left two callers to hold while others answered: a dead phone."""

        def by(line: LineEvidence) -> Mask:
            since = later_of(line.since_stood_twice + STANDING_SECONDS, line.since_answer)
            is_shown = (since < HISTORY_SECONDS) & (line.since_unnamed >= LOOKBACK_SECONDS)
            if not any_of(is_shown):
                return self.steady(QueueAgents._nobody)
            held_ms = _ago(self._now_ms, since, is_shown)
            is_absent = self._available_ms < held_ms
            if is_absent.any():
                is_absent &= (self._available_ms < held_ms - _ABSENCE_MS) | ~self.has_answered
            return is_absent

        return self._by_own_line(by)

    @cached_property
    def is_ready(self) -> Mask:
        """At work, with room for a call, done with wrap-up, and has not let a caller hold since."""
        if self._queue is None and (of_classes := self.line.of_classes):
            others = (
                QueueAgents(self._lineup, queue, self._now_ms, of_classes(ranks), ranks.start)
                for queue, ranks in enumerate(self._layout.queue_ranks)
                if queue not in self.known_ready
            )
            return np.logical_or.reduce([*self.known_ready.values(), *(q.is_ready for q in others)])

        def by(line: LineEvidence) -> Mask:
            since = line.since_stood
            return self._available_ms > _ago(
                self._now_ms, since + STANDING_SECONDS, since < LOOKBACK_SECONDS
            )

        is_ready = self._by_own_line(by) & (self._available_ms <= self._now_ms) & ~self.is_absent
        if any_of(silence := self.line.silence_seconds):
            # Only a login since then shows that the phone system still reports to us.
            is_ready &= self._lineup.on_since_ms > _ago(self._now_ms, silence, silence > 0)
        return is_ready

    @cached_property
    def habits(self) -> Habits:
        """What the queue's agents have shown, taken together."""
        return habits_of(self._lineup.staff.answers, self._queue, self._now_ms)

    @property
    def wrap_up_left_seconds(self) -> Value:
        """Until the usual gap after a call is over. A login or the end of a pause cuts it short."""
        lineup = self._lineup
        left_ms = lineup.call_ended_ms + to_ms(self.habits.gap_seconds) - self._now_ms
        return np.maximum(left_ms, 0) * (lineup.on_since_ms <= lineup.call_ended_ms) / 1000

    @cached_property
    def other_teams(self) -> list[Value]:
        """For each class of the queue: whether other agents serve it than the caller's."""
        own = self._answers_by_class[self._rank]

        def are_many(answers: Ints) -> Value:
            return answers.sum(0) - (answers > 0).sum(0) >= _TEAM_ANSWERS

        def is_apart(other: Ints) -> Value:
            apart = np.minimum(own, other).sum(0) <= 1  # one call may have strayed
            return apart & are_many(own) & are_many(other) if any_of(apart) else apart

        never = self._now_ms < LONG_AGO_MS
        return [
            never if each is own else is_apart(each) for each in self._answers_by_class.values()
        ]

    @cached_property
    def is_in_team(self) -> Value:
        """False for those who serve only classes with teams of their own."""
        if not any_of(self._has_own_team):
            return True
        answers = self._answers_by_class
        elsewhere = sum(
            n * apart for n, apart in zip(answers.values(), self.other_teams, strict=True)
        )
        return 2 * elsewhere <= sum(answers.values())

    @property
    def seconds_since_answer(self) -> Value:
        """In any queue."""
        return np.minimum(self._now_ms - self._lineup.answered_ms, LOOKBACK_MS) / 1000

    @property
    def idle_seconds(self) -> Value:
        """Since the end of the latest call, the login or the end of a pause; zero on a call."""
        idle_ms = np.minimum(self._now_ms - self._lineup.free_since_ms, LOOKBACK_MS)
        return idle_ms * ~self.is_on_call / 1000

    @property
    def seconds_since_freed(self) -> Value:
        """As `idle_seconds`, but any event counts, for calls whose agents are not named."""
        return np.minimum(self.idle_seconds, (self._now_ms - self._lineup.declared_ms) / 1000)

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

    def is_long_known(self) -> bool:
        """Once true, it stays so while no duty changes."""
        return self._lineup.is_long_known(self._queue)

    def seconds_worked(self, seconds: float) -> Value:
        """How much of the span the agent `is_on_duty`."""
        return self._seconds_in(Duty.SEEN, seconds)

    def anybody_logged_in(self, seconds_ago: Value = 0) -> Value:
        """To any queue of the centre."""
        times, counts = self._lineup.staff.duties.derived(_logged_in_anywhere)
        return counts[times.searchsorted(self._now_ms - to_ms(seconds_ago), "right") - 1] > 0

    def _seconds_in(self, duty: Duty, seconds: float) -> Value:
        return self._lineup.time_in(duty, self._queue, to_ms(seconds), self._now_ms) / 1000

    def _duty(self) -> Ints:
        duty = self._lineup.duty(self._queue, self._lineup.duty_rows)
        if (has_lapsed := duty == Duty.LAPSED.value).any():
            duty[has_lapsed & self._lineup.has_talked_lately] = Duty.SEEN
        return duty

    def _nobody(self) -> Mask:
        return np.zeros_like(self.is_on_duty)

    def _is_on_duty(self) -> Mask:
        return self.duty >= Duty.SEEN.value

    @cached_property
    def _available_ms(self) -> Ints:
        """From when each could take a call: never, for those who are busy or off duty."""
        lineup, habits = self._lineup, self.habits
        wrap_up_ms = to_ms(later_of(habits.gap_seconds - RINGING_SECONDS, 0.0))
        since_ms, after_call = self.steady(QueueAgents._free_since)
        since_ms = since_ms + after_call * wrap_up_ms if any_of(wrap_up_ms) else since_ms
        if not any_of(several := habits.calls_at_once > 1):
            return since_ms
        in_hand, changed_ms = self._chats(self.is_on_duty & several)
        has_room = self.is_on_duty & (in_hand < habits.calls_at_once)
        room_ms = np.where(has_room, np.maximum(changed_ms, lineup.on_since_ms), NEVER_MS)
        return np.where(several, room_ms, since_ms)

    def _free_since(self) -> tuple[Ints, Mask]:
        lineup = self._lineup
        since_ms = np.where(self.is_on_duty & ~self.is_on_call, lineup.free_since_ms, NEVER_MS)
        return since_ms, lineup.on_since_ms <= lineup.call_ended_ms

    def _chats(self, chosen: Mask) -> tuple[Ints, Ints]:
        """The calls in each chosen agent's hands, and when one last began or ended."""
        lineup, columns = self._lineup, self._lineup.staff.answers.columns
        latest, now_ms = (
            np.broadcast_to(each, chosen.shape)[chosen]
            for each in (lineup.answer_rows, self._now_ms)
        )
        rows = np.maximum(latest - np.arange(2 * MOST_CHATS)[:, None], 0)
        is_recent = columns["answered_ms"][rows] > now_ms - LOOKBACK_MS
        is_recent = np.logical_and.accumulate(is_recent)  # so no row is another agent's
        ended_ms = np.where(is_recent, columns["ended_ms"][rows], LONG_AGO_MS)
        goes_on, (in_hand, last_end_ms) = ended_ms > now_ms, np.zeros((2, *chosen.shape), np.int64)
        ended_ms[goes_on] = LONG_AGO_MS
        in_hand[chosen], last_end_ms[chosen] = goes_on.sum(0), ended_ms.max(0)
        return in_hand, np.maximum(lineup.answered_ms, last_end_ms)

    @cached_property
    def _answers_by_class(self) -> dict[int, Ints]:
        lineup, answers = self._lineup, self._lineup.staff.answers
        start = answers.rows_at(lineup.agents, self._now_ms - to_ms(HISTORY_SECONDS))
        ranks = self._layout.queue_of(self._rank)
        so_far = {rank: answers.derived(_answers_so_far, rank, "rank") for rank in ranks}
        return {rank: each[lineup.answer_rows] - each[start] for rank, each in so_far.items()}

    @cached_property
    def _has_own_team(self) -> Value:
        if self._queue is None or len(self._layout.queue_of(self._rank)) == 1:
            return False
        return reduce(or_, self.other_teams)

    def _by_own_line(self, by: Callable[[LineEvidence], Mask]) -> Mask:
        """Another team's line says nothing against the caller's agents."""
        if not (self.line.of_classes and any_of(self._has_own_team)):
            return by(self.line)
        own = self.line.of_classes(range(self._rank, self._rank + 1))
        return np.where(self._has_own_team & self.is_in_team, by(own), by(self.line))


# Makes numbers of a roster, each by a sum or the like over the agents.
Reading = Callable[[QueueAgents], Sequence[Value]]


def _ago(now_ms: Value, seconds: Value, is_known: Value) -> Value:
    """Before all that is ever known of an agent, where it is not known."""
    return (now_ms - to_ms(seconds)) * is_known + (LONG_AGO_MS - 1) * (1 - is_known)


def _answers_so_far(answers: Steps, value: int, column: str = "queue") -> Ints:
    return np.cumsum(answers.columns[column] == value)


def _logged_in_anywhere(duties: Steps) -> tuple[Ints, Ints]:
    """The times at which the number of agents who are logged in changes, and that number."""
    logged_in = duties.columns["in_centre"] >= Duty.PAUSED.value
    changes = np.diff(logged_in.astype(int), prepend=0)
    rows = np.append(0, np.flatnonzero(changes))
    at_ms = duties.starts_ms(rows)
    order = np.argsort(at_ms, kind="stable")
    return at_ms[order], np.cumsum(changes[rows[order]])
