"""Moves a `Network` downhill, a batch at a time, and keeps each feature to its declared direction.

Every unit has a direction too. A weight must have the sign of the directions at its two ends,
and a free unit takes nothing from a feature that has a direction.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from announcements.estimators.calibrated.features import FEATURES, MODEL_WAIT
from announcements.estimators.calibrated.network import FRACTILES, KNOTS, OUTPUTS, Network, Reals
from sites.records.calls import Ints

_LEAST_SPREAD = 0.2  # or an input that has hardly varied would be blown up
_WEIGHTS = ("slopes", "hidden_weights", "inner_weights", "output_weights")


def untrained(sample: Reals, units: int, random: np.random.Generator) -> Network:
    """For inputs like `sample`. It says nearly what the queue model says."""
    sizes = sample.shape[1], units, units // 2

    def weights(signs: Ints, scale: float) -> Reals:
        drawn = random.normal(0, scale / math.sqrt(len(signs)), signs.shape)
        return np.where(signs == 0, drawn, np.abs(drawn) * signs / 2)

    signs, barred = _signs(*sizes)
    network = Network(
        slopes=np.zeros((sizes[0], OUTPUTS)),
        hidden_weights=weights(signs["hidden_weights"], 1.0) * ~barred,
        hidden_biases=np.zeros(sizes[1]),
        output_weights=weights(signs["output_weights"], 0.1),
        output_biases=np.zeros(OUTPUTS),
        inner_weights=weights(signs["inner_weights"], 0.7),
        inner_biases=np.zeros(sizes[2]),
    )
    centre, spread = _scale(sample)
    network = _rescaled(network, -centre / spread, 1 / spread)
    return network._replace(slopes=_model_slopes(sizes[0]))


def _model_slopes(input_count: int) -> Reals:
    """Those with which each fractile is the queue model's."""
    slopes = np.zeros((input_count, OUTPUTS))
    slopes[MODEL_WAIT, FRACTILES] = np.eye(len(KNOTS))
    return slopes


class Learner:
    """Projected Adam. All parameters lie in one vector, so that a step takes few calls to NumPy.

    It works on inputs scaled as `sample` is. `ridge` draws the weights to zero, or with
    `to_model` to those with which the network says what the queue model says.
    """

    def __init__(self, start: Network, sample: Reals, ridge: float, to_model: bool = False) -> None:
        self._centre, self._spread = (part.astype(np.float32) for part in _scale(sample))
        self._start, self._units = start, start.live_units()
        live = start.take(self._units)
        self._shapes, self._steps = [part.shape for part in live], 0
        self.values = _vector(_rescaled(live, self._centre, self._spread))
        vectors = np.zeros((5, len(self.values)), np.float32)
        self.gradient, self._mean, self._square, self._ridge, self._model = vectors
        self._bounds = [_vector(bound.take(self._units)) for bound in _bounds(start)]
        self._network, self._gradient = self._parts(self.values), self._parts(self.gradient)
        for name in _WEIGHTS:
            getattr(self._parts(self._ridge), name)[:] = ridge
        if to_model:
            slopes = _model_slopes(len(start.slopes))
            self._parts(self._model).slopes[:] = slopes * self._spread[:, None]

    def network(self) -> Network:
        """On the inputs as they come."""
        found = self._parts(self.values.astype(np.float64))
        found = _rescaled(found, -self._centre / self._spread, 1 / self._spread)
        whole = Network._make(part.astype(np.float64) for part in self._start)
        for part, index, values in zip(whole, self._units, found, strict=True):
            part[index] = values
        return whole

    def outputs(self, inputs: Reals) -> Reals:
        """Remembers the layers, for `differentiate`."""
        scaled = inputs - self._centre
        scaled /= self._spread
        hidden = self._network.hidden(scaled)
        self._layers = scaled, hidden, self._network.inner(hidden)
        return self._network.output(scaled, self._layers[-1])

    def differentiate(self, by_output: Reals) -> None:
        """Sets `gradient`, of the mean loss and the ridge, from the loss's slope by each output."""
        network, gradient, (scaled, hidden, inner) = self._network, self._gradient, self._layers
        by_output, ones = by_output / len(scaled), np.ones(len(scaled), np.float32)
        by_inner = by_output @ network.output_weights.T
        by_inner *= inner > 0
        by_hidden = by_inner @ network.inner_weights.T
        by_hidden *= hidden > 0
        for source, slopes, target in (
            (scaled.T, by_output, gradient.slopes),
            (scaled.T, by_hidden, gradient.hidden_weights),
            (hidden.T, by_inner, gradient.inner_weights),
            (inner.T, by_output, gradient.output_weights),
            (ones, by_hidden, gradient.hidden_biases),
            (ones, by_inner, gradient.inner_biases),
            (ones, by_output, gradient.output_biases),
        ):
            np.matmul(source, slopes, out=target)
        self.gradient += self._ridge * (self.values - self._model)

    def step(self, rate: float) -> None:
        self._steps += 1
        self._mean += 0.1 * (self.gradient - self._mean)
        # The least square keeps dead units from subnormal numbers, which are very slow.
        self._square += 0.01 * (self.gradient**2 + 1e-14 - self._square)
        self._mean += np.float32(1e-20)
        rate *= math.sqrt(1.0 - 0.99**self._steps)
        self.values -= rate * self._mean / np.sqrt(self._square)
        np.minimum(np.maximum(self.values, self._bounds[0]), self._bounds[1], out=self.values)

    def _parts(self, vector: NDArray[Any]) -> Network:
        parts = np.split(vector, np.cumsum([math.prod(shape) for shape in self._shapes[:-1]]))
        return Network(*(p.reshape(shape) for p, shape in zip(parts, self._shapes, strict=True)))


def _vector(network: Network) -> NDArray[Any]:
    return np.concatenate([part.ravel() for part in network]).astype(np.float32)


def _bounds(like: Network) -> tuple[Network, Network]:
    """The least and the most that each parameter may be."""
    least, most = (Network._make(np.full(p.shape, end) for p in like) for end in (-np.inf, np.inf))
    signs, barred = _signs(len(like.slopes), len(like.hidden_biases), len(like.inner_biases))
    for name in _WEIGHTS:
        getattr(least, name)[signs[name] > 0] = 0
        getattr(most, name)[signs[name] < 0] = 0
    least.hidden_weights[barred] = most.hidden_weights[barred] = 0
    return least, most


def _signs(input_count: int, units: int, inner_units: int) -> tuple[dict[str, Ints], NDArray[Any]]:
    """That each weight must have, and the first layer's weights that must be zero."""
    inputs = np.zeros(input_count, int)
    inputs[: len(FEATURES)] = [feature.direction for feature in FEATURES]
    hidden, inner = np.resize([1, -1, 1, -1, 0], units), np.resize([1, -1], inner_units)
    outputs = np.ones(OUTPUTS, int)
    ends = (inputs, outputs), (inputs, hidden), (hidden, inner), (inner, outputs)
    signs = {name: np.outer(*pair) for name, pair in zip(_WEIGHTS, ends, strict=True)}
    return signs, np.outer(inputs != 0, hidden == 0)


def _scale(sample: Reals) -> tuple[Reals, Reals]:
    return sample.mean(axis=0), sample.std(axis=0) + _LEAST_SPREAD


def _rescaled(network: Network, centre: Reals, spread: Reals) -> Network:
    """The same function, of (inputs - centre) / spread."""
    return network._replace(
        slopes=network.slopes * spread[:, None],
        hidden_weights=network.hidden_weights * spread[:, None],
        hidden_biases=network.hidden_biases + centre @ network.hidden_weights,
        output_biases=network.output_biases + centre @ network.slopes,
    )
