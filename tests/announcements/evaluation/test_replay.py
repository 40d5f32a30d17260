from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial

import numpy as np
import pytest

from announcements.estimators.archive import queued_between
from announcements.estimators.calibrated.network import KNOTS
from announcements.evaluation.replay import HISTORY_SECONDS, replay
from announcements.evaluation.replayed_replies import Replies, _hold_to_promises
from announcements.measures.scoring import best_multiplier, cost, scored
from simulations.prior import learn_prior
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.feeds.history.reader import ReadOptions, read_history
from sites.records.calls import Calls
from sites.records.events import Outcome
from tests.support.centres import DAY, RULES, SMALL, START, centre, past_of


def of_scored_calls(replayed, gamma):
    """Waits and announcements, where Erlang is defined."""
    told = replayed.told_seconds[gamma]
    kept = scored(replayed.calls, RULES) & np.isfinite(told["erlang"])
    return replayed.calls.wait_seconds[kept], {name: column[kept] for name, column in told.items()}


def test_changing_later_calls_changes_no_earlier_estimate():
    calls = centre("small", 4)
    cut = calls.queued_at[(calls.queued_at > START + 2 * DAY) & (calls.wait_seconds > 100)][3] + 50
    later = calls.exited_at > cut
    changed = replace(
        calls,
        rank=np.where(calls.queued_at > cut, 0, calls.rank),
        exited_at=calls.exited_at + 500 * later,
        outcome=np.where(later, 3 - calls.outcome, calls.outcome),
    )
    before, after = (replay(each, RULES, [0.8]).told_seconds[0.8] for each in (calls, changed))
    earlier = calls.queued_at <= cut
    for name in before:
        np.testing.assert_allclose(before[name][earlier], after[name][earlier], rtol=1e-12)
        assert not np.allclose(before[name][~earlier], after[name][~earlier], equal_nan=True)


def test_history_read_a_day_at_a_time_gives_the_same_estimates():
    calls, since = centre("small", 4), START + 3 * DAY
    recent = calls[calls.queued_at >= since - HISTORY_SECONDS]
    whole = replay(calls, RULES, [0.7], since=since).told_seconds[0.7]
    read = replay(recent, RULES, [0.7], since=since, load=partial(queued_between, calls))
    for name, told in read.told_seconds[0.7].items():
        np.testing.assert_allclose(told, whole[name])


@pytest.mark.parametrize("calls", [0, 1, 3, 2000])
def test_every_call_gets_a_value_however_short_the_history(calls):
    told = replay(centre("small", 4)[:calls], RULES, [0.05]).told_seconds[0.05]["calibrated"]
    assert len(told) == calls
    assert np.all((told > 0) & (told <= RULES.max_wait_seconds))


@pytest.mark.parametrize(
    ("name", "days", "most_of_erlang"), [("small", 10, 0.6), ("busy", 4, 1.03)]
)
def test_it_is_cheap_and_covers_gamma_on_simulated_centres(name, days, most_of_erlang):
    replayed = replay(centre(name, days), RULES, [0.25, 0.65, 0.9], since=START + days // 2 * DAY)
    for gamma in replayed.told_seconds:
        waits, told = of_scored_calls(replayed, gamma)
        ours, erlang = (cost(waits, told[name], gamma).sum() for name in ("calibrated", "erlang"))
        assert ours <= most_of_erlang * erlang
        assert np.mean(waits <= told["calibrated"]) == pytest.approx(gamma, abs=0.03)


def test_on_its_first_day_it_is_no_worse_than_erlang_where_erlang_is_right():
    always_busy = Scenario(
        classes=["A"], rates_per_minute=[52], agents=50, mean_patience_seconds=3000, days=0.5
    )
    replayed = replay(simulate(always_busy, seed=3), RULES, [0.6, 0.9])
    for gamma in replayed.told_seconds:
        waits, told = of_scored_calls(replayed, gamma)
        ours, erlang = (cost(waits, told[name], gamma).sum() for name in ("calibrated", "erlang"))
        assert ours <= 1.03 * erlang


def test_a_class_with_a_team_of_its_own_is_not_taken_for_a_starved_one():
    def team(rate, utilisation):
        scenario = replace(
            SMALL, classes=["A"], rates_per_minute=[rate], agents=None, utilisation=utilisation
        )
        return simulate(replace(scenario, days=3), seed=1, start=START)

    rows = [
        ("", rank, *row)
        for rank, calls in enumerate([team(3, 0.6), team(0.5, 1.2)])
        for row in zip(calls.queued_at, calls.exited_at, calls.outcome, strict=True)
    ]
    replayed = replay(Calls.from_rows("AB", rows), RULES, [0.8], since=START + 2 * DAY)
    own = scored(replayed.calls, RULES) & (replayed.calls.rank == 1)
    waits, told = replayed.calls.wait_seconds[own], replayed.told_seconds[0.8]["calibrated"][own]
    # Half give up, mostly in long waits, so the answered are covered a little more often than γ.
    assert 0.8 < np.mean(waits <= told) < 0.88


def test_it_beats_the_best_tuned_rule_on_the_bank(shared):
    files = [shared / "data" / f"bank-1999-0{month}.csv" for month in (3, 4)]
    since = datetime(1999, 4, 22, tzinfo=UTC).timestamp()
    replayed = replay(read_history(files, ReadOptions()).calls, RULES, [0.8], since=since)
    waits, told = of_scored_calls(replayed, 0.8)
    ours = cost(waits, told.pop("calibrated"), 0.8).sum()
    tuned = (rule * best_multiplier(waits, rule, 0.8) for rule in told.values())
    assert ours < 0.8 * min(cost(waits, rule, 0.8).sum() for rule in tuned)


def test_the_peers_rules_give_what_is_worked_out_by_hand():
    answered, abandoned = Outcome.ANSWERED, Outcome.ABANDONED
    rows = [
        ("a", 0, 0, 40, answered),  # H = 10
        ("b", 1, 10, 100, answered),  # answered third: H = (3 × 8 + 90) / 4 = 28.5
        ("c", 0, 50, 52, answered),  # answered second: H = (3 × 10 + 2) / 4 = 8
        ("d", 1, 60, 200, abandoned),
        ("e", 1, 110, 300, answered),
        ("f", 0, 120, 300, answered),
    ]
    told = replay(Calls.from_rows("AB", rows), RULES, [0.5]).told_seconds[0.5]
    assert told["asterisk"].tolist() == [0, 0, 10, 8, 28.5, 28.5]
    assert told["last_wait"].tolist() == [0, 0, 40, 0, 90, 40]
    assert told["head_of_line"].tolist() == [0, 0, 0, 50, 50, 0]


def test_the_constant_is_a_fractile_of_earlier_days():
    rows = [("", 0, 1000.0 * n, 1000.0 * n + 10 * n, Outcome.ANSWERED) for n in (1, 2, 6, 100)]
    told = replay(Calls.from_rows("A", rows), RULES, [0.5]).told_seconds[0.5]
    assert told["constant"].tolist() == [60, 60, 60, 20]


def test_the_recipe_of_the_prior_learns_from_a_few_centres():
    examples = past_of(centre("small", 4)).before(date(2025, 1, 3))[date(2025, 1, 2)]
    waited = (examples.wait_seconds > 0) & ~examples.censored
    told = np.exp(learn_prior(centres=25, steps=300).log_seconds(examples.inputs[waited])[:, 3])
    waits, gamma = examples.wait_seconds[waited], KNOTS[3]
    assert cost(waits, told, gamma).sum() < cost(waits, np.quantile(waits, gamma), gamma).sum()


def test_a_replayed_repeat_beyond_the_longest_step_is_not_held_down():
    """After "about 25 minutes", a step up to 30 is a wobble, and "more than 30" is not."""
    estimates, rounded = np.array([[1500.0, 1790, 1500, 1812], [1500, 1800, 1500, 1800]])
    replies = Replies(np.zeros(4), estimates, rounded)
    _hold_to_promises(replies, np.array([0, 60, 0, 60]))
    assert replies.announced_seconds.tolist() == [1500, 1500, 1500, 1800]
