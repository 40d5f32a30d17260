"""Features of the calls that have left the line.

Most count back by answers and not by minutes, so that they mean the same at any size of centre.
Spans count back from the latest answer and not from now, so that they stay as they are while a
line stands still.
"""

from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.units import Count, FallingCount, Seconds
from announcements.estimators.calibrated.queue_model import dispersion_of
from sites.records.calls import Floats, Mask
from sites.state.memo import cached_property
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

LATEST = 32  # marks that are looked at one by one
_BACK = np.arange(LATEST + 1)
_SUMS = (_BACK[:-1] < np.array([[4], [12], [LATEST]])).astype(np.float64)
# The odd millisecond keeps whole seconds off a span's edge, where rounding would decide.
SHORT_SECONDS, LONG_SECONDS, _HOUR_SECONDS = 119.999, 899.999, LOOKBACK_SECONDS - 0.001
_LONGEST_RING_SECONDS = 25.0


class ExitFeatures(NamedTuple):
    """A delayed call was answered after more than ring time. A lost one was not answered."""

    span_of_3_answers: Seconds
    span_of_8_answers: Seconds
    span_of_32_answers: Seconds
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
    last_delayed_wait: Seconds
    answered_in_2_minutes: FallingCount  # this span alone counts back from now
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


_UNREAD = ExitFeatures._make([None] * len(ExitFeatures._fields))


class Pace(NamedTuple):
    """Time for which a line stood, before each of the latest answers. Idle time is left out."""

    seconds_for_4: Value
    seconds_for_12: Value
    seconds_for_32: Value
    losses_per_second: Value  # of holding
    since_answer: Value
    since_delayed: Value
    answers: "LatestAnswers"

    @property
    def ago(self) -> Floats:
        return self.since_answer + self.answers.before

    @property
    def stood(self) -> Floats:
        return self.answers.stood

    @property
    def was_busy(self) -> Mask:
        return self.answers.was_busy

    @property
    def dispersion(self) -> Value:
        return self.answers.dispersion


@dataclass
class LatestAnswers:
    """By answer, newest first."""

    before: Floats  # seconds before the latest
    stood: Floats
    was_busy: Mask  # no agent was free, for the call waited longer than ringing explains

    @cached_property
    def dispersion(self) -> Value:
        return number(dispersion_of(self.stood[:13], self.was_busy[:13]))


def read_exits(moment: Moment, ranks: range) -> tuple[ExitFeatures, Pace]:
    exits, delayed_seconds, stood, answers = moment.per_answer(_read_answers, ranks)
    since = moment.since_last(Mark.ANSWERED, ranks)
    lost, lost_seconds = in_span(moment, Mark.UNANSWERED, ranks, since + LONG_SECONDS)
    exits = exits._replace(
        answered_in_2_minutes=moment.count(Mark.ANSWERED, ranks, SHORT_SECONDS),
        last_delayed_wait=(last_delayed := moment.last_wait(Mark.DELAYED, ranks)),
        # With the last wait added, a mean does not drop to zero when answers stop.
        delayed_wait_in_15_minutes=(delayed_seconds[0] + last_delayed)
        / (exits.delayed_in_15_minutes + 1),
        delayed_wait_in_hour=(delayed_seconds[1] + last_delayed) / (exits.delayed_in_hour + 1),
        lost_wait_in_15_minutes=lost_seconds / moment.larger(lost, 1),
        lost_in_2_minutes=moment.count(Mark.UNANSWERED, ranks, since + SHORT_SECONDS),
        lost_in_15_minutes=lost,
        held_in_vain=moment.total_wait(Mark.UNANSWERED, ranks, since - 0.001 * (since > 0.001)),
    )
    losses_per_second = (lost + 0.2) / (delayed_seconds[0] + lost_seconds + 300.0)
    since_delayed = moment.since_last(Mark.DELAYED, ranks)
    return exits, Pace._make((*stood, losses_per_second, since, since_delayed, answers))


def _read_answers(
    moment: Moment, ranks: range
) -> tuple[ExitFeatures, tuple[Value, Value], Value, LatestAnswers]:
    """What only a new answer changes. The features that depend on more are left as None."""
    (since, before, waits), larger = _latest_answers(moment, ranks), moment.larger
    is_known, is_delayed = before[:-1] < LOOKBACK_SECONDS, waits > moment.rules.ring_seconds
    stood = np.minimum(waits, before[1:] - before[:-1]) * is_delayed
    (of_4, of_12, _), (known_4, known_12, _) = plain(_SUMS @ waits), plain(_SUMS @ is_known)
    mean_of_12, spans = of_12 / larger(known_12, 1.0), plain(before)
    shortest = number(np.where(is_known, waits, waits[0]).min(axis=0))
    changes = number(_SUMS[1, :12] @ (np.abs(waits[:12] - waits[1:13]) * is_known[1:13]))
    long, hour = since + LONG_SECONDS, since + _HOUR_SECONDS
    delayed, delayed_seconds = in_span(moment, Mark.DELAYED, ranks, long)
    delayed_in_hour, delayed_seconds_in_hour = in_span(moment, Mark.DELAYED, ranks, hour)
    delayed_of_4, delayed_of_12, delayed_of_32 = plain(_SUMS @ is_delayed)
    exits = _UNREAD._replace(
        span_of_3_answers=spans[2],
        span_of_8_answers=spans[7],
        span_of_32_answers=spans[31],
        last_wait=number(waits[0]),
        mean_of_4_waits=of_4 / larger(known_4, 1.0),
        mean_of_12_waits=mean_of_12,
        longest_of_4_waits=number(waits[:4].max(axis=0)),
        shortest_of_32_waits=shortest,
        change_between_waits=changes / larger(known_12 - 1 + (spans[12] < LOOKBACK_SECONDS), 1),
        longest_stop=number(stood.max(axis=0)),
        delayed_of_4=delayed_of_4,
        delayed_of_12=delayed_of_12,
        delayed_of_32=delayed_of_32,
        answered_in_15_minutes=moment.count(Mark.ANSWERED, ranks, long),
        answered_in_hour=moment.count(Mark.ANSWERED, ranks, hour),
        delayed_in_15_minutes=delayed,
        delayed_in_hour=delayed_in_hour,
    )
    ringing = moment.smaller(3.0 * shortest + 2.0, _LONGEST_RING_SECONDS)
    # In a line, all waits may be alike. Then they are longer than the time between answers.
    in_line = mean_of_12 > spans[12] / 12
    answers = LatestAnswers(before[:-1], stood, is_delayed & ((waits > ringing) | in_line))
    return exits, (delayed_seconds, delayed_seconds_in_hour), plain(_SUMS @ stood), answers


def number(value: Value) -> Value:
    """As `plain`, for one value of each caller."""
    return value.item() if isinstance(value, np.generic) else value


def plain(rows: Floats) -> Value:
    """For one caller, Python's own numbers are several times as quick as NumPy's."""
    return rows.tolist() if rows.ndim == 1 else rows


def in_span(moment: Moment, mark: Mark, ranks: range, seconds: Value) -> tuple[Value, Value]:
    """`Moment.count` and `Moment.total_wait`, for the cost of one."""
    (tally, end), (_, start) = moment.position(mark, ranks), moment.position(mark, ranks, seconds)
    return end - start, (tally.totals_ms[end] - tally.totals_ms[start]) / 1000.0


def latest_marks(moment: Moment, mark: Mark, ranks: range) -> tuple[Floats, Floats]:
    """Newest first: the seconds since each and one more, and their waits."""
    tally, latest = moment.position(mark, ranks)
    entries = np.maximum(np.add.outer(-_BACK, latest), 0)
    times, totals_ms = (
        (np.asarray(column) if isinstance(column, array) else column)[entries]
        for column in (tally.times, tally.totals_ms)
    )
    return moment.now - times, (totals_ms[:-1] - totals_ms[1:]) / 1000.0


def _latest_answers(moment: Moment, ranks: range) -> tuple[Value, Floats, Floats]:
    """The seconds since the latest, how long before it each came, and their waits.

    Those that came an hour before it are unknown, and so are all if it is an hour old itself.
    """
    ago, waits = latest_marks(moment, Mark.ANSWERED, ranks)
    since = moment.since_last(Mark.ANSWERED, ranks)
    before = np.minimum(ago - since * (since < LOOKBACK_SECONDS), LOOKBACK_SECONDS)
    return since, before, waits * (before[:-1] < LOOKBACK_SECONDS)
