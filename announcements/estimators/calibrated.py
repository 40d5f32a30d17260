"""The calibrated estimator: a prior from simulated centres, corrected by a site's own calls."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from announcements.estimators.inputs import paced_wait, standstill_seconds
from announcements.estimators.network import KNOTS, Network
from sites.calls import Floats
from sites.queue_state import QueueRules, Value

FORMAT = 2
PRIOR_PATH = Path(__file__).with_name("prior.json")

_PROBITS = ndtri(KNOTS)
# History holds few standstills, and mostly callers who gave up in them. So whatever was fitted, a
# line that stands still is given an exponential wait with a mean of 3/4 of its standstill.
_STANDSTILL_FLOORS = 0.75 * -np.log1p(-KNOTS)
_PRIOR_PACE_SHARE = 0.8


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
    pace_share: float  # of `pace_floor` that holds here: less where the line is not served in turn

    def change(self, inputs: Floats, expected: Floats) -> Floats:
        """What to add to `expected`, the prior's logarithms."""
        change = self.network.log_seconds(inputs) - (1.0 - self.prior_share) * expected
        return np.minimum(np.maximum(change, self.least_change), self.most_change)

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers, for JSON."""
        return self.network.as_dict() | {
            "format": FORMAT,
            "prior_share": self.prior_share,
            "pace_share": self.pace_share,
            "least_change": self.least_change.tolist(),
            "most_change": self.most_change.tolist(),
        }

    @classmethod
    def from_dict(cls, numbers: Mapping[str, Any]) -> "Calibration":
        if numbers.get("format") != FORMAT:
            raise ValueError(f"Calibration format {numbers.get('format')!r} is not {FORMAT}.")
        limits = np.array(numbers["least_change"]), np.array(numbers["most_change"])
        return cls(
            Network.from_dict(numbers), numbers["prior_share"], *limits, numbers["pace_share"]
        )


def log_fractiles(inputs: Floats, calibration: Calibration | None) -> Floats:
    """Of the wait in seconds, by caller and knot. Sorting makes them rise with γ."""
    logs = prior().log_seconds(inputs)
    if calibration:
        logs += calibration.change(inputs, logs)
    paced = pace_floor(inputs) * (calibration.pace_share if calibration else _PRIOR_PACE_SHARE)
    floor = np.maximum(paced, standstill_seconds(inputs)[..., None] * _STANDSTILL_FLOORS)
    return np.maximum(np.sort(logs), np.log(np.maximum(floor, 1e-6)))


def pace_floor(inputs: Floats) -> Floats:
    """Erlang at the line's recent pace, in seconds by knot. Zero with nobody ahead.

    A site whose staffing never varied has learned nothing from its rates. This covers the day that
    agents go missing. The fractiles are Wilson and Hilferty's, which are quick.
    """
    ahead, mean_seconds = paced_wait(inputs)
    spread = (9.0 * (ahead + 1.0))[..., None] ** -0.5
    root = 1.0 + spread * (_PROBITS - spread)
    return (mean_seconds * (ahead > 0))[..., None] * root * root * root


def seconds_at(logs: Floats, gamma: float, rules: QueueRules) -> Value:
    """Between two knots, and beyond the outer ones, the wait is taken as lognormal."""
    upper = min(max(int(KNOTS.searchsorted(gamma)), 1), len(KNOTS) - 1)
    share = (ndtri(gamma) - _PROBITS[upper - 1]) / (_PROBITS[upper] - _PROBITS[upper - 1])
    log_seconds = (1.0 - share) * logs[..., upper - 1] + share * logs[..., upper]
    return np.minimum(np.exp(log_seconds), rules.max_wait_seconds)
