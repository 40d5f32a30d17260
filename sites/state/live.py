"""A site's recent calls, updated a visit at a time, so that a request costs a few bisections."""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from sites.records.agents import AgentEvent
from sites.records.calls import NO_AGENT, Calls, Mask
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.line import Departure, Line, LiveLine
from sites.state.live_staff import AgentAnswer, LiveStaff
from sites.state.marks import HISTORY_SECONDS, LOOKBACK_SECONDS, Details, Mark, QueueRules, Value
from sites.state.moment import Moment, Stream
from sites.state.outliers import Kind, LiveSpans, Starts
from sites.state.queue_agents import QueueAgents, Reading, T
from sites.state.service_order import Contests, Record, weigh
from sites.state.staff import Staff
from sites.state.steps import to_ms
from sites.state.tallies import ArrayTally, LiveTally

VisitKey = tuple[str, int]  # call id, and which of its visits
# An enumeration's members are slow to reach, and these are needed for every visit.
_ANSWERED, _IS_ANSWERED = Mark.ANSWERED, Outcome.ANSWERED.value
_HELD, _CALLED_BACK, _UNANSWERED, _TALK = Kind
_NUMPY = np.ndarray, np.generic
_OF_WAITING = {Mark.QUEUED, Mark.DEPARTED, Mark.CALLBACK, Mark.CALLBACK_DEPARTED}


class LiveVisit(NamedTuple):
    queued_at: float
    order: int  # in the feed
    rank: int
    exited_at: float
    outcome: int
    agent: str = ""
    ended_at: float = math.inf
    callback_at: float = math.inf
    # The timeline sets these where the visit's own times are odd: see `outliers`.
    wait_from: float | None = None
    talk_from: float | None = None


class _KeptRecord(NamedTuple):
    record: Record
    ours: LiveTally
    theirs: LiveTally
    versions: tuple[int, int]
    valid_from: float
    valid_until: float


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
        self._spans = [LiveSpans(rules) for _ in range(class_count)]
        self._unjudged = set(range(class_count))
        for key, visit in self.visits.items():
            if visit.agent:
                self.staff.put_answer(key, self._answer(visit))
            for rank, span in self._spans_of(visit):
                self._spans[rank].add(*span, key)
        for event in agent_events:
            self.staff.put_event(event)
        self._tallies: dict[tuple[Mark, range], LiveTally] = {}
        # A visit touches only the tallies of its own rank, however many queues there are.
        self._tallies_of: list[dict[Mark, list[LiveTally]]] = [{} for _ in range(class_count)]
        self._lines: list[LiveLine] = []
        self._calls: tuple[Calls, Starts] | None = None
        self.records: dict[tuple[Stream, Stream], _KeptRecord] = {}
        self._readings: tuple[float, dict[Any, Any]] | None = None
        self.has_callbacks = any(visit.callback_at < math.inf for visit in visits.values())

    def prepare(self, now: float) -> None:
        """Works out ahead what every moment needs of all the visits."""
        self._judge_times()
        self.staff.look_back_from(to_ms(now))
        self.staff.current()
        self.lines()

    def put(self, key: VisitKey, visit: LiveVisit | None) -> None:
        """Add, change or (with None) drop a visit."""
        old = self.visits.pop(key, None)
        if visit:
            self.visits[key] = visit
            self.has_callbacks |= visit.callback_at < math.inf
        self._calls = self._readings = None
        gone, come = self._spans_of(old), self._spans_of(visit)
        if not (old and (old.wait_from or old.talk_from)):  # a stand-in must be found again
            gone, come = gone - come, come - gone
        for rank, span in gone:
            self._spans[rank].remove(*span, key, is_old=False)
        for rank, span in come:
            self._spans[rank].add(*span, key)
        self._unjudged.update(rank for rank, _ in gone | come)
        self.staff.put_answer(key, self._answer(visit) if visit else None)
        if old and visit and old.rank == visit.rank:
            self._move(old.rank, old, visit)
            return
        if old:
            self._move(old.rank, old, None)
        if visit:
            self._move(visit.rank, None, visit)

    def put_agent_event(self, event: AgentEvent) -> None:
        self._readings = None
        self.staff.put_event(event)

    def forget(self, cutoff: float) -> list[VisitKey]:
        """Drops the visits that were over before `cutoff`, and says which."""
        older = {key: visit for key, visit in self.visits.items() if visit.queued_at < cutoff}
        if self.rules.follows_line:  # whether a call is in turn depends on all that came after it
            oldest = cutoff + self.rules.memory_seconds - self.rules.max_wait_seconds
            waiting = (visit.queued_at for visit in older.values() if not visit.outcome)
            cutoff = min([cutoff, *(at for at in waiting if at > oldest)])
        over = [key for key, visit in older.items() if self._over_at(visit) < cutoff]
        for key in over:
            visit = self.visits.pop(key)
            del older[key]
            self._drop_marks_from(cutoff, visit)
            for rank, span in self._spans_of(visit):
                self._spans[rank].remove(*span, key, is_old=True)
        kept, self._calls, self._lines = self._as_calls(older.values()), None, []
        for (mark, ranks), tally in self._tallies.items():
            if len(tally.times) > 1 and tally.times[1] < cutoff:
                tally.replace_before(cutoff, self._array_tally(kept, mark, ranks))
        self.staff.forget(cutoff)
        self._readings = None
        return over

    def readings(self, now: float) -> dict[Any, Any]:
        """Shared by new callers of one instant, until a change. The board has one of each class."""
        if not (self._readings and self._readings[0] == now):
            self._readings = now, {}
        return self._readings[1]

    def tally(self, mark: Mark, ranks: range) -> LiveTally:
        tally = self._tallies.get((mark, ranks))
        if tally is None:
            if self._calls is None:
                self._calls = self._as_calls(self.visits.values())
            tally = LiveTally(self._array_tally(self._calls, mark, ranks))
            self._tallies[mark, ranks] = tally
            for rank in ranks:
                self._tallies_of[rank].setdefault(mark, []).append(tally)
        return tally

    def lines(self) -> list[LiveLine]:
        """One for each rank."""
        if not self._lines:
            departures: list[list[Departure]] = [[] for _ in range(self.class_count)]
            for visit in self.visits.values():
                departures[visit.rank].append(self._departure(visit))
            self._lines = [
                LiveLine(
                    own, self.tally(Mark.SERVED, range(rank, rank + 1)), self.rules.lost_seconds
                )
                for rank, own in enumerate(departures)
            ]
        return self._lines

    def is_in_line(self, visit: LiveVisit, now: float) -> bool:
        """Whether a caller who asks under this visit's call id is still on that visit."""
        if now < min(visit.exited_at, visit.queued_at + self.rules.lost_seconds):
            return True
        self._judge_times()
        is_long = LiveMoment(self, visit.rank, now, None).is_long_line()
        return is_long and now < self._departure(visit)[0]

    @contextmanager
    def moment(
        self,
        rank: int,
        now: float,
        asking: VisitKey | None = None,
        arrival: LiveVisit | None = None,
    ) -> Iterator["LiveMoment"]:
        """The centre at `now`, for a new caller or for the waiting visit `asking`.

        An `arrival` is a waiting visit that has not been `put` yet.
        """
        self._judge_times()
        self.staff.look_back_from(to_ms(now))
        own = self.visits.get(asking) if asking else None
        if not (asking and own and self.is_in_line(own, now)):
            yield LiveMoment(self, rank, now, arrival)
            return
        self.put(asking, None)
        try:
            yield LiveMoment(self, rank, now, own)
        finally:
            self.put(asking, own)

    def _judge_times(self) -> None:
        while self._unjudged:
            rank = self._unjudged.pop()
            for key, kind, start in self._spans[rank].judge_anew():
                old = self.visits[key]
                if start != (old.talk_from if kind is _TALK else old.wait_from):
                    starts = (old.wait_from, start) if kind is _TALK else (start, old.talk_from)
                    self.visits[key] = new = LiveVisit._make(old[:-2] + starts)
                    self._calls = self._readings = None
                    self._move(rank, old, new)

    def _spans_of(self, visit: LiveVisit | None) -> set[tuple[int, tuple[Kind, float, float]]]:
        """Its wait and its conversation, if they are over, each with its rank."""
        if not (visit and visit.outcome):
            return set()
        rank, at, began = visit.rank, visit.exited_at, visit.queued_at
        if self._timetables:
            began = self._with_hours(Details(), rank, at).waited_from(began)
        if visit.outcome != _IS_ANSWERED:
            return {(rank, (_UNANSWERED, at, began))}
        kind = _HELD if visit.callback_at == math.inf else _CALLED_BACK
        if visit.ended_at == math.inf:
            return {(rank, (kind, at, began))}
        return {(rank, (kind, at, began)), (rank, (_TALK, visit.ended_at, at))}

    def _move(self, rank: int, old: LiveVisit | None, new: LiveVisit | None) -> None:
        is_waiting = not ((old and old.outcome) or (new and new.outcome))
        for mark, tallies in self._tallies_of[rank].items():
            if is_waiting and mark not in _OF_WAITING:
                continue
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
        queued_at, _, rank, exited_at, outcome, agent, ended_at, callback_at, _, _ = visit
        details = Details(bool(agent), ended_at, callback_at)
        if mark.is_exit:
            queued_at = visit.wait_from or queued_at
            if self._timetables and exited_at < math.inf:
                details = self._with_hours(details, rank, exited_at)
        chosen, at = mark.select(queued_at, exited_at, outcome, self.rules, details)
        if not chosen:
            return None
        began = mark.counts_from(queued_at, visit.talk_from or exited_at)
        since = details.waited_from(began)
        return at, began, round((at - since) * 1000.0)  # as `wait_ms`, without NumPy's cost

    def _with_hours(self, details: Details, rank: int, at: float) -> Details:
        if (timetable := self._timetables[rank]) is None:
            return details
        return details._replace(is_open=timetable.is_open(at), opened_at=timetable.opened_at(at))

    def _departure(self, visit: LiveVisit) -> Departure:
        at = min(visit.exited_at, visit.queued_at + self.rules.max_wait_seconds)
        return at, (visit.queued_at, visit.order), visit.callback_at

    def _answer(self, visit: LiveVisit) -> AgentAnswer | None:
        if not (visit.agent and visit.outcome == _IS_ANSWERED):
            return None
        times, queue = (visit.exited_at, visit.queued_at), self.layout.queue_index[visit.rank]
        kind = visit.rank, visit.callback_at < math.inf
        return AgentAnswer(*times, visit.order, visit.ended_at, queue, visit.agent, *kind)

    def _over_at(self, visit: LiveVisit) -> float:
        if visit.outcome == Outcome.WAITING:
            return visit.queued_at + self.rules.lost_seconds
        return visit.exited_at if visit.ended_at == math.inf else visit.ended_at

    def _array_tally(self, known: tuple[Calls, Starts], mark: Mark, ranks: range) -> ArrayTally:
        return ArrayTally(known[0], mark, ranks, self.rules, lambda: known[1])

    def _as_calls(self, visits: Iterable[LiveVisit]) -> tuple[Calls, Starts]:
        ordered, layout = sorted(visits, key=itemgetter(0, 1)), self.layout

        def column(name: str, dtype: type = np.float64) -> Any:
            return np.fromiter(map(attrgetter(name), ordered), dtype, len(ordered))

        calls = Calls(
            layout.classes,
            column("rank", np.int16),
            column("queued_at"),
            column("exited_at"),
            column("outcome", np.int8),
            queues=layout.queues,
            priorities=layout.priorities,
            agents=("somebody",),  # a tally asks only whether the agent is named
            agent=np.where(column("agent", bool), 0, NO_AGENT),
            ended_at=column("ended_at"),
            callback_at=column("callback_at"),
        )
        wait, talk = column("wait_from"), column("talk_from")  # None reads as NaN
        wait, talk = (
            np.where(wait > 0, wait, calls.queued_at),
            np.where(talk > 0, talk, calls.exited_at),
        )
        return calls, Starts(wait, talk)


class LiveMoment(Moment):
    smaller, larger = min, max
    _weigh = staticmethod(lru_cache(maxsize=4096)(weigh))

    def __init__(
        self, timeline: LiveTimeline, rank: int, now: float, visit: LiveVisit | None
    ) -> None:
        super().__init__(rank, timeline.class_count, now, timeline.rules, timeline.layout)
        self.timeline, self.visit, self.is_holding = timeline, visit, visit is not None
        self._shared = shared = {} if visit else timeline.readings(now)
        self._positions: dict[tuple[Mark, range], tuple[LiveTally, int]]
        self._lines: dict[range, list[tuple[Line, bool]]]
        self._counts: dict[tuple[range, bool, bool], int]
        self._positions, self._lines, self._counts = shared.setdefault(LiveMoment, ({}, {}, {}))
        self._has_callbacks = timeline.has_callbacks
        self._rosters: dict[bool, QueueAgents] = {}

    @property
    def waited_seconds(self) -> float:
        return self._while_open(max(self.now - self.visit.queued_at, 0.0)) if self.visit else 0.0

    @property
    def staff(self) -> Staff:
        return self.timeline.staff.current()

    @property
    def ready_by_queue(self) -> dict[int, Mask]:
        """What a cross-section has found, so that the whole centre's count need not again."""
        return self._shared.setdefault(QueueAgents, {})

    def once(self, read: Callable[[Moment, range], T], ranks: range) -> T:
        if (read, ranks) not in self._shared:
            self._shared[read, ranks] = read(self, ranks)
        return self._shared[read, ranks]

    def per_answer(self, read: Callable[[Moment, range], T], ranks: range) -> T:
        tally, end = self.position(_ANSWERED, ranks)
        if self.now - tally.times[end] >= LOOKBACK_SECONDS:  # too old to count back from
            return read(self, ranks)
        kept = tally.kept.get(read)
        if not kept or kept[:2] != (tally.version, end):
            kept = tally.kept[read] = tally.version, end, read(self, ranks)
        return kept[2]

    def position(self, mark: Mark, ranks: range, seconds_ago: float = 0.0) -> tuple[LiveTally, int]:
        found = self._positions.get((mark, ranks))
        if found is None:
            tally = self.timeline.tally(mark, ranks)
            found = self._positions[mark, ranks] = tally, bisect_right(tally.times, self.now) - 1
        if seconds_ago:
            return found[0], bisect_right(found[0].times, float(self.now - seconds_ago)) - 1
        return found

    def count(self, mark: Mark, ranks: range, seconds: float) -> int:
        tally, end = self._positions.get((mark, ranks)) or self.position(mark, ranks)
        return end + 1 - bisect_right(tally.times, float(self.now - seconds))

    def waiting(self, ranks: range) -> int:
        return self._count(ranks, False)

    def earlier(self, ranks: range) -> int:
        return self._count(ranks, self.is_holding)

    def callbacks(self, ranks: range, only_earlier: bool = False) -> int:
        return self._count_with(Line.callbacks_before, ranks, only_earlier)

    def longest_wait(self, ranks: range) -> float:
        oldest = self.now
        for line, is_long in self._lines_of(ranks):
            first = line.first(self._skips_passed, is_long)
            if first < len(line.places):
                oldest = min(oldest, line.places[first][0])
        return self._while_open(self.now - oldest)

    def per_agent(self, read: Reading, whole_centre: bool = False) -> Sequence[Value]:
        if whole_centre not in self._rosters:
            now_ms = to_ms(self.now)
            lineup = self.timeline.staff.lineup(now_ms)
            key = LiveMoment._roster_of, whole_centre, self.layout.queue_index[self.rank]
            if key not in self._shared:
                self._shared[key] = self._roster_of(whole_centre)
            queue, line = self._shared[key]
            roster = QueueAgents(lineup, queue, now_ms, line, self.rank)
            roster.known_ready = self.ready_by_queue
            first = roster if queue is None else self._shared.setdefault(queue, roster)
            self._rosters[whole_centre] = first if roster.reads_as(first) else roster
        return self._rosters[whole_centre].once(_as_plain, read)

    def _record(self, own: Stream, rival: Stream) -> Record:
        """It is kept until an answer is added, or becomes too old."""
        if kept := self.timeline.records.get((own, rival)):
            record, ours, theirs, versions, valid_from, valid_until = kept
            if versions == (ours.version, theirs.version) and valid_from <= self.now < valid_until:
                return record
        ours, theirs = self.timeline.tally(*own), self.timeline.tally(*rival)
        start, end = self._latest_answers(own)
        first = max(bisect_left(theirs.times, ours.times[start] - 60.0) - 1, 0)
        answers = ours.times[start : end + 1], ours.queued_at[start : end + 1]
        contests = Contests(
            *map(np.asarray, (*answers, theirs.times[first:], theirs.queued_at[first:]))
        )
        record = Record(*map(int, contests.between(0, end - start)))
        ages_at = [at + HISTORY_SECONDS - 1e-3 for at in ours.times[start + 1 : start + 2]]
        until = min([*ours.times[end + 1 : end + 2], *ages_at, math.inf])
        versions = ours.version, theirs.version
        self.timeline.records[own, rival] = _KeptRecord(
            record, ours, theirs, versions, self.now, until
        )
        return record

    def _count(self, ranks: range, only_earlier: bool) -> int:
        key = ranks, only_earlier, self._skips_passed
        found = self._counts.get(key)
        if found is None:
            found = self._counts[key] = self._count_with(Line.count_before, ranks, only_earlier)
        return found

    def _count_with(self, count: Callable[..., int], ranks: range, only_earlier: bool) -> int:
        place, found = (self.now, sys.maxsize), 0  # a fast clock dates an arrival after `now`
        if self.visit and only_earlier:
            place = min(place, self.visit[:2])
        for line, is_long in self._lines_of(ranks):
            found += count(line, place, self._skips_passed, is_long)
        return found

    def _lines_of(self, ranks: range) -> list[tuple[Line, bool]]:
        if ranks not in self._lines:
            lines, now = self.timeline.lines(), self.now
            self._lines[ranks] = [
                (line, line.aged > 0 and self.is_long_line(rank))
                for rank in ranks
                if (line := lines[rank].at(now)).places
            ]
        return self._lines[ranks]


def _as_plain(roster: QueueAgents, read: Reading) -> list[Value]:
    """Python's own numbers are several times as quick as NumPy's."""
    return [each.tolist() if isinstance(each, _NUMPY) else each for each in roster.once(read)]
