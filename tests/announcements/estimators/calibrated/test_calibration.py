import json

import numpy as np
import pytest
from scipy.special import ndtri

from announcements.estimators.calibrated.calibration import (
    Calibration,
    log_fractiles,
    prior,
    seconds_at,
)
from announcements.estimators.calibrated.features import FEATURES
from announcements.estimators.calibrated.network import PROBITS
from announcements.estimators.table import PREFERRED
from sites.records.layout import Layout
from sites.state.replay import Timeline
from tests.support.centres import RULES, calibrations, centre

FORMAT_1 = {
    "slopes": [0.12345] * 74,
    "hidden_weights": [[0.5, -0.25]] * 74,
    "hidden_biases": [0.1, 0.2],
    "output_weights": [[0.01] * 10] * 2,
    "output_biases": [3.3] * 10,
    "format": 1,
    "prior_share": 0.4,
    "pace_share": 0.8,
    "alone_share": 1.0,
    "least_change": [-0.3] * 10,
    "most_change": [0.3] * 10,
}


def moment(rank):
    return Timeline(centre("small", 6)[:300], RULES).on_arrival(rank)


@pytest.mark.parametrize("gamma", [0.001, 0.03, 0.5, 0.83, 0.999])
def test_a_lognormal_wait_is_read_exactly_between_and_beyond_the_knots(gamma):
    logs, expected = 4 + 0.7 * PROBITS, np.exp(4 + 0.7 * ndtri(gamma))
    assert seconds_at(logs, gamma, RULES) == pytest.approx(expected)
    both = seconds_at(np.array([logs, logs]), np.array([gamma, 0.5]), RULES)
    assert both == pytest.approx([expected, np.exp(4)])


def test_what_is_stored_forecasts_as_what_was_fitted_and_is_small():
    fitted = calibrations("small", 6)[0]
    text = json.dumps(fitted.as_dict())
    stored = Calibration.from_dict(json.loads(text))
    assert np.array_equal(log_fractiles(moment(1), stored), log_fractiles(moment(1), fitted))
    assert len(text) < 120_000


def test_what_was_learned_of_a_class_follows_its_name():
    fitted = calibrations("small", 6)[0]
    numbers = fitted.as_dict() | {"classes": [["", name] for name in "ABC"]}
    moved = PREFERRED.from_numbers(numbers, Layout.of(["new", "C", "A"]))
    seen, expected = np.ones(len(FEATURES)), prior().outputs(np.ones(len(FEATURES)))
    found = [moved.change(seen, expected, rank).tolist() for rank in range(3)]
    assert found == [fitted.change(seen, expected, rank).tolist() for rank in (None, 2, 0)]
    assert found[1] != found[2]


def test_format_1_is_read_whole_and_leaves_the_forecast_to_the_prior():
    old = Calibration.from_dict(FORMAT_1)
    again = Calibration.from_dict(json.loads(json.dumps(old.as_dict())))
    assert (again.format, again.pace_share, again.alone_share) == (1, 0.8, 1.0)
    assert again.network.hidden_weights.tolist() == FORMAT_1["hidden_weights"]
    assert old.network.log_seconds(np.ones(74)) == pytest.approx([74 * 0.12345 + 0.371 + 3.3] * 10)
    assert np.array_equal(log_fractiles(moment(0), old), log_fractiles(moment(0), None))
    assert PREFERRED.from_numbers(FORMAT_1, Layout.of("ABC")) is None


def test_format_2_is_read_whole_and_leaves_the_forecast_to_the_prior():
    numbers = {name: FORMAT_1[name] for name in FORMAT_1.keys() - {"pace_share", "alone_share"}}
    numbers |= {"format": 2, "classes": [["", "A"]], "last_day": "2026-01-31"}
    numbers |= {"hidden_weights": [[0.3, -0.1]] * 74}
    old = Calibration.from_dict(numbers)
    assert old.as_dict() == numbers
    assert np.array_equal(log_fractiles(moment(0), old), log_fractiles(moment(0), None))
    assert PREFERRED.from_numbers(numbers, Layout.of("A")) is None


def test_a_format_of_the_future_is_refused():
    with pytest.raises(ValueError, match="format 4"):
        Calibration.from_dict(FORMAT_1 | {"format": 4})
