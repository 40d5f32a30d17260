"""Holdcast beside the phone system's own figure, or else its usual rule, on the same callers."""

from collections.abc import Iterable, Sequence

import numpy as np

from announcements.measures.findings import groups_of
from announcements.measures.groups import split
from announcements.measures.measure import Measure, Sums
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import FEW_CALLS, Row, best_multiplier, ratio
from announcements.measures.shares import is_clearly_cheaper
from sites.records.calls import Floats
from sites.records.layout import Layout

SIDES = HOLDCAST, INCUMBENT, TUNED = "holdcast", "incumbent", "incumbent_tuned"
# Shares of callers, by how much longer they waited than they were told: up to so many seconds.
ERRORS = {
    "much_sooner": -120,
    "sooner": -30,
    "just_sooner": 0,
    "just_later": 30,
    "later": 120,
    "much_later": np.inf,
}
TABLES = ("incumbent", "side_by_side", "incumbent_by_queue", "incumbent_by_class")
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


def logged_incumbents(log: Outcomes) -> Floats:
    """NaN too where a supervisor had stopped Holdcast's figure, which says nothing of its worth."""
    if "incumbent_seconds" not in log.extra:
        return np.full(len(log), np.nan)
    was_stopped = (log.extra["status"] == "disabled") | log.extra["withheld_by_notice"]
    return np.where(log.is_first & ~was_stopped, log.extra["incumbent_seconds"], np.nan)


def incumbent_tables(
    seen: Outcomes, incumbent_seconds: Floats, layout: Layout, by_gamma: Iterable[Outcomes] = ()
) -> dict[str, list[Row]]:
    """`by_gamma` has the same callers at each γ of a replay. A log has each caller at one."""
    rows = np.isfinite(incumbent_seconds) & (seen.answer_weight > 0)
    if not rows.any():
        return {name: [] for name in TABLES}
    seen, theirs = seen[rows], incumbent_seconds[rows]
    parts = [(each[rows], theirs) for each in by_gamma] or [
        (seen[seen.gamma == gamma], theirs[seen.gamma == gamma]) for gamma in np.unique(seen.gamma)
    ]
    factors = best_factors(seen, theirs)
    three = with_rival(seen, theirs, factors)
    groups = (groups_of(layout, Measure.split(each, seen.rank)) for each in three)
    whole, *lines = ([group.measure for group in own] for own in zip(*groups, strict=True))
    queues, classes = lines[: -len(layout)] or [whole], lines[-len(layout) :]
    return {
        "incumbent": [_at_one_gamma(*part) for part in parts],
        "side_by_side": _sides(three, whole, factors),
        "incumbent_by_queue": [
            {"class": None, "queue": name} | _scores(own)
            for name, own in zip(layout.queue_names, queues, strict=True)
            if own[0].total.calls
        ],
        "incumbent_by_class": [
            {"class": label} | _scores(own)
            for label, own in zip(layout.labels, classes, strict=True)
            if own[0].total.calls
        ],
    }


def _at_one_gamma(seen: Outcomes, theirs: Floats) -> Row:
    three = with_rival(seen, theirs, best_factors(seen, theirs))
    return {"class": None, "gamma": float(seen.gamma[0])} | _scores([*map(Measure.of, three)])


def _scores(three: Sequence[Measure]) -> Row:
    row: Row = {"calls": int(three[0].total.answered)}
    for prefix, measure in zip(("", "incumbent_", "incumbent_tuned_"), three, strict=True):
        sums = measure.total
        row[f"{prefix}cost"] = sums.cost
        row[f"{prefix}coverage"] = 1 - sums.beyond_weight / sums.answer_weight
    return row | {"winner": _winner(*three[:2]), "winner_if_tuned": _winner(*three[::2])}


def _winner(ours: Measure, theirs: Measure) -> str:
    """Whose cost is lower, by enough to show and beyond chance. Empty if neither's."""
    columns = ours.columns.cost_total, theirs.columns.cost_total, ours.columns.answered
    own, other, callers = np.array(columns)
    if callers.sum() < FEW_CALLS or is_same_cost(ours.total.cost, theirs.total.cost):
        return ""
    leader, costs = (
        (HOLDCAST, (own, other)) if own.sum() < other.sum() else (INCUMBENT, (other, own))
    )
    return leader if is_clearly_cheaper(*costs, callers, ours.starts) else ""


def _sides(three: Sequence[Outcomes], measures: Sequence[Measure], factors: Floats) -> list[Row]:
    rows, weights = [], three[0].answer_weight
    # Some phone systems speak only to callers who are already holding.
    holders, theirs = (each[each.seen_seconds > 0] for each in three[:2])
    held = with_rival(holders, theirs.told_seconds, best_factors(holders, theirs.told_seconds))
    for name, seen, own, measure in zip(SIDES, three, held, measures, strict=True):
        sums, errors = measure.total, seen.seen_seconds - seen.told_seconds
        shares = np.bincount(np.searchsorted([*ERRORS.values()], errors), weights, len(ERRORS))
        used = np.quantile(factors, [0, 1]).tolist() if name == TUNED else (1.0, 1.0)
        rows.append(
            rival_row(name, sums, round(float(seen.gamma.mean()), 6))
            | {"under_seconds": ratio(sums.beyond_seconds, sums.beyond_weight)}
            | {"cost_if_waited": ratio(float(own.costs.sum()), float(own.answer_weight.sum()))}
            | {"least_multiplier": used[0], "most_multiplier": used[1]}
            | {"winner": "" if name == HOLDCAST else _winner(measures[0], measure)}
            | dict(zip(ERRORS, (shares / weights.sum()).tolist(), strict=True))
        )
    return rows
