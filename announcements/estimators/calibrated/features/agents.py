"""Features of the agents and their conversations. What a site does not report reads as zero."""

from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.exits import SHORT_SECONDS, Pace
from announcements.estimators.calibrated.features.line import LineFeatures
from announcements.estimators.calibrated.features.units import (
    Count,
    FallingCount,
    FallingRatio,
    RisingCount,
    RisingSeconds,
    Seconds,
)
from announcements.estimators.calibrated.team import AGE_SECONDS, count_by_age
from sites.records.calls import Floats
from sites.state import queue_agents
from sites.state.agents import count_agents, count_chosen, staffing_ratio
from sites.state.duty import Duty
from sites.state.marks import any_of
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

_IDLE_SECONDS = (7, 20, 60, 180, 600)
_NEXT_CALL_SECONDS = 6.0  # between the end of a call and the next answer, while a line stands
_SOON_SECONDS, _LATELY_SECONDS = 240.0, 1500.0  # spans over which staffing is compared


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


class Crew(NamedTuple):
    """What the queue model needs of the agents. See `team.Team`."""

    working: Value
    paused: Value
    staffing_soon: Value  # these two are `Moment.staffing_ratio`
    staffing_lately: Value
    is_known: Value  # the ends of calls are reported. If not, the rest are zero.
    seats: Value  # the calls that those at work can hold at once
    ages: Value
    wrapping_up: Value
    soonest_seconds: Value
    latest_seconds: Value
    least_gap_seconds: Value
    mean_gap_seconds: Value
    answers_in_hour: Value  # of these agents, in any queue

    def at_present_strength(self, seconds: Floats, ago: Floats) -> Floats:
        """What the agents took `seconds` to do, so long ago, would take those at work now."""
        soon, lately = 1.0 / self.staffing_soon, 1.0 / self.staffing_lately
        before = (_LATELY_SECONDS * lately - _SOON_SECONDS * soon) / (
            _LATELY_SECONDS - _SOON_SECONDS
        )
        return seconds * np.where(ago < _SOON_SECONDS, soon, np.maximum(before, 0.2 * soon))

    def with_unnamed_calls(self, moment: Moment) -> "Crew":
        """A caller waits only if all are busy, so the calls in hand show how many they are."""
        begun, ended = (
            moment.position(m, moment.queue)[1] for m in (Mark.UNNAMED, Mark.UNNAMED_ENDED)
        )
        is_known = (begun > ended) & (moment.count(Mark.ENDED, moment.queue, LOOKBACK_SECONDS) > 0)
        seats = moment.larger(self.seats, (begun - ended) * is_known)
        return self._replace(is_known=self.is_known | is_known, seats=seats)


def read_agents(moment: Moment) -> tuple[AgentFeatures, Crew]:
    count, zero = len(AgentFeatures._fields), moment.now * 0.0
    if not moment.staff:
        crew = _no_crew(zero, zero, zero + 1, zero + 1)
        return AgentFeatures._make([zero] * (count - 2) + [zero + 1] * 2), crew
    values = moment.per_agent(_read_roster if moment.queue == moment.centre else _read_shared)
    crew = Crew._make(values[count:])
    return AgentFeatures._make(values[:count]), crew._replace(ages=np.asarray(crew.ages))


def read_conversations(
    moment: Moment, queue: LineFeatures, centre: LineFeatures, pace: Pace, working: Value
) -> Conversations:
    ranks, larger = moment.centre, moment.larger
    ended = moment.count(Mark.ENDED, ranks, LOOKBACK_SECONDS)
    length = moment.total_wait(Mark.ENDED, ranks, LOOKBACK_SECONDS) / larger(ended, 1)
    calm_seconds = moment.smaller(pace.since_delayed + _NEXT_CALL_SECONDS, LOOKBACK_SECONDS)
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


def _read_shared(roster: queue_agents.QueueAgents) -> tuple[Value, ...]:
    return _read_roster(roster, is_shared=True)


def _read_roster(roster: queue_agents.QueueAgents, is_shared: bool = False) -> tuple[Value, ...]:
    agents, working = count_agents(roster), roster.is_working
    on_call, ends = working & roster.is_on_call, agents.reports_ends
    idle_seconds = np.where(working & ~on_call, roster.idle_seconds, np.inf)
    free = [count_chosen(idle_seconds < seconds) * ends for seconds in _IDLE_SECONDS]
    has_logins = any_of(agents.reports_logins)
    ratios = [
        staffing_ratio(roster, seconds) if has_logins else ends * 0 + 1.0
        for seconds in (_SOON_SECONDS, _LATELY_SECONDS)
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
    if not any_of(ends):
        return *values, *_no_crew(agents.working, agents.paused, *ratios)
    return *values, *_read_crew(roster, is_shared, ratios)


def _read_crew(roster: queue_agents.QueueAgents, is_shared: bool, staffing: list[Value]) -> Crew:
    agents, on_call, habits = count_agents(roster), roster.is_on_call, roster.habits
    # Where a pause follows every call, those on such a pause are at work too.
    is_pausing = (roster.duty == Duty.PAUSED.value) & ~on_call
    is_pausing &= roster.idle_seconds < 3 * habits.gap_seconds
    at_work = (roster.is_working | is_pausing) & roster.is_in_team
    left_seconds = roster.wrap_up_left_seconds * (at_work & ~on_call)
    is_wrapping_up = left_seconds > 0
    latest_seconds = left_seconds.max(axis=0)
    answers = roster.answers(LOOKBACK_SECONDS, True) * (roster.duty > 0) if is_shared else None
    return Crew(
        agents.working,
        agents.paused,
        staffing_soon=staffing[0],
        staffing_lately=staffing[1],
        is_known=agents.reports_ends,
        seats=count_chosen(at_work) * habits.calls_at_once,
        ages=count_by_age(roster.seconds_since_answer, at_work & on_call),
        wrapping_up=count_chosen(is_wrapping_up),
        soonest_seconds=np.where(is_wrapping_up, left_seconds, latest_seconds).min(axis=0),
        latest_seconds=latest_seconds,
        least_gap_seconds=habits.least_gap_seconds,
        mean_gap_seconds=habits.mean_gap_seconds,
        answers_in_hour=agents.working * 0 if answers is None else answers.sum(axis=0),
    )


def _no_crew(working: Value, *more: Value) -> Crew:
    zero = working * 0
    ages = np.zeros((*np.shape(zero), len(AGE_SECONDS)), int)
    return Crew._make((working, *more, zero > 0, zero, ages, *[zero] * 6))
