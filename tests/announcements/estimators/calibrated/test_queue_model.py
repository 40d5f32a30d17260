"""The queue model against exact formulas, and against queues that are played forward."""

import heapq

import numpy as np
import pytest
from scipy import stats

from announcements.estimators.calibrated.network import KNOTS
from announcements.estimators.calibrated.queue_model import (
    Demand,
    Service,
    gamma_fractiles,
    mean_and_variance,
)
from announcements.estimators.calibrated.team import Team, count_by_age, wait_fractiles

AT_80 = KNOTS.tolist().index(0.8)


def at_random(ahead, overtaking=0.0, patience_seconds=1e9):
    return mean_and_variance(Demand(ahead, overtaking, 1 / patience_seconds, 0), Service(20, 1, 0))


@pytest.mark.parametrize("ahead", [0, 3, 40])
def test_patient_callers_of_one_class_wait_an_erlang_time(ahead):
    expected = stats.gamma.ppf(KNOTS, ahead + 1, scale=20)
    assert gamma_fractiles(*at_random(ahead))[2:] == pytest.approx(expected[2:], rel=0.02)


def test_higher_classes_make_each_stage_a_busy_period_as_in_the_paper():
    mean, variance = at_random(3, overtaking=0.015)
    assert mean == pytest.approx(4 / 0.035, rel=0.002)
    assert variance == pytest.approx(4 * 0.065 / 0.035**3, rel=0.005)


@pytest.mark.parametrize(("ahead", "patience_seconds"), [(2, 100), (30, 300), (500, 5000)])
def test_those_ahead_who_give_up_shorten_each_stage(ahead, patience_seconds):
    stages = 1 / (1 / 20 + np.arange(ahead + 1) / patience_seconds)
    expected = stages.sum(), (stages**2).sum()
    assert at_random(ahead, 0, patience_seconds) == pytest.approx(expected, rel=0.01)


def team(ages, wrap_up_left=(), spread=0.6, gap=0.0):
    counts = count_by_age(np.array(ages, float), np.ones(len(ages), bool))
    left = min(wrap_up_left, default=0.0), max(wrap_up_left, default=0.0)
    return Team(counts, len(wrap_up_left), *left, 0.0, 300.0, spread, 1e6, gap, 0.0)


def played_forward(ages, wrap_up_left, spread, gap, ahead):
    random, talk = (
        np.random.default_rng(0),
        stats.lognorm(spread, scale=300 / np.exp(spread**2 / 2)),
    )
    rests = talk.isf(random.random((3000, len(ages))) * talk.sf(ages)) - ages + gap
    waits = []
    for rest, talks in zip(rests, talk.rvs((3000, ahead), random), strict=True):
        free = sorted([*rest, *wrap_up_left])
        for seconds in talks:
            heapq.heapreplace(free, free[0] + seconds + gap)
        waits.append(free[0])
    return np.quantile(waits, 0.8)


@pytest.mark.parametrize(
    ("ages", "wrap_up_left", "spread", "gap", "ahead"),
    [
        ([10], [], 0.5, 0, 0),
        ([400], [], 0.5, 0, 0),
        ([20, 30, 40, 50, 60], [], 0.8, 0, 20),
        ([15] * 30, [], 0.5, 0, 10),
        (range(10, 600, 20), [], 1.0, 0, 10),
        ([], [60, 85], 0.6, 90, 0),
        ([], [60, 85], 0.6, 90, 1),
        ([100, 250], [30], 0.6, 90, 4),
    ],
)
def test_a_team_gives_the_wait_of_its_queue_played_forward(ages, wrap_up_left, spread, gap, ahead):
    found = wait_fractiles(team(ages, wrap_up_left, spread, gap), Demand(ahead, 0, 1e-9, 0))
    expected = played_forward(np.array(ages), wrap_up_left, spread, gap, ahead)
    assert found[AT_80] == pytest.approx(expected, rel=0.13)


@pytest.mark.parametrize("patience_seconds", [60, 600, 20_000])
@pytest.mark.parametrize("agents", [1, 4, 50])
@pytest.mark.parametrize("spread", [0.3, 1.1])
def test_all_but_the_outermost_fractiles_rise_with_the_callers_ahead(
    agents, spread, patience_seconds
):
    crew = team(np.linspace(5, 500, agents), [20, 50], spread, 60)
    waits = [wait_fractiles(crew, Demand(n, 0.001, 1 / patience_seconds, 0.3)) for n in range(150)]
    assert (np.diff(waits, axis=0)[:, 2:-1] >= 0).all()
    assert (np.diff(waits, axis=1) >= 0).all()
