"""What an announcement cost, once the wait is known."""

import numpy as np

from sites.calls import Calls, Floats, Mask
from sites.events import Outcome
from sites.queue_state import QueueRules


def scored(calls: Calls, rules: QueueRules) -> Mask:
    """Calls answered after more than ring time."""
    return (calls.outcome == Outcome.ANSWERED) & (calls.wait_seconds > rules.ring_seconds)


def cost(wait_seconds: Floats, told_seconds: Floats | float, gamma: float) -> Floats:
    """Equation 2 for each call, with β = 1."""
    late = wait_seconds - told_seconds
    return np.maximum(gamma / (1.0 - gamma) * late, -late)


def best_multiplier(wait_seconds: Floats, told_seconds: Floats, gamma: float) -> float:
    """The factor on `told_seconds` that is cheapest in hindsight: a weighted fractile."""
    usable = told_seconds > 0
    if not usable.any():
        return 1.0
    told = told_seconds[usable]
    ratios = wait_seconds[usable] / told
    return float(np.quantile(ratios, gamma, weights=told, method="inverted_cdf"))
