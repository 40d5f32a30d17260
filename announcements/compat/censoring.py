"""Scoring from plain columns, as it was released. `Outcomes` does the work."""

import numpy as np

from announcements.evaluation.comparison import left_early_scores
from announcements.measures.measure import Measure
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import Row
from sites.records.calls import Calls, Floats, Mask
from sites.records.events import Outcome
from sites.state.moment import QueueRules


def exited(calls: Calls) -> Mask:
    return (calls.outcome != Outcome.WAITING) & ~calls.took_callback


def held(calls: Calls, rules: QueueRules) -> Mask:
    return exited(calls) & (calls.wait_seconds > rules.ring_seconds)


def censored_scores(wait_seconds: Floats, told_seconds: Floats, answered: Mask) -> Row:
    zeros, ends = np.zeros(len(answered)), np.where(answered, Outcome.ANSWERED, Outcome.ABANDONED)
    calls = Calls(("",), zeros.astype(int), zeros, wait_seconds, ends)
    rows = Outcomes.of(calls, QueueRules(ring_seconds=0)).telling(np.maximum(told_seconds, 1e-9))
    return left_early_scores(Measure.of(rows).total)


def censored_coverage(wait_seconds: Floats, told_seconds: Floats, answered: Mask) -> float | None:
    return censored_scores(wait_seconds, told_seconds, answered)["censored_coverage"]
