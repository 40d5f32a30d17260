"""The opening's figures: a line for a group of callers, its change, and the picture."""

from collections.abc import Iterator
from datetime import date, tzinfo

import numpy as np

from announcements.evaluation.groups import local_days_and_hours, split
from announcements.evaluation.scoring import FEW_CALLS, Row, mean, ratio
from announcements.reports.overview.callers import Experience, Scores

# Each figure that is compared with the week before: the key of its change, and of its calls.
CHANGES = {
    "spoken_coverage": ("coverage_change", "told_calls"),
    "mean_told_seconds": ("told_change_seconds", "told_calls"),
    "mean_wait_seconds": ("wait_change_seconds", "answered_calls"),
    "hung_up": ("hung_up_change", "ended_calls"),
}
_OF_ANNOUNCEMENTS = ("spoken_coverage", "mean_told_seconds")


def line(seen: Experience, service_seconds: int) -> Row:
    ends, words = seen.ends, seen.words
    waits, has_figure = ends.wait_seconds[ends.answered], words.spoken_seconds > 0
    late = (words.wait_seconds - words.spoken_seconds)[has_figure & words.answered]
    cost, unrounded_cost = float(seen.spoken.costs.sum()), float(seen.unrounded.costs.sum())
    return {
        "basis": seen.basis,
        "calls": len(ends.held),
        "callbacks": int(ends.took_callback.sum()),
        "ended_calls": int(ends.held.sum()),
        "answered_calls": len(waits),
        "hung_up": mean(ends.hung_up[ends.held]),
        "mean_wait_seconds": mean(waits),
        "service_level": ratio(int((waits <= service_seconds).sum()), int(ends.held.sum())),
        "no_wait": int((words.spoken_seconds == 0).sum()),
        "no_figure": int(np.isnan(words.spoken_seconds).sum()),
        "told_calls": int(has_figure.sum()),
        "mean_told_seconds": mean(words.spoken_seconds[has_figure]),
        "gamma": mean(words.gamma[has_figure]),
        "spoken_coverage": _coverage(seen.spoken),
        "under_seconds": mean(late[late > 0]),
        "coverage": _coverage(seen.unrounded),
        "rounding_adds": ratio(cost - unrounded_cost, unrounded_cost),
    }


def _coverage(scores: Scores) -> float | None:
    return ratio(float(scores.hits.sum()), float(scores.hits.sum() + scores.misses.sum()))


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


def told_and_waited(seen: Experience, zone: tzinfo, by_day: bool) -> Iterator[Row]:
    """Means by hour or by day, of answered callers. To be told of no wait is to be told zero."""
    words = seen.words
    counted = np.flatnonzero(words.answered & np.isfinite(words.spoken_seconds))
    days, hours = local_days_and_hours(words.at[counted], zone)
    for key, places in split(days if by_day else hours):
        rows = counted[places]
        yield {
            "class": None,
            **({"day": date.fromordinal(key).isoformat()} if by_day else {"hour": key}),
            "calls": len(rows),
            "mean_told_seconds": mean(words.spoken_seconds[rows]),
            "mean_wait_seconds": mean(words.wait_seconds[rows]),
        }


def pooled(rows: list[Row], figure: str, calls: str) -> float | None:
    """The mean of a figure over rows, in which each counts by its calls."""
    known = [row for row in rows if row[figure] is not None]
    return ratio(sum(row[figure] * row[calls] for row in known), sum(row[calls] for row in known))
