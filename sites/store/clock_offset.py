"""The queue of a site whose phone system's clock is steadily wrong, on the true clock.

Events are stored as they were sent. Only the copy in memory is corrected, event by event, since
some may carry true times: those of the IVR, and those from before or after the fault.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from sites.records.agents import AgentEvent
from sites.state.live import LiveTimeline
from sites.state.marks import QueueRules
from sites.store.agents import as_agent_events, load_agent_events
from sites.store.directory import Directory
from sites.store.recent import RecentCalls
from sites.store.rows import CallRow, EventRow, derive_calls, histories, selected
from sites.store.sql import fetch

SAME_CLOCK_SECONDS = 15.0  # two measures of one clock differ by no more

_OF_SITE = "site_id = (SELECT %(site)s::bigint)"
_RECEIVED = "CASE WHEN added_by_id IS NULL THEN date_part('epoch', received_at) ELSE 0 END"
# An exit that seems to come before its arrival changes no stored call, so events are searched too.
_CALL_EVENTS = f"""
    SELECT {_RECEIVED}, {selected(EventRow)} FROM centres_callevent
    WHERE {_OF_SITE} AND call_id = ANY(%(call_ids)s::text[] || ARRAY(
        SELECT call_id::text FROM centres_call WHERE {_OF_SITE} AND version > %(version)s
        UNION SELECT call_id::text FROM centres_callevent
        WHERE {_OF_SITE} AND at > to_timestamp(%(since)s) AND sequence > %(version)s
    ))
"""
_AGENT_EVENTS = f"""
    SELECT {_RECEIVED}, agent, state, date_part('epoch', at), queue_ids FROM centres_agentevent
    WHERE {_OF_SITE} AND at >= to_timestamp(%(since)s) AND sequence > %(version)s ORDER BY at
"""


class ClockOffset(NamedTuple):
    skew_seconds: float  # how slow the clock is. Negative means fast.
    since: float  # it holds for events received after this Unix time
    until: float = math.inf

    @property
    def lasts(self) -> bool:
        return self.until == math.inf

    def true_time(self, at: float, received_at: float) -> float:
        if self.skew_seconds < 0:
            is_wrong = at > received_at + 1
        else:
            is_wrong = at + self.skew_seconds < received_at + SAME_CLOCK_SECONDS
        if is_wrong and self.since < received_at <= self.until:
            return min(at + self.skew_seconds, received_at)
        return at


class CorrectedCalls(RecentCalls):
    """Its visits are paired from the corrected events, and numbered from 1 for each call id."""

    def __init__(
        self,
        site_id: int,
        directory: Directory,
        rules: QueueRules,
        version: int,
        now: float,
        offset: ClockOffset,
    ) -> None:
        self._offset, self._behind_seconds = offset, max(offset.skew_seconds, 0.0)
        super().__init__(site_id, directory, rules, version, now - self._behind_seconds)
        self._as_of, since = now, self._kept_since(now) - self._behind_seconds
        visits = dict(
            self._visit(number, call)
            for calls in self._calls(list(self.latest))
            for number, call in enumerate(calls, 1)
        )
        events = [*load_agent_events(site_id, directory, since, since), *self._agents(since, 0)]
        self.timeline = LiveTimeline(len(directory.layout), rules, visits, directory.layout, events)
        self.latest = dict(visits.keys())

    def catch_up(self, version: int) -> None:
        if version <= self.version:
            return
        for event in self._agents(-math.inf, self.version):
            self.timeline.put_agent_event(event)
        for calls in self._calls([]):
            call_id = calls[0].call_id
            for number in range(len(calls) + 1, self.latest.pop(call_id, 0) + 1):
                self.timeline.put((call_id, number), None)
            for number, call in enumerate(calls, 1):
                self._put(number, call)
        self.version = version

    def add_own(self, row_id: int, call: CallRow) -> None:
        self.catch_up(call.sequence)

    def _calls(self, call_ids: list[str]) -> Iterator[list[CallRow]]:
        """The visits of each of these ids, and of each that has news."""
        since = self._as_of - self._behind_seconds - 60.0
        wanted = {"site": self._site_id, "call_ids": call_ids, "version": self.version}
        events = (
            event._replace(at=self._offset.true_time(event.at, received_at))
            for received_at, *row in fetch(_CALL_EVENTS, wanted | {"since": since})
            for event in [EventRow(*row)]
        )
        found = histories(events, self._directory).values()
        return filter(None, (derive_calls(history, self._directory) for history in found))

    def _agents(self, since: float, version: int) -> list[AgentEvent]:
        wanted: dict[str, Any] = {"site": self._site_id, "since": since, "version": version}
        rows = (
            (agent, state, self._offset.true_time(at, received_at), queue_ids)
            for received_at, agent, state, at, queue_ids in fetch(_AGENT_EVENTS, wanted)
        )
        return list(as_agent_events(rows, self._directory))
