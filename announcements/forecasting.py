"""Gives each policy the function that turns a moment into a forecast."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from announcements.estimators.calibrated import FORMAT, Calibration
from announcements.estimators.estimate import calibrated_quantile, estimate_wait
from announcements.models import Policy
from announcements.models.calibrations import AutoChoice
from announcements.models.policies import Estimator
from sites.live_timeline import LiveMoment

_PRIOR_VERSION = 0


class Forecast(NamedTuple):
    seconds: float  # at the policy's γ
    quantile: Callable[[float], float]  # at any fractile; valid while the moment is
    estimator: str
    calibration_version: int | None = None


Forecaster = Callable[[LiveMoment], Forecast | None]


def load_forecaster(policy: Policy) -> Forecaster:
    """May query. Its result is kept until a setting of the site changes, and must not."""
    name = policy.estimator
    if name == Estimator.AUTO:
        name = AutoChoice.of(policy.call_class).estimator
    if name != Estimator.CALIBRATED:
        return partial(_by_paper, str(name), policy.gamma)
    stored = (
        policy.call_class.calibrations.filter(numbers__format=FORMAT).order_by("version").last()
    )
    if stored is None:
        return partial(_calibrated, None, _PRIOR_VERSION, policy.gamma)
    return partial(_calibrated, Calibration.from_dict(stored.numbers), stored.version, policy.gamma)


def _by_paper(name: str, gamma: float, moment: LiveMoment) -> Forecast | None:
    estimate = estimate_wait(moment, name, gamma)
    if estimate is None:
        return None

    def quantile(fractile: float) -> float:
        return (estimate_wait(moment, name, fractile) or estimate).seconds

    return Forecast(estimate.seconds, quantile, estimate.estimator)


def _calibrated(
    calibration: Calibration | None, version: int, gamma: float, moment: LiveMoment
) -> Forecast | None:
    quantile = calibrated_quantile(moment, calibration)
    return Forecast(quantile(gamma), quantile, "calibrated", version) if quantile else None
