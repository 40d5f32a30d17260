"""What a phone system's feed comes down to: changes to the calls in its queues."""

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    """Why a wait ended, in the words of a summary. Those from `CALLBACK` on end none."""

    ANSWERED = "answered"
    ABANDONED = "abandoned"
    TIMED_OUT = "timed out"
    KEY = "left by key"
    SENT_AWAY = "sent elsewhere"
    RESTART = "cut off by a restart"
    GAVE_UP = "abandoned or timed out"
    DEPARTED = "left"  # so far for no known reason
    MISSED = "left unseen"
    NOT_REACHED = "not reached by a callback"
    CALLBACK = "callback"  # the caller has hung up and keeps the place
    ENDED = "ended"  # the conversation
    DIALLED = "dialled"
    UNREACHED = "unreached"  # by that attempt
    REACHED = "reached"

    @property
    def ends_wait(self) -> bool:
        return self not in _END_NO_WAIT

    @property
    def event_type(self) -> str:
        if self in (Cause.ABANDONED, Cause.GAVE_UP):
            return "abandoned"
        return self.value if self is Cause.ANSWERED or not self.ends_wait else "left"


_END_NO_WAIT = {Cause.CALLBACK, Cause.ENDED, Cause.DIALLED, Cause.UNREACHED, Cause.REACHED}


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
