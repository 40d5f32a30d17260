"""One connection to a phone system, without its socket: bytes in, bytes to send back out."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Container, Mapping

from sites.feeds.staff import RESTATE_SECONDS, Seat
from sites.feeds.waits import CallTracker

# A list may be this much older than the events that came before it.
LIST_LAG_SECONDS = 2.0
_PLAIN_ID = re.compile(r"[\w.:@-]{1,128}", re.ASCII)


class Session(ABC):
    """`now` is always our own clock, in Unix seconds."""

    greeting = b""
    # Asks who is waiting and who is working. The reply also shows that the connection is alive.
    roll_call: bytes

    def __init__(self, waits: CallTracker) -> None:
        self.waits = waits
        self.is_ready = False
        self.skipped: Counter[str] = Counter()
        self.skew_seconds = 0.0  # the phone system's clock less ours
        self._buffer = b""
        self._restated_at: float | None = None
        self._unlabelled: list[str] = []
        waits.on_unlabelled = self._unlabelled.append

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Returns what to send back. Raises `FeedError` if we are turned away."""

    def class_question(self, call_id: str) -> bytes:
        """Asks for the class of a call that joined unseen. Empty where nobody can tell."""
        return b""

    def questions(self) -> bytes:
        """For the calls that were found waiting since the last time."""
        asked = {
            call_id: self.class_question(call_id) if _PLAIN_ID.fullmatch(call_id) else b""
            for call_id in self._unlabelled
        }
        self._unlabelled.clear()
        for call_id, question in asked.items():
            if not question:
                self.waits.identify(call_id, "")
        return b"".join(asked.values())

    @property
    def follows_gap(self) -> bool:
        """Until this connection's first list of agents has been taken in."""
        return self._restated_at is None

    def reconcile_staff(
        self, states: Mapping[Seat, str], in_use: Container[str], at: float
    ) -> None:
        staff = self.waits.staff
        staff.reconcile(states, at)
        for agent in dict.fromkeys(seat.agent for seat in states):
            staff.use_phone(agent, agent in in_use, at)
        if self._restated_at is None or abs(at - self._restated_at) >= RESTATE_SECONDS:
            self._restated_at = at
            staff.restate(at)

    def their_time(self, now: float) -> float:
        return round(now + self.skew_seconds, 3)
