"""What a queue's agents do, whatever is reported of them: wrap-up, and several chats at once."""

from typing import NamedTuple

import numpy as np

from sites.records.calls import Ints
from sites.state.marks import (
    HISTORY_SECONDS,
    LONGEST_CALL_SECONDS,
    STANDING_SECONDS,
    Value,
    later_of,
)
from sites.state.steps import LONG_AGO_MS, Steps, to_ms

MOST_CHATS = 6
_LATEST = 32  # calls from which a habit is read
_BACK = np.arange(_LATEST)
_FEWEST = 3  # that show one
_LONGEST_GAP_MS = 600_000  # beyond this it is a break
_OVERLAP_MS = 30_000  # an end may be dated this much after the agent's next answer
_CHAT_SHARE = 0.22  # of calls that overlap. Transfers cause fewer.
_CALL_MS, _HISTORY_MS, _STANDING_MS = map(
    to_ms, (LONGEST_CALL_SECONDS, HISTORY_SECONDS, STANDING_SECONDS)
)


class Habits(NamedTuple):
    """A gap runs from an agent's end of call to their next answer, while a caller waits.

    It takes in ringing and any pause. Both are zero until three have been seen.
    """

    gap_seconds: Value  # the median
    mean_gap_seconds: Value  # without the longest, and none counts for more than ten minutes
    calls_at_once: Value


def gaps_ms(answered_ms: Ints, ended_ms: Ints, held_from_ms: Ints) -> Ints:
    """For each row of an agent's answers, the gap before it, or -1 if nobody was waiting."""
    at_ms, free_ms = answered_ms[1:], ended_ms[:-1]
    waited = held_from_ms <= np.maximum(free_ms, at_ms - _STANDING_MS)
    is_gap = waited & (free_ms <= at_ms) & (at_ms - answered_ms[:-1] <= _CALL_MS)
    gaps = np.full(len(answered_ms), -1, np.int32)
    gaps[1:][is_gap] = np.minimum(at_ms - free_ms, _LONGEST_GAP_MS)[is_gap]
    return gaps


def calls_at_once(answered_ms: Ints, ended_ms: Ints) -> Ints:
    """For each row, the calls in hand as it began, as known at its end; zero if it has no end.

    A call that is still open then does not count, since its end may be lost.
    """
    has_ended = (ended_ms - answered_ms <= _CALL_MS) & (ended_ms >= answered_ms)
    count, until_ms = has_ended.astype(np.int8), np.where(has_ended, ended_ms, LONG_AGO_MS)
    for back in range(1, 2 * MOST_CHATS):
        overlaps = until_ms[:-back] > answered_ms[back:] + _OVERLAP_MS
        if not overlaps.any():
            break
        count[back:] += overlaps & (until_ms[:-back] <= until_ms[back:])
    return count


def habits_of(answers: Steps, queue: int | None, now_ms: Value) -> Habits:
    gaps, count = _latest(answers, "gap_ms", queue, now_ms, _HISTORY_MS)
    are_enough, at_once = count >= _FEWEST, count * 0 + 1
    median = _nth_highest(gaps, count // 2)
    mean = np.maximum(gaps[..., :-1], 0).sum(-1) / later_of(count - 1, 1)
    if answers.derived(_has_overlaps):
        calls, count = _latest(answers, "at_once", queue, now_ms, _HISTORY_MS - _CALL_MS)
        are_chats = (calls > 1).sum(-1) > later_of(count * _CHAT_SHARE, _FEWEST)
        at_once = at_once + are_chats * (np.minimum(calls[..., -2], MOST_CHATS) - 1)
    return Habits(median * are_enough / 1000, mean * are_enough / 1000, at_once)


def _latest(
    answers: Steps, column: str, queue: int | None, now_ms: Value, span_ms: int
) -> tuple[Ints, Value]:
    """A column's latest values in the span, rising and with -1 for those missing, and how many."""
    at_ms, values = answers.derived(_in_order, column, queue)
    end = at_ms.searchsorted(now_ms, "right")
    start = later_of(at_ms.searchsorted(now_ms - span_ms, "right"), end - _LATEST)
    if not np.ndim(now_ms):
        return np.sort(np.append([-1, -1], values[start:end])), end - start
    rows = (end - 1)[:, None] - _BACK
    return np.sort(np.where(rows >= start[:, None], values[np.maximum(rows, 0)], -1)), end - start


def _nth_highest(values: Ints, n: Value) -> Value:
    return values[-1 - n] if values.ndim == 1 else values[np.arange(len(n)), -1 - n]


def _in_order(answers: Steps, column: str, queue: int | None) -> tuple[Ints, Ints]:
    """The times at which a column's values became known, and those values."""
    columns, is_gap = answers.columns, column == "gap_ms"
    chosen = columns[column] >= (0 if is_gap else 1)
    rows = np.flatnonzero(chosen if queue is None else chosen & (columns["queue"] == queue))
    at_ms, values = columns["answered_ms" if is_gap else "ended_ms"][rows], columns[column][rows]
    order = np.lexsort((values, at_ms))
    return np.append(LONG_AGO_MS, at_ms[order]), np.append(-1, values[order])


def _has_overlaps(answers: Steps) -> bool:
    return bool(answers.columns["at_once"].max(initial=0) > 1)
