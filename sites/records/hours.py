"""When a queue is open: its week, public holidays and one-off closures, in the site's zone."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sites.records.calls import Calls, Floats, Mask
from sites.records.events import Outcome

DAY_MINUTES = 1440
_DAY = timedelta(days=1)
_DAY_SECONDS = 86400
_HORIZON_DAYS = 400  # how far ahead the next opening is sought
_MOST_REMEMBERED_DAYS = 2000

# From one instant until another, in seconds since 1970.
Period = tuple[float, float]
_Found = TypeVar("_Found")
_When = TypeVar("_When", float, datetime)


class Span(NamedTuple):
    """By the clock, in minutes from the midnight that begins a day. It may close the next day."""

    opens_minute: int
    closes_minute: int


Day = tuple[Span, ...]
ALL_DAY: Day = (Span(0, DAY_MINUTES),)


class Closure(NamedTuple):
    """By the site's clock, with no zone."""

    starts: datetime
    ends: datetime


@dataclass(frozen=True)
class Timetable:
    """A span belongs to the day on which it opens, so a holiday does not cut short the night
    before it. A closure cuts whatever it covers.

    `is_open` and `opened_at` take one instant or an array of them, in seconds since 1970.
    """

    zone: tzinfo
    week: tuple[Day, ...] = (ALL_DAY,) * 7  # from Monday
    holidays: Container[date] = ()
    on_holidays: Day = ()
    closures: tuple[Closure, ...] = ()
    _near: dict[int, list[float]] = field(default_factory=dict, compare=False, repr=False)
    _later: dict[int, float | None] = field(default_factory=dict, compare=False, repr=False)

    def is_open(self, at: Any) -> Any:
        if np.ndim(at):
            return self._edges_for(at).searchsorted(at, "right") % 2 == 1
        return bisect_right(self._edges_near(at), at) % 2 == 1

    def opened_at(self, at: Any) -> Any:
        """The latest opening, or minus infinity if there was none within the last day."""
        if np.ndim(at):
            openings = np.concatenate(([-np.inf], self._edges_for(at)[::2]))
            latest = openings[np.maximum(openings.searchsorted(at, "right") - 1, 0)]
            return np.where(latest > at - _DAY_SECONDS, latest, -np.inf)
        edges = self._edges_near(at)
        index = (bisect_right(edges, at) - 1) // 2 * 2
        return edges[index] if index >= 0 and edges[index] > at - _DAY_SECONDS else -math.inf

    def next_opening(self, at: float) -> float | None:
        """`at` itself while open. None if the queue stays closed for over a year."""
        if self.is_open(at):
            return at
        openings, day = self._edges_near(at)[::2], int(at // _DAY_SECONDS)
        if (index := bisect_right(openings, at)) < len(openings):
            return openings[index]
        return _remembered(self._later, day, self._first_opening_after)

    def _first_opening_after(self, day: int) -> float | None:
        seen = midnight = float((day + 1) * _DAY_SECONDS)
        while seen < midnight + _HORIZON_DAYS * _DAY_SECONDS:
            openings = self._edges_near(seen)[::2]
            if (index := bisect_left(openings, midnight)) < len(openings):
                return openings[index]
            clock = self._clock(seen)
            if closures := self.closures_between(clock, clock):
                seen = max(seen, self.instant(closures[0][1]) - _DAY_SECONDS)  # all in one step
            seen += _DAY_SECONDS
        return None

    def closures_between(self, since: datetime, until: datetime) -> list[tuple[datetime, datetime]]:
        """In order, by the site's clock. Those that touch are joined."""
        first = bisect_right(self._closed, since, key=itemgetter(1))
        return self._closed[first : bisect_left(self._closed, until, key=itemgetter(0))]

    @cached_property
    def _closed(self) -> list[tuple[datetime, datetime]]:
        return _joined(self.closures)

    def open_periods(self, since: float, until: float) -> list[Period]:
        """In order, cut to the given bounds. No two touch."""
        first, last = (datetime.fromtimestamp(at, self.zone).date() for at in (since, until))
        days = (first + timedelta(number) for number in range(-1, (last - first).days + 1))
        periods = _joined(period for day in days for period in self._periods_of(day))
        near = self.closures_between(*(datetime.combine(d, time()) for d in (first, last + _DAY)))
        cuts = [(self.instant(starts), self.instant(ends)) for starts, ends in near]
        return list(_without(periods, _joined([(-math.inf, since), *cuts, (until, math.inf)])))

    def instant(self, clock: datetime) -> float:
        """When the site's clock first shows this time, or jumps past it."""
        first, second = (clock.replace(tzinfo=self.zone, fold=n).timestamp() for n in (0, 1))
        if first <= second:
            return first
        # The clocks skip this time, and change somewhere between its two readings.
        seconds = range(int(second), int(first) + 1)
        return float(seconds[bisect_left(seconds, clock, key=self._clock)])

    def _clock(self, at: float) -> datetime:
        return datetime.fromtimestamp(at, self.zone).replace(tzinfo=None)

    def _periods_of(self, day: date) -> Iterator[Period]:
        spans = self.week[day.weekday()]
        if spans and day in self.holidays:
            spans = self.on_holidays
        midnight = datetime.combine(day, time())
        for span in spans:
            opens, closes = (self.instant(midnight + timedelta(minutes=each)) for each in span)
            yield opens, closes

    def _edges_near(self, at: float) -> list[float]:
        """Openings and closings in turn, from over a day before `at` to the end of its UTC day."""
        return _remembered(self._near, int(at // _DAY_SECONDS), lambda day: self._edges(day, day))

    def _edges_for(self, times: Any) -> Any:
        days = times[np.isfinite(times)] // _DAY_SECONDS
        return np.array(self._edges(int(days.min()), int(days.max())) if days.size else [], float)

    def _edges(self, first_day: int, last_day: int) -> list[float]:
        periods = self.open_periods((first_day - 2) * _DAY_SECONDS, (last_day + 1) * _DAY_SECONDS)
        return [edge for period in periods for edge in period]


@dataclass(frozen=True)
class SiteHours:
    """The timetable of each queue. None stands for always open."""

    default: Timetable | None = None
    by_queue: Mapping[str, Timetable] = field(default_factory=dict, hash=False)

    def __bool__(self) -> bool:
        return bool(self.default or self.by_queue)

    def of(self, queue: str) -> Timetable | None:
        return self.by_queue.get(queue, self.default)

    def is_open(self, queue: str, at: float) -> bool:
        timetable = self.of(queue)
        return timetable is None or timetable.is_open(at)

    def next_opening(self, queue: str, at: float) -> float | None:
        timetable = self.of(queue)
        return timetable.next_opening(at) if timetable else at

    def open_for_seconds(self, queues: Iterable[str], at: float) -> float:
        """The longest that any of the queues has been open: 0 if all are closed, and infinite
        beyond a day. Silence for no longer than this is all that can be held against a feed.
        """
        timetables = [self.of(queue) for queue in queues if self.is_open(queue, at)]
        return max((at - t.opened_at(at) if t else math.inf for t in timetables), default=0.0)

    def at_each(self, calls: Calls, times: Floats, among: Mask) -> tuple[Mask, Floats]:
        """For some calls, each at its own time: whether its queue is open, and its `opened_at`."""
        is_open, opened_at = np.ones(len(calls), bool), np.full(len(calls), -np.inf)
        chosen = np.flatnonzero(among & np.isfinite(times))
        queue_index = np.array(calls.layout.queue_index)[calls.rank[chosen]]
        for index in np.unique(queue_index):
            if timetable := self.of(calls.layout.queue_names[index]):
                rows = chosen[queue_index == index]
                is_open[rows] = timetable.is_open(times[rows])
                opened_at[rows] = timetable.opened_at(times[rows])
        return is_open, opened_at

    def waited_while_open(self, calls: Calls) -> Mask:
        """The calls whose waits may be learned from. An answer after closing time is one."""
        every = np.ones(len(calls), bool)
        if not self:
            return every
        open_on_arrival, _ = self.at_each(calls, calls.queued_at, every)
        open_at_exit, opened_at = self.at_each(calls, calls.exited_at, every)
        served = open_at_exit | (calls.outcome == Outcome.ANSWERED)
        return open_on_arrival & served & (opened_at <= calls.queued_at)


def _remembered(by_day: dict[int, _Found], day: int, find: Callable[[int], _Found]) -> _Found:
    try:
        return by_day[day]
    except KeyError:
        if len(by_day) > _MOST_REMEMBERED_DAYS:
            by_day.clear()
        return by_day.setdefault(day, find(day))


def _joined(periods: Iterable[tuple[_When, _When]]) -> list[tuple[_When, _When]]:
    """Without any that has no length, as in an hour that the clocks skip."""
    joined: list[tuple[_When, _When]] = []
    for start, end in sorted(periods):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        elif start < end:
            joined.append((start, end))
    return joined


def _without(periods: list[Period], cuts: list[Period]) -> Iterator[Period]:
    """Both are joined, and the last cut never ends."""
    for start, end in periods:
        index = bisect_right(cuts, start, key=itemgetter(1))
        while start < end:
            if start < cuts[index][0]:
                yield start, min(end, cuts[index][0])
            start, index = cuts[index][1], index + 1
