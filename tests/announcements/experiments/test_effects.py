from collections import Counter

import numpy as np
import pytest
from lifelines import NelsonAalenFitter
from scipy import stats

from announcements.experiments.conclusion import conclude, harms
from announcements.experiments.effects import HANG_UPS, HOLD, METRICS, Comparison, Interval
from announcements.experiments.hang_ups import hang_up_rates
from announcements.experiments.plan import power
from announcements.measures.outcomes import Exclusion, Outcomes
from announcements.measures.schedule import Rotation
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.state.moment import QueueRules

START, BLOCK = 1_740_960_000.0, 1800


def outcomes_of(queued_at, held, hung_up):
    outcome = np.where(hung_up, Outcome.ABANDONED, Outcome.ANSWERED).astype(np.int8)
    rank = np.zeros(len(queued_at), np.int16)
    return Outcomes.of(Calls(("A",), rank, queued_at, queued_at + held, outcome), QueueRules())


def experiment(groups, seed=0, hold=(60, 60), lost=(0.1, 0.1), each=10):
    """`each` callers in the counted part of every block. Blocks differ, and so do whole groups."""
    random, arms = np.random.default_rng(seed), len(hold)
    rotation = Rotation(START, BLOCK, arms, seed)
    schedule = rotation.schedule("abcd"[:arms], START + groups * arms * BLOCK)
    queued_at = (schedule.starts[:, None] + np.linspace(900, 1700, each)).ravel()
    arm = schedule.arm.repeat(each)
    spell = random.gamma(4, 1 / 4, groups).repeat(arms) * random.gamma(9, 1 / 9, groups * arms)
    held = random.exponential(np.array(hold)[arm] * spell.repeat(each))
    hung_up = random.random(len(arm)) < np.array(lost)[arm]
    return outcomes_of(queued_at, held, hung_up), schedule


def test_each_group_has_every_arm_once_and_every_order_comes_up():
    rotation = Rotation(START, BLOCK, 3, seed=7)
    schedule = rotation.schedule("abc", START + 600 * 3 * BLOCK)
    orders = Counter(map(tuple, schedule.arm.reshape(-1, 3).tolist()))
    assert all(sorted(order) == [0, 1, 2] for order in orders)
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 0.01
    assert [rotation.arm_at(at + BLOCK - 1) for at in schedule.starts] == schedule.arm.tolist()


def test_a_caller_counts_only_after_a_blocks_first_quarter_hour():
    schedule = Rotation(START, BLOCK, 2, 1).schedule("ab", START + 1)
    times = START + np.array([-1, 0, 899, 900, 1799, 1800, 2700, 3600])
    assert schedule.block_of(times).tolist() == [-1, -1, -1, 0, 0, -1, 1, -1]


def test_with_blocks_of_one_size_the_effect_is_the_paired_t_tests():
    outcomes, schedule = experiment(30, hold=(60, 45))
    means = outcomes.held_seconds.reshape(-1, 10).mean(axis=1)
    test = stats.ttest_rel(means[schedule.arm == 1], means[schedule.arm == 0])
    effect = Comparison(outcomes, schedule).effect(1, HOLD)
    assert effect.bounds() == pytest.approx(tuple(test.confidence_interval()))


def test_each_figure_by_hand():
    schedule = Rotation(START, BLOCK, 2, 1).schedule("ab", START + 1)
    held, hung_up = np.array([5.0, 20, 21, 19, 95]), np.array([1, 1, 1, 0, 0], bool)
    comparison = Comparison(outcomes_of(START + 900 + np.arange(5.0), held, hung_up), schedule)
    arm = schedule.arm[0]
    assert {m.name: comparison.level(arm, m).value for m in comparison.metrics} == {
        "abandoned_share": 0.6,
        "early_abandoned_share": 0.4,
        "hold_seconds": 32,
        "service_level": 0.2,
    }
    assert comparison.effect(1, HOLD) is None
    assert conclude(comparison, HOLD).sentences[0].startswith("Too few to judge.")


def test_one_who_hears_the_wait_and_never_joins_counts_as_lost():
    outcomes, schedule = experiment(10, lost=(0, 0))
    gone = (schedule.arm.repeat(10) == 1) & (np.arange(len(outcomes)) % 10 < 3)
    outcomes = outcomes.having(
        asked_at=outcomes.queued_at,
        queued_at=np.where(gone, np.nan, outcomes.queued_at),
        exclusion=np.where(gone, Exclusion.NEVER_QUEUED, Exclusion.NONE),
        gamma=0.8,
    )
    comparison = Comparison(outcomes, schedule)
    for name in ("abandoned_share", "early_abandoned_share"):
        assert comparison.effect(1, METRICS[name]).value == pytest.approx(0.3)


def test_a_winner_comes_with_its_trade():
    comparison = Comparison(*experiment(300, hold=(60, 30), lost=(0.1, 0.2)))
    found = conclude(comparison, HOLD)
    better, per_thousand, trade = found.sentences
    assert (found.winner, better[:56]) == (
        1,
        "“b” is better than “a” on the main measure: mean hold do",
    )
    # 30 s a caller is 500 minutes in a thousand calls.
    minutes, calls = (
        int(part.split()[-1])
        for part in per_thousand.split(" fewer min")[:1] + per_thousand.split(" more calls")[:1]
    )
    assert (minutes, calls) == pytest.approx((500, 100), rel=0.2)
    assert trade.startswith("There is a trade.")
    assert "worse on other measures: hang-ups up by" in trade
    assert conclude(comparison, HANG_UPS).winner == 0
    assert conclude(comparison, HOLD, is_complete=False, is_running=True).winner is None
    assert [harm[:45] for harm in harms(comparison, HOLD)] == [
        "“b” is clearly worse than “a”: hang-ups up by"
    ]


def test_no_difference_is_a_result_with_a_bound():
    comparison = Comparison(*experiment(100, lost=(0.1, 0.3)))
    found, bound = conclude(comparison, HOLD), max(map(abs, comparison.effect(1, HOLD).bounds()))
    assert found.winner is None
    assert found.sentences[0].endswith(f"and it is less than {bound:.1f} s either way.")


def test_an_interval_that_leaves_out_zero_is_never_called_no_difference():
    comparison = Comparison(*experiment(40, hold=(60, 42)))
    assert comparison.effect(1, HOLD).bounds()[1] < 0
    found = conclude(comparison, HOLD, is_complete=False)
    assert found.winner is None
    assert found.sentences[1].startswith("“b” had mean hold down by")
    assert "That may be chance" in found.sentences[1]


def test_without_any_hang_up_no_bound_of_zero_is_claimed():
    first, second = conclude(Comparison(*experiment(40, lost=(0, 0))), HANG_UPS).sentences[:2]
    assert first == "“b” and “a” did not differ at all in hang-ups."
    assert second.endswith("and no more calls lost.")


def test_four_like_arms_seldom_have_a_winner():
    runs = (experiment(40, seed, (60,) * 4, (0.1,) * 4, each=3) for seed in range(150))
    assert sum(conclude(Comparison(*run), HOLD).winner is not None for run in runs) <= 9


def test_looking_after_every_group_seldom_finds_a_difference():
    def finds(bounds, run):
        looks = (Interval.of(run[:n].mean(), (run[:n] - run[:n].mean()) / n) for n in range(6, 300))
        return any(low > 0 or high < 0 for low, high in map(bounds, looks))

    runs = np.random.default_rng(1).normal(size=(100, 300))
    assert sum(finds(Interval.sequential_bounds, run) for run in runs) <= 5
    assert sum(finds(Interval.bounds, run) for run in runs) > 25


def test_the_effect_that_history_promises_to_show_is_found_four_times_in_five():
    history, _ = experiment(336, each=4)  # two weeks
    promised = power(history, HOLD, weeks=1)
    runs = (
        experiment(168, seed, hold=(60 + promised.effect / 2, 60 - promised.effect / 2), each=4)
        for seed in range(1, 81)
    )
    assert 0.68 < np.mean([conclude(Comparison(*run), HOLD).winner == 1 for run in runs]) < 0.92
    assert "too small" not in promised.sentence
    assert "too small" in power(history, HANG_UPS, weeks=1).sentence
    assert "too little history" in power(history[:100], HOLD, weeks=1).sentence


def test_the_rate_of_hanging_up_is_lifelines_hazard():
    random = np.random.default_rng(2)
    patience, wait = 200 * random.weibull(1.5, 40_000), random.exponential(150, 40_000)
    held, edges = np.minimum(patience, wait), np.arange(0.0, 241, 30)
    rates = hang_up_rates(np.zeros(len(held)), held, patience < wait, edges)
    hazard = NelsonAalenFitter().fit(held, patience < wait).cumulative_hazard_at_times(edges)
    assert rates.per_minute == pytest.approx(2 * np.diff(hazard), rel=0.03)
