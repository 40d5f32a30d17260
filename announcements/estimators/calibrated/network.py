"""A small neural network from a moment's features to the distribution of the remaining wait."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

# The fractiles that are fitted, of the wait of a caller who has to wait. Others are interpolated.
KNOTS = np.array([0.03, 0.12, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95, 0.99])
PROBITS = ndtri(KNOTS)
# The outputs are the logarithm of the seconds at each knot, then of the odds of having to wait.
OUTPUTS = len(KNOTS) + 1
FRACTILES, ODDS = slice(len(KNOTS)), len(KNOTS)

Reals = NDArray[Any]  # in double precision, but for speed single in training

_PACKED = np.dtype("<f2")
_NONE = np.zeros(0)


class Network(NamedTuple):
    """A log-linear rule, plus two layers of rectified units for what that cannot bend to.

    A network of format 1 has one layer, no odds, and the same slopes for every knot.
    """

    slopes: Reals  # by input and output
    hidden_weights: Reals  # by input and unit of the first layer
    hidden_biases: Reals
    output_weights: Reals  # by unit of the last layer and output
    output_biases: Reals
    inner_weights: Reals = _NONE  # by unit of the first layer and of the second
    inner_biases: Reals = _NONE

    def log_seconds(self, inputs: Reals) -> Reals:
        """By caller and knot."""
        return self.outputs(inputs)[..., FRACTILES]

    def outputs(self, inputs: Reals) -> Reals:
        return self.output(inputs, self.inner(self.hidden(inputs)))

    def hidden(self, inputs: Reals) -> Reals:
        return _rectified(inputs @ self.hidden_weights, self.hidden_biases)

    def inner(self, hidden: Reals) -> Reals:
        has_layer = len(self.inner_biases)
        return _rectified(hidden @ self.inner_weights, self.inner_biases) if has_layer else hidden

    def output(self, inputs: Reals, hidden: Reals) -> Reals:
        straight = inputs @ self.slopes.reshape(len(self.slopes), -1)
        return hidden @ self.output_weights + straight + self.output_biases

    def live_units(self) -> "Network":
        """An index into each part that leaves out the dead units, which are a third or more.

        Such a unit has no weight on any input and no positive bias. It gives zero whatever it is
        shown, so no training can bring it back.
        """
        hidden, every = _live(self.hidden_weights, self.hidden_biases), slice(None)
        if not len(self.inner_biases):
            return Network._make((every, (every, hidden), hidden, hidden, every, every, every))
        inner = _live(self.inner_weights[hidden], self.inner_biases)
        between = np.ix_(hidden, inner)
        return Network._make((every, (every, hidden), hidden, inner, every, between, inner))

    def pruned(self) -> "Network":
        """The same function, sooner. It cannot be trained on: a unit's place is its direction."""
        return self.take(self.live_units())

    def take(self, units: "Network") -> "Network":
        parts = zip(self, units, strict=True)
        return Network._make(np.ascontiguousarray(part[index]) for part, index in parts)

    def rounded(self) -> "Network":
        """As it will be stored, so that what is stored is what was replayed."""
        return Network(*map(rounded, self))

    def as_dict(self) -> dict[str, Any]:
        return {name: pack(part) for name, part in self._asdict().items() if part.size}

    @classmethod
    def from_dict(cls, numbers: Mapping[str, Any]) -> "Network":
        return cls(**{name: unpack(numbers[name]) for name in cls._fields if name in numbers})


def rounded(numbers: Reals) -> Reals:
    return numbers.astype(_PACKED).astype(np.float64)


def pack(numbers: Reals) -> Any:
    """For JSON: in a quarter of the room as half-precision numbers, if that loses nothing."""
    if not np.array_equal(numbers, rounded(numbers)):
        return numbers.tolist()
    text = b64encode(numbers.astype(_PACKED).tobytes()).decode()
    return {"shape": list(numbers.shape), "float16": text}


def unpack(stored: Any) -> Reals:
    if not isinstance(stored, Mapping):
        return np.array(stored, np.float64)
    numbers = np.frombuffer(b64decode(stored["float16"]), _PACKED)
    return numbers.reshape(stored["shape"]).astype(np.float64)


def _live(weights: Reals, biases: Reals) -> NDArray[np.intp]:
    """At least one, since a layer of none would read as a missing one."""
    units = np.flatnonzero(weights.any(axis=0) | (biases > 0))
    return units if len(units) else np.arange(1)


def _rectified(sums: Reals, biases: Reals) -> Reals:
    sums += biases
    return np.maximum(sums, 0.0, out=sums)
