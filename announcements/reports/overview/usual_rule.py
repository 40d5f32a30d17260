"""Holdcast against the rule that phone systems ship, on the same replayed callers."""

import numpy as np

from announcements.measures.groups import split
from announcements.measures.measure import Measure
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import Row, best_multiplier, ratio
from sites.records.calls import Floats


def usual_rule_rows(seen: Outcomes, usual_seconds: Floats, gamma: float) -> list[Row]:
    """Ours in words, the rule, and the rule times each class's best factor in hindsight.

    The rule aims at the mean, so the last is the fair rival. No wait and no figure count as zero.
    """
    tuned, answered = usual_seconds.copy(), np.flatnonzero(seen.answer_weight)
    for rank, places in split(seen.rank[answered]):
        rows = answered[places]
        waits, weights = seen.seen_seconds[rows], seen.answer_weight[rows]
        tuned[seen.rank == rank] *= best_multiplier(waits, usual_seconds[rows], gamma, weights)
    ours = np.nan_to_num(seen.told_seconds)
    told = {"calibrated": ours, "asterisk": usual_seconds, "asterisk_tuned": tuned}
    return [_row(name, seen.telling(seconds), gamma) for name, seconds in told.items()]


def _row(estimator: str, seen: Outcomes, gamma: float) -> Row:
    sums = Measure.of(seen).total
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
