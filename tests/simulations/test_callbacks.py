"""Callbacks that go first, and callers who do not pick up."""

import numpy as np
import pytest

from simulations.scenario import Scenario, ScenarioError
from simulations.simulator import simulate
from sites.records.events import Outcome

BUSY = {
    "classes": ["A"],
    "rates_per_minute": [3.2],
    "agents": 4,
    "mean_service_seconds": 60,
    "callback_probability": 0.4,
    "callback_after_seconds": 0,
    "days": 30,
}


@pytest.mark.parametrize(("go_first", "seconds"), [(False, (75, 75)), (True, (22.06, 110.3))])
def test_waits_are_cobham_s(go_first, seconds):
    """Of those who wait in M/M/4 at a load of 0.8: 15 s / (1 - 0.32), and that over 0.2."""
    calls = simulate(Scenario(**BUSY, callbacks_go_first=go_first), 1)
    waits, took = calls.wait_seconds, calls.took_callback
    assert (calls.outcome == Outcome.ANSWERED).all()
    assert (waits[took].mean(), waits[~took & (waits > 0)].mean()) == pytest.approx(seconds, 0.1)


@pytest.mark.parametrize("go_first", [False, True])
def test_only_callbacks_go_unanswered(go_first):
    more = {"days": 5, "callback_after_seconds": 10, "callback_pick_up_probability": 0.8}
    calls = simulate(Scenario(**BUSY | more, callbacks_go_first=go_first), 1)
    left = calls.outcome == Outcome.LEFT
    assert left[calls.took_callback].mean() == pytest.approx(0.2, abs=0.025)
    assert not left[~calls.took_callback].any()
    assert np.all(calls.wait_seconds[left] >= 40)


def test_the_order_is_true_or_false():
    with pytest.raises(ScenarioError, match="true or false"):
        Scenario(**BUSY, callbacks_go_first="yes")
