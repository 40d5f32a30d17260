"""Scoring from plain columns, as it was released. `Outcomes` does the work."""

from dataclasses import replace

import numpy as np

from announcements.evaluation.comparison import left_early_scores
from announcements.measures.measure import Measure
from announcements.measures.outcomes import Outcomes
from announcements.measures.patience import Patience
from announcements.measures.scoring import Row
from sites.records.calls import Calls, Floats, Mask
from sites.records.events import Outcome
from sites.state.moment import QueueRules


def exited(calls: Calls) -> Mask:
    return (calls.outcome != Outcome.WAITING) & ~calls.took_callback


def held(calls: Calls, rules: QueueRules) -> Mask:
    return exited(calls) & (calls.wait_seconds > rules.ring_seconds)


def censored_scores(wait_seconds: Floats, told_seconds: Floats, answered: Mask) -> Row:
    rows = _outcomes(wait_seconds, answered, 0.0).telling(np.maximum(told_seconds, 1e-9))
    return left_early_scores(Measure.of(rows).total)


def censored_coverage(wait_seconds: Floats, told_seconds: Floats, answered: Mask) -> float | None:
    return censored_scores(wait_seconds, told_seconds, answered)["censored_coverage"]


class Callers:
    def __init__(
        self,
        wait_seconds: Floats,
        answered: Mask,
        patience: Patience,
        ring_seconds: float,
        held_seconds: float = 0.0,
    ) -> None:
        rows = _outcomes(wait_seconds, answered, ring_seconds).having(asked_at=held_seconds)
        self._rows = rows = replace(rows, patience={0: patience})
        self.answered, self.weights = answered, rows.answer_weight[answered]
        self.wait_seconds = rows.seen_seconds[answered]

    def late_seconds(self, told_seconds: Floats) -> Floats:
        return self.wait_seconds - told_seconds[self.answered]

    def costs(self, told_seconds: Floats, gamma: Floats | float) -> Floats:
        return self._rows.telling(told_seconds)[self.answered].having(gamma=gamma).costs

    def hits_and_misses(self, told_seconds: Floats) -> tuple[float, float]:
        total = Measure.of(self._rows.telling(told_seconds)).total
        return total.in_time_weight, total.late_weight

    def each_hit_and_miss(self, told_seconds: Floats) -> tuple[Floats, Floats]:
        rows = self._rows.telling(told_seconds)
        return rows.weight * ~rows.is_late, rows.weight * rows.is_late


def _outcomes(wait_seconds: Floats, answered: Mask, ring_seconds: float) -> Outcomes:
    zeros, ends = np.zeros(len(answered)), np.where(answered, Outcome.ANSWERED, Outcome.ABANDONED)
    calls = Calls(("",), zeros.astype(int), zeros, wait_seconds, ends)
    return Outcomes.of(calls, QueueRules(ring_seconds=ring_seconds))
