"""The one measure: sums of outcomes, which add up over quarter hours, days, queues and arms."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from announcements.measures.groups import QUARTER_SECONDS, local_days_and_hours, split
from announcements.measures.outcomes import Outcomes, Result
from announcements.measures.scoring import ratio
from announcements.measures.shares import Share
from sites.records.calls import Floats, Ints

# A caller is far too late after twice the time told and this much more.
FAR_LATE_SECONDS = 60


class _Totals(NamedTuple):
    calls: float = 0
    answered: float = 0
    answered_quickly: float = 0  # within the time of the service level
    hung_up: float = 0
    callbacks: float = 0
    hold_seconds: float = 0
    wait_seconds: float = 0  # of the answered
    asked: float = 0  # the callers who had a reply, each of whom is in one of the next six
    no_figure: float = 0
    no_promise: float = 0
    no_wait: float = 0
    in_time: float = 0
    late: float = 0
    left_early: float = 0
    no_wait_but_held: float = 0
    no_wait_gamma: float = 0
    # These are of callers who were promised a figure.
    far_late: float = 0
    learned: float = 0
    fallbacks: float = 0
    gamma: float = 0
    told_seconds: float = 0
    late_seconds: float = 0  # that they held beyond it
    in_time_weight: float = 0
    late_weight: float = 0
    rounded_weight: float = 0  # of those in time only because the figure was rounded up
    # These are of answered callers who were promised a figure or no wait.
    paired: float = 0
    paired_told_total: float = 0
    paired_wait_total: float = 0
    # These are weighted, and of answered callers who had a reply. No figure counts as zero.
    answer_weight: float = 0
    cost_total: float = 0  # with β = 1
    vain_seconds: float = 0  # told and not waited
    beyond_seconds: float = 0  # waited and not told
    beyond_weight: float = 0  # of those who waited longer than told


def _sum(*names: str) -> Any:
    return property(lambda sums: sum(getattr(sums, name) for name in names))


def _ratio(part: str, whole: str) -> Any:
    return property(lambda sums: ratio(getattr(sums, part), getattr(sums, whole)))


class Sums(_Totals):
    """Over the outcomes that count. A share or a mean is None where it has no callers."""

    told = _sum("in_time", "late", "left_early")
    judged = _sum("in_time", "late")  # it is known whether their figure held
    judged_weight = _sum("in_time_weight", "late_weight")
    # The estimated share who would have been answered in time, had nobody left early.
    coverage = _ratio("in_time_weight", "judged_weight")
    target = _ratio("gamma", "told")
    cost = _ratio("cost_total", "answer_weight")
    abandonment = _ratio("hung_up", "calls")
    service_level = _ratio("answered_quickly", "calls")
    mean_wait_seconds = _ratio("wait_seconds", "answered")
    mean_told_seconds = _ratio("told_seconds", "told")
    mean_late_seconds = _ratio("late_seconds", "late")
    mean_vain_seconds = _ratio("vain_seconds", "answer_weight")
    mean_beyond_seconds = _ratio("beyond_seconds", "answer_weight")
    paired_told_seconds = _ratio("paired_told_total", "paired")
    paired_wait_seconds = _ratio("paired_wait_total", "paired")


WIDTH = len(Sums._fields)

# From sums, or columns of them: the part, the whole, and the callers behind the whole.
Fraction = Callable[[Sums], tuple[Any, Any, Any]]
COVERAGE: Fraction = lambda sums: (sums.in_time_weight, sums.judged_weight, sums.judged)  # noqa: E731
ABANDONMENT: Fraction = lambda sums: (sums.hung_up, sums.calls, sums.calls)  # noqa: E731


class Measure:
    """A row of `Sums` in `table` for each quarter hour in `starts`. Both can be stored as lists.

    The rows are kept apart because their spread shows how uncertain the total is.
    """

    def __init__(self, starts: Any = (), table: Any = ()) -> None:
        self.starts: Floats = np.asarray(starts, float)
        self.table: Floats = np.asarray(table, float).reshape(len(self.starts), WIDTH)

    @classmethod
    def of(
        cls, outcomes: Outcomes, quick_seconds: float = 20, at: Floats | None = None
    ) -> "Measure":
        """`quick_seconds` is the time of the service level. `at` dates each row."""
        keys = np.zeros(len(outcomes), int)
        return cls.split(outcomes, keys, quick_seconds, at).get(0) or cls()

    @classmethod
    def split(
        cls, outcomes: Outcomes, keys: Ints, quick_seconds: float = 20, at: Floats | None = None
    ) -> dict[int, "Measure"]:
        """A measure for each key that has rows which count."""
        counts = outcomes.counts
        if not counts.any():
            return {}
        quarter = ((outcomes.at if at is None else at)[counts] // QUARTER_SECONDS).astype(np.int64)
        first, span = quarter.min(), np.ptp(quarter) + 1
        cell = keys[counts].astype(np.int64) * span + quarter - first
        order = cell.argsort(kind="stable")
        cells, edges = np.unique(cell[order], return_index=True)
        table = np.zeros((len(cells), WIDTH))
        for name, values in _terms(outcomes if counts.all() else outcomes[counts], quick_seconds):
            table[:, Sums._fields.index(name)] = np.add.reduceat(values[order], edges, dtype=float)
        starts = (cells % span + first) * QUARTER_SECONDS
        return {key: cls(starts[rows], table[rows]) for key, rows in split(cells // span)}

    @classmethod
    def sum(cls, parts: Iterable["Measure"]) -> "Measure":
        if len(parts := list(parts)) < 2:
            return parts[0] if parts else cls()
        starts, row = np.unique(np.concatenate([p.starts for p in parts]), return_inverse=True)
        cells = (row[:, None] * WIDTH + np.arange(WIDTH)).ravel()
        return cls(starts, np.bincount(cells, np.concatenate([p.table for p in parts]).ravel()))

    def __add__(self, other: "Measure") -> "Measure":
        return Measure.sum([self, other])

    @cached_property
    def total(self) -> Sums:
        return Sums._make(self.table.sum(axis=0).tolist())

    @cached_property
    def columns(self) -> Sums:
        """Each field is an array, with an entry for each quarter hour."""
        return Sums._make(self.table.T)

    def share(self, fraction: Fraction) -> Share:
        order = self.starts.argsort()
        part, whole, callers = (column[order] for column in fraction(self.columns))
        hours = len(set((self.starts[order][callers > 0] // 3600).tolist()))
        return Share.of(part, whole, callers, hours)

    def between(self, since: float, until: float) -> "Measure":
        return self._take((self.starts >= since) & (self.starts < until))

    def by_day(self, zone: tzinfo) -> dict[date, "Measure"]:
        days, _ = local_days_and_hours(self.starts, zone)
        return {date.fromordinal(day): self._take(rows) for day, rows in split(days)}

    def by_hour(self, zone: tzinfo) -> dict[int, "Measure"]:
        _, hours = local_days_and_hours(self.starts, zone)
        return {hour: self._take(rows) for hour, rows in split(hours)}

    def _take(self, rows: Any) -> "Measure":
        return Measure(self.starts[rows], self.table[rows])


def _terms(rows: Outcomes, quick_seconds: float) -> Iterator[tuple[str, Any]]:
    """What each row adds to each field of `Sums`. One at a time, to spare memory."""
    answered, held, seen = rows.answered, rows.held_seconds, rows.seen_seconds
    asked, told = np.isfinite(rows.asked_at), np.fmax(rows.told_seconds, 0.0)
    gamma = np.fmax(rows.gamma, 0.0)
    _, no_figure, no_promise, shortly, held_on, in_time, late, left_early = (
        rows.result == result.value for result in Result
    )
    no_wait, promised = shortly | held_on, in_time | late | left_early
    paired, weight = answered & (no_wait | promised), rows.answer_weight * asked
    yield "calls", np.ones(len(rows))
    yield "answered", answered
    yield "answered_quickly", answered & (held <= quick_seconds)
    yield "hung_up", rows.hung_up
    yield "callbacks", rows.took_callback
    yield "hold_seconds", held
    yield "wait_seconds", held * answered
    yield "asked", asked
    yield "no_figure", no_figure & asked
    yield "no_promise", no_promise
    yield "no_wait", no_wait
    yield "in_time", in_time
    yield "late", late
    yield "left_early", left_early
    yield "no_wait_but_held", held_on
    yield "no_wait_gamma", gamma * no_wait
    yield "far_late", late & (seen > 2 * told + FAR_LATE_SECONDS)
    yield "learned", promised & rows.is_learned
    yield "fallbacks", promised & rows.is_fallback
    yield "gamma", gamma * promised
    yield "told_seconds", told * promised
    yield "late_seconds", (seen - told) * late
    yield "in_time_weight", rows.weight * in_time
    yield "late_weight", rows.weight * late
    yield "rounded_weight", rows.weight * (in_time & (seen > rows.estimate_seconds))
    yield "paired", paired
    yield "paired_told_total", told * paired
    yield "paired_wait_total", seen * paired
    yield "answer_weight", weight
    yield "cost_total", rows.costs
    yield "vain_seconds", weight * np.maximum(told - seen, 0.0)
    yield "beyond_seconds", weight * np.maximum(seen - told, 0.0)
    yield "beyond_weight", weight * (seen > told)
