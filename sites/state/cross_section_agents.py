"""The agents of many queues at one instant, with a column for each class of a cross-section."""

from typing import Any

import numpy as np

from sites.records.calls import Ints, Mask
from sites.state.duty import Duty
from sites.state.habits import Habits, habits_of
from sites.state.lineup import Lineup
from sites.state.marks import HISTORY_SECONDS, Value
from sites.state.memo import cached_property
from sites.state.queue_agents import LineEvidence, QueueAgents
from sites.state.staff import Staff
from sites.state.steps import to_ms


class CrossSectionAgents(QueueAgents):
    """What is read of one queue from running totals is here counted for all queues at once."""

    def __init__(
        self, staff: Staff, now_ms: int, line: LineEvidence, rank: int, ranks: Ints
    ) -> None:
        """`ranks` has a row for each class of the queue, from the cross-section's `rank` on."""
        self._ranks, self._queues = ranks, np.array(staff.layout.queue_index)[ranks[0]]
        lineup = _Lineup(staff, np.arange(len(staff)), np.array([now_ms]))
        queues: Any = tuple(self._queues.tolist())
        super().__init__(lineup, queues, lineup.at_ms, line, rank)

    def ready_by_queue(self) -> dict[int, Mask]:
        """As each queue's first class finds them."""
        firsts = np.flatnonzero(self._ranks[0] == self._ranks.min(axis=0))
        return dict(zip(self._queues[firsts].tolist(), self.is_ready.T[firsts], strict=True))

    @cached_property
    def habits(self) -> Habits:
        queues, places = np.unique(self._queues, return_inverse=True)
        answers, now_ms = self._lineup.staff.answers, self._now_ms.item()
        found = [habits_of(answers, queue, now_ms) for queue in queues.tolist()]
        return Habits._make(np.array(found)[places].T)

    def answers(self, seconds: float, in_any_queue: bool = False) -> Ints:
        if in_any_queue:
            return super().answers(seconds, True)
        return self._answers_by("queue", seconds)[:, self._queues]

    @cached_property
    def _answers_by_class(self) -> dict[int, Ints]:
        by_rank = self._answers_by("rank", HISTORY_SECONDS)
        return {name: by_rank[:, ranks] for name, ranks in enumerate(self._ranks, self._rank)}

    def _answers_by(self, column: str, seconds: float) -> Ints:
        """By agent and by the column's value, of which there are no more than classes."""
        lineup, answers, width = self._lineup, self._lineup.staff.answers, len(self._layout)
        start = answers.rows_at(lineup.agents, self._now_ms.item() - to_ms(seconds))
        agents, rows = answers.rows_between(start + 1, lineup.answer_rows[:, 0])
        cells = agents * width + answers.columns[column][rows]
        return np.bincount(cells, minlength=len(start) * width).reshape(-1, width)


class _Lineup(Lineup):
    """Of one time. Its `queue` is a queue for each column."""

    def duty(self, queue: Any, rows: Ints) -> Ints:
        return self._in_queues("duty", queue, rows)

    def time_in(self, duty: Duty, queue: Any, span_ms: int, now_ms: Value) -> Ints:
        steps, last, start_ms = self.staff.duties, self.duty_rows[:, 0], now_ms.item() - span_ms
        first = steps.rows_at(self.agents, start_ms)
        rows, ends = steps.rows_between(first, last)[1], np.cumsum(last + 1 - first)
        began_ms = np.maximum(steps.starts_ms(rows), start_ms)
        lasted_ms = np.roll(began_ms, -1)
        lasted_ms[ends - 1] = now_ms
        lasted_ms = (lasted_ms - began_ms).astype(np.int32)[:, None]
        in_queues, in_centre = (
            np.add.reduceat(lasted_ms * (each >= duty.value), np.append(0, ends[:-1]), 0, np.int32)
            for each in (steps.columns["duty"][rows], steps.columns["in_centre"][rows, None])
        )
        is_named = self._in_queues("is_named", queue, self.duty_rows)  # see `Lineup._clock`
        serves = self.duty(queue, self.duty_rows) > 0
        return np.where(is_named, in_queues[:, queue], in_centre) * serves

    def _in_queues(self, column: str, queues: Any, rows: Ints) -> Value:
        table = self.staff.duties.columns[column]
        return table[rows[:, 0]][:, queues] if rows.shape[1] == 1 else table[rows, queues]
