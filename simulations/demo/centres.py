"""The demo's centres. A day's calls follow from its date, so any run can take up another's."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from announcements.estimators.peers import asterisk
from simulations.agent_groups import AgentGroup
from simulations.centres.staffing import whole_agents
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.records.agents import AgentEvent
from sites.records.calls import Calls, Floats
from sites.state.moment import QueueRules
from sites.state.replay import Timeline

DAY_SECONDS = 86400
HISTORY_DAYS = 7
_PERIOD_SECONDS = 1800
_SERVICE_SECONDS = 200
# Each group's share of the agents, and its preference for each queue that it serves.
_GROUPS = (
    (0.3, {"sales": 1, "support": 2}),
    (0.4, {"support": 1, "billing": 1}),
    (0.3, {"sales": 1, "support": 1, "billing": 1}),
)


class DemoCentre(NamedTuple):
    slug: str
    name: str
    timezone: str
    classes: tuple[str, ...]
    rates_per_minute: tuple[float, ...]  # by queue and class, at the peak
    logged_days: int  # before today, whose callers get announcements; each takes seconds to make
    queues: tuple[str, ...] = ()  # each has the classes; the agents are shared, and reported
    history_days: int = HISTORY_DAYS  # each gets a report, which takes a second or two
    on_trial: bool = False  # its phone system announces an average wait of its own


CENTRES = (
    DemoCentre("demo", "Demo, Paris", "Europe/Paris", ("A", "B", "C"), (1.2, 1.4, 1.2), 1),
    DemoCentre(
        "demo-west", "Demo, Denver", "America/Denver", ("A", "B"), (0.8, 1.4), 0, (), 2, True
    ),
    DemoCentre(
        "demo-centre",
        "Demo, Dublin",
        "Europe/Dublin",
        ("A", "B"),
        (0.4, 0.7, 0.5, 1.0, 0.2, 0.4),
        0,
        ("sales", "support", "billing"),
        history_days=3,
    ),
)


def calls_between(centre: DemoCentre, since: float, until: float) -> list[Calls]:
    """Those queued in [since, until), a day at a time, with all of that day's agent events."""
    days = range(int(since // DAY_SECONDS), int(until // DAY_SECONDS) + 1)
    whole = (_day(centre, day) for day in days)
    return [calls[slice(*calls.queued_at.searchsorted([since, until]))] for calls in whole]


@lru_cache(maxsize=12)
def _day(centre: DemoCentre, day: int) -> Calls:
    """`day` counts UTC days from 1970."""
    seed, start = ([each.slug for each in CENTRES].index(centre.slug), day), day * DAY_SECONDS
    calls = simulate(_scenario(centre, start, np.random.default_rng(seed)), seed, start=start)
    ids = [f"{datetime.fromtimestamp(start, UTC):%Y%m%d}-{row}" for row in range(len(calls))]
    incumbent = _average_waits(calls) if centre.on_trial else None
    return _as_crew(
        replace(calls, call_ids=np.array(ids, object), incumbent_seconds=incumbent), day
    )


def _average_waits(calls: Calls) -> Floats:
    """As Asterisk announces them."""
    timeline, seconds = Timeline(calls, QueueRules()), np.zeros(len(calls))
    for rank in range(len(calls.classes)):
        moment = timeline.on_arrival(rank)
        seconds[moment.rows] = asterisk(moment).round()
    return seconds


def _as_crew(calls: Calls, day: int) -> Calls:
    """Days are simulated apart, so two crews alternate, and each logs out when its day is done."""
    if calls.ended_at is None:
        return calls
    crew = {agent: agent + "ab"[day % 2] for agent in calls.agents}
    done_at = dict.fromkeys(calls.agents, (day + 1.0) * DAY_SECONDS)
    late = calls[calls.ended_at > max(done_at.values())].events()
    signs_of_life = [(event.agent, event.at) for event in late if event.agent]
    for agent, at in signs_of_life + [(event.agent, event.at) for event in calls.agent_events]:
        done_at[agent] = max(done_at[agent], at)
    logouts = (AgentEvent(agent, "offline", at + 1) for agent, at in done_at.items())
    events = (event._replace(agent=crew[event.agent]) for event in (*calls.agent_events, *logouts))
    return replace(calls, agents=tuple(crew.values()), agent_events=tuple(events))


def _scenario(centre: DemoCentre, start: int, random: np.random.Generator) -> Scenario:
    """Barely enough agents at any hour, so that there is mostly a queue when somebody looks."""
    zone = ZoneInfo(centre.timezone)
    starts = range(start, start + DAY_SECONDS, _PERIOD_SECONDS)
    hours = np.array([datetime.fromtimestamp(at, zone).hour for at in starts])
    peaks = np.exp(-(((hours - 10) / 2.5) ** 2)) + 0.8 * np.exp(-(((hours - 16) / 2.5) ** 2))
    rates = np.outer(0.55 + 0.45 * peaks, centre.rates_per_minute)
    load = rates.sum(axis=1) * _SERVICE_SECONDS / 60
    agents = np.rint(load / random.uniform(0.92, 1.14, len(load)))
    one_pool = {"classes": centre.classes, "agents": agents.tolist(), "warm_up_minutes": 60}
    return Scenario(
        **(_shared_agents(centre, agents) if centre.queues else one_pool),
        rates_per_minute=rates.tolist(),
        mean_service_seconds=_SERVICE_SECONDS,
        service_cv=1.0,
        mean_patience_seconds=900,
        retry_probability=0.2,
        period_minutes=_PERIOD_SECONDS // 60,
    )


def _shared_agents(centre: DemoCentre, agents: Floats) -> dict[str, Any]:
    groups = [
        AgentGroup(
            agents=whole_agents(1.2 * share * agents),  # the fifth more is for wrap-up and breaks
            skills=skills,
            mean_wrap_up_seconds=15,
            pauses_for_wrap_up=True,
            mean_seconds_between_breaks=5400,
        )
        for share, skills in _GROUPS
    ]
    return {
        "classes": centre.classes * len(centre.queues),
        "queues": [queue for queue in centre.queues for _ in centre.classes],
        "groups": groups,
        "mean_ring_seconds": 1,
        "callback_probability": 0.2,
        "callback_after_seconds": 120,
        "callback_pick_up_probability": 0.9,
    }
