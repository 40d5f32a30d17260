"""Callbacks whose callers are in no queue: they keep their place until they are rung."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from sites.feeds.changes import CallChange, Caller, Cause

# A day longer than our dialplan keeps one.
_REMEMBER_SECONDS = 15 * 86400.0


class PendingCallbacks:
    """By the phone system's id for the call, which a transfer may have changed."""

    def __init__(self, tell: Callable[[CallChange], None]) -> None:
        self._tell = tell
        self._latest: dict[str, tuple[Caller, float]] = {}

    def __contains__(self, call_id: str) -> bool:
        return call_id in self._latest

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._latest))

    def add(self, call_id: str, caller: Caller, at: float) -> None:
        self._latest[call_id] = caller, at

    def report(self, caller: Caller, at: float, cause: Cause) -> CallChange:
        """Each report is later than the last, since a busy line fails within the second."""
        known, latest_at = self._latest.get(caller.call_id, (caller, -math.inf))
        change = CallChange(known, round(max(at, latest_at + 0.001), 3), cause)
        self._latest[caller.call_id] = known, change.at
        if cause.ends_wait or cause is Cause.REACHED:
            del self._latest[caller.call_id]
        self._tell(change)
        return change

    def forget(self, now: float) -> None:
        oldest = now - _REMEMBER_SECONDS
        self._latest = {key: latest for key, latest in self._latest.items() if latest[1] > oldest}

    def dump(self) -> dict[str, Any]:
        return dict(self._latest)

    def load(self, state: dict[str, Any]) -> None:
        self._latest = {key: (Caller(*caller), at) for key, (caller, at) in state.items()}
