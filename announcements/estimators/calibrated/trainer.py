"""Trains a `Network` on examples. The seed is fixed, so the same examples give the same network."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from announcements.estimators.calibrated import loss
from announcements.estimators.calibrated.features import of_new_callers
from announcements.estimators.calibrated.learner import Learner, untrained
from announcements.estimators.calibrated.network import KNOTS, Network, Reals
from sites.records.calls import Floats, Ints, Mask

BATCH = 512
_SAMPLE = 4000  # examples from which the scale of the inputs is taken
_SIGN_AND_28_BITS, _EXPONENT_SHIFT = np.int32(-0x70000001), np.float32(2.0 ** (127 - 15))


class Plan(NamedTuple):
    units: int  # of the first layer
    steps: int
    learning_rate: float
    ridge: float

    def rates(self) -> Iterator[float]:
        """For each step: a short rise, then a straight fall to nothing."""
        for step in range(1, self.steps + 1):
            yield self.learning_rate * min(step / 20, 1.0) * (1.0 - step / (self.steps + 1))


def train(inputs: Floats, log_waits: Floats, weights: Floats, plan: Plan) -> Network:
    """From nothing, on waits that are known in full. Minus infinity stands for no wait."""
    random = np.random.default_rng(0)
    known = outcomes(inputs, log_waits, np.zeros(len(inputs), bool))
    sample = inputs[random.integers(len(inputs), size=_SAMPLE)].astype(np.float32)
    learner = Learner(untrained(sample, plan.units, random), sample, plan.ridge, to_model=True)
    for rows, rate in zip(batches(weights, plan.steps, BATCH, random), plan.rates(), strict=True):
        found = learner.outputs(widened(inputs.take(rows, axis=0)))
        learner.differentiate(loss.slopes(found, loss.Outcomes(*(part[rows] for part in known))))
        learner.step(rate)
    return learner.network()


def widened(inputs: Reals) -> Reals:
    """Finite half precision as single. Moving the bits is several times as quick as `astype`."""
    if inputs.dtype != np.float16:
        return inputs
    bits = inputs.view(np.int16).astype(np.int32)
    bits <<= 13
    bits &= _SIGN_AND_28_BITS
    return np.multiply(bits.view(np.float32), _EXPONENT_SHIFT, out=bits.view(np.float32))


def outcomes(inputs: Floats, log_waits: Floats, gave_up: Mask) -> loss.Outcomes:
    log_waits = log_waits.reshape(len(inputs), -1)
    return loss.Outcomes(log_waits.astype(np.float32), gave_up, of_new_callers(inputs))


def logarithms(wait_seconds: Floats) -> Floats:
    """Less than a second counts as one, but none at all as minus infinity."""
    return np.where(wait_seconds > 0, np.log(np.maximum(wait_seconds, 1.0)), -np.inf)


def batches(weights: Floats, steps: int, size: int, random: np.random.Generator) -> Ints:
    """Rows, each as often as its weight says: independent draws would add noise."""
    running, draws = weights.cumsum(dtype=np.float64), steps * size
    rows = running.searchsorted((np.arange(draws) + random.random()) * (running[-1] / draws))
    return random.permutation(rows).reshape(steps, size)


def knot_fractiles(values: Floats, weights: NDArray[Any]) -> Floats:
    """Of each knot's column, at that knot."""
    return np.array(
        [
            np.quantile(column, knot, weights=weights, method="inverted_cdf")
            for column, knot in zip(values.T, KNOTS, strict=True)
        ]
    )
