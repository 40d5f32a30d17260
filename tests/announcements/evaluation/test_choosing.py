import numpy as np

from announcements.evaluation.auto_choice import EstimatorTrial, choose


def trial(calibrated, erlang, calls=2000, seed=0, rank=0):
    """Independent costs about the given means, a call a minute. The other estimators are dear."""
    means = [calibrated, erlang, 900, 900, 900]
    costs = np.random.default_rng(seed).exponential(means, (calls, 5))
    return EstimatorTrial(np.full(calls, rank), 60.0 * np.arange(calls), costs)


def test_a_clearly_cheaper_estimator_takes_over_and_says_why():
    choice = choose(trial(50, 100), 0, 0.8, "erlang")
    assert choice.estimator == "calibrated"
    assert "2,000 recent calls of this class" in choice.reason
    assert f"erlang cost {choice.costs['erlang']:.1f}" in choice.reason


def test_auto_goes_back_when_erlang_is_clearly_cheaper():
    assert choose(trial(130, 100), 0, 0.8, "calibrated").estimator == "erlang"


def test_calibrated_wins_a_close_race_to_replace_erlang():
    race = trial(51, 100)
    race.costs[:, 4] = 0.99 * race.costs[:, 0]
    assert choose(race, 0, 0.8, "erlang").estimator == "calibrated"
    race.costs[:, 4] = 0.8 * race.costs[:, 0]
    assert choose(race, 0, 0.8, "erlang").estimator == "mean"


def test_equally_good_estimators_do_not_flap():
    current, changes = "erlang", 0
    for night in range(100):
        chosen = choose(trial(100, 100, calls=500, seed=night), 0, 0.8, current).estimator
        current, changes = chosen, changes + (chosen != current)
    assert changes <= 4  # the cheaper of each night would change about 50 times


def test_a_sure_but_slight_saving_is_not_worth_a_change():
    assert choose(trial(98, 100, calls=300_000), 0, 0.8, "erlang").estimator == "erlang"


def test_one_bad_quarter_of_an_hour_is_not_enough():
    even = trial(100, 100, calls=600)
    even.costs[:, 0] = even.costs[:, 1] + 1
    even.costs[:10, 1] += 3000
    assert choose(even, 0, 0.8, "erlang").estimator == "erlang"


def test_a_class_with_few_calls_is_judged_on_the_whole_site():
    choice = choose(trial(50, 100, rank=1), 0, 0.8, "erlang")
    assert (choice.estimator, "of all classes" in choice.reason) == ("calibrated", True)
