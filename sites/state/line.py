"""Who is in one class's line, for the live path."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple

from sites.state.marks import PASSES
from sites.state.tallies import LiveTally

Place = tuple[float, int]  # when a call queued, and its order in the feed
# When a visit stops counting even in a long line, its place, and when it became a callback.
Departure = tuple[float, Place, float]


class Line(NamedTuple):
    """Those who have not departed, in order of arrival. It holds for a span of time."""

    places: Sequence[Place]
    passed: int  # the first this many are out of turn
    valid_from: float
    valid_until: float
    aged: int = 0  # the first this many count only in a long line, and only while in turn
    callbacks: Sequence[int] = ()  # which of `places` are

    def first(self, skip_passed: bool, is_long: bool) -> int:
        """The first of `places` that counts."""
        if self.passed > self.aged:
            return self.passed if skip_passed else self.aged
        return self.passed if is_long else self.aged

    def count_before(self, place: Place, skip_passed: bool, is_long: bool = False) -> int:
        return max(bisect_left(self.places, place) - self.first(skip_passed, is_long), 0)

    def callbacks_before(self, place: Place, skip_passed: bool, is_long: bool) -> int:
        start, stop = self.first(skip_passed, is_long), bisect_left(self.places, place)
        return max(bisect_left(self.callbacks, stop) - bisect_left(self.callbacks, start), 0)


class LiveLine:
    """Works the line out again only after a change."""

    def __init__(
        self, departures: Iterable[Departure], answers: LiveTally, lost_seconds: float = math.inf
    ) -> None:
        self._departures, self._answers = sorted(departures), answers
        self._lost_seconds = lost_seconds
        self._line: Line | None = None

    def move(self, old: Departure | None, new: Departure | None) -> None:
        if old:
            del self._departures[bisect_left(self._departures, old)]
        if new:
            insort(self._departures, new)
        self._line = None

    def at(self, now: float) -> Line:
        line = self._line
        if line is None or not line.valid_from <= now < line.valid_until:
            line = self._line = self._work_out(now)
        return line

    def _work_out(self, now: float) -> Line:
        answers, lost_seconds = self._answers, self._lost_seconds
        remaining = self._departures[bisect_right(self._departures, (now, (math.inf, 0))) :]
        if not remaining:
            return Line([], 0, now, math.inf)
        changes = [remaining[0][0]]
        remaining.sort(key=itemgetter(1))
        _, places, callback_at = zip(*remaining, strict=True)
        start, stop = bisect_left(answers.times, places[0][0]), bisect_left(answers.times, now)
        latest = sorted(answers.queued_at[start:stop])[-PASSES:]
        passed = bisect_left(places, (latest[0],)) if len(latest) == PASSES else 0
        aged = bisect_right(places, now, key=lambda place: place[0] + lost_seconds)
        changes += answers.times[stop : stop + 1]
        changes += [at + lost_seconds for at, _ in places[aged : aged + 1]]
        callbacks = []
        if min(callback_at) < math.inf:
            callbacks = [index for index, at in enumerate(callback_at) if at <= now]
            changes += [at for at in callback_at if at > now]
        return Line(places, passed, now, min(changes), aged, callbacks)
