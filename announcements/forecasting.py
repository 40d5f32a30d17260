"""Gives each policy the function that turns a moment into a forecast."""

from collections.abc import Callable
from typing import NamedTuple

from announcements.estimators.estimate import estimate_wait
from announcements.estimators.paper import PAPER_ESTIMATORS
from announcements.models import Policy
from sites.live_timeline import LiveMoment


class Forecast(NamedTuple):
    seconds: float  # at the policy's γ
    quantile: Callable[[float], float]  # at any fractile; valid while the moment is
    estimator: str
    calibration_version: int | None = None


Forecaster = Callable[[LiveMoment], Forecast | None]


def load_forecaster(policy: Policy) -> Forecaster:
    """May query. Its result is kept until a setting of the site changes, and must not."""
    name = policy.estimator if policy.estimator in PAPER_ESTIMATORS else "erlang"

    def forecast(moment: LiveMoment) -> Forecast | None:
        estimate = estimate_wait(moment, name, policy.gamma)
        if estimate is None:
            return None

        def quantile(gamma: float) -> float:
            return (estimate_wait(moment, name, gamma) or estimate).seconds

        return Forecast(estimate.seconds, quantile, estimate.estimator)

    return forecast
