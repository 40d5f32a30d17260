"""What can be wrong with a feed. `announcements.health` finds it, and a model stores it."""

import re
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

# All but words and plain marks, and the dots and slashes that would make a link.
_UNSAFE = re.compile(r"[^\w “”\"'.,:;/\[\]-]|(?<=\w)\.(?=\w\w)|/(?=/)")
_LONGEST_QUOTE = 200


class Code(StrEnum):
    SILENT = "silent"
    CLOCK = "clock"
    MISSING_ARRIVALS = "missing_arrivals"
    MISSING_EXITS = "missing_exits"
    UNMATCHED_ANNOUNCEMENTS = "unmatched_announcements"
    REFUSED_REQUESTS = "refused_requests"
    PRIORITY_ORDER = "priority_order"


TITLES: dict[str, str] = {
    Code.SILENT: "The feed has gone silent",
    Code.CLOCK: "The phone system's clock is wrong",
    Code.MISSING_ARRIVALS: "Arrivals are missing",
    Code.MISSING_EXITS: "Calls never leave the queue",
    Code.UNMATCHED_ANNOUNCEMENTS: "Announcements match no calls",
    Code.REFUSED_REQUESTS: "Requests are being refused",
    Code.PRIORITY_ORDER: "Classes are served in another order",
}


class Problem(NamedTuple):
    code: str
    detail: str  # what was seen
    since: datetime
    cause: str  # the likely one
    remedy: str  # what to do
    withholds: bool = False  # callers hear no figure
    skew_seconds: float = 0.0  # of `clock`: how slow it is. Negative means fast.
    queues: tuple[str, ...] = ()  # those that it concerns, if not all

    @property
    def title(self) -> str:
        return TITLES[self.code]


def quoted(text: str) -> str:
    """Text that a sender may have chosen, marked as such. It can form no link or mention."""
    return f"«{_UNSAFE.sub(' ', text[:_LONGEST_QUOTE])}»"
