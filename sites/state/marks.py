"""Marks: the things that happen to a call, which a moment counts."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from sites.records.events import Outcome
from sites.records.hours import SiteHours

# A number for one caller, or an array with an entry per caller.
Value = Any

# What counts as recent. Spans of agents, and readings of the latest marks, reach this far back.
LOOKBACK_SECONDS = 3600.0
# No span of calls reaches further back. A small team ends too few calls in an hour to learn from.
HISTORY_SECONDS = 3 * 3600.0
# What is made of a call depends on no call that ended longer than this before it.
CONTEXT_SECONDS = 3600.0
# Unless a site sets its own limit, a call with no exit is taken as lost after the first of these.
# In a long line, which calls are leaving after `LONG_WAIT_SECONDS`, it may stay until the second.
LOST_SECONDS, LONGEST_WAIT_SECONDS = 3600.0, 6 * 3600.0
LONG_WAIT_SECONDS = LOST_SECONDS / 2
# A call is not in turn once this many later calls of its class have been answered.
PASSES = 5
# Longer than ringing takes. An agent who lets a caller hold this long is not ready.
STANDING_SECONDS = 60.0
# A call that is answered this soon after something else happened was ringing already.
RINGING_SECONDS = 5.0
# By then the end of a conversation is taken as lost.
LONGEST_CALL_SECONDS = LOOKBACK_SECONDS
# How long a call with no known agent and no known end is taken to occupy somebody.
UNNAMED_CALL_SECONDS = 900.0


@dataclass(frozen=True)
class QueueRules:
    window_seconds: float = 600.0  # τ
    ring_seconds: float = 2.0  # shorter waits are ring time
    max_wait_seconds: float = 0.0  # no wait or figure is longer; zero if the site sets no limit
    hours: SiteHours = field(default_factory=SiteHours)
    follows_line: bool = False  # the limit holds only in a long line; see `lost_seconds`

    def __post_init__(self) -> None:
        if not self.max_wait_seconds:
            object.__setattr__(self, "max_wait_seconds", LONGEST_WAIT_SECONDS)
            object.__setattr__(self, "follows_line", True)

    @property
    def lost_seconds(self) -> float:
        """By then a call's exit is taken as lost, unless `Moment.is_long_line`."""
        return min(self.max_wait_seconds, LOST_SECONDS if self.follows_line else math.inf)

    @property
    def memory_seconds(self) -> float:
        """The live path needs the calls of this much of the past."""
        return max(HISTORY_SECONDS + CONTEXT_SECONDS, self.lost_seconds)


class Details(NamedTuple):
    """What a site may leave unsaid about a call."""

    has_agent: Value = False
    ended_at: Value = math.inf
    callback_at: Value = math.inf
    # By its queue's hours, at its exit. Time spent closed says nothing of how long callers wait.
    is_open: Value = True
    opened_at: Value = -math.inf

    def waited_from(self, queued_at: Value) -> Value:
        is_known = isinstance(self.opened_at, np.ndarray) or self.opened_at > -math.inf
        return later_of(queued_at, self.opened_at) if is_known else queued_at


_NO_DETAILS = Details()


class Mark(Enum):
    """Things that happen to a call, each at one time."""

    QUEUED = "queued"
    DEPARTED = "departed"  # stopped counting as waiting, for any reason
    ANSWERED = "answered"
    DELAYED = "delayed"  # answered after more than ring time
    ABANDONED = "abandoned"
    UNANSWERED = "unanswered"  # abandoned or left
    STOOD = "stood"  # made any exit after `STANDING_SECONDS` or more
    CALLBACK = "callback"  # took a callback, and kept the place
    CALLBACK_DEPARTED = "callback departed"
    ENDED = "ended"  # the conversation was over; its "wait" is the time since the answer
    UNNAMED = "unnamed"  # answered, and we do not know by whom
    UNNAMED_ENDED = "unnamed ended"
    LONG_WAIT = "long wait"  # made any exit after `LONG_WAIT_SECONDS` or more
    # These two show the order of service, so they keep their own times, however odd.
    SERVED = "served"  # answered while holding
    CALLED_BACK = "called back"

    __hash__ = object.__hash__  # Enum's own runs in Python, a hundred times in each request

    def select(
        self,
        queued_at: Value,
        exited_at: Value,
        outcome: Value,
        rules: QueueRules,
        details: Details = _NO_DETAILS,
    ) -> tuple[Value, Value]:
        """Whether a call has this mark, and when."""
        match self._value_:  # several times as quick as comparing members
            case "queued":
                return True, queued_at
            case "departed":
                return True, departed_at(queued_at, exited_at, rules)
            case "answered":
                return outcome == _ANSWERED, exited_at
            case "delayed":
                held = exited_at - details.waited_from(queued_at) > rules.ring_seconds
                return (outcome == _ANSWERED) & held, exited_at
            case "abandoned":
                return (outcome == _ABANDONED) & details.is_open, exited_at
            case "unanswered":
                return ((outcome == _ABANDONED) | (outcome == _LEFT)) & details.is_open, exited_at
            case "stood" | "long wait" as name:
                least = STANDING_SECONDS if name == "stood" else LONG_WAIT_SECONDS
                stood = exited_at - details.waited_from(queued_at) >= least
                return (outcome != _WAITING) & stood & details.is_open, exited_at
            case "served" | "called back" as name:
                is_kind = (details.callback_at == math.inf) == (name == "served")
                return (outcome == _ANSWERED) & is_kind, exited_at
        if self in (Mark.CALLBACK, Mark.CALLBACK_DEPARTED):
            gone_at = departed_at(queued_at, exited_at, rules)
            at = earlier_of(details.callback_at, gone_at) if self is Mark.CALLBACK else gone_at
            return details.callback_at < gone_at, at
        return self._of_conversation(outcome == _ANSWERED, exited_at, details)

    def _of_conversation(
        self, answered: Value, answered_at: Value, details: Details
    ) -> tuple[Value, Value]:
        ended_at = later_of(details.ended_at, answered_at)
        if self is Mark.ENDED:
            return answered & (ended_at <= answered_at + LONGEST_CALL_SECONDS), ended_at
        unnamed = answered > details.has_agent
        if self is Mark.UNNAMED:
            return unnamed, answered_at
        return unnamed, earlier_of(ended_at, answered_at + UNNAMED_CALL_SECONDS)

    def counts_from(self, queued_at: Value, exited_at: Value) -> Value:
        """When the wait began that a tally of this mark adds up."""
        return exited_at if self is Mark.ENDED else queued_at

    @property
    def is_exit(self) -> bool:
        return self._value_ in _EXITS


_EXITS = frozenset(["answered", "delayed", "abandoned", "unanswered", "stood", "long wait"])
_WAITING, _ANSWERED, _ABANDONED, _LEFT = (outcome.value for outcome in Outcome)


def departed_at(queued_at: Value, exited_at: Value, rules: QueueRules) -> Value:
    return earlier_of(exited_at, queued_at + rules.lost_seconds)


def earlier_of(one: Value, other: Value) -> Value:
    """For one caller, `min` is ten times as quick as NumPy."""
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.minimum(one, other)
    return one if one < other else other


def later_of(one: Value, other: Value) -> Value:
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.maximum(one, other)
    return one if one > other else other


def any_of(values: Value) -> Value:
    """For one caller, this is several times as quick as `np.any`."""
    return values.any() if isinstance(values, np.ndarray) else values


def wait_ms(queued_at: Value, at: Value) -> Value:
    """What a tally adds up. Whole milliseconds keep live and replayed sums exactly equal."""
    return np.rint((at - queued_at) * 1000.0).astype(np.int64)


class Tally(Protocol):
    """Marks of one kind in time order. Entry 0 stands before all of them, at minus infinity."""

    @property
    def times(self) -> Any: ...
    @property
    def queued_at(self) -> Any: ...
    @property
    def totals_ms(self) -> Any: ...
