"""Rounds an estimate to the step of lower expected cost."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from sites.state.marks import later_of

# From a fractile to the wait in seconds.
Quantile = Callable[[float], float]

_SLICES = (np.arange(16) + 0.5) / 16
_EVENLY = np.full(len(_SLICES), 1 / len(_SLICES))


@lru_cache(maxsize=256)
def ladder(steps: tuple[int, ...], floor: int, ceiling: int) -> tuple[int, ...]:
    """Every figure that can be spoken, rising."""
    return tuple(sorted({floor, ceiling, *(step for step in steps if floor < step < ceiling)}))


def round_to_step(seconds: Any, gamma: float, quantile: Quantile, steps: tuple[int, ...]) -> Any:
    """The cheaper of the two steps around `seconds`, the wait's γ-fractile. It may be an array.

    Expected cost has the slope (α + β)·(F(x) − γ), so the upper step is the cheaper one exactly
    when the distribution function F averages less than γ between the two.
    """
    lowers, uppers, roots = _gaps(steps)
    gap = uppers[:-1].searchsorted(seconds)
    lower, upper = lowers[gap], uppers[gap]
    # F comes from γ and one fractile near it. The wait's cube root is taken as normal (Wilson and
    # Hilferty), as it very nearly is for an Erlang.
    (z, offset, nearby), root = _probits(gamma), np.cbrt(seconds)
    spread = (np.cbrt(quantile(nearby)) - root) / offset
    share = _EVENLY @ ndtr(z + (roots[gap].T - root) / later_of(1e-9, spread))
    # Where the estimator gives one number for every fractile, the wait is taken as certain.
    if_certain = upper - seconds < gamma * (upper - lower)
    if np.ndim(seconds):
        return np.where(np.where(spread > 0, share < gamma, if_certain), upper, lower)
    return int(upper if (share < gamma if spread > 0 else if_certain) else lower)


@lru_cache(maxsize=256)
def _probits(gamma: float) -> tuple[float, float, float]:
    """That of γ, a step from it towards the median, and the fractile there."""
    z = float(ndtri(gamma))
    offset = -0.4 if z > 0 else 0.4
    return z, offset, float(ndtr(z + offset))


@lru_cache(maxsize=256)
def _gaps(steps: tuple[int, ...]) -> tuple[Any, Any, Any]:
    """The ends of each gap, and cube roots across it. Beyond the outer steps they are empty."""
    lowers, uppers = np.array([steps[0], *steps]), np.array([*steps, steps[-1]])
    return lowers, uppers, np.cbrt(lowers[:, None] + (uppers - lowers)[:, None] * _SLICES)
