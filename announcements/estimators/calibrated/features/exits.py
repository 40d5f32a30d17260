"""Features of the calls that have left the line, within the last hour.

Most count back by answers and not by minutes, so that they mean the same at any size of centre.
"""

from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.units import Count, Seconds
from sites.records.calls import Floats
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

_LATEST = 32  # answers that are looked at one by one
_BACK = np.arange(_LATEST + 1)
_SUMS = (_BACK[:-1] < np.array([[4], [12], [_LATEST]])).astype(np.float64)
SHORT_SECONDS, LONG_SECONDS = 120.0, 900.0


class ExitFeatures(NamedTuple):
    """A delayed call was answered after more than ring time. A lost one was not answered."""

    since_answer: Seconds
    since_3_answers: Seconds
    since_8_answers: Seconds
    since_32_answers: Seconds
    last_wait: Seconds
    mean_of_4_waits: Seconds
    mean_of_12_waits: Seconds
    longest_of_4_waits: Seconds
    shortest_of_32_waits: Seconds  # how long it takes a free agent to pick up
    change_between_waits: Seconds  # the mean of the last 12
    longest_stop: Seconds  # of the line, before one of the last 32 answers
    delayed_of_4: Count
    delayed_of_12: Count
    delayed_of_32: Count
    since_delayed: Seconds
    last_delayed_wait: Seconds
    answered_in_2_minutes: Count
    answered_in_15_minutes: Count
    answered_in_hour: Count
    delayed_in_15_minutes: Count
    delayed_in_hour: Count
    delayed_wait_in_15_minutes: Seconds  # this and the next two are means
    delayed_wait_in_hour: Seconds
    lost_wait_in_15_minutes: Seconds
    lost_in_2_minutes: Count
    lost_in_15_minutes: Count
    held_in_vain: Seconds  # in all, by the calls lost since the last answer


class Pace(NamedTuple):
    """Time for which a line stood, before each of the latest answers. Idle time is left out."""

    seconds_for_4: Value
    seconds_for_12: Value
    seconds_for_32: Value
    least_of_4_seconds: Value
    losses_per_second: Value  # of holding


def read_exits(moment: Moment, ranks: range) -> tuple[ExitFeatures, Pace]:
    ago, waits = _latest_answers(moment, ranks)
    is_known, is_delayed = ago[:-1] < LOOKBACK_SECONDS, waits > moment.rules.ring_seconds
    stood = np.minimum(waits, ago[1:] - ago[:-1]) * is_delayed
    means = (_SUMS @ waits) / np.maximum(_SUMS @ is_known, 1.0)
    shortest = np.where(is_known, waits, waits[0]).min(axis=0)
    last_delayed = moment.last_wait(Mark.DELAYED, ranks)
    delayed, lost = (moment.count(m, ranks, LONG_SECONDS) for m in (Mark.DELAYED, Mark.UNANSWERED))
    delayed_seconds = moment.total_wait(Mark.DELAYED, ranks, LONG_SECONDS)
    lost_seconds = moment.total_wait(Mark.UNANSWERED, ranks, LONG_SECONDS)
    delayed_in_hour = moment.count(Mark.DELAYED, ranks, LOOKBACK_SECONDS)
    delayed_seconds_in_hour = moment.total_wait(Mark.DELAYED, ranks, LOOKBACK_SECONDS)
    delayed_of_4, delayed_of_12, delayed_of_32 = _SUMS @ is_delayed
    exits = ExitFeatures(
        since_answer=ago[0],
        since_3_answers=ago[2],
        since_8_answers=ago[7],
        since_32_answers=ago[31],
        last_wait=waits[0],
        mean_of_4_waits=means[0],
        mean_of_12_waits=means[1],
        longest_of_4_waits=waits[:4].max(axis=0),
        shortest_of_32_waits=shortest,
        change_between_waits=(np.abs(waits[:12] - waits[1:13]) * is_known[1:13]).sum(axis=0)
        / np.maximum(is_known[1:13].sum(axis=0), 1),
        longest_stop=stood.max(axis=0),
        delayed_of_4=delayed_of_4,
        delayed_of_12=delayed_of_12,
        delayed_of_32=delayed_of_32,
        since_delayed=moment.since_last(Mark.DELAYED, ranks),
        last_delayed_wait=last_delayed,
        answered_in_2_minutes=moment.count(Mark.ANSWERED, ranks, SHORT_SECONDS),
        answered_in_15_minutes=moment.count(Mark.ANSWERED, ranks, LONG_SECONDS),
        answered_in_hour=moment.count(Mark.ANSWERED, ranks, LOOKBACK_SECONDS),
        delayed_in_15_minutes=delayed,
        delayed_in_hour=delayed_in_hour,
        # With the last wait added, a mean does not drop to zero when answers stop.
        delayed_wait_in_15_minutes=(delayed_seconds + last_delayed) / (delayed + 1),
        delayed_wait_in_hour=(delayed_seconds_in_hour + last_delayed) / (delayed_in_hour + 1),
        lost_wait_in_15_minutes=lost_seconds / moment.larger(lost, 1),
        lost_in_2_minutes=moment.count(Mark.UNANSWERED, ranks, SHORT_SECONDS),
        lost_in_15_minutes=lost,
        held_in_vain=moment.total_wait(Mark.UNANSWERED, ranks, ago[0]),
    )
    losses_per_second = (lost + 0.2) / (delayed_seconds + lost_seconds + 300.0)
    return exits, Pace._make((*(_SUMS @ stood), stood[:4].min(axis=0), losses_per_second))


def _latest_answers(moment: Moment, ranks: range) -> tuple[Floats, Floats]:
    """Newest first: the seconds since each and one more, and their waits. Stale ones have none."""
    tally, latest = moment.position(Mark.ANSWERED, ranks)
    entries = np.maximum(np.add.outer(-_BACK, latest), 0)
    times, totals_ms = np.asarray(tally.times)[entries], np.asarray(tally.totals_ms)[entries]
    ago = np.minimum(moment.now - times, LOOKBACK_SECONDS)
    return ago, (totals_ms[:-1] - totals_ms[1:]) * (ago[:-1] < LOOKBACK_SECONDS) / 1000.0
