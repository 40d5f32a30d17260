"""What an announcement cost, once the wait is known."""

from typing import Any

import numpy as np

from sites.records.calls import Calls, Floats, Mask
from sites.records.events import Outcome
from sites.state.moment import QueueRules

# A line of a report's table: plain numbers and text, None where a figure has no calls to rest on.
Row = dict[str, Any]

# Fewer calls than this give a figure that is mostly chance.
FEW_CALLS = 30


def scored(calls: Calls, rules: QueueRules) -> Mask:
    """Calls answered after holding for more than ring time."""
    answered = (calls.outcome == Outcome.ANSWERED) & ~calls.took_callback
    return answered & (calls.wait_seconds > rules.ring_seconds)


def cost(wait_seconds: Floats, told_seconds: Floats | float, gamma: Floats | float) -> Floats:
    """Equation 2 for each call, with β = 1."""
    late = wait_seconds - told_seconds
    return np.maximum(gamma / (1.0 - gamma) * late, -late)


def best_multiplier(
    wait_seconds: Floats, told_seconds: Floats, gamma: float, weights: Floats | float = 1.0
) -> float:
    """The factor on `told_seconds` that is cheapest in hindsight: a weighted fractile."""
    usable = told_seconds > 0
    if not usable.any():
        return 1.0
    ratios, stakes = wait_seconds[usable] / told_seconds[usable], (told_seconds * weights)[usable]
    return float(np.quantile(ratios, gamma, weights=stakes, method="inverted_cdf"))


def mean(values: Floats | Mask) -> float | None:
    return float(values.mean()) if len(values) else None


def ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


def scores(
    wait_seconds: Floats, told_seconds: Floats, alpha: Floats | float, beta: Floats | float = 1.0
) -> Row:
    """Of answered calls. Each size of error is a mean over the calls that erred that way."""
    late = wait_seconds - told_seconds
    return {
        "calls": len(late),
        "cost": mean(np.maximum(alpha * late, -beta * late)),
        "coverage": mean(late <= 0),
        "mean_wait_seconds": mean(wait_seconds),
        "mean_told_seconds": mean(told_seconds),
        "under_seconds": mean(late[late > 0]),
        "over_seconds": mean(-late[late < 0]),
    }
