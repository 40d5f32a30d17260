"""Each arm's figures, and their differences from the control's, with intervals.

Callers of one spell fare alike, so the observation is a group of blocks, never a call. A figure is
a ratio of sums, and its variance comes from the groups' residuals (the delta method).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from announcements.measures.measure import WIDTH, Measure, Sums
from announcements.measures.outcomes import Exclusion, Outcomes
from announcements.measures.schedule import Schedule
from sites.records.calls import Floats, Ints
from sites.records.events import Outcome

EARLY_SECONDS = 20
FALSE_ALARMS = 0.05
FEWEST_GROUPS = 6  # fewer say too little of their own spread
_BATCHES = 20
# The sequential bound is tightest at about this many groups: a week of half-hour blocks.
_TIGHTEST_GROUPS = 80


class Metric(NamedTuple):
    name: str
    label: str
    # From the sums of all callers, and of those who held only briefly: the part and the whole.
    fraction: Callable[[Sums, Sums], tuple[Any, Any]]
    better: int  # -1 if less is better, 1 if more is, 0 if neither
    is_share: bool = True


HANG_UPS = Metric("abandoned_share", "Hang-ups", lambda s, _: (s.hung_up, s.calls), -1)
HOLD = Metric("hold_seconds", "Mean hold", lambda s, _: (s.hold_seconds, s.calls), -1, False)
_ALL = (
    HANG_UPS,
    Metric("early_abandoned_share", "Early hang-ups", lambda s, e: (e.hung_up, s.calls), -1),
    HOLD,
    Metric("service_level", "Service level", lambda s, _: (s.answered_quickly, s.calls), 1),
    Metric("callback_share", "Callbacks taken", lambda s, _: (s.callbacks, s.calls), 0),
    Metric("coverage", "In time", lambda s, _: (s.in_time_weight, s.judged_weight), 0),
)
METRICS = {metric.name: metric for metric in _ALL}
# Those on which one arm can be better than another.
MAIN_METRICS = tuple(name for name, metric in METRICS.items() if metric.better)


class Interval(NamedTuple):
    """An estimate with its standard error, from so many observations."""

    value: float
    error: float
    observations: int

    @classmethod
    def of(cls, value: float, residuals: Floats) -> "Interval":
        count = len(residuals)
        if count < FEWEST_GROUPS:
            return cls(value, math.inf, count)
        return cls(value, math.sqrt(residuals @ residuals * count / (count - 1)), count)

    def bounds(self, false_alarms: float = FALSE_ALARMS) -> tuple[float, float]:
        """For one look, at a time that was fixed beforehand."""
        reach = self.error * float(stdtrit(max(self.observations - 1, 1), 1 - false_alarms / 2))
        return self.value - reach, self.value + reach

    def sequential_bounds(self, false_alarms: float = FALSE_ALARMS) -> tuple[float, float]:
        """They hold however often one looks: Robbins's normal mixture (Howard and others, 2021)."""
        share = _TIGHTEST_GROUPS / 8 / max(self.observations, 1)
        z = math.sqrt((1 + share) * math.log((1 + 1 / share) / false_alarms**2))
        # As one look at the same level, so that Student's t allows for a rough variance.
        return self.bounds(max(math.erfc(z / math.sqrt(2)), 1e-15))

    def detectable(self, false_alarms: float, power: float = 0.8) -> float:
        """The true effect that one look would show with that chance."""
        return self.error * float(ndtri(1 - false_alarms / 2) + ndtri(power))


class Comparison:
    """`outcomes` are of the queues in the experiment. Each caller counts in their arrival's arm."""

    def __init__(
        self, outcomes: Outcomes, schedule: Schedule, control: int = 0, quick_seconds: float = 20
    ) -> None:
        self.schedule, self.control, self.quick_seconds = schedule, control, quick_seconds
        callers = outcomes.firsts()
        never_joined = callers.exclusion == Exclusion.NEVER_QUEUED.value
        callers = _as_hang_ups(callers, never_joined)
        # The arm is chosen when the IVR first asks, which may be just before the caller joins.
        block = schedule.block_of(np.fmin(callers.queued_at, callers.asked_at))
        counts = callers.counts & (block >= 0)
        self.never_joined = int((never_joined & counts).sum())
        self.left_out = np.bincount(callers.exclusion[block >= 0], minlength=len(Exclusion))
        self.arm: Ints = schedule.arm[block[counts]]
        self._group: Ints = schedule.group[block[counts]]
        # What callers hear changes their patience, so each arm has its own.
        self.callers = callers[counts].refitted(self.arm)

    @property
    def arms(self) -> tuple[str, ...]:
        return self.schedule.arms

    @property
    def rivals(self) -> list[int]:
        return [arm for arm in range(len(self.arms)) if arm != self.control]

    @property
    def groups(self) -> int:
        """Those that had a caller."""
        return len(self._sums[0].calls)

    def calls(self, arm: int) -> int:
        return int(self._sums[0].calls[:, arm].sum())

    @cached_property
    def metrics(self) -> list[Metric]:
        """One that is neither better nor worse is shown only where an arm has any of it."""
        return [m for m in METRICS.values() if m.better or m.fraction(*self._sums)[0].any()]

    def level(self, arm: int, metric: Metric) -> Interval | None:
        """Days differ, so runs of groups count as one here. They cancel out of an `effect`."""
        if (found := self._residuals(arm, metric)) is None:
            return None
        value, residuals = found
        batch = np.arange(self.groups) * min(_BATCHES, self.groups) // self.groups
        return Interval.of(value, np.bincount(batch, residuals).astype(float))

    def effect(self, arm: int, metric: Metric) -> Interval | None:
        """The arm's figure less the control's."""
        own, control = self._residuals(arm, metric), self._residuals(self.control, metric)
        if own is None or control is None:
            return None
        return Interval.of(own[0] - control[0], own[1] - control[1])

    def _residuals(self, arm: int, metric: Metric) -> tuple[float, Floats] | None:
        part, whole = (column[:, arm] for column in metric.fraction(*self._sums))
        if not (total := whole.sum()):
            return None
        value = float(part.sum() / total)
        return value, (part - value * whole) / total

    @cached_property
    def _sums(self) -> tuple[Any, Any]:
        """`Sums` of all callers and of the brief. Each field is an array, by group and arm."""
        groups, group = np.unique(self._group, return_inverse=True)
        cell, early = group * len(self.arms) + self.arm, self.callers.held_seconds <= EARLY_SECONDS
        tables = np.zeros((2, len(groups) * len(self.arms), WIDTH))
        chosen: tuple[Any, Any] = slice(None), early
        for table, rows in zip(tables, chosen, strict=True):
            parts = Measure.split(self.callers[rows], cell[rows], self.quick_seconds)
            for key, measure in parts.items():
                table[key] = measure.total
        everyone, brief = tables.reshape(2, len(groups), len(self.arms), WIDTH)
        return Sums._make(np.moveaxis(everyone, 2, 0)), Sums._make(np.moveaxis(brief, 2, 0))


def _as_hang_ups(callers: Outcomes, never_joined: Any) -> Outcomes:
    """One who hears the wait and does not join is lost too, and must count against the arm."""
    if not never_joined.any():
        return callers
    return callers.having(
        queued_at=np.where(never_joined, callers.asked_at, callers.queued_at),
        held_until=np.where(never_joined, callers.asked_at, callers.held_until),
        outcome=np.where(never_joined, Outcome.ABANDONED.value, callers.outcome),
        exclusion=np.where(never_joined, Exclusion.NONE.value, callers.exclusion),
    )
