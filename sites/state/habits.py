"""What a queue's agents do, whatever is reported of them: wrap-up, and several chats at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sites.records.calls import Ints
from sites.state.marks import (
    HISTORY_SECONDS,
    LONGEST_CALL_SECONDS,
    STANDING_SECONDS,
    Value,
    earlier_of,
    later_of,
)
from sites.state.steps import LONG_AGO_MS, Steps, to_ms

MOST_CHATS = 6
_LATEST = 32  # calls from which a habit is read
_BACK = np.arange(_LATEST)
_FEWEST = 3  # that show one
_LONGEST_GAP_MS = 600_000  # beyond this it is a break
_VALUES = 2**20  # more than any gap or count. Times fit in the other bits.
_OVERLAP_MS = 30_000  # an end may be dated this much after the agent's next answer
_CHAT_SHARE = 0.22  # of calls that overlap
_SINGLY_SHARE = 0.1  # chat agents too have nothing in hand when they come on duty
_CALL_MS, _HISTORY_MS, _STANDING_MS = map(
    to_ms, (LONGEST_CALL_SECONDS, HISTORY_SECONDS, STANDING_SECONDS)
)


class Habits(NamedTuple):
    """A gap runs from an agent's end of call to their next answer, while a caller waits.

    It takes in ringing and any pause. All are zero until three have been seen.
    """

    gap_seconds: Value  # the median
    mean_gap_seconds: Value  # without the longest, and none counts for more than ten minutes
    calls_at_once: Value
    least_gap_seconds: Value = 0.0  # but for the shortest tenth


def gaps_ms(answered_ms: Ints, ended_ms: Ints, held_from_ms: Ints) -> Ints:
    """For each row of an agent's answers, the gap before it, or -1 if nobody was waiting."""
    at_ms, free_ms = answered_ms[1:], ended_ms[:-1]
    waited = held_from_ms <= np.maximum(free_ms, at_ms - _STANDING_MS)
    is_gap = waited & (free_ms <= at_ms) & (at_ms - answered_ms[:-1] <= _CALL_MS)
    gaps = np.full(len(answered_ms), -1, np.int32)
    gaps[1:][is_gap] = np.minimum(at_ms - free_ms, _LONGEST_GAP_MS)[is_gap]
    return gaps


def calls_at_once(answered_ms: Ints, ended_ms: Ints, held_from_ms: Ints) -> Ints:
    """For each row, the calls in hand as it began, as known at its end; -1 if it has no end.

    A call that is still open then does not count, since its end may be lost. Zero is for a caller
    who was left to hold until the agent had nothing in hand.
    """
    has_ended = (ended_ms - answered_ms <= _CALL_MS) & (ended_ms >= answered_ms)
    count = 2 * has_ended.astype(np.int8) - 1
    until_ms = np.where(has_ended, ended_ms, LONG_AGO_MS)
    empty_ms = np.maximum.accumulate(np.minimum(ended_ms, answered_ms + _CALL_MS))[:-1]
    had_to_wait = held_from_ms <= answered_ms[1:] - _STANDING_MS
    count[1:] -= has_ended[1:] & had_to_wait & (empty_ms <= answered_ms[1:])
    for back in range(1, 2 * MOST_CHATS):
        overlaps = until_ms[:-back] > answered_ms[back:] + _OVERLAP_MS
        if not overlaps.any():
            break
        count[back:] += overlaps & (until_ms[:-back] <= until_ms[back:])
    return count


def habits_of(answers: Steps, queue: int | None, now_ms: Value) -> Habits:
    def read(make: Callable[..., Any], column: str, span_ms: int) -> Any:
        at_ms, _ = answers.derived(_in_order, column, queue)
        start, end = at_ms.searchsorted([now_ms - span_ms, now_ms], "right")
        if np.ndim(now_ms):
            return make(answers, queue, start, end)
        return answers.derived(make, queue, start, end)  # until the next call

    has_chats = answers.derived(_has_overlaps)
    at_once = read(_chats, "at_once", _HISTORY_MS - _CALL_MS) if has_chats else now_ms * 0 + 1
    median, mean, least = read(_gap_seconds, "gap_ms", _HISTORY_MS)
    return Habits(median, mean, at_once, least)


def _gap_seconds(answers: Steps, queue: int | None, start: Value, end: Value) -> list[Value]:
    gaps, count = _latest(answers.derived(_in_order, "gap_ms", queue)[1], start, end)
    callers = () if gaps.ndim == 1 else (np.arange(len(end)),)
    median, least = (gaps[*callers, -1 - n] for n in (count // 2, count * 9 // 10))
    mean = np.maximum(gaps[..., :-1], 0).sum(-1) / later_of(count - 1, 1)
    return [_plain(ms * (count >= _FEWEST) / 1000) for ms in (median, mean, least)]


def _chats(answers: Steps, queue: int | None, start: Value, end: Value) -> Value:
    values = answers.derived(_in_order, "at_once", queue)[1]
    calls, count = _latest(values, start, end)
    are_chats = (calls > 1).sum(-1) > later_of(count * _CHAT_SHARE, _FEWEST)
    # Transfers overlap too, but there callers must wait for an agent with nothing in hand.
    singly, at_once = (n[end - 1] - n[start - 1] for n in answers.derived(_kinds_so_far, queue))
    are_chats &= singly < later_of(at_once * _SINGLY_SHARE, _FEWEST)
    return _plain(1 + are_chats * (np.minimum(calls[..., -2], MOST_CHATS) - 1))


def _kinds_so_far(answers: Steps, queue: int | None) -> tuple[Ints, Ints]:
    values = answers.derived(_in_order, "at_once", queue)[1]
    return (values == 0).cumsum(), (values > 1).cumsum()


def _latest(values: Ints, start: Value, end: Value) -> tuple[Ints, Value]:
    """The last of `values[start:end]`, rising and with -1 for those missing, and how many."""
    rows = np.add.outer(end - 1, -_BACK)
    found = values[rows * (rows >= np.asarray(start)[..., None])]
    return np.sort(found), earlier_of(end - start, _LATEST)


def _plain(value: Value) -> Value:
    """For one caller, arithmetic on a NumPy number is slow."""
    return value if value.ndim else value.item()


def _in_order(answers: Steps, column: str, queue: int | None) -> tuple[Ints, Ints]:
    """The times at which a column's values became known, and those values."""
    columns, is_gap = answers.columns, column == "gap_ms"
    chosen = columns[column] >= 0
    rows = np.flatnonzero(chosen if queue is None else chosen & (columns["queue"] == queue))
    at_ms, values = columns["answered_ms" if is_gap else "ended_ms"][rows], columns[column][rows]
    # Sorting one key is several times as quick as sorting by two.
    keys = np.sort(np.append(LONG_AGO_MS * _VALUES, at_ms * _VALUES + values + 1))
    return keys // _VALUES, (keys % _VALUES - 1).astype(np.int32)


def _has_overlaps(answers: Steps) -> bool:
    return bool(answers.columns["at_once"].max(initial=0) > 1)
