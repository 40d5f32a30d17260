"""The calibrated estimator, as the rest of Holdcast sees it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from scipy.special import expit

from announcements.estimators.archive import Archive
from announcements.estimators.base import Estimator, Fit, Forecast
from announcements.estimators.calibrated.calibration import (
    FORMAT,
    Calibration,
    ClassName,
    seconds_at,
    unlimited,
)
from announcements.estimators.calibrated.features.exits import number
from announcements.estimators.calibrated.history import TrainingWindow
from announcements.estimators.calibrated.network import FRACTILES, KNOTS, ODDS
from announcements.estimators.calibrated.site_fit import fit_site
from sites.records.layout import Layout
from sites.state.cross_section import CrossSection
from sites.state.marks import later_of
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

# Held this long in a centre with no answer for an hour, a caller shows that nobody is there.
_UNSTAFFED_SECONDS = 300.0


class Calibrated(Estimator):
    name, label, learns = "calibrated", "Calibrated", True

    def forecast(self, moment: Moment, learned: Calibration | None = None) -> Forecast:
        return CalibratedForecast(moment, learned)

    def forecasts(
        self, section: CrossSection, learned: Calibration | None = None
    ) -> Callable[[int], Forecast]:
        if type(self).forecast is not Calibrated.forecast:  # a subclass has its own
            return super().forecasts(section, learned)
        return CalibratedForecast(section, learned).of_caller

    def fit(self, archive: Archive, today: date, previous: Calibration | None = None) -> Fit | None:
        layout = archive.load(0.0, 0.0).layout
        window = archive.cached(_past)
        window.wanted_until = archive.wanted_until
        days, classes = window.before(today, layout), _class_names(layout)
        if not days:
            return None
        calibration = fit_site(days, len(classes), previous and previous.for_classes(classes))
        calls = sum(np.bincount(e.rank[e.is_new], minlength=len(classes)) for e in days.values())
        return Fit(replace(calibration, classes=classes), np.asarray(calls).tolist(), list(days))

    def as_numbers(self, learned: Calibration) -> dict[str, Any]:
        return learned.as_dict()

    def from_numbers(self, numbers: Mapping[str, Any], layout: Layout) -> Calibration | None:
        if numbers.get("format") != FORMAT:
            return None
        return Calibration.from_dict(numbers).for_classes(_class_names(layout))


class CalibratedForecast(Forecast):
    def __init__(self, moment: Moment, calibration: Calibration | None) -> None:
        found, self._limits = unlimited(moment, calibration)
        self._unlimited, self._rules = found[..., FRACTILES], moment.rules
        self._logs = self._limits.applied_to(self._unlimited)
        # A long silence where calls were due is no sign of a free agent, and nor is a pause.
        must_wait = moment.has_held | (moment.silence_seconds() > 0) | self._limits.is_stopped
        self.no_wait_chance = number(expit(-found.T[ODDS])) * (number(must_wait) ^ True)
        self.available = unstaffed(moment) ^ True

    def of_caller(self, place: int) -> "CalibratedForecast":
        """For one of an array of callers."""
        one = object.__new__(CalibratedForecast)
        one._unlimited, one._logs = self._unlimited[place], self._logs[place]
        one._rules, one._limits = self._rules, self._limits.of_caller(place)
        one.no_wait_chance = self.no_wait_chance.item(place)
        one.available = self.available.item(place)
        return one

    def seconds_if_waiting(self, gamma: Value) -> Value:
        return later_of(1.0, number(seconds_at(self._logs, gamma, self._rules)))

    def limit_if_waiting(self, gamma: float) -> str:
        knot = int(np.abs(KNOTS - gamma).argmin())
        return self._limits.deciding(knot, self._unlimited[knot])


def unstaffed(moment: Moment) -> Value:
    answers = moment.count(Mark.ANSWERED, moment.centre, LOOKBACK_SECONDS)
    held = moment.larger(moment.longest_wait(moment.queue), moment.waited_seconds)
    return (answers == 0) & (held >= _UNSTAFFED_SECONDS)


def _past(archive: Archive) -> TrainingWindow:
    return TrainingWindow(archive.load, archive.rules, archive.zone, archive.untrusted)


def _class_names(layout: Layout) -> tuple[ClassName, ...]:
    return tuple(zip(layout.queues, layout.classes, strict=True))
