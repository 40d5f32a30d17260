"""The columns from which a download's reader can work out the share in time again."""

from typing import Any

import numpy as np

from announcements.measures.outcomes import Exclusion, Outcomes, Result

RESULT_COLUMNS = ("exclusion", "held_seconds", "seen_seconds", "result", "weight")
_EXCLUSIONS = np.array([one.name.lower() if one else "" for one in Exclusion], object)
_RESULTS = np.array([one.name.lower() for one in Result], object)


def result_columns(seen: Outcomes) -> list[list[Any]]:
    """Subtracting two times of this century leaves noise below a microsecond."""
    figures = seen.held_seconds, seen.seen_seconds, seen.weight
    held, after, weight = (or_empty(np.where(seen.counts, one, np.nan).round(6)) for one in figures)
    return [
        _EXCLUSIONS[seen.exclusion].tolist(),
        held,
        after,
        _RESULTS[seen.result].tolist(),
        weight,
    ]


def or_empty(values: np.ndarray) -> list[float | None]:
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
