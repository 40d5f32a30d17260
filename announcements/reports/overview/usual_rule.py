"""Holdcast against the rule that phone systems ship, on the same replayed callers."""

import numpy as np

from announcements.measures.groups import split
from announcements.measures.measure import Measure, Sums
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import Row, best_multiplier, ratio
from sites.records.calls import Floats

_SAME_COST = 0.02  # costs within this share of each other are called the same


def is_same_cost(ours: float, theirs: float) -> bool:
    """Also if a page, which gives whole seconds, would show no difference."""
    return round(ours) == round(theirs) or abs(ours - theirs) <= _SAME_COST * theirs


def usual_rule_rows(seen: Outcomes, usual_seconds: Floats, gamma: float) -> list[Row]:
    """Ours in words, the rule, and the rule times each class's best factor in hindsight."""
    names = "calibrated", "asterisk", "asterisk_tuned"
    three = with_rival(seen, usual_seconds, best_factors(seen, usual_seconds))
    return [rival_row(n, Measure.of(own).total, gamma) for n, own in zip(names, three, strict=True)]


def best_factors(seen: Outcomes, rival_seconds: Floats) -> Floats:
    """For each row, that of its class and γ. A rival aims at the mean, so this makes it fair."""
    factors, answered = np.ones(len(seen)), np.flatnonzero(seen.answer_weight)
    gammas, places = np.unique(seen.gamma[answered], return_inverse=True)
    for key, own in split(seen.rank[answered].astype(int) * len(gammas) + places):
        rows, gamma = answered[own], gammas[key % len(gammas)]
        waits, weights = seen.seen_seconds[rows], seen.answer_weight[rows]
        factors[rows] = best_multiplier(waits, rival_seconds[rows], gamma, weights)
    return factors


def with_rival(seen: Outcomes, rival_seconds: Floats, factors: Floats) -> list[Outcomes]:
    """The same callers, three times. No wait and no figure count as a figure of zero."""
    told = np.nan_to_num(seen.told_seconds), rival_seconds, rival_seconds * factors
    return list(map(seen.telling, told))


def rival_row(estimator: str, sums: Sums, gamma: float) -> Row:
    return {
        "class": None,
        "estimator": estimator,
        "gamma": gamma,
        "calls": int(sums.answered),
        "late_share": ratio(sums.beyond_weight, sums.answer_weight),
        "late_seconds": sums.mean_beyond_seconds,
        "early_seconds": sums.mean_vain_seconds,
        "cost": sums.cost,
    }
