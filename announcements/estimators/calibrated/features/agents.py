"""Features of the agents and their conversations. What a site does not report reads as zero."""

from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.exits import SHORT_SECONDS, ExitFeatures
from announcements.estimators.calibrated.features.line import LineFeatures
from announcements.estimators.calibrated.features.units import (
    Count,
    FallingCount,
    FallingRatio,
    RisingCount,
    RisingSeconds,
    Seconds,
)
from sites.state import queue_agents
from sites.state.agents import count_agents, count_chosen, staffing_ratio
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

_IDLE_SECONDS = (7, 20, 60, 180, 600)
_NEXT_CALL_SECONDS = 6.0  # between the end of a call and the next answer, while a line stands


class AgentFeatures(NamedTuple):
    """Those who serve the caller's queue."""

    reports_answers: Count
    reports_ends: Count
    reports_logins: Count
    working: Count
    paused: Count
    nobody_logged_in: Count
    answered_in_5_minutes: Count
    on_calls: Count
    free_for_7_seconds: Count  # or less, and so probably still writing notes
    free_for_20_seconds: Count
    free_for_minute: Count
    free_for_3_minutes: Count
    free_for_10_minutes: Count
    ready: FallingCount
    none_ready: RisingCount
    staffing_over_4_minutes: FallingRatio  # those at work now, over their mean in that time
    staffing_over_25_minutes: FallingRatio


class Conversations(NamedTuple):
    """In the whole centre. A call that ends and is not followed by an answer frees an agent."""

    mean_length: Seconds
    ended_in_8_seconds: Count
    ended_in_30_seconds: Count
    freed_in_2_minutes: Count
    taken_in_2_minutes: Count  # more answers than ends
    freed_since_delay: Count
    taken_since_delay: Count
    # The mean wait if those at work served nobody but the callers before this one.
    staffed_for_queue: RisingSeconds
    staffed_for_centre: RisingSeconds


def read_agents(moment: Moment) -> AgentFeatures:
    if moment.staff:
        return AgentFeatures._make(moment.per_agent(_read_roster))
    zero = moment.now * 0.0
    nothing = AgentFeatures._make([zero] * len(AgentFeatures._fields))
    return nothing._replace(staffing_over_4_minutes=zero + 1, staffing_over_25_minutes=zero + 1)


def read_conversations(
    moment: Moment, queue: LineFeatures, centre: LineFeatures, exits: ExitFeatures, working: Value
) -> Conversations:
    ranks, larger = moment.centre, moment.larger
    ended = moment.count(Mark.ENDED, ranks, LOOKBACK_SECONDS)
    length = moment.total_wait(Mark.ENDED, ranks, LOOKBACK_SECONDS) / larger(ended, 1)
    calm_seconds = moment.smaller(exits.since_delayed + _NEXT_CALL_SECONDS, LOOKBACK_SECONDS)
    lately, since_delay = (
        (moment.count(Mark.ENDED, ranks, span) - moment.count(Mark.ANSWERED, ranks, span))
        * (ended > 0)
        for span in (SHORT_SECONDS, calm_seconds)
    )
    stage_seconds = length / larger(working, 0.5) * (working > 0)
    return Conversations(
        mean_length=length,
        ended_in_8_seconds=moment.count(Mark.ENDED, ranks, 8.0),
        ended_in_30_seconds=moment.count(Mark.ENDED, ranks, 30.0),
        freed_in_2_minutes=larger(lately, 0),
        taken_in_2_minutes=larger(-lately, 0),
        freed_since_delay=larger(since_delay, 0),
        taken_since_delay=larger(-since_delay, 0),
        staffed_for_queue=(queue.before + 1) * stage_seconds,
        staffed_for_centre=(centre.before + 1) * stage_seconds,
    )


def _read_roster(roster: queue_agents.QueueAgents) -> AgentFeatures:
    agents, working = count_agents(roster), roster.is_working
    on_call, ends = working & roster.is_on_call, agents.reports_ends
    idle_seconds = np.where(working & ~on_call, roster.idle_seconds, np.inf)
    free = [count_chosen(idle_seconds < seconds) * ends for seconds in _IDLE_SECONDS]
    has_logins = np.any(agents.reports_logins)
    ratios = [
        staffing_ratio(roster, seconds) if has_logins else ends * 0 + 1.0
        for seconds in (240.0, 1500.0)
    ]
    values = (
        agents.reports_answers,
        ends,
        agents.reports_logins,
        agents.working,
        agents.paused,
        agents.nobody_logged_in,
        count_chosen(working & (roster.seconds_since_answer < 300)),
        count_chosen(on_call) * ends,
        *free,
        agents.ready * ends,
        (agents.ready == 0) & ends,
        *ratios,
    )
    return AgentFeatures._make(values)
