"""The overview's rows: a line for a group of callers, its change, and points of the picture."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import numpy as np

from announcements.measures.measure import COVERAGE, Measure
from announcements.measures.outcomes import Exclusion, Outcomes, Result
from announcements.measures.scoring import FEW_CALLS, Row, ratio

# Where the announcements come from: the log, or else a replay.
TOLD, REPLAYED = "told", "replayed"
TONES = ("bad", "warn", "none", "good")  # the worst first
QUESTIONS = ("truth", "service")  # each has a verdict
MOST_ACTIONS = 3
RESULT_COLUMNS = ("exclusion", "held_seconds", "seen_seconds", "result", "weight")
# Each figure that is compared with the week before: the key of its change, and of its calls.
CHANGES = {
    "spoken_coverage": ("coverage_change", "told_calls"),
    "mean_told_seconds": ("told_change_seconds", "told_calls"),
    "mean_wait_seconds": ("wait_change_seconds", "answered_calls"),
    "hung_up": ("hung_up_change", "ended_calls"),
}
_OF_ANNOUNCEMENTS = ("spoken_coverage", "mean_told_seconds")


def line(basis: str, calls: int, spoken: Measure, unrounded: Measure) -> Row:
    """`calls` includes those that do not count, on which no other figure rests."""
    sums, exact = spoken.total, unrounded.total
    low, high = spoken.share(COVERAGE).interval() if sums.judged else (None, None)
    return {
        "basis": basis,
        "calls": calls,
        "callbacks": int(sums.callbacks),
        "ended_calls": int(sums.calls),
        "answered_calls": int(sums.answered),
        "hung_up": sums.abandonment,
        "mean_wait_seconds": sums.mean_wait_seconds,
        "service_level": sums.service_level,
        "no_wait": int(sums.no_wait),
        "no_figure": int(sums.no_figure),
        "told_calls": int(sums.told),
        "mean_told_seconds": sums.mean_told_seconds,
        "gamma": sums.target,
        "spoken_coverage": sums.coverage,
        "under_seconds": sums.mean_late_seconds,
        "coverage": exact.coverage,
        "rounding_adds": ratio(sums.cost_total - exact.cost_total, exact.cost_total),
        "no_promise": int(sums.no_promise),
        "in_time_calls": int(sums.in_time),
        "late_calls": int(sums.late),
        "left_early_calls": int(sums.left_early),
        "in_time_weight": sums.in_time_weight,
        "late_weight": sums.late_weight,
        "spoken_coverage_low": low,
        "spoken_coverage_high": high,
    }


def told_and_waited(seen: Measure, zone: tzinfo, by_day: bool) -> list[Row]:
    """Means by hour or by day, of answered callers. To be told of no wait is to be told zero."""
    parts: Mapping[Any, Measure] = seen.by_day(zone) if by_day else seen.by_hour(zone)
    return [
        {"class": None}
        | ({"day": slot.isoformat()} if by_day else {"hour": slot})
        | {"calls": int(sums.paired), "mean_told_seconds": sums.paired_told_seconds}
        | {"mean_wait_seconds": sums.paired_wait_seconds}
        for slot, part in parts.items()
        if (sums := part.total).paired
    ]


def result_columns(seen: Outcomes) -> dict[str, Any]:
    """For a download: what its reader needs to work out a line again."""
    held, after, weight = (
        np.where(seen.counts, column, np.nan).round(6)
        for column in (seen.held_seconds, seen.seen_seconds, seen.weight)
    )
    exclusions = np.array([one.name.lower() if one else "" for one in Exclusion], object)
    results = np.array([one.name.lower() for one in Result], object)
    exclusion, result = exclusions[seen.exclusion], results[seen.result]
    result[(result == "no_figure") & np.isnan(seen.asked_at)] = "not_asked"
    return dict(zip(RESULT_COLUMNS, (exclusion, held, after, result, weight), strict=True))


def changes(now: Row, before: Row | None) -> Row:
    """None where either period has too few calls, or only one of the two was a replay."""
    found: Row = {"calls_change": now["calls"] - before["calls"] if before else None}
    for figure, (key, calls) in CHANGES.items():
        is_comparable = (
            before
            and all(row[calls] >= FEW_CALLS and row[figure] is not None for row in (now, before))
            and (figure not in _OF_ANNOUNCEMENTS or now["basis"] == before["basis"])
        )
        found[key] = now[figure] - before[figure] if before and is_comparable else None
    return found


def pooled(rows: list[Row], figure: str, calls: str) -> float | None:
    """The mean of a figure over rows, in which each counts by its calls."""
    known = [row for row in rows if row[figure] is not None]
    return ratio(sum(row[figure] * row[calls] for row in known), sum(row[calls] for row in known))


def merged(points: list[Row]) -> Row:
    """Points of the picture as one."""
    means = {
        key: pooled(points, key, "calls") for key in ("mean_told_seconds", "mean_wait_seconds")
    }
    return {"calls": sum(point["calls"] for point in points)} | means
