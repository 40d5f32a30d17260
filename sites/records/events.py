"""Call events: what every feed yields."""

from enum import IntEnum
from typing import NamedTuple

ATTEMPT_TYPES = ("dialled", "unreached", "reached")  # of ringing a caller back
EVENT_TYPES = ("queued", "answered", "abandoned", "left", "ended", "callback", *ATTEMPT_TYPES)
MAX_CALL_ID_LENGTH = 128

# An IVR and its phone system may both report one arrival or exit, a few seconds apart.
ECHO_SECONDS = 30.0


class Outcome(IntEnum):
    WAITING = 0
    ANSWERED = 1
    ABANDONED = 2
    LEFT = 3


# The types of event that end a wait.
OUTCOMES = {"answered": Outcome.ANSWERED, "abandoned": Outcome.ABANDONED, "left": Outcome.LEFT}


class Event(NamedTuple):
    """Only `queued` needs a class and a queue, and only `answered` an agent.

    `ended` says that the conversation is over. `callback` says that the caller has hung up and
    keeps the place in line until a later exit.
    """

    call_id: str
    type: str
    at: float  # Unix seconds
    call_class: str = ""
    queue: str = ""
    agent: str = ""
