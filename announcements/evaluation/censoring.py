"""Coverage when the waits of callers who gave up are known only to exceed the time they held."""

import numpy as np

from announcements.measures.groups import split
from announcements.measures.scoring import Row, exited, ratio
from sites.records.calls import Calls, Floats, Mask
from sites.state.moment import QueueRules

_MAX_STRATA = 10
_CALLS_PER_STRATUM = 100


def held(calls: Calls, rules: QueueRules) -> Mask:
    """Calls that waited beyond ring time and then ended, in any way."""
    return exited(calls) & (calls.wait_seconds > rules.ring_seconds)


def censored_scores(wait_seconds: Floats, told_seconds: Floats, answered: Mask) -> Row:
    """Of callers who held. The bounds count those who left early as all late, or all in time."""
    in_time = int((answered & (wait_seconds <= told_seconds)).sum())
    past = int((~answered & (wait_seconds >= told_seconds)).sum())
    unanswered, total = int((~answered).sum()), len(wait_seconds)
    return {
        "held_calls": total,
        "unanswered_calls": unanswered,
        "held_past_told": past,
        "answered_coverage": ratio(in_time, total - unanswered),
        "censored_coverage": censored_coverage(wait_seconds, told_seconds, answered),
        "coverage_low": ratio(in_time, total),
        "coverage_high": ratio(in_time + unanswered - past, total),
    }


def censored_coverage(wait_seconds: Floats, told_seconds: Floats, answered: Mask) -> float | None:
    """The share that would have been answered in time, had nobody given up.

    Kaplan and Meier's estimate for wait / told, read at 1. Patience need be independent of the
    wait only among callers told a like time, as each such stratum is estimated apart.
    """
    if not answered.any():
        return None
    shares = np.full(len(wait_seconds), np.inf)
    np.divide(wait_seconds, told_seconds, out=shares, where=told_seconds > 0)
    covered = sum(
        len(rows) * _answered_by_one(shares[rows], answered[rows])
        for _, rows in split(_strata(told_seconds))
    )
    return covered / len(wait_seconds)


def _strata(told_seconds: Floats) -> np.ndarray:
    count = min(_MAX_STRATA, len(told_seconds) // _CALLS_PER_STRATUM)
    edges = np.quantile(told_seconds, np.linspace(0, 1, count + 1)[1:-1])
    return np.searchsorted(edges, told_seconds).astype(np.int8)


def _answered_by_one(shares: Floats, answered: Mask) -> float:
    answers = np.sort(shares[answered & (shares <= 1)])
    # One who gave up at the instant of an answer was still at risk of it.
    gone = np.searchsorted(np.sort(shares[~answered]), answers, side="left")
    at_risk = len(shares) - np.arange(len(answers)) - gone
    return 1.0 - float(np.prod(1.0 - 1.0 / at_risk))
