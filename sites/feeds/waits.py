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
from typing import Any

from sites.feeds.callbacks import PendingCallbacks
from sites.feeds.changes import CallChange, Caller, Cause
from sites.feeds.remarks import Remarks
from sites.feeds.staff import AgentTracker
from sites.feeds.talks import Talk, Talks

# A caller who is back in the same place within this time never stopped waiting.
REJOIN_SECONDS = 20.0
# How long an exit is held back once the dialplan has said that the caller will return.
_AWAY_SECONDS = 600.0
_ANY_PLACE = 10**9
# The least time to wait for the event that explains a departure.
_EXPLAIN_SECONDS = 10.0
# An answer that is neither confirmed nor undone in this time stands.
_CONFIRM_SECONDS = 30.0
# The longest that an arrival is held back while the phone system is asked for its class.
_LABEL_SECONDS = 2.0
# Two readings of one moment, each cut to whole seconds, differ by less.
_SLACK_SECONDS = 1.5
_REMEMBER_EXIT_SECONDS = 60.0
_REMEMBER_WAIT_SECONDS = 86400.0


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
    agent: str = ""
    is_callback: bool = False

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


class CallTracker:
    """Every queue of one phone system. Tell it what happens, in order, and `take` the changes."""

    def __init__(self, rejoin_seconds: float = REJOIN_SECONDS) -> None:
        self.heard_at = 0.0
        self.tally: Counter[str] = Counter()  # of "inferred" and "rejoined"
        self._rejoin_seconds = rejoin_seconds
        self._waits: dict[str, _Wait] = {}  # by the id that the call has now
        self._held: dict[str, float] = {}  # when each exit that is held back falls due
        self._remarks = Remarks()
        self._changes: list[CallChange] = []
        self._swept_at = 0.0
        self._spellings: dict[str, str] = {}
        self._unlabelled: dict[str, tuple[float, float]] = {}  # held arrivals: time, when due
        self.staff = AgentTracker(self.spelled)
        self.talks = Talks(self.staff, self._changes.append)
        self.callbacks = PendingCallbacks(self._changes.append)
        # Told of a call that was found waiting with no label. It may ask, and then `identify`.
        self.on_unlabelled: Callable[[str], None] | None = None

    def spelled(self, queue: str) -> str:
        """Asterisk ignores case in a queue's name, and reports one call under two spellings."""
        return self._spellings.setdefault(queue.casefold(), queue)

    def take(self) -> list[CallChange]:
        changes = self._changes.copy()
        self._changes.clear()
        return changes

    def hear(self, at: float) -> None:
        """The phone system was alive at this time."""
        self.heard_at = at
        self.advance(at)

    def advance(self, now: float) -> None:
        for call_id in [call_id for call_id, due in self._held.items() if due < now]:
            self._close(call_id)
        for call_id in [call_id for call_id, (_, due) in self._unlabelled.items() if due < now]:
            self.identify(call_id, "")
        self.staff.advance(now)
        if abs(now - self._swept_at) >= _REMEMBER_EXIT_SECONDS:
            self._forget(now)

    def release(self) -> None:
        """Nothing more will be heard: stop holding exits back."""
        for call_id in list(self._unlabelled):
            self.identify(call_id, "")
        for call_id in list(self._held):
            self._close(call_id)

    def restart(self) -> None:
        """Everyone was cut off, at some time after we last heard of the phone system."""
        self.release()
        for call_id in self._waiting():
            self._end(call_id, self.heard_at, Cause.RESTART)
        self.talks.end_each(lambda talk: self.heard_at)

    def label(self, caller: Caller, at: float) -> None:
        """Name the class of the call's next visit to this queue, or to any if none is given."""
        self._remarks.label(caller, at)

    def identify(self, call_id: str, label: str) -> None:
        """Let an arrival go that was held back for its label."""
        if held := self._unlabelled.pop(call_id, None):
            wait = self._waits[call_id]
            wait.caller = wait.caller._replace(label=label)
            self._changes.append(CallChange(wait.caller, held[0]))

    def keep_place(self, call_id: str, at: float, for_call: str = "") -> None:
        """The call waits for a caller who has hung up. It may resume that caller's own wait."""
        if for_call in self._held and call_id not in self._waits:
            self._rename(for_call, call_id)
            wait = self._waits[call_id]
            at, wait.place = wait.exited_at, _ANY_PLACE
        self._remarks.callbacks.setdefault(call_id, at)
        self._tell_of_callback(call_id)

    def expect_back(self, caller: Caller, at: float) -> None:
        """The caller who has just left is still on the line, and returns to the same wait."""
        if wait := self._stepped_out(caller):
            wait.place, self._held[caller.call_id] = _ANY_PLACE, at + _AWAY_SECONDS
            wait.cause = Cause.TIMED_OUT if wait.cause is Cause.GAVE_UP else wait.cause

    def call_back(self, caller: Caller, at: float) -> None:
        """The caller will be rung, and keeps a place meanwhile without being in the queue."""
        call_id = caller.call_id
        if call_id in self.callbacks:
            return
        caller = self._labelled(self._respelled(caller))
        # With no wait, they took the callback before they had joined.
        wait = self._stepped_out(caller) or self._open(caller, at)
        self.identify(call_id, caller.label)
        self._held.pop(call_id, None)
        del self._waits[call_id]
        self.callbacks.add(call_id, wait.caller, wait.stamped_at)
        self.callbacks.report(caller, at, Cause.CALLBACK)

    def attempt(self, caller: Caller, at: float, cause: Cause) -> None:
        """`DIALLED` or `UNREACHED`."""
        self.callbacks.report(self._respelled(caller), at, cause)

    def reach(self, caller: Caller, at: float, new_call_id: str) -> None:
        """The caller has picked up, and will resume their wait under this id."""
        if (wait := self._waits.get(new_call_id)) and wait.is_callback:
            return
        change = self.callbacks.report(self._respelled(caller), at, Cause.REACHED)
        wait = self._waits[new_call_id] = _Wait(change.caller, at, is_callback=True)
        wait.instant, wait.earlier_in_instant, wait.place = change.at, 1, _ANY_PLACE
        wait.cause, wait.exited_at = Cause.DEPARTED, at
        self._held[new_call_id] = at + _AWAY_SECONDS

    def give_up(self, caller: Caller, at: float) -> None:
        """On a callback, or on a caller who was expected back."""
        if wait := self._stepped_out(caller):
            wait.cause, wait.exited_at = Cause.SENT_AWAY, at
            self._close(caller.call_id)
        elif caller.call_id in self.callbacks:
            self.callbacks.report(caller, at, Cause.NOT_REACHED)

    def join(self, caller: Caller, at: float, position: int | None = None) -> None:
        caller, wait = self._labelled(self._respelled(caller)), self._waits.get(caller.call_id)
        if wait and self._is_back(wait, caller, at, position):
            self.tally["rejoined"] += 1
            self._resume(caller.call_id, at)
        elif wait and wait.inferred and self._entered(wait, caller.queue, at):
            wait.inferred = False
            self.identify(caller.call_id, caller.label)
        else:
            self._open(caller, at)
        self._push_back(caller.queue)
        self._tell_of_callback(caller.call_id)

    def leave(
        self,
        caller: Caller,
        at: float,
        cause: Cause,
        *,
        waited_seconds: float | None = None,
        position: int | None = None,
        agent: str = "",
        may_fail: bool = False,
    ) -> None:
        """With a `position`, the exit is held back in case the caller returns to it.

        An answer that `may_fail` is held back until `confirm` or `undo`.
        """
        caller = self._respelled(caller)
        if waited_seconds is not None:
            self._find(caller, at - waited_seconds, self._waiting, max(at, self.heard_at))
        wait = self._waits.get(caller.call_id)
        if not (wait and wait.caller.queue == caller.queue and self._is_news(caller, cause)):
            return
        wait.place, wait.agent = position, agent
        hold_seconds = _CONFIRM_SECONDS + max(self.heard_at - at, 0.0) if may_fail else 0.0
        self._end(caller.call_id, at, cause, hold_seconds)

    def unconfirmed(self, agent: str) -> list[str]:
        """The calls whose answer by this agent is held back."""
        return [c for c in self._held if self._is_unconfirmed(c) and self._waits[c].agent == agent]

    def confirm(self, call_id: str, at: float | None = None) -> None:
        if self._is_unconfirmed(call_id):
            wait = self._waits[call_id]
            wait.exited_at = max(wait.exited_at, at or 0.0)
            self._close(call_id)

    def undo(self, call_id: str) -> None:
        if self._is_unconfirmed(call_id):
            self._resume(call_id, self._waits[call_id].entered_at)

    def reconcile(self, entries: Iterable[tuple[Caller, float]], at: float) -> None:
        """Catch up with a list of all who wait at `at`, and when each entered."""
        listed = {c.call_id: (self._respelled(c), entered_at) for c, entered_at in entries}

        def unlisted() -> list[str]:
            return [call_id for call_id in self._waiting() if call_id not in listed]

        for caller, entered_at in listed.values():
            self._find(caller, entered_at, unlisted, at)
            if self._is_back_unseen(caller, entered_at):
                self._resume(caller.call_id, entered_at)
                # The list may have overtaken the event of that return.
                self._waits[caller.call_id].inferred = True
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
            **self._remarks.dump(),
            "spellings": dict(self._spellings),
            "unlabelled": dict(self._unlabelled),
            "talks": self.talks.dump(),
            "pending_callbacks": self.callbacks.dump(),
            "staff": self.staff.dump(),
        }

    def load(self, state: dict[str, Any]) -> None:
        self.heard_at, self._swept_at = state["heard_at"], state["swept_at"]
        self._held = dict(state["held"])
        self._remarks.load(state)
        # The first release kept none of these.
        self._spellings = dict(state.get("spellings", {}))
        self._unlabelled = dict(state.get("unlabelled", {}))
        self.talks.load(state.get("talks", []))
        self.callbacks.load(state.get("pending_callbacks", {}))
        self.staff.load(state.get("staff") or self.staff.dump())
        for call_id, fields in state["waits"].items():
            cause = fields["cause"] and Cause(fields["cause"])
            caller = self._respelled(Caller(*fields["caller"]))
            self._waits[call_id] = _Wait(**fields | {"caller": caller, "cause": cause})

    def _waiting(self) -> list[str]:
        return [call_id for call_id, wait in self._waits.items() if not wait.cause]

    def _respelled(self, caller: Caller) -> Caller:
        queue = self.spelled(caller.queue)
        return caller if queue == caller.queue else caller._replace(queue=queue)

    def _is_unconfirmed(self, call_id: str) -> bool:
        return call_id in self._held and self._waits[call_id].cause is Cause.ANSWERED

    def _stepped_out(self, caller: Caller) -> _Wait | None:
        if caller.call_id not in self._held or self._is_unconfirmed(caller.call_id):
            return None
        wait = self._waits[caller.call_id]
        return wait if wait.caller.queue == self.spelled(caller.queue) else None

    def _labelled(self, caller: Caller) -> Caller:
        if label := self._remarks.take_label(caller):
            return caller._replace(label=label)
        wait = self._waits.get(caller.call_id)
        if wait and wait.caller.queue == caller.queue and not caller.label:
            return caller._replace(label=wait.caller.label)
        return caller

    def _is_back(self, wait: _Wait, caller: Caller, at: float, position: int | None) -> bool:
        is_expected = (wait.place or 0) >= _ANY_PLACE
        return (
            caller.call_id in self._held
            and wait.caller.queue == caller.queue
            and wait.caller.label in ("", caller.label)
            and (is_expected or self._is_in_place(wait, at, position))
        )

    def _is_in_place(self, wait: _Wait, at: float, position: int | None) -> bool:
        if position is None or wait.place is None:
            return False
        return position <= wait.place and at - wait.exited_at <= self._rejoin_seconds

    def _is_back_unseen(self, caller: Caller, entered_at: float) -> bool:
        wait = self._waits[caller.call_id]
        returned = wait.cause is Cause.MISSED or entered_at > wait.exited_at - _SLACK_SECONDS
        return caller.call_id in self._held and returned and wait.cause is not Cause.ANSWERED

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

    def _find(
        self, caller: Caller, entered_at: float, others: Callable[[], list[str]], now: float
    ) -> None:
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
            self._rename(twin, caller.call_id)
        else:
            self._infer(self._labelled(caller), entered_at, now)

    def _infer(self, caller: Caller, entered_at: float, now: float) -> None:
        self.tally["inferred"] += 1
        self._open(caller, entered_at).inferred = True
        if self.on_unlabelled and not caller.label:
            self._unlabelled[caller.call_id] = self._changes.pop().at, now + _LABEL_SECONDS
            self.on_unlabelled(caller.call_id)

    def _rename(self, old_id: str, new_id: str) -> None:
        self.identify(old_id, "")
        self._waits[new_id] = self._waits.pop(old_id)
        if old_id in self._held:
            self._held[new_id] = self._held.pop(old_id)

    def _open(self, caller: Caller, at: float) -> _Wait:
        wait = _Wait(caller, at)
        if earlier := self._waits.get(caller.call_id):
            self._end_before_return(caller.call_id, at)
            wait = replace(
                wait, instant=earlier.instant, earlier_in_instant=earlier.earlier_in_instant
            )
        self._waits[caller.call_id] = wait
        self._changes.append(CallChange(caller, wait.stamp(at)))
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
        wait.agent = ""

    def _end(self, call_id: str, at: float, cause: Cause, hold_seconds: float = 0.0) -> None:
        wait = self._waits[call_id]
        wait.cause, wait.exited_at = cause, at
        seconds = hold_seconds if wait.place is None else self._rejoin_seconds
        if cause in (Cause.DEPARTED, Cause.MISSED):
            seconds = max(seconds, _EXPLAIN_SECONDS)
        if seconds:
            self._held[call_id] = at + seconds + _SLACK_SECONDS
        else:
            self._close(call_id)

    def _close(self, call_id: str) -> None:
        self._held.pop(call_id, None)
        self.identify(call_id, "")
        wait = self._waits[call_id]
        at, agent = wait.stamp(wait.exited_at), wait.agent if wait.cause is Cause.ANSWERED else ""
        self._changes.append(CallChange(wait.caller, at, wait.cause, agent))
        if wait.cause is Cause.ANSWERED:
            self.talks.start(Talk(wait.caller.call_id, call_id, wait.caller.queue, agent, at))

    def _tell_of_callback(self, call_id: str) -> None:
        wait = self._waits.get(call_id)
        if call_id in self._remarks.callbacks and wait and not (wait.cause or wait.is_callback):
            wait.is_callback = True
            at = max(round(self._remarks.callbacks[call_id], 3), wait.stamped_at)
            self._changes.append(CallChange(wait.caller, at, Cause.CALLBACK))

    def _forget(self, now: float) -> None:
        self._swept_at = now
        for call_id, wait in list(self._waits.items()):
            since = wait.exited_at if wait.cause else wait.entered_at
            limit = _REMEMBER_EXIT_SECONDS if wait.cause else _REMEMBER_WAIT_SECONDS
            if now - since > limit and call_id not in self._held:
                self.identify(call_id, "")
                del self._waits[call_id]
        self._remarks.forget(now)
        self.talks.forget(now)
        self.callbacks.forget(now)
        self.staff.forget(now)


def whole_number(text: str | None) -> int | None:
    """A field that should hold a small count, or None if it does not."""
    return int(text) if text and re.fullmatch(r"-?[0-9]{1,10}", text) else None
