"""A class's choices about what its callers hear."""

from dataclasses import dataclass
from enum import StrEnum

# The catalogue's language, and the tag by which speech engines know it.
LANGUAGE_TAGS = {
    "en": "en-US",
    "fr": "fr-FR",
    "de": "de-DE",
    "es": "es-ES",
    "tr": "tr-TR",
    "pl": "pl-PL",
}

DEFAULT_STEPS_SECONDS = (
    *(20, 30, 45, 60, 90),
    *(60 * minutes for minutes in (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60)),
)


class Style(StrEnum):
    ABOUT = "about"
    LESS_THAN = "less_than"
    RANGE = "range"


@dataclass(frozen=True)
class Wording:
    """An empty sentence stands for the language's own."""

    language: str = "en"
    style: str = Style.ABOUT
    range_low_fractile: float = 0.2
    range_high_fractile: float | None = None  # None: the policy's γ
    steps_seconds: tuple[int, ...] = DEFAULT_STEPS_SECONDS
    floor_seconds: int = 20
    ceiling_seconds: int = 1800
    say_position: bool = False
    may_climb: bool = True
    callback_after_seconds: int | None = None
    callback_key: str = "1"
    wait_sentence: str = ""
    repeat_sentence: str = ""
    overdue_sentence: str = ""
    no_wait_sentence: str = ""
    unavailable_sentence: str = ""
    position_sentence: str = ""
    callback_sentence: str = ""
    closed_sentence: str = ""
    opens_sentence: str = ""
    callback_says_time: bool = True  # in the offer
    callback_fractile: float = 0.9  # the share to be rung by the end of the promised window
    callback_limit: int | None = None  # no offer while so many are pending in the queue
    callback_dial_fractile: float = 0.8  # the share to be back on the line before their turn
    callback_lead_seconds: int = 20  # from dialling until the caller is back in the queue
    callback_retry_seconds: int = 60  # after an attempt that failed
    window_sentence: str = ""
    promise_sentence: str = ""
