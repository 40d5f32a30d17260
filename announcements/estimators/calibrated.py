"""The calibrated estimator: a prior from simulated centres, corrected by a site's own calls."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from announcements.estimators.network import KNOTS, Network
from sites.calls import Floats
from sites.queue_state import QueueRules, Value

FORMAT = 1
PRIOR_PATH = Path(__file__).with_name("prior.json")

_PROBITS = ndtri(KNOTS)


@cache
def prior() -> Network:
    return Network.from_dict(json.loads(PRIOR_PATH.read_bytes()))


@dataclass(frozen=True)
class Calibration:
    """What one class's past calls taught. The log of the wait is share × prior + network."""

    network: Network
    prior_share: float
    # By knot, the least and most that the fit added to the prior on past calls. Holding it there
    # leaves the prior, which has seen floods and outages, to say what happens beyond them.
    least_change: Floats
    most_change: Floats

    def change(self, inputs: Floats, expected: Floats) -> Floats:
        """What to add to `expected`, the prior's logarithms."""
        change = self.network.log_seconds(inputs) - (1.0 - self.prior_share) * expected
        return np.minimum(np.maximum(change, self.least_change), self.most_change)

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers, for JSON."""
        return self.network.as_dict() | {
            "format": FORMAT,
            "prior_share": self.prior_share,
            "least_change": self.least_change.tolist(),
            "most_change": self.most_change.tolist(),
        }

    @classmethod
    def from_dict(cls, numbers: Mapping[str, Any]) -> "Calibration":
        if numbers.get("format") != FORMAT:
            raise ValueError(f"Calibration format {numbers.get('format')!r} is not {FORMAT}.")
        limits = np.array(numbers["least_change"]), np.array(numbers["most_change"])
        return cls(Network.from_dict(numbers), numbers["prior_share"], *limits)


def log_fractiles(inputs: Floats, calibration: Calibration | None) -> Floats:
    """Of the wait in seconds, by caller and knot. Sorting makes them rise with γ."""
    logs = prior().log_seconds(inputs)
    if calibration:
        logs += calibration.change(inputs, logs)
    return np.sort(logs)


def seconds_at(logs: Floats, gamma: float, rules: QueueRules) -> Value:
    """Between two knots, and beyond the outer ones, the wait is taken as lognormal."""
    upper = min(max(int(KNOTS.searchsorted(gamma)), 1), len(KNOTS) - 1)
    share = (ndtri(gamma) - _PROBITS[upper - 1]) / (_PROBITS[upper] - _PROBITS[upper - 1])
    log_seconds = (1.0 - share) * logs[..., upper - 1] + share * logs[..., upper]
    return np.minimum(np.exp(log_seconds), rules.max_wait_seconds)
