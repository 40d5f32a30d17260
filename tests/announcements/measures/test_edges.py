"""Small cases, worked by hand, at the edges of each rule."""

import math

import numpy as np
import pytest
from scipy import stats

from announcements.answering.quantile_tracker import Correction, Observations, track_of
from announcements.measures.findings import Group, Judgement, groups_of
from announcements.measures.measure import ABANDONMENT, Measure
from announcements.measures.outcomes import Exclusion, Outcomes, exclusions, trusted
from announcements.measures.scoring import best_multiplier, cost, scores
from announcements.measures.shares import Share
from sites.records.events import Outcome
from sites.state.moment import QueueRules
from tests.announcements.measures.conftest import MONDAY, calls_of, told


def test_scores_of_four_calls():
    assert scores(np.array([10.0, 29.5, 30, 70]), np.full(4, 30.0), alpha=4) == {
        "calls": 4,
        "cost": (20 + 0.5 + 0 + 160) / 4,
        "coverage": 0.75,
        "mean_wait_seconds": 139.5 / 4,
        "mean_told_seconds": 30,
        "under_seconds": 40,
        "over_seconds": 10.25,
    }


def test_no_factor_is_cheaper_than_the_best():
    random = np.random.default_rng(0)
    said, waits, weights = random.uniform(5, 300, (3, 200))
    factors = [best_multiplier(waits, said, 0.8, weights), *np.geomspace(0.1, 10, 500)]
    best, *others = (weights @ cost(waits, factor * said, 0.8) for factor in factors)
    assert best <= min(others)


def test_a_wait_that_only_touches_an_untrusted_hour():
    since, until = np.array([0.0, 0, 199, 200]), np.array([99.0, 100, 300, 300])
    assert trusted(since, until, [(100, 200)]).tolist() == [True, False, False, True]


def test_a_call_that_left_at_the_longest_wait_is_not_lost():
    calls = calls_of(MONDAY, [3600, 3601], Outcome.LEFT)
    assert exclusions(calls, QueueRules(600, 2, 3600)).tolist() == [0, Exclusion.NO_EXIT]


def test_a_caller_who_left_as_the_figure_was_given_was_seen_for_no_time():
    rows = told(30, MONDAY, 10, Outcome.ABANDONED).having(asked_at=MONDAY + 10.5)
    assert rows.seen_seconds.tolist() == [0]


def test_a_call_that_was_told_nothing_has_no_kind_of_figure():
    rows = Outcomes.of(calls_of(MONDAY, 10), QueueRules())
    assert not (rows.is_lower_bound | rows.is_learned | rows.is_fallback).any()


def test_each_class_in_each_arm_has_its_own_patience():
    """Only in class B's first arm does anyone give up, so only its answer stands for two."""
    outcome = [Outcome.ANSWERED, Outcome.ANSWERED, Outcome.ABANDONED] + [Outcome.ANSWERED] * 2
    rows = told(60, MONDAY, [50, 50, 10, 50, 50], outcome, rank=[0, 1, 1, 0, 1])
    assert rows.refitted(np.array([0, 0, 0, 1, 1])).weight.tolist() == [1, 2, 0, 1, 1]


def test_only_calls_that_count_are_summed():
    rows = told(30, MONDAY, [10, 30, 50, math.inf], [Outcome.ANSWERED] * 3 + [Outcome.WAITING])
    total = Measure.of(rows).total
    assert (total.calls, total.beyond_weight, total.beyond_seconds) == (3, 1, 20)


def test_callers_are_worth_what_the_spread_of_their_hours_shows():
    part = np.tile([40.0, 60.0], 10)
    share = Share.of(part, np.full(20, 100.0), np.full(20, 100.0), hours=20)
    variance = 20 * (10 / 2000) ** 2 * (stats.t.ppf(0.999, 19) / stats.norm.ppf(0.999)) ** 2
    assert share == pytest.approx((0.5, 2000, 0.25 / variance))
    assert Share.of(*np.zeros((3, 2)), hours=1) == (0, 0, 0)


def test_a_measure_has_a_batch_for_each_hour_with_callers():
    at = MONDAY + np.arange(2000) * 36.0
    hung_up = np.arange(2000) % 100 < np.tile([40, 60], 10).repeat(100)
    rows = told(30, at, 10, np.where(hung_up, Outcome.ABANDONED, Outcome.ANSWERED))
    by_hour = Share.of(np.tile([40.0, 60.0], 10), *np.full((2, 20), 100.0), hours=20)
    assert Measure.of(rows).share(ABANDONMENT) == pytest.approx(by_hour)


def test_a_single_queue_is_no_group_of_its_own():
    names = [group.name for group in groups_of(calls_of(MONDAY, 10).layout, {})]
    assert names == ["", "class A", "class B"]


def test_two_quarter_hours_on_two_days_are_two_days():
    measure = Measure.of(told(30, MONDAY + np.array([0, 86400]), 10))
    assert len(Judgement([Group("", [0], measure)]).days) == 2


def test_agents_are_advised_for_the_hour_of_the_hang_ups_and_not_the_busiest():
    at = MONDAY + np.r_[np.linspace(9, 9.9, 300), np.linspace(14, 14.9, 200)] * 3600
    outcome = np.where(at > MONDAY + 12 * 3600, Outcome.ABANDONED, Outcome.ANSWERED)
    judged = Judgement([Group("", [0], Measure.of(told(30, at, 10, outcome)))])
    assert "14:00 to 15:00" in judged.faults[0].remedy[0]


def test_a_track_is_the_time_held_to_the_nearest_minute():
    held = np.array([0, 29.9, 30, 89.9, 90, 150, 210, 269.9, 270, 9000])
    assert (track_of(1, held) - track_of(1, 0)).tolist() == [0, 0, 1, 1, 2, 3, 4, 4, 5, 5]


def test_the_correction_steps_by_the_root_of_the_callers_of_about_two_days():
    def learn(count, waits, tick):
        columns = np.broadcast_arrays(np.zeros(count, int), 0.8, 60.0, 0.0, waits, True)
        before = correction.log_factor[0]
        correction.learn(Observations(*columns), tick)
        return correction.log_factor[0] - before

    correction = Correction(1)
    assert learn(400, np.repeat([30.0, 90.0], [320, 80]), 0) == pytest.approx(0)
    assert learn(1, 90.0, 2 * 86400) == pytest.approx(0.8 * 0.08 / math.sqrt(400 / math.e + 1))
