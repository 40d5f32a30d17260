"""A site's recent calls, updated a visit at a time, so that a request costs a few bisections."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.line import Line, LiveLine, Place
from sites.state.live_staff import AgentAnswer, LiveStaff
from sites.state.marks import Details, Mark, QueueRules, Value, departed_at
from sites.state.moment import Moment
from sites.state.queue_agents import QueueAgents, Reading
from sites.state.staff import Staff
from sites.state.steps import to_ms
from sites.state.tallies import ArrayTally, LiveTally

VisitKey = tuple[str, int]  # call id, and which of its visits


class LiveVisit(NamedTuple):
    queued_at: float
    order: int  # in the feed
    rank: int
    exited_at: float
    outcome: int
    agent: str = ""
    ended_at: float = math.inf
    callback_at: float = math.inf


class LiveTimeline:
    """Not safe for two threads at once.

    It needs the visits that were open, or ended, in the last `rules.memory_seconds`, and what
    `LiveStaff` needs.
    """

    def __init__(
        self,
        class_count: int,
        rules: QueueRules,
        visits: Mapping[VisitKey, LiveVisit],
        layout: Layout | None = None,
        agent_events: Iterable[AgentEvent] = (),
    ) -> None:
        self.class_count, self.rules = class_count, rules
        self.layout = layout or Layout.of([""] * class_count)
        self._timetables = list(map(rules.hours.of, self.layout.queues)) if rules.hours else []
        self.visits = dict(visits)
        self.staff = LiveStaff(self.layout)
        for key, visit in self.visits.items():
            self.staff.put_answer(key, self._answer(visit))
        for event in agent_events:
            self.staff.put_event(event)
        self._tallies: dict[tuple[Mark, range], LiveTally] = {}
        # A visit touches only the tallies of its own rank, however many queues there are.
        self._tallies_of: list[dict[Mark, list[LiveTally]]] = [{} for _ in range(class_count)]
        self._lines: list[LiveLine] = []
        self._calls: Calls | None = None

    def put(self, key: VisitKey, visit: LiveVisit | None) -> None:
        """Add, change or (with None) drop a visit."""
        old = self.visits.pop(key, None)
        if visit:
            self.visits[key] = visit
        self._calls = None
        self.staff.put_answer(key, self._answer(visit) if visit else None)
        if old and visit and old.rank == visit.rank:
            self._move(old.rank, old, visit)
            return
        if old:
            self._move(old.rank, old, None)
        if visit:
            self._move(visit.rank, None, visit)

    def put_agent_event(self, event: AgentEvent) -> None:
        self.staff.put_event(event)

    def forget(self, cutoff: float) -> list[VisitKey]:
        """Drops the visits that were over before `cutoff`, and says which."""
        older = {key: visit for key, visit in self.visits.items() if visit.queued_at < cutoff}
        over = [key for key, visit in older.items() if self._over_at(visit) < cutoff]
        for key in over:
            visit = self.visits.pop(key)
            del older[key]
            self._drop_marks_from(cutoff, visit)
        kept, self._calls, self._lines = self._as_calls(older.values()), None, []
        for (mark, ranks), tally in self._tallies.items():
            if len(tally.times) > 1 and tally.times[1] < cutoff:
                tally.replace_before(cutoff, ArrayTally(kept, mark, ranks, self.rules))
        self.staff.forget(cutoff)
        return over

    def tally(self, mark: Mark, ranks: range) -> LiveTally:
        tally = self._tallies.get((mark, ranks))
        if tally is None:
            if self._calls is None:
                self._calls = self._as_calls(self.visits.values())
            tally = LiveTally(ArrayTally(self._calls, mark, ranks, self.rules))
            self._tallies[mark, ranks] = tally
            for rank in ranks:
                self._tallies_of[rank].setdefault(mark, []).append(tally)
        return tally

    def lines(self) -> list[LiveLine]:
        """One for each rank."""
        if not self._lines:
            departures: list[list[tuple[float, Place]]] = [[] for _ in range(self.class_count)]
            for visit in self.visits.values():
                departures[visit.rank].append(self._departure(visit))
            self._lines = [
                LiveLine(own, self.tally(Mark.ANSWERED, range(rank, rank + 1)))
                for rank, own in enumerate(departures)
            ]
        return self._lines

    @contextmanager
    def moment(
        self, rank: int, now: float, asking: VisitKey | None = None
    ) -> Iterator["LiveMoment"]:
        """The centre at `now`, for a new caller or for the waiting visit `asking`."""
        own = self.visits.get(asking) if asking else None
        if not (asking and own and now < self._departure(own)[0]):
            yield LiveMoment(self, rank, now, None)
            return
        self.put(asking, None)
        try:
            yield LiveMoment(self, rank, now, own)
        finally:
            self.put(asking, own)

    def _move(self, rank: int, old: LiveVisit | None, new: LiveVisit | None) -> None:
        for mark, tallies in self._tallies_of[rank].items():
            gone, come = old and self._entry(mark, old), new and self._entry(mark, new)
            for tally in tallies if gone != come else ():
                if gone:
                    tally.remove(*gone)
                if come:
                    tally.add(*come)
        if self._lines:
            self._lines[rank].move(
                self._departure(old) if old else None, self._departure(new) if new else None
            )

    def _drop_marks_from(self, cutoff: float, visit: LiveVisit) -> None:
        """The supposed end of an unnamed call is the one mark that may outlast its visit."""
        entry = self._entry(Mark.UNNAMED_ENDED, visit)
        if entry and entry[0] >= cutoff:
            for tally in self._tallies_of[visit.rank].get(Mark.UNNAMED_ENDED, ()):
                tally.remove(*entry)

    def _entry(self, mark: Mark, visit: LiveVisit) -> tuple[float, float, int] | None:
        queued_at, _, rank, exited_at, outcome, agent, ended_at, callback_at = visit
        details = Details(bool(agent), ended_at, callback_at)
        if self._timetables and exited_at < math.inf and mark.is_exit:
            details = self._with_hours(details, rank, exited_at)
        chosen, at = mark.select(queued_at, exited_at, outcome, self.rules, details)
        if not chosen:
            return None
        began = mark.counts_from(queued_at, exited_at)
        since = details.waited_from(began)
        return at, began, round((at - since) * 1000.0)  # as `wait_ms`, without NumPy's cost

    def _with_hours(self, details: Details, rank: int, at: float) -> Details:
        if (timetable := self._timetables[rank]) is None:
            return details
        return details._replace(is_open=timetable.is_open(at), opened_at=timetable.opened_at(at))

    def _departure(self, visit: LiveVisit) -> tuple[float, Place]:
        at = departed_at(visit.queued_at, visit.exited_at, self.rules)
        return at, (visit.queued_at, visit.order)

    def _answer(self, visit: LiveVisit) -> AgentAnswer | None:
        if not (visit.agent and visit.outcome == Outcome.ANSWERED):
            return None
        times, queue = (visit.exited_at, visit.queued_at), self.layout.queue_index[visit.rank]
        return AgentAnswer(*times, visit.order, visit.ended_at, queue, visit.agent)

    def _over_at(self, visit: LiveVisit) -> float:
        if visit.outcome == Outcome.WAITING:
            return visit.queued_at + self.rules.max_wait_seconds
        return visit.exited_at if visit.ended_at == math.inf else visit.ended_at

    def _as_calls(self, visits: Iterable[LiveVisit]) -> Calls:
        ordered = sorted(visits)
        rows = (("", v.rank, v.queued_at, v.exited_at, v.outcome) for v in ordered)
        return replace(
            Calls.from_rows(self.layout.classes, rows).with_agents(v.agent for v in ordered),
            queues=self.layout.queues,
            priorities=self.layout.priorities,
            ended_at=np.array([visit.ended_at for visit in ordered]),
            callback_at=np.array([visit.callback_at for visit in ordered]),
        )


class LiveMoment(Moment):
    smaller, larger = min, max

    def __init__(
        self, timeline: LiveTimeline, rank: int, now: float, visit: LiveVisit | None
    ) -> None:
        super().__init__(rank, timeline.class_count, now, timeline.rules, timeline.layout)
        self.timeline, self.visit, self.is_holding = timeline, visit, visit is not None
        self._positions: dict[tuple[Mark, range, float], tuple[LiveTally, int]] = {}
        self._lines: dict[range, list[Line]] = {}
        self._rosters: dict[bool, QueueAgents] = {}

    @property
    def waited_seconds(self) -> float:
        return self._while_open(max(self.now - self.visit.queued_at, 0.0)) if self.visit else 0.0

    @property
    def staff(self) -> Staff:
        return self.timeline.staff.current()

    def position(self, mark: Mark, ranks: range, seconds_ago: float = 0.0) -> tuple[LiveTally, int]:
        key = mark, ranks, seconds_ago
        if key not in self._positions:
            tally = self.timeline.tally(mark, ranks)
            self._positions[key] = (
                tally,
                bisect_right(tally.times, float(self.now - seconds_ago)) - 1,
            )
        return self._positions[key]

    def waiting(self, ranks: range) -> int:
        if self._skips_passed:
            return self._count_before((math.inf, 0), ranks)
        return self._between(Mark.QUEUED, Mark.DEPARTED, ranks)

    def earlier(self, ranks: range) -> int:
        return self._count_before(self.visit[:2], ranks) if self.visit else self.waiting(ranks)

    def longest_wait(self, ranks: range) -> float:
        oldest = self.now
        for line in self._lines_of(ranks):
            first = line.passed if self._skips_passed else 0
            if first < len(line.places):
                oldest = min(oldest, line.places[first][0])
        return self._while_open(self.now - oldest)

    def per_agent(self, read: Reading, whole_centre: bool = False) -> Sequence[Value]:
        if whole_centre not in self._rosters:
            queue, line = self._roster_of(whole_centre)
            now_ms = to_ms(self.now)
            lineup = self.timeline.staff.lineup(now_ms)
            self._rosters[whole_centre] = QueueAgents(lineup, queue, now_ms, line)
        return [np.asarray(value).tolist() for value in read(self._rosters[whole_centre])]

    def _count_before(self, place: Place, ranks: range) -> int:
        # A fast clock dates an arrival after `now`.
        place = min(place, (math.nextafter(self.now, math.inf), -1))
        return sum(line.count_before(place, self._skips_passed) for line in self._lines_of(ranks))

    def _lines_of(self, ranks: range) -> list[Line]:
        if ranks not in self._lines:
            lines, now = self.timeline.lines()[ranks.start : ranks.stop], self.now
            self._lines[ranks] = [line for each in lines if (line := each.at(now)).places]
        return self._lines[ranks]
