"""Calls with odd times, and the ordinary times that stand in for them in the tallies.

A call that is dated a day early, or called back after three hours, says nothing of how long the
next caller will wait. Each wait or conversation is judged by the three of its kind and class that
ended just before it. An odd one counts as lasting their median. A line that has really slowed is
believed at once, since its calls still leave in turn.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sites.records.calls import Calls, Floats
from sites.records.events import Outcome
from sites.state.marks import (
    CONTEXT_SECONDS,
    LONGEST_WAIT_SECONDS,
    LOOKBACK_SECONDS,
    QueueRules,
    Value,
    earlier_of,
    later_of,
)

_OUT_OF_TURN_SECONDS = 300.0  # by less than this, calls pass each other in any centre
_LONG_TALK_SECONDS, _TALK_FACTOR = 900.0, 8.0
_NEVER = -1e12

Span = tuple[Value, Value]  # when a wait or a conversation ended, and when it began


class Kind(IntEnum):
    ANSWERED = 0  # while holding
    CALLED_BACK = 1
    UNANSWERED = 2
    TALK = 3


_KINDS = tuple(Kind)


class Starts(NamedTuple):
    """For each call, the times from which its wait and its conversation count."""

    wait: Floats
    talk: Floats


def stand_in(
    kind: Kind, span: Span, latest: Callable[[Kind], Sequence[Span]], rules: QueueRules
) -> tuple[Value, Value]:
    """Whether a span is odd, and the seconds to count if so. It serves one span or an array.

    `latest(kind)` gives the three that ended last before it, newest first.
    """
    at, began = span
    seconds = at - began
    alike = _Recent.of(latest(kind), at)
    if kind is Kind.TALK:
        is_long = seconds > later_of(_TALK_FACTOR * alike.longest, _LONG_TALK_SECONDS)
        return is_long & alike.are_three, alike.median
    answers = alike if kind is Kind.ANSWERED else _Recent.of(latest(Kind.ANSWERED), at)
    usual, unseen = alike.median, answers.are_none
    if kind is Kind.CALLED_BACK:  # the holders show how long the line is
        usual = usual * unseen + answers.median
    passed = answers.first_began - began > _OUT_OF_TURN_SECONDS
    alone = unseen & (seconds > later_of(3 * alike.longest, LOOKBACK_SECONDS))
    is_odd = passed | alone | (seconds > max(LONGEST_WAIT_SECONDS, rules.max_wait_seconds))
    if kind is not Kind.UNANSWERED:
        # It skipped some eight arrivals of a long line, as does one whose own arrival was lost.
        reach = _OUT_OF_TURN_SECONDS + 4 * (answers.last_began - answers.first_began)
        skipped = answers.are_three & (began - answers.last_began > reach)
        is_odd = is_odd | (skipped & (answers.median > later_of(2 * seconds, _OUT_OF_TURN_SECONDS)))
    # Nobody outwaits a line in which later calls are answered.
    return is_odd, earlier_of(usual, earlier_of(at - answers.first_began, LONGEST_WAIT_SECONDS))


class _Recent(NamedTuple):
    """Of three spans, those that ended within `CONTEXT_SECONDS`."""

    are_none: Value
    are_three: Value
    median: Value  # seconds; of two, the shorter
    longest: Value
    first_began: Value
    last_began: Value

    @classmethod
    def of(cls, spans: Sequence[Span], now: Value) -> "_Recent":
        (at1, from1), (at2, from2), (at3, from3) = spans
        since = now - CONTEXT_SECONDS
        none, has2, has3 = at1 <= since, at2 > since, at3 > since
        one = (at1 - from1) * (at1 > since)
        two, three = (at2 - from2) * has2 + one * (at2 <= since), (at3 - from3) * has3
        low, high = earlier_of(one, two), later_of(one, two)
        from1 = from1 * (at1 > since) + _NEVER * none
        from2, from3 = from2 * has2 + from1 * (at2 <= since), from3 * has3 + from1 * (at3 <= since)
        return cls(
            none,
            has3,
            later_of(low, earlier_of(high, three)),
            later_of(high, three),
            earlier_of(from1, earlier_of(from2, from3)),
            later_of(from1, later_of(from2, from3)),
        )


def starts_of(calls: Calls, rules: QueueRules) -> Starts:
    """For a replay."""
    starts = Starts(calls.queued_at.copy(), calls.exited_at.copy())
    began, answered = calls.queued_at, calls.outcome == Outcome.ANSWERED
    if rules.hours:
        began = np.maximum(began, rules.hours.at_each(calls, calls.exited_at, calls.rank >= 0)[1])
    ended_at = np.full(len(calls), np.inf) if calls.ended_at is None else calls.ended_at
    kinds = {
        Kind.ANSWERED: answered & ~calls.took_callback,
        Kind.CALLED_BACK: answered & calls.took_callback,
        Kind.UNANSWERED: ~answered & (calls.outcome != Outcome.WAITING),
        Kind.TALK: answered & np.isfinite(ended_at),
    }
    for rank in range(len(calls.classes)):
        own, rows, spans = np.flatnonzero(calls.rank == rank), {}, {}
        for kind, chosen in kinds.items():
            at, since = (
                (ended_at, calls.exited_at) if kind is Kind.TALK else (calls.exited_at, began)
            )
            found = own[chosen[own]]
            rows[kind] = found = found[np.lexsort((since[found], at[found]))]
            spans[kind] = at[found], since[found]
        for kind, (at, since) in spans.items():
            is_odd, seconds = stand_in(kind, (at, since), _latest_of(spans, at), rules)
            column = starts.talk if kind is Kind.TALK else starts.wait
            column[rows[kind][is_odd]] = (at - seconds)[is_odd]
    return starts


def _latest_of(spans: dict[Kind, Span], before: Floats) -> Callable[[Kind], list[Span]]:
    def latest(kind: Kind) -> list[Span]:
        at, began = (np.append([_NEVER] * 3, column) for column in spans[kind])
        end = at.searchsorted(before)
        return [(at[end - back], began[end - back]) for back in (1, 2, 3)]

    return latest


class LiveSpans:
    """One class's waits and conversations, each with the key of its visit, for the live path."""

    def __init__(self, rules: QueueRules) -> None:
        self._rules = rules
        self._spans: list[list[Any]] = [[(_NEVER, _NEVER, ())] * 3 for _ in Kind]
        self._changed_at = math.inf

    def add(self, kind: Kind, at: float, began: float, key: Any) -> None:
        insort(self._spans[kind], (at, began, key))
        if at < self._changed_at:
            self._changed_at = at

    def remove(self, kind: Kind, at: float, began: float, key: Any, *, is_old: bool) -> None:
        """An old span is no longer context for any that a moment reads."""
        del self._spans[kind][bisect_left(self._spans[kind], (at, began, key))]
        self._changed_at = min(self._changed_at, math.inf if is_old else at)

    def judge_anew(self) -> Iterator[tuple[Any, Kind, float | None]]:
        """The spans on which a change may bear, each with its stand-in's start if it is odd."""
        since, self._changed_at = self._changed_at, math.inf
        answers = self._spans[Kind.ANSWERED]
        recent = answers[bisect_left(answers, (since,)) - 3 :]
        after_long_wait = any(at - began > _OUT_OF_TURN_SECONDS for at, began, _ in recent)
        for kind, spans in zip(_KINDS, self._spans, strict=True):
            # Most are too short to be odd, unless they cut a long line short.
            least = _LONG_TALK_SECONDS if kind is Kind.TALK else _OUT_OF_TURN_SECONDS
            may_skip = after_long_wait and kind <= Kind.CALLED_BACK
            for at, began, key in spans[bisect_left(spans, (since,)) :]:
                is_odd, seconds = False, 0.0
                if may_skip or at - began > least:
                    is_odd, seconds = stand_in(
                        kind, (at, began), partial(self._latest, at), self._rules
                    )
                yield key, kind, at - seconds if is_odd else None

    def _latest(self, before: float, kind: Kind) -> list[Span]:
        end = bisect_left(self._spans[kind], (before,))
        return [span[:2] for span in self._spans[kind][end - 3 : end][::-1]]
