"""Features of the callers who wait. Calls that are out of turn do not count."""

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
    FallingSeconds,
    RisingCount,
    RisingSeconds,
    Seconds,
)
from sites.state.moment import HISTORY_SECONDS, LOOKBACK_SECONDS, Mark, Moment, Value


class CallerFeatures(NamedTuple):
    """What sets this caller apart from the rest of the line."""

    has_held: Count  # for more than ring time
    held: RisingSeconds
    held_at_last_answer: Seconds  # of the level
    overtaken: Seconds  # how much later than the caller the level's last answered call came
    trailing: Seconds  # and how much earlier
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
    idle: FallingSeconds  # the rest of the time since the last answer
    calm: FallingSeconds  # from the last delayed answer until the standstill
    paced_by_4: RisingSeconds
    paced_by_12: RisingSeconds
    paced_by_32: RisingSeconds
    paced_without_stops: RisingSeconds
    paced_with_losses: RisingSeconds  # some of those before will give up
    arrivals_in_2_minutes: RisingCount  # spans of arrivals leave out a standstill
    arrivals_in_15_minutes: RisingCount


def read_caller(
    moment: Moment, queue: LineFeatures, exits: ExitFeatures, pace: Pace, elsewhere: Value
) -> CallerFeatures:
    held, higher = moment.waited_seconds, moment.higher
    ties = moment.ties().items()
    first = sum((tie.later_go_first * moment.waiting(ranks) for ranks, tie in ties), held * 0.0)
    overtaken, stood = held - pace.since_answer - exits.last_wait, queue.standstill
    return CallerFeatures(
        has_held=moment.has_held,
        held=held * moment.has_held,
        held_at_last_answer=moment.larger(held - pace.since_answer, 0.0),
        overtaken=moment.larger(overtaken, 0.0),
        trailing=moment.larger(-overtaken, 0.0) * moment.has_held,
        behind=moment.waiting(moment.level) - moment.earlier(moment.level),
        ring=held * 0.0 + moment.rules.ring_seconds,
        higher=first,
        higher_longest=moment.longest_wait(higher),
        higher_paced=first * queue.paced_by_12 / (queue.before + 1),
        lower=moment.waiting(moment.lower),
        earlier_in_other_queues=elsewhere,
        higher_arrivals_in_2_minutes=moment.overtaking(SHORT_SECONDS + stood),
        higher_arrivals_in_15_minutes=moment.overtaking(LONG_SECONDS + stood),
        spare_answers_in_5_minutes=_spare_answers(moment, 299.999, stood),
        spare_answers_in_hour=_spare_answers(moment, LOOKBACK_SECONDS - 0.001, stood),
    )


def read_line(
    moment: Moment, ranks: range, before: Value, exits: ExitFeatures, pace: Pace
) -> LineFeatures:
    smaller, larger, held = moment.smaller, moment.larger, moment.waited_seconds
    waiting, longest = moment.waiting(ranks), moment.longest_wait(ranks)
    # A call that was passed even once may be waiting for other agents, or its exit may be lost.
    served_up_to = smaller(pace.since_answer + exits.last_wait, HISTORY_SECONDS - 0.5)
    # Those of the same second came after it, but it is not among them if its own date is odd.
    with_it, after_it = (
        moment.count(Mark.QUEUED, ranks, larger(served_up_to + s, 0.0)) for s in (0.5, -0.5)
    )
    came_since = larger(with_it - (pace.since_answer < LOOKBACK_SECONDS), after_it)
    unpassed = smaller(larger(came_since, 0), waiting)
    standstill = smaller(larger(longest * (unpassed > 0), held), pace.since_answer)

    def paced(seconds: Value, answers: Value) -> Value:
        return (before + 1) * (seconds + 5.0) / (answers + 0.5)

    paced_by_12 = paced(pace.seconds_for_12 + standstill, exits.delayed_of_12)
    # Those who were answered at once have just arrived, even if the feed dates one of them oddly.
    at_once = exits.answered_in_2_minutes - moment.count(Mark.DELAYED, ranks, SHORT_SECONDS)
    arrivals = moment.count(Mark.QUEUED, ranks, SHORT_SECONDS + standstill)
    return LineFeatures(
        before=before,
        anyone_before=before > 0,
        waiting=waiting,
        unpassed=unpassed,
        anyone_unpassed=unpassed > 0,
        longest=longest,
        head_start=larger(longest - held, 0.0),
        standstill=standstill,
        idle=pace.since_answer - standstill,
        calm=larger(pace.since_delayed - standstill, 0.0),
        paced_by_4=paced(pace.seconds_for_4 + standstill, exits.delayed_of_4),
        paced_by_12=paced_by_12,
        paced_by_32=paced(pace.seconds_for_32 + standstill, exits.delayed_of_32),
        paced_without_stops=paced(
            pace.seconds_for_32 - exits.longest_stop, larger(exits.delayed_of_32 - 1, 0)
        ),
        paced_with_losses=less_losses(paced_by_12, pace),
        arrivals_in_2_minutes=larger(arrivals, at_once),
        arrivals_in_15_minutes=moment.count(Mark.QUEUED, ranks, LONG_SECONDS + standstill),
    )


def less_losses(seconds: Value, pace: Pace) -> Value:
    """A line drains sooner when its callers give up at a steady rate (Whitt's fluid model)."""
    return np.log1p(pace.losses_per_second * seconds) / pace.losses_per_second


def _spare_answers(moment: Moment, seconds: float, stood: Value) -> Value:
    answers = moment.count(Mark.ANSWERED, moment.queue, seconds)
    return moment.larger(answers - moment.overtaking(seconds + stood), 0)
