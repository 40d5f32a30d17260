"""Simulated centres of several kinds, none of which the prior was drawn from."""

from dataclasses import replace
from datetime import UTC, date
from functools import cache, partial

import numpy as np

from announcements.estimators.archive import queued_between
from announcements.estimators.calibrated.history import TrainingWindow
from announcements.estimators.calibrated.site_fit import fit
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.state.moment import QueueRules

DAY = 86400
RULES = QueueRules()
START, FIRST_DAY = 1_735_689_600, date(2025, 1, 1)

# Often idle, so that its rate of answers is well below its capacity.
SMALL = Scenario(
    classes=["A", "B", "C"],
    rates_per_minute=[[0.2, 0.2, 0.1], [0.5, 0.4, 0.3], [0.3, 0.3, 0.2]],
    agents=[3, 5, 4],
    period_minutes=120,
    mean_service_seconds=240,
    service_cv=1.2,
    mean_patience_seconds=600,
)
BUSY = Scenario(
    rates_per_minute=[3, 2.5, 2], agents=35, mean_service_seconds=290, mean_patience_seconds=3000
)


@cache
def _simulated(name, days, start):
    calls = simulate(replace({"small": SMALL, "busy": BUSY}[name], days=days), 7, start=start)
    ids = np.array([f"call-{row}" for row in range(len(calls))], object)
    return replace(
        calls, queued_at=calls.queued_at.round(), exited_at=calls.exited_at.round(), call_ids=ids
    )


def centre(name, days, start=START):
    """Times are whole seconds, as most phone systems give them, so that there are ties."""
    return _simulated(name, days, start)


def never_falls(figures):
    """But for rounding."""
    return all(np.array(figures) >= (1 - 1e-9) * np.maximum.accumulate(figures))


def past_of(calls):
    return TrainingWindow(partial(queued_between, calls), RULES, UTC)


@cache
def calibrations(name, days):
    today = FIRST_DAY + days * date.resolution
    return fit(past_of(centre(name, days)).before(today), 3)
