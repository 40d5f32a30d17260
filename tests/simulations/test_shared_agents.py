"""Queues and agents who are told apart: against queueing theory, Ciw, and cases worked by hand."""

import math
from dataclasses import replace

import ciw
import numpy as np
import pytest

from simulations.agent_groups import AgentGroup
from simulations.scenario import Scenario, ScenarioError
from simulations.simulator import Arrivals, replicate, simulate
from sites.records.calls import NO_AGENT
from sites.records.events import Outcome
from tests.support.queueing import erlang_a, erlang_c


def desk(rate, group, **more):
    more = {"days": 40} | more
    return Scenario(classes=["A"], rates_per_minute=[rate], groups=[group], **more)


def two_queues(groups, **more):
    more = {"rates_per_minute": [1, 1], "service_cv": 0, "days": 0.1} | more
    return Scenario(classes=["all", "all"], queues=["sales", "support"], groups=groups, **more)


def play(scenario, times, ranks, patience=None):
    patience = None if patience is None else np.array(patience, float)
    return replicate(scenario, 1, Arrivals(np.array(times, float), np.array(ranks), patience))


def mean_waits(calls):
    return np.bincount(calls.rank, calls.wait_seconds) / np.bincount(calls.rank)


@pytest.mark.parametrize(("head_start", "order"), [(None, [2, 1]), (30, [2, 1]), (10, [1, 2])])
def test_a_head_start_overtakes_only_those_who_came_within_it(head_start, order):
    scenario = Scenario(
        classes=["A", "B"], rates_per_minute=[1, 1], agents=1, head_start_seconds=head_start
    )
    calls = play(replace(scenario, service_cv=0), [0, 5, 25], [1, 1, 0]).calls
    assert calls.exited_at[order] == pytest.approx([60, 120])


def test_queues_that_share_all_agents_oldest_first_wait_as_one_erlang_c_queue():
    scenario = two_queues([AgentGroup(agents=4)], rates_per_minute=[2, 0.6], service_cv=None)
    calls = simulate(replace(scenario, days=60), 1)
    assert mean_waits(calls) == pytest.approx(60 * erlang_c(2.6, 4) / 1.4, rel=0.06)


def test_queues_with_agents_of_their_own_wait_as_two_erlang_c_queues():
    groups = [AgentGroup(agents=3, skills=["sales"]), AgentGroup(agents=1, skills=["support"])]
    scenario = two_queues(groups, rates_per_minute=[2, 1], mean_service_seconds=[60, 30])
    calls = simulate(replace(scenario, service_cv=None, days=60), 2)
    assert mean_waits(calls) == pytest.approx([60 * erlang_c(2, 3), 30], rel=0.06)


def test_tied_classes_and_a_preferred_queue_wait_as_cobham_says():
    scenario = Scenario(
        classes=["A", "B", "C", "all"],
        queues=["sales"] * 3 + ["support"],
        priorities=[1, 2, 2, 1],
        rates_per_minute=[0.8, 0.6, 0.6, 0.8],
        groups=[AgentGroup(agents=4, skills={"sales": 1, "support": 2})],
        days=80,
    )
    shares = np.array([0, 0.2, 0.5, 0.7])
    by_level = 60 * erlang_c(2.8, 4) / 4 / ((1 - shares[:-1]) * (1 - shares[1:]))
    assert mean_waits(simulate(scenario, 3)) == pytest.approx(by_level[[0, 1, 1, 2]], rel=0.06)


def test_callers_abandon_and_balk_as_erlang_a_says():
    scenario = desk(4, AgentGroup(agents=3), mean_patience_seconds=120, balk_probability=0.2)
    calls, (busy, queue) = simulate(scenario, 4), erlang_a(4, 3, 0.5, 0.2)
    gone, held = calls.outcome == Outcome.ABANDONED, calls.wait_seconds > 0
    assert (gone & ~held).mean() == pytest.approx(busy * 0.2, rel=0.02)
    assert (gone & held).mean() == pytest.approx(0.5 * queue / 4, rel=0.03)


def test_ringing_and_wrap_up_take_an_agents_time_as_pollaczek_and_khinchine_say():
    group = AgentGroup(agents=1, mean_wrap_up_seconds=10)
    scenario = desk(1, group, mean_service_seconds=20, service_cv=0, mean_ring_seconds=6, days=100)
    mean, variance = 6 + 20 + 10, 6**2 / 4 + 10**2
    in_line = (variance + mean**2) / 60 / (2 * (1 - mean / 60))
    assert simulate(scenario, 5).wait_seconds.mean() == pytest.approx(in_line + 6, rel=0.03)


def test_a_time_out_sends_away_the_share_that_barrer_gives():
    calls = simulate(desk(0.8, AgentGroup(agents=1), timeout_seconds=120, days=100), 6)
    tail = 0.8 * math.exp(-0.2 * 2)
    left = calls.outcome == Outcome.LEFT
    assert left.mean() == pytest.approx(0.2 * tail / (1 - 0.8 * tail), rel=0.04)
    assert calls.wait_seconds[left] == pytest.approx(120)


def test_ties_with_lognormal_patience_and_talk_agree_with_ciw():
    def lognormal(mean, cv):
        variance = math.log1p(cv**2)
        return [ciw.dists.Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))]

    rates, talk = {"A": 1.0, "B": 1.0, "C": 1.0}, {"A": 0.5, "B": 1.5, "C": 1.0}
    ciw.seed(7)
    theirs = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={c: [ciw.dists.Exponential(rate)] for c, rate in rates.items()},
            service_distributions={c: lognormal(mean, 0.7) for c, mean in talk.items()},
            reneging_time_distributions={c: lognormal(0.75, 0.5) for c in rates},
            priority_classes={"A": 0, "B": 0, "C": 1},
            number_of_servers=[2],
        )
    )
    theirs.simulate_until_max_time(4000)
    scenario = Scenario(
        rates_per_minute=[1, 1, 1],
        priorities=[1, 1, 2],
        agents=2,
        mean_service_seconds=[30, 90, 60],
        service_cv=0.7,
        mean_patience_seconds=45,
        patience_cv=0.5,
        days=20,
    )
    ours, records = simulate(scenario, 7), theirs.get_all_records()
    for rank, name in enumerate(rates):
        its, calls = [r for r in records if r.customer_class == name], ours[ours.rank == rank]
        reneged = np.mean([r.record_type == "renege" for r in its])
        assert (calls.outcome == Outcome.ABANDONED).mean() == pytest.approx(reneged, rel=0.08)
        waited = np.mean([r.waiting_time for r in its])
        assert calls.wait_seconds.mean() / 60 == pytest.approx(waited, rel=0.06)


def test_a_share_of_those_who_give_up_call_again():
    scenario = desk(4, AgentGroup(agents=3), mean_patience_seconds=60, retry_probability=0.5)
    calls = simulate(scenario, 8)
    retrials = len(calls) - 4 * 40 * 1440
    assert retrials == pytest.approx(0.5 * (calls.outcome == Outcome.ABANDONED).sum(), rel=0.03)


def test_a_call_goes_to_the_group_that_prefers_it_and_overflows_after_the_delay():
    backup = AgentGroup(agents=1, skills={"support": 1, "sales": 2})
    scenario = two_queues([backup, AgentGroup(agents=1, skills=["sales"])])
    calls = play(scenario, [10, 11], [0, 0]).calls
    assert [calls.agent_id(row) for row in (0, 1)] == ["agent-2-1", "agent-1-1"]
    assert calls.exited_at.tolist() == [10, 11]
    later = replace(
        scenario, groups=[replace(backup, overflow_after_seconds=20), scenario.groups[1]]
    )
    assert play(later, [10, 11], [0, 0]).calls.exited_at.tolist() == [10, 31]


def test_hundreds_of_calls_may_be_due_to_overflow_at_once():
    backup = AgentGroup(agents=1, skills={"a": 2, "b": 1}, overflow_after_seconds=400)
    scenario = Scenario(
        classes=["A", "A"],
        queues=["a", "b"],
        rates_per_minute=[1, 1],
        groups=[backup],
        mean_service_seconds=0.5,
        service_cv=0,
    )
    calls = play(scenario, list(range(500)), [0] * 500).calls
    assert calls.exited_at.tolist() == list(range(400, 900))


def test_callers_queue_before_opening_and_agents_finish_their_calls_at_closing():
    scenario = desk(1, AgentGroup(agents=[0, 1, 0, 2]), service_cv=0, days=40 / 1440)
    calls = play(scenario, [100, 200, 1190, 1195], [0] * 4).calls
    assert calls.exited_at.tolist() == [600, 660, 1190, 1800]
    assert calls.ended_at.tolist() == [660, 720, 1250, 1860]
    assert [(e.agent, e.state, e.at) for e in calls.agent_events] == [
        ("agent-1-1", "ready", 600),
        ("agent-1-1", "offline", 1250),
        ("agent-1-1", "ready", 1800),
        ("agent-1-2", "ready", 1800),
    ]


def test_a_caller_who_takes_a_callback_keeps_the_place():
    options = {"callback_probability": 1, "callback_after_seconds": 30, "service_cv": 0}
    run = play(desk(1, AgentGroup(agents=1), **options), [0, 1, 2, 3], [0] * 4, [9, 40, 20, 40])
    assert run.calls.callback_at.tolist() == [math.inf, 31, math.inf, 33]
    assert run.calls.exited_at.tolist() == [0, 60, 22, 120]
    assert run.would_answer_at.tolist() == [0, 60, 120, 120]


def test_an_arrival_that_the_run_would_never_reach_is_refused():
    with pytest.raises(ScenarioError, match="Raise days"):
        play(desk(1, AgentGroup(agents=1), days=1), [5, 86400], [0, 0])


def test_breaks_take_their_share_of_an_idle_agents_time():
    group = AgentGroup(agents=1, mean_seconds_between_breaks=900, mean_break_seconds=300)
    events = simulate(desk(0.001, group, days=100), 9).agent_events
    paused = np.array([event.state == "paused" for event in events[:-1]])
    seconds = np.diff([event.at for event in events])
    assert seconds[paused].sum() / seconds.sum() == pytest.approx(0.25, rel=0.05)


BUSY_CENTRE = Scenario(
    classes=["A", "B", "C", "all", "all"],
    queues=["sales"] * 3 + ["support", "billing"],
    priorities=[1, 2, 2, 1, 1],
    rates_per_minute=[1, 1, 1, 2, 1],
    groups=[
        AgentGroup(agents=[3, 0, 2], skills=["sales", "support"], mean_wrap_up_seconds=20),
        AgentGroup(
            agents=[2, 4],
            skills={"billing": 1, "support": 2, "sales": 2},
            overflow_after_seconds=25,
            mean_seconds_between_breaks=900,
            mean_break_seconds=100,
            mean_wrap_up_seconds=10,
            pauses_for_wrap_up=True,
        ),
    ],
    mean_ring_seconds=4,
    days=0.125,
)


def test_the_wait_had_they_held_on_is_what_they_get_when_they_do():
    random = np.random.default_rng(10)
    times, ranks = np.sort(random.uniform(0, 10_800, 900)), random.integers(5, size=900)
    patience = random.exponential(60, 900)
    run = play(BUSY_CENTRE, times, ranks, patience)
    answered = run.calls.outcome == Outcome.ANSWERED
    assert np.array_equal(run.would_answer_at[answered], run.calls.exited_at[answered])
    assert (~answered).sum() > 200
    for row in np.flatnonzero(~answered):
        holding = np.where(np.arange(900) == row, math.inf, patience)
        again = play(BUSY_CENTRE, times, ranks, holding)
        assert again.calls.exited_at[row] == run.would_answer_at[row]


def test_an_agent_takes_one_call_at_a_time_of_their_own_queues_and_only_when_ready():
    calls = simulate(replace(BUSY_CENTRE, days=1, mean_patience_seconds=200), 11, start=5000.0)
    assert len(calls.agents) == 7
    for number, name in enumerate(calls.agents):
        own = calls[calls.agent == number]
        own = own[np.argsort(own.exited_at)]
        events = [event for event in calls.agent_events if event.agent == name]
        assert len(own) > 100
        assert (own.exited_at[1:] >= own.ended_at[:-1]).all()
        assert {own.queues[rank] for rank in own.rank} == set(events[0].queues)
        for at in (own.exited_at, own.ended_at - 0.001):
            latest = np.searchsorted([event.at for event in events], at, "right") - 1
            assert {events[index].state for index in latest} == {"ready"}


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        ("nothing", (False, False, False)),
        ("answers", (True, False, False)),
        ("ends", (True, True, False)),
        ("states", (True, True, True)),
    ],
)
def test_each_group_is_reported_as_far_as_it_says_and_the_calls_are_the_same(reports, expected):
    first, second = BUSY_CENTRE.groups
    whole = simulate(BUSY_CENTRE, 12)
    calls = simulate(replace(BUSY_CENTRE, groups=[replace(first, reports=reports), second]), 12)
    theirs = np.array([whole.agent_id(row).startswith("agent-1-") for row in range(len(whole))])
    assert np.array_equal(calls.exited_at, whole.exited_at)
    assert np.array_equal(calls.ended_at[~theirs], whole.ended_at[~theirs])
    assert expected == (
        (calls.agent[theirs] != NO_AGENT).any(),
        np.isfinite(calls.ended_at[theirs]).any(),
        any(event.agent.startswith("agent-1-") for event in calls.agent_events),
    )
