"""Rounds an estimate to the step of lower expected cost."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from statistics import NormalDist

# From a fractile to the wait in seconds.
Quantile = Callable[[float], float]

_NORMAL = NormalDist()
_SLICES = 16


@lru_cache(maxsize=256)
def ladder(steps: tuple[int, ...], floor: int, ceiling: int) -> tuple[int, ...]:
    """Every figure that can be spoken, rising."""
    return tuple(sorted({floor, ceiling, *(step for step in steps if floor < step < ceiling)}))


def round_to_step(seconds: float, gamma: float, quantile: Quantile, steps: tuple[int, ...]) -> int:
    """The cheaper of the two steps around `seconds`, which is the wait's γ-fractile.

    Expected cost has the slope (α + β)·(F(x) − γ), so the upper step is the cheaper one exactly
    when the distribution function F averages less than γ between the two.
    """
    if seconds <= steps[0] or seconds >= steps[-1]:
        return steps[0] if seconds <= steps[0] else steps[-1]
    index = bisect_left(steps, seconds)
    lower, upper = steps[index - 1], steps[index]
    return upper if _mean_share(lower, upper, seconds, gamma, quantile) < gamma else lower


def _mean_share(lower: int, upper: int, seconds: float, gamma: float, quantile: Quantile) -> float:
    """F's mean between two steps, from γ and one fractile near it.

    Takes the wait's cube root as normal (Wilson and Hilferty), as it very nearly is for an Erlang.
    """
    z, root = _NORMAL.inv_cdf(gamma), math.cbrt(seconds)
    offset = -0.4 if z > 0 else 0.4
    spread = (math.cbrt(quantile(_NORMAL.cdf(z + offset))) - root) / offset
    if not spread > 0:
        # The estimator gives one number for every fractile, so take the wait as certain.
        return (upper - seconds) / (upper - lower)
    points = (lower + (upper - lower) * (i + 0.5) / _SLICES for i in range(_SLICES))
    return sum(_NORMAL.cdf(z + (math.cbrt(x) - root) / spread) for x in points) / _SLICES
