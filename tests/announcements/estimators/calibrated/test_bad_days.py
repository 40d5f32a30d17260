"""What callers hear on bad days at centres that report their agents, new or fitted."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from announcements.answering.decision import Answer, Ask, Forecaster, Outlook, hear
from announcements.estimators.calibrated.limits import Leeway
from announcements.estimators.table import PREFERRED
from benchmarks import true_wait
from simulations.agent_groups import AgentGroup
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event
from sites.state.replay import Timeline
from tests.announcements.estimators.calibrated.test_features import live_at
from tests.support.centres import RULES, calibrations, never_falls

NOW = 100_000.0


@pytest.fixture(scope="module", params=["new", "fitted"])
def learned(request):
    """The fit is of a centre that reported no agents, and so has much to unlearn."""
    return None if request.param == "new" else calibrations("small", 6)[0]


def back_to_back(agents, until_ago, gap=0.0, waited=40.0):
    """Three hours of calls of 200 to 400 s. Each agent's last ends a little before `until_ago`."""
    events, random = [], np.random.default_rng(0)
    for agent in range(agents):
        ended_at = NOW - until_ago - 5 * agent
        while ended_at > NOW - 10_000:
            answered_at, call = ended_at - random.uniform(200, 400), f"c{len(events)}"
            events += [
                Event(call, "queued", answered_at - waited, "A"),
                Event(call, "answered", answered_at, agent=f"a{agent}"),
                Event(call, "ended", ended_at, agent=f"a{agent}"),
            ]
            ended_at = answered_at - gap
    return [event for event in events if event.at <= NOW]


def line(agos):
    return [Event(f"w{n}", "queued", NOW - ago, "A") for n, ago in enumerate(agos)]


def states(names, state, ago):
    return [AgentEvent(name, state, NOW - ago) for name in names.split()]


def heard(events, learned, agent_events=(), later=0.0):
    calls = Calls.from_events("A", events, agent_events=agent_events)
    with live_at(calls, NOW, len(calls)).moment(0, NOW + later) as moment:
        found = hear(Outlook(moment, Forecaster(PREFERRED, learned)), Ask(0.8))
        return float(found.estimate_seconds), found.answer == Answer.ESTIMATE and found.limited_by


def test_twenty_callers_behind_five_busy_agents_wait_about_twenty_one_minutes(learned):
    seconds, limit = heard(back_to_back(5, -150, waited=1) + line(range(20)), learned)
    assert 1000 < seconds < 1600
    assert limit in ("queue_model", "")


def test_the_log_names_the_queue_model_where_it_overrules_the_network():
    fitted = calibrations("small", 6)[0]
    hasty = replace(fitted, least_change=np.full(11, -2.0), most_change=np.full(11, -2.0))
    events = back_to_back(5, -150) + line(range(20))
    seconds, limit = heard(events, hasty)
    assert (seconds, limit) == (pytest.approx(heard(events, None)[0], rel=0.05), "queue_model")
    free = replace(hasty, leeway=Leeway(4.0))
    unmoved = replace(free, least_change=np.zeros(11), most_change=np.zeros(11))
    assert heard(events, free) == (pytest.approx(heard(events, unmoved)[0] / 7.389, 1e-3), "")


def test_while_every_agent_is_paused_nobody_is_promised_a_prompt_answer(learned):
    told = states("a0 a1 a2", "ready", 11_000) + states("a0 a1 a2", "paused", 5)
    assert heard(back_to_back(3, 10, waited=1), learned, told)[0] > 240


def test_agents_in_wrap_up_answer_when_it_is_over(learned):
    events, told = back_to_back(2, 20, gap=120, waited=200), states("a0 a1", "ready", 11_000)
    assert heard(events, learned, told)[0] == pytest.approx(95, abs=8)
    assert heard(events, learned, told, later=60)[0] == pytest.approx(35, abs=8)


def test_a_dead_phone_that_repeats_ready_changes_nothing(learned):
    events, told = back_to_back(2, -150, waited=200), states("a0 a1", "ready", 11_000)
    dead = [event for ago in range(5, 11_000, 300) for event in states("dead", "ready", ago)]
    assert heard(events, learned, told + dead)[0] == pytest.approx(
        heard(events, learned, told)[0], rel=0.05
    )
    assert heard(events, learned, told + dead)[0] > 100


def test_two_queues_that_share_every_agent_are_one_line(learned):
    events, told = back_to_back(5, -150, waited=1800), states("a0 a1 a2 a3 a4", "ready", 11_000)
    calls = Calls.from_events("A", events + line(np.arange(30) * 60.0), agent_events=told)
    rank = np.random.default_rng(0).integers(2, size=len(calls)).astype(calls.rank.dtype)
    split = replace(calls, classes=("A", "B"), queues=("p", "q"), priorities=(0, 0), rank=rank)
    one, two = (
        PREFERRED.forecast(Timeline(each, RULES).at(0, np.array([NOW])), learned).seconds(0.8)
        for each in (calls, split)
    )
    assert two == pytest.approx(one, rel=0.08)


def test_a_line_of_two_hours_is_told_two_hours(learned):
    events = back_to_back(5, -150, waited=7200) + line(np.arange(120) * 60.0)
    assert heard(events, learned)[0] == pytest.approx(7400, rel=0.07)


def test_a_line_that_stands_while_every_call_goes_on_is_told_more_and_more(learned):
    events = back_to_back(20, -150) + line(range(10))
    figures, limits = zip(
        *(heard(events, learned, later=s) for s in range(120, 1800, 120)), strict=True
    )
    assert never_falls(figures)
    assert figures[-1] > 1800
    assert set(limits) <= {"", "queue_model", "stall"}


@pytest.mark.parametrize("kind", true_wait.KINDS)
def test_the_figure_is_near_the_true_wait(kind, monkeypatch):
    monkeypatch.setattr(true_wait, "FUTURES", 40)
    case = true_wait.draw_case(kind, "states", np.random.default_rng(len(kind)))
    cost, is_gross = true_wait.judged(
        true_wait.told_seconds(case.calls, Forecaster(PREFERRED)), case.waits
    )
    assert cost < 2.5
    assert not is_gross


@settings(max_examples=40, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    agents=st.sampled_from([3, 10, 30]),
    reports=st.sampled_from(["nothing", "ends", "states"]),
    back=st.integers(1, 12),
    fault=st.sampled_from(["a day early", "called back after hours", "ended next day"]),
)
def test_one_call_with_odd_times_moves_the_figures_of_others_by_under_a_tenth(
    learned, seed, agents, reports, back, fault
):
    scenario = Scenario(
        classes=["A"],
        rates_per_minute=[agents / 3.2],
        groups=[AgentGroup(agents=agents, reports=reports)],
        mean_service_seconds=200,
        mean_patience_seconds=900,
        days=0.2,
    )
    calls, now = simulate(scenario, seed, start=NOW), NOW + 0.17 * 86400
    over = np.flatnonzero((calls.outcome == 1) & (calls.exited_at < now))
    # The ordinary call in its place waited as those before it did.
    row, queued_at = over[-back], calls.queued_at.copy()
    queued_at[row] = calls.exited_at[row] - np.median(calls.wait_seconds[over[-back - 3 : -back]])
    order = np.argsort(queued_at, kind="stable")
    calls, is_odd = replace(calls, queued_at=queued_at)[order], order == row
    if fault == "ended next day" and reports != "nothing":
        odd = replace(
            calls, ended_at=calls.ended_at + 86400 * (calls.ended_at < now - 600) * is_odd
        )
    else:
        queued_at = calls.queued_at - (86400 if fault == "a day early" else 10_800) * is_odd
        odd = replace(calls, queued_at=queued_at)
        if fault == "called back after hours":
            odd = replace(odd, callback_at=np.where(is_odd, queued_at + 30, np.inf))
        odd = odd[np.argsort(queued_at, kind="stable")]
    usual, moved = (
        PREFERRED.forecast(
            Timeline(each, RULES).at(0, np.array([now])), learned
        ).seconds_if_waiting(0.8)
        for each in (calls, odd)
    )
    assert moved == pytest.approx(usual, rel=0.1), (seed, agents, reports, back, fault)


def test_a_site_fitted_on_ordinary_days_is_still_held_to_the_queue_model(monkeypatch):
    monkeypatch.setattr(true_wait, "FUTURES", 40)
    random = np.random.default_rng(1)
    case = true_wait.draw_case("crowd", "states", random)
    site = true_wait.fitted(case.usual, random)
    assert site.learned.leeway.size < 0.05
    assert true_wait.judged(true_wait.told_seconds(case.calls, site), case.waits)[0] < 2.5
