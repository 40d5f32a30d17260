import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulations.scenario import Scenario, ScenarioError
from simulations.simulator import simulate
from simulations.studies.measures.costs import with_history
from simulations.studies.options import StudyOptions

GOOD = {"rates_per_minute": [5, 4, 3], "agents": 12}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rates_per_minute": [5, -4, 3]}, "rates_per_minute cannot be negative, but has -4"),
        ({"rates_per_minute": [[5, 4, 3], [5, 4]]}, "equally long lists"),
        ({"rates_per_minute": [5, 4]}, "each of the 3 classes"),
        ({"rates_per_minute": [0, 0, 0]}, "nobody calls"),
        ({"rates_per_minute": [[0, 0, 0], [1, 1, 1]], "days": 0.005}, "nobody calls"),
        ({"rates_per_minute": [5, "4", 3]}, "must be a list of numbers"),
        ({"rates_per_minute": [5, float("nan"), 3]}, "not nan"),
        ({"amplitude_per_minute": 3.5}, r"\(3.5\) is above a mean rate \(3\)"),
        ({"agents": 2.5}, "whole numbers"),
        ({"agents": True}, "must be a number"),
        ({"agents": None}, "either agents or utilisation"),
        ({"utilisation": 1}, "not both"),
        ({"utilisation_weights": [1, 2]}, "a weight for each value"),
        ({"retry_probability": 1}, "from 0 to 0.99"),
        ({"classes": ["A", "A", "B"]}, "twice"),
        ({"days": None}, "days must be a number"),
        ({"days": 1300}, "the limit is 20,000,000"),
        ({"queues": ["x", "y"]}, "queues needs a value for each of the 3 classes"),
        ({"queues": ["x", "y", "x"]}, "must stand together"),
        ({"priorities": [2, 1, 1]}, "in order of priority"),
        ({"groups": [{"agents": 1}]}, "or give groups, and neither"),
        ({"agents": None, "groups": [{"agents": 0}]}, "not all zero"),
        ({"agents": None, "groups": [{"agents": 1}, {"skills": []}]}, "Group 2 needs agents"),
        ({"agents": None, "groups": [{"agents": 1, "reports": []}]}, "In group 1: reports must"),
        ({"agents": None, "groups": [{"agents": 1, "skills": ["x"]}]}, "'x' is not a queue"),
        (
            {"agents": None, "queues": list("xxy"), "groups": [{"agents": 1, "skills": ["x"]}]},
            "No group has the queue 'y'",
        ),
        ({"agents": 5001, "mean_ring_seconds": 3}, "5,001 agents; the limit is 5,000"),
        (
            {"agents": None, "groups": [{"agents": 400, "mean_seconds_between_breaks": 10}]},
            "logins, logouts and pauses",
        ),
        ({"agnets": 3}, "has no 'agnets'"),
    ],
)
def test_a_bad_scenario_is_refused_with_the_cause(change, cause):
    with pytest.raises(ScenarioError, match=cause):
        Scenario.from_dict(GOOD | change)


@pytest.mark.parametrize(
    "change",
    [
        {"service_cv": 0.5},
        {"agents": None, "groups": [{"agents": [1, 2]}], "timeout_seconds": [None, 5, None]},
    ],
)
def test_a_scenario_survives_json(change):
    scenario = Scenario.from_dict(GOOD | {"classes": ["é", "B", "C"]} | change)
    assert Scenario.from_dict(json.loads(json.dumps(scenario.as_dict()))) == scenario


_NUMBERS = st.sampled_from([0, 0.5, 1, 3, -1, 10**400, float("inf")])
_VALUES = st.recursive(
    _NUMBERS | st.none() | st.text(max_size=2), lambda inner: st.lists(inner, max_size=3)
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(list(Scenario.__annotations__)), _VALUES, max_size=3))
def test_any_scenario_is_refused_or_runs_until_every_caller_has_left(change):
    try:
        scenario = Scenario.from_dict(GOOD | {"days": 0.02} | change)
    except ScenarioError:
        return
    calls = simulate(scenario, 1)
    assert (calls.outcome > 0).all()
    assert (calls.wait_seconds >= 0).all()


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ({"name": "table4"}, "no study 'table4'. There are: .*table1"),
        ({"name": "table1", "seed": -1}, "seed must be from 0"),
        ({"name": "table1", "volume": 2}, "custom and fitted only"),
        ({"name": "table1", "scenario": GOOD}, "choose custom"),
        ({"name": "custom"}, "needs a scenario"),
        ({"name": "custom", "scenario": GOOD | {"days": 300}}, "limit is 4,000,000"),
        ({"name": "custom", "scenario": GOOD | {"days": 99}, "replications": 9999}, "Lower repl"),
        ({"name": "custom", "scenario": GOOD | {"days": 200}, "volume": 9}, "In the what-if"),
    ],
)
def test_bad_options_are_refused_before_any_work(order, cause):
    with pytest.raises(ScenarioError, match=cause):
        StudyOptions.from_dict(order)


def test_costs_are_measured_on_open_hours_however_long_the_centre_is_closed_first():
    rates = [[0, 0, 0]] * 48 + [[100, 100, 100]] * 96
    cut = with_history(Scenario(rates_per_minute=rates, agents=300), 15_000)
    assert len(simulate(cut, 1)) == pytest.approx(15_000, rel=0.05)
