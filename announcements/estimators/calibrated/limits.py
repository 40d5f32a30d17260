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

_LEAST_RISE = 0.02  # over the logarithm of the queue model's wait, that is always allowed
_FADING = 0.5  # of a leeway, for each unit by which that logarithm passes the familiar waits'
# A wait of hours may pass the model's by a fifth at most. This is an hour at γ = 0.85.
_HOUR, _A_FIFTH = np.log(3600.0) + 0.3 * (PROBITS - 1.0), np.log(1.2)
_AT_OWN_PACE = np.exp(0.2 * PROBITS)


class Leeway(NamedTuple):
    """How much further than others a site is seen to stray from the queue model, as a logarithm.

    Its calls say nothing of waits far longer than its own, so there the leeway fades.
    """

    size: float = 0.0
    familiar_seconds: float = 300.0

    def at(self, model: Floats) -> Floats:
        beyond = np.maximum(model - math.log(self.familiar_seconds), 0.0)
        return np.maximum(self.size - _FADING * beyond, 0.0)


# Where logins are not reported, agents leave unseen. A new site's figure may allow for that.
_UNSEEN_ABSENCE = Leeway(0.2)


class Limits(NamedTuple):
    """By caller and knot. They keep the wait near the queue model, and then above each floor."""

    least: Floats  # these two are logarithms
    most: Floats
    floors: dict[str, Floats]  # in seconds, by their names in the log
    is_stopped: Value  # so that no agent can be free

    @classmethod
    def of(cls, inputs: Floats, stops: Stops, leeway: Leeway | None) -> "Limits":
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

    def of_caller(self, place: int) -> "Limits":
        floors = {name: seconds[place] for name, seconds in self.floors.items()}
        return Limits(self.least[place], self.most[place], floors, self.is_stopped[place])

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


def near_model(inputs: Floats, leeway: Leeway | None) -> tuple[Floats, Floats]:
    """The network may depart from the queue model only as far as the centre is seen to.

    `leeway` is None for a site that has not been fitted.
    """
    model = inputs[..., MODEL_WAIT]
    fall = rise = by_knot(reading(inputs, "model.misfit"))
    if leeway is None:
        # A pace of answers already shows those absences. A count of agents does not.
        is_unseen = (
            reading(inputs, "model.knows_team") > reading(inputs, "agents.reports_logins") + 0.5
        )
        rise = rise + _UNSEEN_ABSENCE.at(model) * by_knot(is_unseen)
    elif leeway.size:
        fall = rise = rise + leeway.at(model)
    # The model takes every agent as busy. One who is ready may take the call after a few rings.
    ready = reading(inputs, "agents.ready") / (reading(inputs, "queue_line.before") + 1.0)
    least = model - fall + by_knot(np.log(np.maximum(1.0 - ready, 1e-4)))
    return least, np.minimum(model + rise + _LEAST_RISE, np.maximum(model + _A_FIFTH, _HOUR))
