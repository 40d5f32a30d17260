"""The examples of a site's finished days, kept so that each day is read once."""

from collections.abc import Sequence
from datetime import date, timedelta, tzinfo
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from announcements.estimators.archive import Archive, Loader, queued_between
from announcements.estimators.calibrated.examples import Examples, sample
from announcements.measures.outcomes import Span
from sites.records.calls import Ints
from sites.records.layout import Layout
from sites.state.moment import QueueRules
from sites.state.replay import ReplayMoment, Timeline

# A small site needs months to gather enough calls, and a large one a week.
_MOST_DAYS, _ENOUGH_EXAMPLES, _ENOUGH_CALLS_READ = 84, 300_000, 350_000
_CALLS_A_DAY = 10_000  # that examples are made of
_RUN_DAYS, _RUN_CALLS, _DAY = 7, 100_000, timedelta(1)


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
        for day in (today - _DAY * ago for ago in range(1, _MOST_DAYS + 1)):
            if examples >= _ENOUGH_EXAMPLES or calls_read >= _ENOUGH_CALLS_READ:
                break
            if day not in self._days:
                self._days |= self._read(self._run_with(day))
            days[day] = found = self._days[day]
            examples += len(found.examples.rank) if found.examples else 0
            calls_read += found.calls_read
        # The trial of estimators after a refit begins a little further back.
        self._days = {day: kept for day, kept in self._days.items() if day >= min(days) - _DAY}
        return {day: found.examples for day, found in reversed(days.items()) if found.examples}

    def moments(self, day: date) -> list[ReplayMoment]:
        """Nothing that happened after the day changes them."""
        return self._moments(Timeline(self.day(day)[0], self.rules), day)

    def _moments(self, timeline: Timeline, day: date) -> list[ReplayMoment]:
        start, end = self.span(day)
        counts = np.bincount(queued_between(timeline.calls, start, end).rank)
        return sample(timeline, start, end, _fair_share(counts), self.untrusted)

    def _run_with(self, day: date) -> list[date]:
        """Small days are read together. A run grows only as the days read so far prove small."""
        sizes = [each.calls_read for each in self._days.values() if each.calls_read]
        most = min(_RUN_CALLS // max(sizes, default=1), len(sizes), _RUN_DAYS)
        step = _DAY if day - _DAY in self._days else -_DAY
        run = [day]
        while len(run) < most and (further := run[-1] + step) not in self._days:
            if further >= max(day, self.wanted_until):
                break
            run.append(further)
        return sorted(run)

    def _read(self, run: Sequence[date]) -> dict[date, _Day]:
        timeline = Timeline(self.day(run[0], run[-1])[0], self.rules)
        moments = [self._moments(timeline, day) for day in run]
        parts, found = iter(Examples.of_each([*chain(*moments)])), {}
        for day, own in zip(run, moments, strict=True):
            start, end = self.span(day)
            read = len(queued_between(timeline.calls, start - self.lead_seconds, end))
            found[day] = (
                _Day(Examples.join(islice(parts, len(own))), read) if own else _Day(None, 0)
            )
        return found


def _fair_share(counts: Ints) -> int:
    """The most calls to take of a class. What small classes leave over goes to the large ones."""
    left = _CALLS_A_DAY
    for done, count in enumerate(sorted(counts.tolist())):
        if count > (share := left // (len(counts) - done)):
            return share
        left -= count
    return _CALLS_A_DAY
