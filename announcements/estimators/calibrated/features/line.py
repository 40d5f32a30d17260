"""Features of the callers who wait. Calls that are out of turn do not count."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.exits import (
    LONG_SECONDS,
    SHORT_SECONDS,
    ExitFeatures,
    Pace,
)
from announcements.estimators.calibrated.features.units import (
    Count,
    FallingCount,
    RisingCount,
    RisingSeconds,
    Seconds,
)
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

_LONG_LINE_SECONDS, _STANDING_SECONDS = 120.0, 30.0


class CallerFeatures(NamedTuple):
    """What sets this caller apart from the rest of the line."""

    has_held: Count  # for more than ring time
    held: Seconds
    overtaken: Seconds  # how much later than the caller the level's last answered call came
    behind: Count  # in the level
    ring: Seconds
    higher: RisingCount
    higher_longest: RisingSeconds
    higher_paced: RisingSeconds  # the time that the queue takes to answer them
    lower: RisingCount
    earlier_in_other_queues: RisingCount
    higher_arrivals_in_2_minutes: RisingCount
    higher_arrivals_in_15_minutes: RisingCount
    spare_answers_in_5_minutes: FallingCount  # those that higher classes leave over
    spare_answers_in_hour: FallingCount


class LineFeatures(NamedTuple):
    """Each `paced` is the mean wait if the line moves on as it did for so many answers."""

    before: RisingCount  # callers who stand before this one
    anyone_before: RisingCount
    waiting: RisingCount
    unpassed: RisingCount  # those of them who came after the last call that was answered
    anyone_unpassed: RisingCount
    longest: RisingSeconds
    head_start: RisingSeconds  # of the longest-waiting caller over this one
    standstill: RisingSeconds  # for which somebody has waited with nobody answered
    paced_by_4: RisingSeconds
    paced_by_12: RisingSeconds
    paced_by_32: RisingSeconds
    paced_without_stops: RisingSeconds
    paced_with_losses: RisingSeconds  # some of those before will give up
    arrivals_in_2_minutes: RisingCount
    arrivals_in_15_minutes: RisingCount


class Backlog(NamedTuple):
    callers: Value  # ahead
    seconds: Value  # until the caller's turn, at the quickest pace that the line can have
    stalled_seconds: Value  # for which they have waited with nobody answered in the whole centre


def read_backlog(
    moment: Moment,
    lines: Sequence[LineFeatures],
    seen: Sequence[tuple[ExitFeatures, Pace]],
    staffing: Value,
) -> Backlog:
    """`lines` and `seen` are the level's, the queue's and the centre's."""
    level, queue, centre = lines
    (in_level, own_pace), (in_queue, _), (in_centre, pace) = seen
    ahead, larger = moment.ahead(), moment.larger
    # As if every agent of the centre served this queue.
    stage_seconds = pace.least_of_4_seconds / larger(staffing, 1.0)
    seconds = ahead * stage_seconds + larger(stage_seconds - in_centre.since_answer, 0.0)
    # Agents who answer others at once while this level stands are of no use to it.
    is_passed_over = (level.longest > _LONG_LINE_SECONDS) & (level.standstill > _STANDING_SECONDS)
    is_passed_over &= in_queue.since_answer < level.standstill
    # One quick answer shows no idle agent: in a large centre, somebody is always coming free.
    is_passed_over &= in_queue.since_delayed >= level.standstill
    at_own_pace = (level.before + 1) * own_pace.seconds_for_4 / larger(in_level.delayed_of_4, 1)
    seconds = larger(_less_losses(seconds, pace), (at_own_pace + level.standstill) * is_passed_over)
    stalled = moment.smaller(centre.standstill, queue.longest * (centre.unpassed > 0))
    return Backlog(ahead, seconds, stalled)


def read_caller(
    moment: Moment, queue: LineFeatures, exits: ExitFeatures, elsewhere: Value
) -> CallerFeatures:
    held, higher = moment.waited_seconds, moment.higher
    return CallerFeatures(
        has_held=moment.has_held,
        held=held * moment.has_held,
        overtaken=moment.larger(held - exits.since_answer - exits.last_wait, 0.0),
        behind=moment.waiting(moment.level) - moment.earlier(moment.level),
        ring=held * 0.0 + moment.rules.ring_seconds,
        higher=moment.waiting(higher),
        higher_longest=moment.longest_wait(higher),
        higher_paced=moment.waiting(higher) * queue.paced_by_12 / (queue.before + 1),
        lower=moment.waiting(moment.lower),
        earlier_in_other_queues=elsewhere,
        higher_arrivals_in_2_minutes=moment.count(Mark.QUEUED, higher, SHORT_SECONDS),
        higher_arrivals_in_15_minutes=moment.count(Mark.QUEUED, higher, LONG_SECONDS),
        spare_answers_in_5_minutes=_spare_answers(moment, 300.0),
        spare_answers_in_hour=_spare_answers(moment, LOOKBACK_SECONDS),
    )


def read_line(
    moment: Moment, ranks: range, before: Value, exits: ExitFeatures, pace: Pace
) -> LineFeatures:
    smaller, larger, held = moment.smaller, moment.larger, moment.waited_seconds
    waiting, longest = moment.waiting(ranks), moment.longest_wait(ranks)
    # A call that was passed even once may be waiting for other agents, or its exit may be lost.
    served_up_to = smaller(exits.since_answer + exits.last_wait + 0.5, LOOKBACK_SECONDS)
    answered_since = moment.count(Mark.ANSWERED, ranks, exits.since_answer + 0.5) > 0
    came_since = moment.count(Mark.QUEUED, ranks, served_up_to) - answered_since
    unpassed = smaller(larger(came_since, 0), waiting)
    standstill = smaller(larger(longest * (unpassed > 0), held), exits.since_answer)

    def paced(seconds: Value, answers: Value) -> Value:
        return (before + 1) * (seconds + 5.0) / (answers + 0.5)

    paced_by_12 = paced(pace.seconds_for_12 + standstill, exits.delayed_of_12)
    return LineFeatures(
        before=before,
        anyone_before=before > 0,
        waiting=waiting,
        unpassed=unpassed,
        anyone_unpassed=unpassed > 0,
        longest=longest,
        head_start=larger(longest - held, 0.0),
        standstill=standstill,
        paced_by_4=paced(pace.seconds_for_4 + standstill, exits.delayed_of_4),
        paced_by_12=paced_by_12,
        paced_by_32=paced(pace.seconds_for_32 + standstill, exits.delayed_of_32),
        paced_without_stops=paced(
            pace.seconds_for_32 - exits.longest_stop, larger(exits.delayed_of_32 - 1, 0)
        ),
        paced_with_losses=_less_losses(paced_by_12, pace),
        arrivals_in_2_minutes=moment.count(Mark.QUEUED, ranks, SHORT_SECONDS),
        arrivals_in_15_minutes=moment.count(Mark.QUEUED, ranks, LONG_SECONDS),
    )


def _less_losses(seconds: Value, pace: Pace) -> Value:
    """A line drains sooner when its callers give up at a steady rate (Whitt's fluid model)."""
    return np.log1p(pace.losses_per_second * seconds) / pace.losses_per_second


def _spare_answers(moment: Moment, seconds: float) -> Value:
    answers = moment.count(Mark.ANSWERED, moment.queue, seconds)
    return moment.larger(answers - moment.count(Mark.QUEUED, moment.higher, seconds), 0)
