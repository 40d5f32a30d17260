"""Every estimator of a replay, scored on the same calls."""

from collections.abc import Iterator
from datetime import tzinfo
from functools import reduce
from itertools import product

import numpy as np

from announcements.evaluation.replay import Replay
from announcements.measures.groups import breakdowns, by_class, split
from announcements.measures.measure import Measure, Sums
from announcements.measures.scoring import Row, best_multiplier, cost, mean, ratio, scored, scores
from sites.records.calls import Floats, Mask
from sites.records.events import Outcome

# What a centre could run without Holdcast's calibration, given the best multiplier.
RIVALS = ("asterisk", "last_wait", "head_of_line", "constant", "erlang")
# Followed by hour, queue length and day.
FEATURED = ("calibrated", "erlang", "asterisk")


def _scored(replay: Replay) -> Mask:
    return scored(replay.calls, replay.rules) & replay.visits.counts


def compared(replay: Replay) -> Mask:
    """Scored calls for which every estimator has a value."""
    return reduce(
        np.logical_and, (np.isfinite(told) for *_, told in _columns(replay)), _scored(replay)
    )


def call_counts(replay: Replay) -> Iterator[Row]:
    """Where every call went, so that nothing is left out unseen."""
    calls, is_scored = replay.calls, _scored(replay)
    is_compared, waited = compared(replay), scored(calls, replay.rules)
    outcome = np.where(calls.took_callback, -1, calls.outcome)
    kinds = {
        "answered_at_once": (outcome == Outcome.ANSWERED) & ~waited,
        "abandoned": outcome == Outcome.ABANDONED,
        "left": outcome == Outcome.LEFT,
        "no_exit": outcome == Outcome.WAITING,
        "scored": is_scored,
        "compared": is_compared,
        "undefined": is_scored & ~is_compared,
        "closed_or_untrusted": waited & ~is_scored,
    }
    for name, members in by_class(calls.layout.labels, calls.rank):
        counts = {kind: int((members & mask).sum()) for kind, mask in kinds.items()}
        waits = calls.wait_seconds[members & is_scored]
        figures = _wait_figures(waits) | {"callbacks": int((members & (outcome < 0)).sum())}
        yield {"class": name, "calls": int(members.sum())} | counts | figures


def _wait_figures(waits: Floats) -> Row:
    median, high = np.quantile(waits, [0.5, 0.9]).tolist() if len(waits) else (None, None)
    return {
        "mean_wait_seconds": mean(waits),
        "median_wait_seconds": median,
        "p90_wait_seconds": high,
    }


def estimator_scores(replay: Replay) -> Iterator[Row]:
    """By γ, estimator and class: as announced, tuned in hindsight, and wherever defined."""
    calls, is_scored = replay.calls, _scored(replay)
    waits, rank = calls.wait_seconds[is_scored], calls.rank[is_scored]
    common = compared(replay)[is_scored]
    compared_rows = {key: np.flatnonzero(common)[own] for key, own in split(rank[common])}
    for gamma, estimator, column in _columns(replay):
        told = column[is_scored]
        # One figure for the whole period is a harder rival than one that changes by the day.
        base = np.ones(len(told)) if estimator == "constant" else told
        multipliers = {
            key: best_multiplier(waits[rows], base[rows], gamma)
            for key, rows in compared_rows.items()
        }
        tuned = base * np.array([multipliers.get(i, 1.0) for i in range(len(calls.classes))])[rank]
        for index, (name, members) in enumerate(by_class(calls.layout.labels, rank), start=-1):
            same, own = members & common, members & np.isfinite(told)
            yield {
                "class": name,
                "gamma": gamma,
                "estimator": estimator,
                **scores(waits[same], told[same], gamma / (1 - gamma)),
                "multiplier": multipliers.get(index),
                "tuned_cost": mean(cost(waits[same], tuned[same], gamma)),
                "defined_calls": int(own.sum()),
                "cost_where_defined": mean(cost(waits[own], told[own], gamma)),
                "coverage_where_defined": mean(waits[own] <= told[own]),
            }


def headline(estimators: list[Row]) -> Iterator[Row]:
    """`calibrated` against Erlang, the best tuned rule and γ, by class and γ."""
    groups: dict[tuple[str | None, float], dict[str, Row]] = {}
    for row in estimators:
        groups.setdefault((row["class"], row["gamma"]), {})[row["estimator"]] = row
    for (name, gamma), by_name in groups.items():
        if by_name["calibrated"]["defined_calls"]:
            yield {"class": name, "gamma": gamma} | _headline_figures(by_name, gamma)


def _headline_figures(by_name: dict[str, Row], gamma: float) -> Row:
    ours, erlang = by_name["calibrated"], by_name["erlang"]
    best = min((by_name[name] for name in RIVALS), key=lambda row: row["tuned_cost"] or 0.0)
    return {
        "compared": ours["calls"],
        "calibrated_cost": ours["cost"],
        "erlang_cost": erlang["cost"],
        "best_tuned_rule": best["estimator"] if best["calls"] else None,
        "best_tuned_cost": best["tuned_cost"],
        "cost_over_erlang": ratio(ours["cost"], erlang["cost"]),
        "cost_over_best_tuned": ratio(ours["cost"], best["tuned_cost"]),
        "scored": ours["defined_calls"],
        "coverage": ours["coverage_where_defined"],
        "coverage_distance_points": 100 * abs(ours["coverage_where_defined"] - gamma),
    }


def estimator_breakdowns(replay: Replay, gamma: float, zone: tzinfo) -> Iterator[tuple[str, Row]]:
    """The featured estimators by hour, queue length and day, each row with its kind of group."""
    calls, common, alpha = replay.calls, compared(replay), gamma / (1 - gamma)
    waits, columns = calls.wait_seconds, replay.told_seconds[gamma]
    for name, members in by_class(calls.layout.labels, calls.rank):
        chosen = np.flatnonzero(members & common)
        groups = breakdowns(calls.queued_at[chosen], replay.state.ahead[chosen], zone)
        for (kind, group, rows), estimator in product(groups, FEATURED):
            figures = scores(waits[chosen[rows]], columns[estimator][chosen[rows]], alpha)
            yield kind, {"class": name, "gamma": gamma, "estimator": estimator} | group | figures


def estimator_censoring(replay: Replay) -> Iterator[Row]:
    """Each estimator on all callers who held beyond ring time, wherever it has a value."""
    rows = replay.visits.counts & (replay.visits.held_seconds > replay.rules.ring_seconds)
    held, labels = replay.visits[rows], replay.calls.layout.labels
    for gamma, estimator, told in _columns(replay):
        # Here zero is a figure like any other, and no word that there is no wait.
        outcomes = held.telling(np.maximum(told[rows], 1e-9))
        by_rank = Measure.split(outcomes, held.rank, at=np.zeros(len(held)))
        measures = (by_rank.get(rank) or Measure() for rank in range(len(labels)))
        named = (None, Measure.sum(by_rank.values())), *zip(labels, measures, strict=True)
        for name, measure in named:
            figures = left_early_scores(measure.total)
            yield {"class": name, "gamma": gamma, "estimator": estimator} | figures


def left_early_scores(sums: Sums) -> Row:
    """Of callers told a figure. The bounds take those who left early as late, or as in time."""
    answered = sums.paired
    return {
        "held_calls": int(sums.told),
        "unanswered_calls": int(sums.told - answered),
        "held_past_told": int(sums.judged - answered),
        "answered_coverage": ratio(sums.in_time, answered),
        "censored_coverage": sums.coverage if answered else None,
        "coverage_low": ratio(sums.in_time, sums.told),
        "coverage_high": ratio(sums.in_time + sums.left_early, sums.told),
    }


def _columns(replay: Replay) -> Iterator[tuple[float, str, Floats]]:
    for gamma, by_name in replay.told_seconds.items():
        for estimator, told in by_name.items():
            yield gamma, estimator, told
