"""Each rule between a forecast and a reply, by value, on a forecast that is given."""

import math
from dataclasses import dataclass

import pytest

from announcements.answering.decision import Answer, Ask, Forecaster, Outlook, hear
from announcements.estimators.base import Forecast
from announcements.estimators.table import ESTIMATORS
from sites.records.agents import AgentEvent
from sites.records.events import Outcome
from sites.state.live import LiveTimeline, LiveVisit
from sites.state.moment import QueueRules

NOW = 100_000.0


@dataclass
class Uniform(Forecast):
    """A wait, if there is one, is anything up to 1,000 s. It is its own estimator."""

    no_wait_chance: float = 0.0
    available: bool = True

    def seconds_if_waiting(self, gamma):
        return 1000 * gamma

    def forecast(self, moment, learned):
        return self


def heard(estimator, gamma=0.8, agents=(), waiting=(), asking=None, more=(), **ask):
    visits = [LiveVisit(NOW - ago, 0, 0, math.inf, Outcome.WAITING) for ago in waiting] + [*more]
    events = [AgentEvent(f"a{n}", state, NOW - 1) for n, state in enumerate(agents)]
    keyed = {(str(n), 0): visit._replace(order=n) for n, visit in enumerate(visits)}
    timeline = LiveTimeline(1, QueueRules(max_wait_seconds=1200), keyed, agent_events=events)
    with timeline.moment(0, NOW, (str(asking), 0)) as moment:
        found = hear(Outlook(moment, Forecaster(estimator)), Ask(gamma, **ask))
        limit = found.limited_by if found.answer == Answer.ESTIMATE else None
        return (
            Answer(found.answer).status,
            pytest.approx(found.estimate_seconds, nan_ok=True),
            limit,
        )


@pytest.mark.parametrize(
    ("chance", "gamma", "expected"),
    [
        (0.6, 0.8, ("estimate", 500, "")),
        (0.79, 0.8, ("estimate", 1000 / 21, "")),
        (0.8, 0.8, ("no_wait", 0, None)),
        (0.35, 0.3, ("no_wait", 0, None)),
        (0.0, 0.3, ("estimate", 300, "")),
    ],
)
def test_no_wait_is_said_where_its_chance_reaches_gamma(chance, gamma, expected):
    assert heard(Uniform(chance), gamma) == expected


@pytest.mark.parametrize("known", [{"all_agents_busy": True}, {"waiting": [3], "asking": 0}])
def test_a_caller_who_is_known_to_wait_gets_the_wait_of_such_callers(known):
    assert heard(Uniform(0.9), agents=["ready"], **known) == ("estimate", 800, "")


def test_a_ready_agent_means_no_wait_only_with_nobody_ahead():
    assert heard(Uniform(), agents=["ready"]) == ("no_wait", 0, None)
    assert heard(Uniform(available=False), agents=["ready"]) == ("no_wait", 0, None)
    assert heard(Uniform(), agents=["ready"], waiting=[1]) == ("estimate", 800, "")
    assert heard(Uniform(), agents=["paused"]) == ("estimate", 800, "")


@pytest.mark.parametrize(
    ("forecast", "others", "status"),
    [
        (Uniform(0.9, available=False), {}, "unavailable"),
        (Uniform(0.9), {"agents": ["offline"]}, "unavailable"),
        (Uniform(), {"agents": ["ready"], "withheld": Answer.DISABLED}, "disabled"),
    ],
)
def test_no_figure_is_given(forecast, others, status):
    assert heard(forecast, **others) == (status, math.nan, None)


def test_the_correction_multiplies_the_figure_up_to_the_longest_wait():
    assert heard(Uniform(), correction=1.25) == ("estimate", 1000, "")
    assert heard(Uniform(), correction=2.0) == ("estimate", 1200, "longest_wait")


@pytest.mark.parametrize("name", ESTIMATORS)
def test_answers_at_once_promise_nothing_after_a_pause_of_all_or_a_long_silence(name):
    def at_once(last_ago):
        agos = range(last_ago, 3000, 20)
        return [LiveVisit(NOW - ago, 0, 0, NOW - ago, Outcome.ANSWERED) for ago in agos]

    estimator = ESTIMATORS[name]
    assert heard(estimator, more=at_once(10))[0] == "no_wait"
    assert heard(estimator, more=at_once(10), agents=["paused"] * 3)[0] == "estimate"
    assert heard(estimator, more=at_once(900))[0] == "estimate"
