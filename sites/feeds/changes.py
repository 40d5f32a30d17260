"""What a phone system's feed comes down to: changes to the calls in its queues."""

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    """Why a wait ended, in the words of a summary. The last two end none."""

    ANSWERED = "answered"
    ABANDONED = "abandoned"
    TIMED_OUT = "timed out"
    KEY = "left by key"
    SENT_AWAY = "sent elsewhere"
    RESTART = "cut off by a restart"
    GAVE_UP = "abandoned or timed out"
    DEPARTED = "left"  # so far for no known reason
    MISSED = "left unseen"
    CALLBACK = "callback"  # the caller has hung up and keeps the place
    ENDED = "ended"  # the conversation

    @property
    def ends_wait(self) -> bool:
        return self not in (Cause.CALLBACK, Cause.ENDED)

    @property
    def event_type(self) -> str:
        if self in (Cause.ABANDONED, Cause.GAVE_UP):
            return "abandoned"
        return self.value if self is Cause.ANSWERED or not self.ends_wait else "left"


class Caller(NamedTuple):
    """A call in a queue, and what the phone system knows of its class."""

    call_id: str
    queue: str
    label: str = ""
    priority: int | None = None


class CallChange(NamedTuple):
    """An arrival or, with a cause, what came after it."""

    caller: Caller
    at: float
    cause: Cause | None = None
    agent: str = ""

    @property
    def event_type(self) -> str:
        return self.cause.event_type if self.cause else "queued"
