"""The calibrated estimator on queues unlike its history, with and without a site's own fit."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from announcements.estimators.estimate import calibrated_quantile
from sites.records.events import Outcome
from sites.state.live import LiveTimeline, LiveVisit
from tests.support.centres import RULES, calibrations, never_falls

NOW = 100_000.0
A, B, C = range(3)


@pytest.fixture(scope="module", params=["prior", "small", "busy"])
def fitted(request):
    return [None] * 3 if request.param == "prior" else calibrations(request.param, 6)


def answered(every, wait, rank, newest_ago=0.0, oldest_ago=3500):
    agos = np.arange(newest_ago, oldest_ago, every)
    return [LiveVisit(NOW - ago - wait, 0, rank, NOW - ago, Outcome.ANSWERED) for ago in agos]


def waiting(agos, rank):
    return [LiveVisit(NOW - ago, 0, rank, math.inf, Outcome.WAITING) for ago in agos]


def told(visits, rank, fitted, gamma=0.8, later=0.0, asking=None, rules=RULES):
    visits = {(str(n), 0): visit._replace(order=n) for n, visit in enumerate(visits)}
    key = None if asking is None else (str(asking), 0)
    with LiveTimeline(3, rules, visits).moment(rank, NOW + later, key) as moment:
        quantile = calibrated_quantile(moment, fitted[rank])
        return quantile and quantile(gamma)


def rises(values):
    return all(earlier < later for earlier, later in pairwise(values))


@pytest.mark.parametrize("rank", [A, C])
def test_the_estimate_rises_with_gamma(fitted, rank):
    queue = answered(30, 40, rank) + waiting([5, 20], rank)
    gammas = [0.001, *np.arange(0.05, 0.995, 0.01), 0.999]
    assert rises([told(queue, rank, fitted, gamma) for gamma in gammas])


@pytest.mark.parametrize("rank", [A, C])
def test_the_estimate_rises_with_callers_ahead(fitted, rank):
    past = answered(10, 40, rank)
    lines = [waiting([10] * ahead, rank) for ahead in (0, 1, 2, 3, 5, 10, 20, 50)]
    assert rises([told(past + line, rank, fitted) for line in lines])


@settings(max_examples=25)
@given(
    every=st.floats(15, 900),
    line=st.lists(st.tuples(st.floats(0, 3000), st.integers(A, C)), min_size=1, max_size=8),
    rank=st.integers(A, C),
)
def test_one_more_waiting_caller_never_lowers_the_estimate(fitted, every, line, rank):
    queue = answered(every, 30, B) + [waiting([ago], other)[0] for ago, other in line]
    assert told(queue, rank, fitted) >= told(queue[:-1], rank, fitted) * (1 - 1e-9)


@pytest.mark.parametrize(("every", "wait"), [(5, 10), (20, 30), (60, 90)])
@pytest.mark.parametrize("rank", [A, C])
def test_twenty_arrivals_and_no_answer_for_six_minutes_raise_it(fitted, rank, every, wait):
    queue = answered(every, wait, rank) + waiting(-18.0 * np.arange(1, 21), rank)
    by_minute = [told(queue, rank, fitted, later=60 * minute) for minute in range(7)]
    assert never_falls(by_minute)
    assert by_minute[-1] > 360


@pytest.mark.parametrize(("every", "wait"), [(5, 10), (20, 30), (60, 90)])
def test_a_line_that_stands_still_is_told_longer_than_it_has_stood(fitted, every, wait):
    queue = answered(every, wait, A) + waiting([2, 4, 6], A)
    for later in (60, 120, 180, 360, 600, 900, 1800):
        assert told(queue, A, fitted, later=later) > later
    assert told(queue, A, fitted, later=360) > told(queue, A, fitted)


@pytest.mark.parametrize("every", [3, 10, 30])
def test_a_starved_class_is_not_told_less_as_priority_calls_are_answered_at_once(fitted, every):
    queue = answered(30, 60, C) + waiting([10, 20, 30], C) + answered(every, 0, A, -600, 0)
    by_time = [told(queue, C, fitted, later=later) for later in (0, 180, 300, 450, 600)]
    assert never_falls(by_time)
    assert by_time[-1] >= 600


def test_a_long_wait_does_not_shrink_when_priority_calls_begin_to_be_answered_at_once(fitted):
    queue = answered(100, 600, B, 5, 600) + waiting([300] * 5, B) + answered(10, 0, A, -715, 0)
    by_minute = [told(queue, B, fitted, later=60 * minute) for minute in range(12)]
    assert by_minute == sorted(by_minute)


@pytest.mark.parametrize("stood", [45, 100])
def test_one_quick_answer_in_a_large_busy_centre_does_not_starve_a_low_class(fitted, stood):
    # A call is answered every second, so the forty would be served within two minutes.
    priority = answered(1, 0, A, 0, 1) + answered(1, 15, A, 1, 1800)
    low = answered(2, 70, C, stood, 1800) + waiting(np.arange(40) * 4.0, C)
    assert told(priority + low, C, fitted) < 900


def test_fewer_agents_raise_it(fitted):
    line = waiting([10, 20, 30, 40, 50], A)
    ten = answered(18, 40, A)
    three = answered(60, 250, A, 0, 600) + answered(18, 40, A, 600)
    slow_line = waiting([10, 70, 130, 190, 240], A)
    assert told(three + slow_line, A, fitted) > 2 * told(ten + line, A, fitted)


@pytest.mark.parametrize(("ahead", "every"), [(100, 5), (300, 1), (1000, 0.5)])
def test_a_flood_far_beyond_history_is_told_about_what_it_will_take(fitted, ahead, every):
    takes = ahead * every
    queue = answered(every, takes, A) + waiting(np.arange(ahead) * every, A)
    assert takes / 2 < told(queue, A, fitted, 0.6) < takes * 2


def test_the_first_call_of_the_morning_gets_a_modest_estimate(fitted):
    assert 0 < told([], A, fitted) < 900


def test_nothing_is_promised_while_no_agent_is_at_work(fitted):
    assert told(waiting([30, 400], A), A, fitted) is None


def test_no_estimate_passes_the_longest_wait(fitted):
    queue = answered(3000, 3000, C, 2900) + waiting(np.arange(500) * 5.0, C)
    rules = replace(RULES, max_wait_seconds=7200.0)
    assert told(queue, C, fitted, 0.99, rules=rules) == 7200 < told(queue, C, fitted, 0.99) <= 21600


def test_a_caller_further_up_the_line_is_told_less(fitted):
    queue = waiting([90, 70, 50, 30, 10], A) + answered(20, 100, A)
    assert rises([told(queue, A, fitted, asking=place) for place in range(5)])
