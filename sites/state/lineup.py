"""What each of a site's agents is doing. It stays the same from one change to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sites.records.calls import Ints, Mask
from sites.state.duty import ANSWER_MEMORY_SECONDS, SEEN_SECONDS, Duty
from sites.state.marks import LONGEST_CALL_SECONDS, LOOKBACK_SECONDS, Value
from sites.state.memo import cached_property
from sites.state.staff import Staff
from sites.state.steps import LONG_AGO_MS, NEVER_MS, Steps

LOOKBACK_MS = int(LOOKBACK_SECONDS * 1000)
_LONGEST_CALL_MS = int(LONGEST_CALL_SECONDS * 1000)
_FEW_AGENTS = 16
_SEEN_MS = int(SEEN_SECONDS * 1000)
_ANSWER_MEMORY_MS = int(ANSWER_MEMORY_SECONDS * 1000)


class Lineup:
    """Readings have an entry for each of `agents`, and for many times a second axis."""

    def __init__(self, staff: Staff, agents: Ints, at_ms: Value) -> None:
        self.staff, self.agents, self.at_ms = staff, agents, at_ms
        self.duty_rows = staff.duties.rows_at(agents, at_ms)
        self.memo: dict[Any, Any] = {}

    @classmethod
    def of_queue(cls, staff: Staff, queue: int | None, at_ms: Ints) -> "Lineup":
        """For many times, in order. It leaves out the agents who have no part in the queue."""
        agents: Ints = np.arange(len(staff))
        if len(at_ms):
            serves = staff.duties.derived(_serves, queue)
            agents = staff.duties.agents_with(serves, at_ms[0] - LOOKBACK_MS, at_ms[-1])
        return cls(staff, agents, at_ms)

    def is_long_known(self, queue: int | None) -> bool:
        """Whether some agent's duty has been known for all the lookback, at every time."""
        # In a replay a few agents nearly always show it, at a fraction of the cost.
        if np.ndim(self.at_ms) and len(self.agents) > _FEW_AGENTS:
            few = self.agents[:: len(self.agents) // _FEW_AGENTS + 1]
            if type(self)(self.staff, few, self.at_ms).is_long_known(queue):
                return True
        known_ms = self.time_in(Duty.OFFLINE_ANYWHERE, queue, LOOKBACK_MS, self.at_ms)
        return bool((known_ms.max(0, initial=0) >= LOOKBACK_MS).all())

    def holds_at(self, at_ms: int) -> bool:
        """For a lineup of one time: whether it is the same at another."""
        return at_ms == self.at_ms or self.at_ms < at_ms < self._next_change_ms

    def duty(self, queue: int | None, rows: Ints) -> Ints:
        return self.staff.duties.derived(duties_in, queue)[rows]

    @cached_property
    def answer_rows(self) -> Ints:
        return self.staff.answers.rows_at(self.agents, self.at_ms)

    @cached_property
    def answered_ms(self) -> Ints:
        return self.staff.answers.columns["answered_ms"][self.answer_rows]

    @cached_property
    def is_on_call(self) -> Mask:
        """The next answer ends a call, and so does a logout, since its own end may be lost."""
        logged_out_ms = self.staff.duties.columns["logged_out_ms"][self.duty_rows]
        return (self._call_ends_ms > self.at_ms) & (self.answered_ms >= logged_out_ms)

    @cached_property
    def call_ended_ms(self) -> Ints:
        """Of the latest call; long ago if it goes on."""
        return np.where(self._call_ends_ms <= self.at_ms, self._call_ends_ms, LONG_AGO_MS)

    @cached_property
    def on_since_ms(self) -> Ints:
        """The latest login, or end of a pause."""
        return self.staff.duties.columns["on_since_ms"][self.duty_rows]

    @cached_property
    def free_since_ms(self) -> Ints:
        """For agents on no call."""
        return np.maximum(self.call_ended_ms, self.on_since_ms)

    @property
    def declared_ms(self) -> Ints:
        """The latest event, though it changed nothing."""
        return self.staff.duties.columns["declared_ms"][self.duty_rows]

    @cached_property
    def has_answered(self) -> Mask:
        return self.answered_ms > self.at_ms - _ANSWER_MEMORY_MS

    @cached_property
    def has_ended_a_call(self) -> Mask:
        ended_ms, answered_ms = self._call_before
        before = (ended_ms <= self.at_ms) & (answered_ms > self.at_ms - LOOKBACK_MS)
        return self.has_answered & ((self._ended_ms <= self.at_ms) | before)

    @cached_property
    def has_talked_lately(self) -> Mask:
        """Where ends are reported, an agent is seen at work until a call's end, not its answer."""
        is_known = self.has_ended_a_call & (self.is_on_call | (self._ended_ms <= self.at_ms))
        return is_known & (self._call_ends_ms > self.at_ms - _SEEN_MS)

    def time_in(self, duty: Duty, queue: int | None, span_ms: int, now_ms: Value) -> Ints:
        """Milliseconds of the span spent in `duty` or a later one, by those who serve the queue."""
        key = duty, queue, span_ms
        since_ms, until_ms, spent_ms, growth = self.memo.get(key, (0, 0, None, None))
        if spent_ms is not None and since_ms <= now_ms < until_ms:
            return spent_ms + growth * (now_ms - since_ms)
        start_ms = now_ms - span_ms
        start = self.staff.duties.rows_at(self.agents, start_ms)
        read_clock, serves = self._clock(duty, queue), self.duty(queue, self.duty_rows) > 0
        at_start, ran = read_clock(start, start_ms)
        at_end, runs = read_clock(self.duty_rows, now_ms)
        spent_ms = (at_end - at_start) * serves
        if start.ndim == 1:
            until_ms = self.staff.duties.next_start_ms(start, start_ms) + span_ms
            self.memo[key] = now_ms, until_ms, spent_ms, (runs.astype(int) - ran) * serves
        return spent_ms

    def _clock(self, duty: Duty, queue: int | None) -> Callable[[Ints, Value], tuple[Ints, Mask]]:
        """An agent who only turns out to serve the queue, by answering, has served it all along."""
        steps = self.staff.duties
        is_named = queue is not None and steps.columns["is_named"][:, queue][self.duty_rows]
        if queue is None or np.all(is_named | (self.duty(queue, self.duty_rows) == 0)):
            (runs, offsets), shift = steps.derived(_clock, queue, duty), 0
        else:
            runs, offsets = steps.derived(_both_clocks, queue, duty)
            shift = is_named * len(steps.keys)

        def read(rows: Ints, at_ms: Value) -> tuple[Ints, Mask]:
            rows = rows + shift
            running = runs[rows]
            return offsets[rows] + running * at_ms, running

        return read

    @cached_property
    def _ended_ms(self) -> Ints:
        return self.staff.answers.columns["ended_ms"][self.answer_rows]

    @cached_property
    def _call_ends_ms(self) -> Ints:
        return np.minimum(self._ended_ms, self.answered_ms + _LONGEST_CALL_MS)

    @property
    def _call_before(self) -> tuple[Ints, Ints]:
        columns, rows = self.staff.answers.columns, self.answer_rows - 1
        return columns["ended_ms"][rows], columns["answered_ms"][rows]

    @cached_property
    def _next_change_ms(self) -> int:
        ended_before_ms, answered_before_ms = self._call_before
        limits = self.answered_ms + _ANSWER_MEMORY_MS, answered_before_ms + LOOKBACK_MS
        times = np.concatenate(
            (
                self._call_ends_ms + _SEEN_MS,
                self._call_ends_ms,
                self._ended_ms,
                ended_before_ms,
                *limits,
            )
        )
        return min(
            int(times[times > self.at_ms].min(initial=NEVER_MS)),
            self.staff.duties.next_start_ms(self.duty_rows, self.at_ms),
            self.staff.answers.next_start_ms(self.answer_rows, self.at_ms),
        )


def duties_in(duties: Steps, queue: int | None) -> Ints:
    return duties.columns["in_centre"] if queue is None else duties.columns["duty"][:, queue]


def _serves(duties: Steps, queue: int | None) -> Mask:
    return duties_in(duties, queue) != Duty.NONE.value


def _clock(duties: Steps, queue: int | None, duty: Duty) -> tuple[Mask, Ints]:
    """A clock that runs during `duty` or a later one. In a row it reads `offset + runs * time`."""
    runs = duties_in(duties, queue) >= duty.value
    stops = -runs.view(np.int8)
    stops[1:] += runs[:-1]
    offsets = np.cumsum(stops * duties.keys, dtype=np.int64)
    return runs, offsets + runs * duties.derived(_agent_keys)


def _agent_keys(duties: Steps) -> Ints:
    return duties.keys - duties.starts_ms(slice(None))


def _both_clocks(duties: Steps, queue: int | None, duty: Duty) -> tuple[Mask, Ints]:
    """That of the centre, followed by that of the queue."""
    runs, offsets = zip(*(duties.derived(_clock, q, duty) for q in (None, queue)), strict=True)
    return np.concatenate(runs), np.concatenate(offsets)
