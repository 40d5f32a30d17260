"""Tallies of marks: made at once for a replay, or kept up to date for the live path."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from sites.records.calls import NO_AGENT, Calls, Floats, Ints
from sites.state.marks import Details, Mark, QueueRules, wait_ms
from sites.state.memo import cached_property
from sites.state.outliers import Starts
from sites.state.prefix_counter import PrefixCounter


class ArrayTally:
    """Only `times` is made at once: the paper's state needs no more, and studies need speed."""

    def __init__(
        self,
        calls: Calls,
        mark: Mark,
        ranks: range,
        rules: QueueRules,
        starts: Callable[[], Starts] | None = None,
    ) -> None:
        """Without `starts`, every call counts with its own times."""
        self._starts = starts or (lambda: Starts(calls.queued_at, calls.exited_at))
        by_wait = mark.is_exit and mark is not Mark.ANSWERED
        columns = (
            self._starts().wait if by_wait else calls.queued_at,
            calls.exited_at,
            calls.outcome,
        )
        in_ranks, details = (calls.rank >= ranks.start) & (calls.rank < ranks.stop), _details(calls)
        if rules.hours and mark.is_exit:
            is_open, opened_at = rules.hours.at_each(calls, calls.exited_at, in_ranks)
            details = details._replace(is_open=is_open, opened_at=opened_at)
        chosen, at = mark.select(*columns, rules, details)
        self.rows = np.flatnonzero(in_ranks & chosen)
        self._opened_at = details.opened_at[self.rows] if np.ndim(details.opened_at) else None
        self._calls, self._mark, self._at = calls, mark, at[self.rows]
        self.times = np.concatenate(([-np.inf], self._at))
        if mark is not Mark.QUEUED:
            self.times.sort(kind="stable")  # nearly in order already, which a merge sort exploits

    @cached_property
    def queued_at(self) -> Floats:
        began = self._began()
        return np.concatenate(([0.0], began[np.lexsort((began, self._at))]))

    @cached_property
    def totals_ms(self) -> Ints:
        since = self.queued_at[1:]
        if self._opened_at is not None:
            since = np.maximum(since, self._opened_at[np.lexsort((self._began(), self._at))])
        return np.concatenate(([0], np.cumsum(wait_ms(since, self.times[1:]))))

    def _began(self) -> Floats:
        if self._mark.is_exit or self._mark is Mark.ENDED:
            return self._mark.counts_from(*self._starts())[self.rows]
        return self._calls.queued_at[self.rows]

    @cached_property
    def latest_so_far(self) -> Floats:
        """The running maximum of the marks' times, in order of arrival."""
        return np.maximum.accumulate(self._at)

    @cached_property
    def second_latest_so_far(self) -> Floats:
        before = np.concatenate(([-np.inf], self.latest_so_far))[:-1]
        return np.maximum.accumulate(np.minimum(self._at, before))

    def among_first(self, count: Ints, now: Floats) -> Ints:
        """Marks up to `now` of the first `count` calls to arrive."""
        return self._places.count_below(count, self.up_to(now))

    @cached_property
    def _places(self) -> PrefixCounter:
        return PrefixCounter(np.argsort(np.argsort(self._at, kind="stable"), kind="stable"))

    def known(self, now: Floats, rows: Ints) -> Ints:
        """Marks up to `now` of the calls that came before `rows` in the feed."""
        if self._mark is Mark.QUEUED:
            return np.searchsorted(self.rows, rows)
        instant_rows, instant_times = self._instant
        later_in_feed = instant_times.searchsorted(now, "right") - instant_rows.searchsorted(rows)
        return self.up_to(now) - later_in_feed

    def up_to(self, times: Floats) -> Ints:
        return self.times.searchsorted(times, "right") - 1

    @cached_property
    def _instant(self) -> tuple[Ints, Floats]:
        instant = np.flatnonzero(self._at == self._calls.queued_at[self.rows])
        return self.rows[instant], self._at[instant]


def _details(calls: Calls) -> Details:
    return Details(
        calls.agent is not None and calls.agent != NO_AGENT,
        np.inf if calls.ended_at is None else calls.ended_at,
        np.inf if calls.callback_at is None else calls.callback_at,
    )


class LiveTally:
    def __init__(self, start: ArrayTally) -> None:
        self.times = array("d", start.times.tobytes())
        self.queued_at = array("d", start.queued_at.tobytes())
        self.totals_ms = array("q", start.totals_ms.tobytes())
        self.version = 0  # rises with each change
        self.kept: dict[Any, tuple[int, int, Any]] = {}  # readings, with their version and index

    def add(self, at: float, queued_at: float, waited_ms: int) -> None:
        index = self._find(at, queued_at)
        self.times.insert(index, at)
        self.queued_at.insert(index, queued_at)
        self.totals_ms.insert(index, self.totals_ms[index - 1])
        self._shift_totals(index, waited_ms)

    def remove(self, at: float, queued_at: float, waited_ms: int) -> None:
        index = self._find(at, queued_at)
        del self.times[index], self.queued_at[index], self.totals_ms[index]
        self._shift_totals(index, -waited_ms)

    def replace_before(self, cutoff: float, kept: ArrayTally) -> None:
        """Of the marks before `cutoff`, only those of `kept` stay. Totals count as differences."""
        end, count = bisect_left(self.times, cutoff), int(kept.times.searchsorted(cutoff))
        totals_ms = kept.totals_ms[:count] + (self.totals_ms[end - 1] - kept.totals_ms[count - 1])
        self.times[:end] = array("d", kept.times[:count].tobytes())
        self.queued_at[:end] = array("d", kept.queued_at[:count].tobytes())
        self.totals_ms[:end] = array("q", totals_ms.tobytes())
        self.version += 1

    def _find(self, at: float, queued_at: float) -> int:
        start, end = bisect_left(self.times, at), bisect_right(self.times, at)
        return bisect_left(self.queued_at, queued_at, start, end)

    def _shift_totals(self, index: int, change_ms: int) -> None:
        np.frombuffer(self.totals_ms, np.int64)[index:] += change_ms
        self.version += 1
