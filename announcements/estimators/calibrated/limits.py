"""Every limit on the fractiles that the network gives. The log names one that decides a figure."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features import MODEL_WAIT, reading
from announcements.estimators.calibrated.features.stops import FURTHER, Stops
from announcements.estimators.calibrated.network import PROBITS
from announcements.estimators.calibrated.queue_model import by_knot
from sites.records.calls import Floats
from sites.state.marks import any_of
from sites.state.moment import Value

_LEAST_DEPARTURE = 0.02  # from the logarithm of the queue model's wait, that is always allowed
# Waits of hours are promised only where the model gives half as much. This is an hour at γ = 0.85.
_HOUR, _TWICE = np.log(3600.0) + 0.3 * (PROBITS - 1.0), np.log(2.0)
_AT_OWN_PACE = np.exp(0.2 * PROBITS)


class Limits(NamedTuple):
    """By caller and knot. They keep the wait near the queue model, and then above each floor."""

    least: Floats  # these two are logarithms
    most: Floats
    floors: dict[str, Floats]  # in seconds, by their names in the log
    is_stopped: Value  # so that no agent can be free

    @classmethod
    def of(cls, inputs: Floats, stops: Stops, leeway: float) -> "Limits":
        floors = {
            "callers_ahead": by_knot(stops.quickest) + by_knot(stops.quickest_spread) * PROBITS
        }
        for name, seconds, shape in (
            ("stall", stops.stall, FURTHER),
            ("pause", stops.pause, FURTHER),
            ("passed_over", stops.passed_over, _AT_OWN_PACE),
        ):
            if any_of(seconds):
                floors[name] = by_knot(seconds) * shape
        return cls(*near_model(inputs, leeway), floors, stops.stall + stops.pause > 0)

    def applied_to(self, logs: Floats) -> Floats:
        floor = np.log(np.maximum(reduce(np.maximum, self.floors.values()), 1e-3))
        return np.maximum(np.minimum(np.maximum(logs, self.least), self.most), floor)

    def deciding(self, knot: int, log_seconds: float) -> str:
        """For one caller: "queue_model", the name of a floor, or "" if none applies."""
        near = min(max(log_seconds, self.least[knot]), self.most[knot])
        floor_seconds, name = max((each[knot], name) for name, each in self.floors.items())
        if floor_seconds > math.exp(near):
            return name
        return "" if near == log_seconds else "queue_model"


def near_model(inputs: Floats, leeway: float) -> tuple[Floats, Floats]:
    """The network may depart from the queue model only as far as the centre is seen to."""
    model = inputs[..., MODEL_WAIT]
    departure = by_knot(reading(inputs, "model.misfit") + leeway + _LEAST_DEPARTURE)
    # The model takes every agent as busy. One who is ready may take the call after a few rings.
    ready = reading(inputs, "agents.ready") / (reading(inputs, "queue_line.before") + 1.0)
    least = model - departure + by_knot(np.log(np.maximum(1.0 - ready, 1e-4)))
    return least, np.minimum(model + departure, np.maximum(model + _TWICE, _HOUR))
