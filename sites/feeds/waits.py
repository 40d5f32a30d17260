"""Turns what a phone system says of its queues into one arrival and one exit per wait.

Phone systems log an exit twice, rename a call in mid-wait, and report a caller who steps out to
hear an announcement as two visits. The result depends only on what was said and in which order,
so reading a log again gives events that the API knows as duplicates.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

# A caller who is back in the same place within this time never stopped waiting.
REJOIN_SECONDS = 20.0
# The least time to wait for the event that explains a departure.
_EXPLAIN_SECONDS = 10.0
# Two readings of one moment, each cut to whole seconds, differ by less.
_SLACK_SECONDS = 1.5
_REMEMBER_EXIT_SECONDS = 60.0
_REMEMBER_LABEL_SECONDS = 3600.0
_REMEMBER_WAIT_SECONDS = 86400.0


class Cause(StrEnum):
    """Why a wait ended, in the words of a summary."""

    ANSWERED = "answered"
    ABANDONED = "abandoned"
    TIMED_OUT = "timed out"
    KEY = "left by key"
    SENT_AWAY = "sent elsewhere"
    RESTART = "cut off by a restart"
    GAVE_UP = "abandoned or timed out"
    DEPARTED = "left"  # so far for no known reason
    MISSED = "left unseen"

    @property
    def event_type(self) -> str:
        if self in (Cause.ABANDONED, Cause.GAVE_UP):
            return "abandoned"
        return "answered" if self is Cause.ANSWERED else "left"


class Caller(NamedTuple):
    """A call in a queue, and what the phone system knows of its class."""

    call_id: str
    queue: str
    label: str = ""
    priority: int | None = None


class Change(NamedTuple):
    """An arrival or, with a cause, an exit."""

    caller: Caller
    at: float
    cause: Cause | None = None

    @property
    def event_type(self) -> str:
        return self.cause.event_type if self.cause else "queued"


@dataclass
class _Wait:
    caller: Caller
    entered_at: float  # the latest entry, from which the phone system counts
    inferred: bool = False  # nobody saw that entry
    cause: Cause | None = None  # set from the exit on, while that is held back too
    exited_at: float = 0.0
    place: int | None = None  # the worst position that counts as coming back to the same place
    instant: float = -math.inf
    earlier_in_instant: int = 0

    def stamp(self, at: float) -> float:
        """A time that keeps the call's events in order. `pair_visits` can order two at once."""
        if round(at, 3) > self.stamped_at:
            self.instant, self.earlier_in_instant = round(at, 3), 0
        else:
            self.earlier_in_instant += 1
        return self.stamped_at

    @property
    def stamped_at(self) -> float:
        return round(self.instant + self.earlier_in_instant // 2 / 1000, 3)


class Waits:
    """Every queue of one phone system. Tell it what happens, in order, and `take` the changes."""

    def __init__(self, rejoin_seconds: float = REJOIN_SECONDS) -> None:
        self.heard_at = 0.0
        self.tally: Counter[str] = Counter()  # of "inferred" and "rejoined"
        self._rejoin_seconds = rejoin_seconds
        self._waits: dict[str, _Wait] = {}  # by the id that the call has now
        self._held: dict[str, float] = {}  # when each exit that is held back falls due
        self._labels: dict[str, tuple[str, str, float]] = {}  # queue, label, time
        self._changes: list[Change] = []
        self._swept_at = 0.0

    def take(self) -> list[Change]:
        changes, self._changes = self._changes, []
        return changes

    def hear(self, at: float) -> None:
        """The phone system was alive at this time."""
        self.heard_at = at
        self.advance(at)

    def advance(self, now: float) -> None:
        for call_id in [call_id for call_id, due in self._held.items() if due < now]:
            self._close(call_id)
        if abs(now - self._swept_at) >= _REMEMBER_EXIT_SECONDS:
            self._forget(now)

    def release(self) -> None:
        """Nothing more will be heard: stop holding exits back."""
        for call_id in list(self._held):
            self._close(call_id)

    def restart(self) -> None:
        """Everyone was cut off, at some time after we last heard of the phone system."""
        self.release()
        for call_id in self._waiting():
            self._end(call_id, self.heard_at, Cause.RESTART)

    def label(self, caller: Caller, at: float) -> None:
        """Name the class of the call's next visit to this queue, or to any if none is given."""
        self._labels[caller.call_id] = caller.queue, caller.label, at

    def join(self, caller: Caller, at: float, position: int | None = None) -> None:
        caller, wait = self._labelled(caller), self._waits.get(caller.call_id)
        if wait and self._is_back(wait, caller, at, position):
            self.tally["rejoined"] += 1
            self._resume(caller.call_id, at)
        elif wait and wait.inferred and self._entered(wait, caller.queue, at):
            wait.inferred = False
        else:
            self._open(caller, at)
        self._push_back(caller.queue)

    def leave(
        self,
        caller: Caller,
        at: float,
        cause: Cause,
        *,
        waited_seconds: float | None = None,
        position: int | None = None,
    ) -> None:
        """With a `position`, the exit is held back in case the caller returns to it."""
        if waited_seconds is not None:
            self._find(caller, at - waited_seconds, self._waiting)
        wait = self._waits.get(caller.call_id)
        if not (wait and wait.caller.queue == caller.queue and self._is_news(caller, cause)):
            return
        wait.place = position
        self._end(caller.call_id, at, cause)

    def reconcile(self, entries: Iterable[tuple[Caller, float]], at: float) -> None:
        """Catch up with a list of all who wait at `at`, and when each entered."""
        listed = {caller.call_id: (caller, entered_at) for caller, entered_at in entries}

        def unlisted() -> list[str]:
            return [call_id for call_id in self._waiting() if call_id not in listed]

        for caller, entered_at in listed.values():
            self._find(caller, entered_at, unlisted)
            if self._is_back_unseen(caller, entered_at):
                self._resume(caller.call_id, entered_at)
        for call_id in unlisted():
            if self._waits[call_id].entered_at < at - _SLACK_SECONDS:
                self._end(call_id, self.heard_at, Cause.MISSED)
                self._held[call_id] = at + _EXPLAIN_SECONDS
        self.hear(at)

    def dump(self) -> dict[str, Any]:
        """All that `load` needs, fit for JSON."""
        return {
            "heard_at": self.heard_at,
            "swept_at": self._swept_at,
            "waits": {call_id: dict(vars(wait)) for call_id, wait in self._waits.items()},
            "held": dict(self._held),
            "labels": dict(self._labels),
        }

    def load(self, state: dict[str, Any]) -> None:
        self.heard_at, self._swept_at = state["heard_at"], state["swept_at"]
        self._held, self._labels = dict(state["held"]), dict(state["labels"])
        for call_id, fields in state["waits"].items():
            cause = fields["cause"] and Cause(fields["cause"])
            caller = Caller(*fields["caller"])
            self._waits[call_id] = _Wait(**fields | {"caller": caller, "cause": cause})

    def _waiting(self) -> list[str]:
        return [call_id for call_id, wait in self._waits.items() if not wait.cause]

    def _labelled(self, caller: Caller) -> Caller:
        queue, label, _ = self._labels.get(caller.call_id, ("", "", 0.0))
        if label and queue in ("", caller.queue):
            del self._labels[caller.call_id]
            return caller._replace(label=label)
        wait = self._waits.get(caller.call_id)
        if wait and wait.caller.queue == caller.queue and not caller.label:
            return caller._replace(label=wait.caller.label)
        return caller

    def _is_back(self, wait: _Wait, caller: Caller, at: float, position: int | None) -> bool:
        return (
            caller.call_id in self._held
            and wait.caller.queue == caller.queue
            and wait.caller.label in ("", caller.label)
            and at - wait.exited_at <= self._rejoin_seconds
            and position is not None
            and wait.place is not None
            and position <= wait.place
        )

    def _is_back_unseen(self, caller: Caller, entered_at: float) -> bool:
        wait = self._waits[caller.call_id]
        returned = wait.cause is Cause.MISSED or entered_at > wait.exited_at - _SLACK_SECONDS
        return caller.call_id in self._held and returned

    def _is_news(self, caller: Caller, cause: Cause) -> bool:
        earlier = self._waits[caller.call_id].cause
        corrects = cause in (Cause.ANSWERED, Cause.ABANDONED) or earlier is Cause.MISSED
        return not earlier or (caller.call_id in self._held and corrects)

    def _entered(self, wait: _Wait, queue: str, at: float) -> bool:
        near = abs(wait.entered_at - at) <= _SLACK_SECONDS
        return near and wait.caller.queue == queue and not wait.cause

    def _push_back(self, queue: str) -> None:
        """A newcomer of higher priority may take the place of a caller who has stepped out."""
        for wait in map(self._waits.__getitem__, self._held):
            if wait.place is not None and wait.caller.queue == queue:
                wait.place += 1

    def _find(self, caller: Caller, entered_at: float, others: Callable[[], list[str]]) -> None:
        """Make sure of a wait under this id: its own, one of `others` renamed, or a new one."""
        wait = self._waits.get(caller.call_id)
        if wait and wait.caller.queue == caller.queue:
            is_over = wait.cause and caller.call_id not in self._held
            if not is_over or entered_at <= wait.exited_at + _SLACK_SECONDS:
                return
        # An attended transfer gives a waiting call another id.
        twins = [c for c in others() if self._entered(self._waits[c], caller.queue, entered_at)]
        if twins and not wait:
            twin = min(twins, key=lambda other: abs(self._waits[other].entered_at - entered_at))
            self._waits[caller.call_id] = self._waits.pop(twin)
        else:
            self.tally["inferred"] += 1
            self._open(self._labelled(caller), entered_at).inferred = True

    def _open(self, caller: Caller, at: float) -> _Wait:
        wait = _Wait(caller, at)
        if earlier := self._waits.get(caller.call_id):
            self._end_before_return(caller.call_id, at)
            wait = replace(
                wait, instant=earlier.instant, earlier_in_instant=earlier.earlier_in_instant
            )
        self._waits[caller.call_id] = wait
        self._changes.append(Change(caller, wait.stamp(at)))
        return wait

    def _end_before_return(self, call_id: str, at: float) -> None:
        wait = self._waits[call_id]
        if not wait.cause:
            wait.cause, wait.exited_at = Cause.MISSED, at
            self._close(call_id)
        elif call_id in self._held:
            # A caller who turns up again had not hung up.
            wait.cause = Cause.TIMED_OUT if wait.cause is Cause.GAVE_UP else wait.cause
            self._close(call_id)

    def _resume(self, call_id: str, at: float) -> None:
        del self._held[call_id]
        wait = self._waits[call_id]
        wait.entered_at, wait.cause, wait.place = at, None, None

    def _end(self, call_id: str, at: float, cause: Cause) -> None:
        wait = self._waits[call_id]
        wait.cause, wait.exited_at = cause, at
        seconds = 0.0 if wait.place is None else self._rejoin_seconds
        if cause in (Cause.DEPARTED, Cause.MISSED):
            seconds = max(seconds, _EXPLAIN_SECONDS)
        if seconds:
            self._held[call_id] = at + seconds + _SLACK_SECONDS
        else:
            self._close(call_id)

    def _close(self, call_id: str) -> None:
        self._held.pop(call_id, None)
        wait = self._waits[call_id]
        self._changes.append(Change(wait.caller, wait.stamp(wait.exited_at), wait.cause))

    def _forget(self, now: float) -> None:
        self._swept_at = now
        for call_id, wait in list(self._waits.items()):
            since = wait.exited_at if wait.cause else wait.entered_at
            limit = _REMEMBER_EXIT_SECONDS if wait.cause else _REMEMBER_WAIT_SECONDS
            if now - since > limit and call_id not in self._held:
                del self._waits[call_id]
        oldest = now - _REMEMBER_LABEL_SECONDS
        self._labels = {call: label for call, label in self._labels.items() if label[2] > oldest}


def whole_number(text: str | None) -> int | None:
    """A field that should hold a small count, or None if it does not."""
    return int(text) if text and re.fullmatch(r"-?[0-9]{1,10}", text) else None
