"""One connection to a phone system, without its socket: bytes in, bytes to send back out."""

from abc import ABC, abstractmethod
from collections import Counter

from sites.feeds.waits import Waits


class Session(ABC):
    """`now` is always our own clock, in Unix seconds."""

    greeting = b""
    # Asks who is waiting. The reply also shows that the connection is alive.
    roll_call: bytes

    def __init__(self, waits: Waits) -> None:
        self.waits = waits
        self.is_ready = False
        self.skipped: Counter[str] = Counter()
        self.skew_seconds = 0.0  # the phone system's clock less ours
        self._buffer = b""

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Returns what to send back. Raises `FeedError` if we are turned away."""

    def their_time(self, now: float) -> float:
        return round(now + self.skew_seconds, 3)
