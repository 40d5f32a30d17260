"""The slope of what training minimises, by each of a network's outputs.

For the odds of a wait that is the log loss. For the fractiles it is the newsvendor's cost of the
logarithm of the wait, whose best value is the same fractile as that of the wait itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from announcements.estimators.calibrated.network import FRACTILES, KNOTS, ODDS, PROBITS, Reals
from sites.records.calls import Mask

_LEVELS = KNOTS.astype(np.float32)
# Outer knots see few calls on their far side, and low ones are seldom announced.
KNOT_WEIGHTS = (np.exp(PROBITS**2 / 4) * np.where(KNOTS < 0.3, 0.6, 1)).astype(np.float32)
_BETWEEN_LEVELS = np.convolve([0, *KNOTS, 1], [0.5, 0.5], "valid").astype(np.float32)


class Outcomes(NamedTuple):
    """By example."""

    log_waits: Reals  # one column, or one for each knot. Minus infinity for no wait.
    gave_up: Mask  # the wait was longer than that
    is_new: Mask  # the caller might have been answered at once


def slopes(outputs: Reals, outcomes: Outcomes) -> Reals:
    waited = outcomes.log_waits[:, 0] > -np.inf
    found = np.empty_like(outputs)
    found[:, ODDS] = (expit(outputs[:, ODDS]) - waited) * outcomes.is_new
    covered = _chance_covered(outputs[:, FRACTILES], outcomes)
    found[:, FRACTILES] = (covered - _LEVELS) * KNOT_WEIGHTS * waited[:, None]
    return found


def costs(fractiles: Reals, log_waits: Reals, gave_up: Mask) -> float:
    """In seconds, at the usual γ. A caller who gave up shows only a figure that was too low."""
    late = np.exp(log_waits) - np.exp(fractiles)
    early = np.maximum(-late, 0) * ~gave_up[:, None]
    by_knot = (KNOTS * np.maximum(late, 0) + (1 - KNOTS) * early).sum(axis=0)
    return float(by_knot @ (KNOT_WEIGHTS * ((KNOTS > 0.5) & (KNOTS < 0.95))))


def _chance_covered(fractiles: Reals, outcomes: Outcomes) -> Reals:
    """That the wait was within each fractile: 0 or 1, unless the caller gave up before it.

    Such a caller is spread over the later waits as the forecast itself has them (Portnoy, 2003).
    """
    covered = (fractiles > outcomes.log_waits).astype(np.float32)
    rows = np.flatnonzero(outcomes.gave_up)
    reached = _BETWEEN_LEVELS[len(KNOTS) - covered[rows].sum(axis=1).astype(int), None]
    covered[rows] *= np.maximum(_LEVELS - reached, 0) / (1 - reached)
    return covered
