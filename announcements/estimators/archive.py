"""A site's finished days, read one at a time so that memory does not grow with the site.

The nightly refit and the replay both learn through this, which is why they agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Any, TypeVar

from announcements.measures.days import day_start
from announcements.measures.outcomes import Span
from sites.records.calls import Calls
from sites.state.duty import ANSWER_MEMORY_SECONDS
from sites.state.moment import QueueRules

T = TypeVar("T")

Loader = Callable[[float, float], Calls]  # gives the calls queued in [since, until)


def queued_between(calls: Calls, since: float, until: float) -> Calls:
    return calls[slice(*calls.queued_at.searchsorted([since, until]))]


@dataclass
class Archive:
    load: Loader
    rules: QueueRules
    zone: tzinfo
    # When the feed could not be trusted. Nothing is learned from a wait that touches one.
    untrusted: Sequence[Span] = ()
    # The days before this one are over, and will all be asked for, so they may be read ahead.
    wanted_until: date = date.min
    _kept: dict[Any, Any] = field(default_factory=dict, init=False)

    def day(self, day: date, last: date | None = None) -> tuple[Calls, float, float]:
        """Its calls, after the earlier ones that make up its queue, and its start and end.

        Exits from the end on are there too, but a fit for the next day may not use them.
        With `last`, it is the same of all the days up to that one.
        """
        start, end = self.span(day)[0], self.span(last or day)[1]
        return self.load(start - self.lead_seconds, end), start, end

    def span(self, day: date) -> tuple[float, float]:
        return day_start(day, self.zone), day_start(day + day.resolution, self.zone)

    @property
    def lead_seconds(self) -> float:
        """Calls that were queued longer than this before a day have no bearing on it."""
        return ANSWER_MEMORY_SECONDS + self.rules.max_wait_seconds

    def cached(self, make: Callable[["Archive"], T]) -> T:
        """`make(self)`, made once: for what one day's fit can hand on to the next."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return self._kept[make]
