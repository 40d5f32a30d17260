"""The examples of a site's finished days, kept so that each day is read once."""

from collections.abc import Sequence
from datetime import date, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from announcements.estimators.archive import Archive, Loader
from announcements.estimators.calibrated.examples import Examples, sample
from announcements.measures.outcomes import Span
from sites.records.calls import Ints
from sites.records.layout import Layout
from sites.state.moment import QueueRules
from sites.state.replay import ReplayMoment, Timeline

# A small site needs months to gather enough calls, and a large one a week.
_MOST_DAYS, _ENOUGH_EXAMPLES, _ENOUGH_CALLS_READ = 84, 300_000, 350_000
_CALLS_A_DAY = 10_000  # that examples are made of


class _Day(NamedTuple):
    examples: Examples | None
    calls_read: int


class TrainingWindow(Archive):
    def __init__(
        self, load: Loader, rules: QueueRules, zone: tzinfo, untrusted: Sequence[Span] = ()
    ) -> None:
        super().__init__(load, rules, zone, untrusted)
        self._days: dict[date, _Day] = {}
        self._layout: Layout | None = None

    def before(self, today: date, layout: Layout | None = None) -> dict[date, Examples]:
        """The days that a fit for `today` learns from, oldest first, but for those with no call.

        Days that were read under another `layout` are read again.
        """
        if layout != self._layout:
            self._days, self._layout = {}, layout
        days, examples, calls_read = {}, 0, 0
        for day in (today - timedelta(ago) for ago in range(1, _MOST_DAYS + 1)):
            if examples >= _ENOUGH_EXAMPLES or calls_read >= _ENOUGH_CALLS_READ:
                break
            days[day] = found = self._days.get(day) or self._read(day)
            examples += len(found.examples.rank) if found.examples else 0
            calls_read += found.calls_read
        # The trial of estimators after a refit begins a little further back.
        earlier = min(days) - timedelta(1)
        self._days = days | ({earlier: self._days[earlier]} if earlier in self._days else {})
        return {day: found.examples for day, found in reversed(days.items()) if found.examples}

    def moments(self, day: date) -> list[ReplayMoment]:
        """Nothing that happened after the day changes them."""
        calls, start, end = self.day(day)
        counts = np.bincount(calls.rank[calls.queued_at >= start])
        return sample(Timeline(calls, self.rules), start, end, _fair_share(counts), self.untrusted)

    def _read(self, day: date) -> _Day:
        if not (moments := self.moments(day)):
            return _Day(None, 0)
        return _Day(Examples.of(moments), len(moments[0].timeline.calls))


def _fair_share(counts: Ints) -> int:
    """The most calls to take of a class. What small classes leave over goes to the large ones."""
    left = _CALLS_A_DAY
    for done, count in enumerate(sorted(counts.tolist())):
        if count > (share := left // (len(counts) - done)):
            return share
        left -= count
    return _CALLS_A_DAY
