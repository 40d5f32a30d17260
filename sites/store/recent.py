"""A site's recent calls and agent events in memory, kept in step with the database."""

import math
from collections.abc import Sequence
from typing import Any

from sites.state.duty import ANSWER_MEMORY_SECONDS
from sites.state.live import LiveTimeline, LiveVisit, VisitKey
from sites.state.marks import LONGEST_CALL_SECONDS, LOOKBACK_SECONDS, QueueRules
from sites.store.agents import as_agent_events, load_agent_events
from sites.store.directory import Directory
from sites.store.rows import CallRow, selected
from sites.store.sql import fetch

_OF_SITE = "WHERE site_id = (SELECT %(site)s::bigint)"
_CALL = f"id, {selected(CallRow)}"
# Whether an open call is in turn depends on all that came after it, however long ago.
# The last part gives each agent's last answer in each class, which shows who serves which queue.
_RECENT_CALLS = f"""
    WITH waiting AS (
        SELECT * FROM centres_call {_OF_SITE} AND exited_at IS NULL
        AND queued_at > to_timestamp(%(open_since)s)
    ), reach AS (SELECT least(to_timestamp(%(since)s), min(queued_at)) AS since FROM waiting)
    SELECT {_CALL} FROM (
        SELECT * FROM centres_call {_OF_SITE}
        AND exited_at > (SELECT since FROM reach) - interval '{LONGEST_CALL_SECONDS} seconds'
        AND greatest(exited_at, ended_at) > (SELECT since FROM reach)
        UNION ALL
        SELECT * FROM waiting
        UNION ALL (
            SELECT DISTINCT ON (agent, call_class_id) * FROM centres_call {_OF_SITE}
            AND agent <> '' AND exited_at <= to_timestamp(%(since)s)
            AND exited_at > to_timestamp(%(since)s - {ANSWER_MEMORY_SECONDS})
            ORDER BY agent, call_class_id, exited_at DESC, queued_at DESC, sequence DESC
        )
    ) AS recent ORDER BY queued_at, sequence
"""
# Bounded on both sides, the range is planned as narrow whatever versions other sites have reached.
_IS_NEW = f"{{0}} > (SELECT %(version)s::bigint) AND {{0}} < (SELECT {2**62})"
# One statement, as a caller is on the line. A row holds a call or, in its first column, an event.
_CHANGES = f"""
    SELECT NULL::json, {_CALL} FROM centres_call {_OF_SITE} AND {_IS_NEW.format("version")}
    UNION ALL
    SELECT json_build_array(agent, state, date_part('epoch', at), queue_ids),
           {", ".join(["NULL"] * (1 + len(CallRow._fields)))}
    FROM centres_agentevent {_OF_SITE} AND {_IS_NEW.format("sequence")}
"""

_FORGET_SECONDS = 120.0  # between drops of the calls that have grown old
_RELOAD_EVENTS = 3000  # beyond this many new events a reload is quicker
_CLOCK_SLACK_SECONDS = 60.0


class RecentCalls:
    """Not safe for two threads at once."""

    def __init__(
        self, site_id: int, directory: Directory, rules: QueueRules, version: int, now: float
    ) -> None:
        self._site_id, self._directory, self._rules = site_id, directory, rules
        self.version, self._as_of = version, now
        since = self._kept_since(now)
        open_since = now - max(rules.max_wait_seconds, LOOKBACK_SECONDS) - _CLOCK_SLACK_SECONDS
        span = {"site": site_id, "since": since, "open_since": open_since}
        rows = fetch(_RECENT_CALLS, span, binary=True)
        visits = dict(self._visit(row[0], row[1:]) for row in rows)
        events = load_agent_events(site_id, directory, since)
        layout = directory.layout
        self.timeline = LiveTimeline(len(layout), rules, visits, layout, events)
        self.timeline.prepare(now)
        self.latest: dict[str, int] = dict(visits.keys())  # the row of each call id's last visit

    def can_catch_up(self, version: int, now: float) -> bool:
        return version - self.version < _RELOAD_EVENTS and now > self._as_of - _CLOCK_SLACK_SECONDS

    def catch_up(self, version: int) -> None:
        if version <= self.version:
            return
        rows = fetch(_CHANGES, {"site": self._site_id, "version": self.version})
        for event in as_agent_events((row[0] for row in rows if row[0]), self._directory):
            self.timeline.put_agent_event(event)
        for row in rows:
            if not row[0]:
                self._put(row[1], row[2:])
        self.version = version

    def add_own(self, row_id: int, call: CallRow) -> None:
        """A call that this process has just stored, so that it need not be read back."""
        if call.sequence > self.version:
            self._put(row_id, call)
        if call.sequence == self.version + 1:
            self.version = call.sequence

    def forget_old(self, now: float) -> None:
        if now - self._as_of < _FORGET_SECONDS:
            return
        self._as_of = now
        for call_id, row_id in self.timeline.forget(self._kept_since(now)):
            if self.latest.get(call_id) == row_id:
                del self.latest[call_id]

    def latest_visit(self, call_id: str) -> LiveVisit | None:
        """If it is open, or ended lately."""
        visit = self.timeline.visits.get((call_id, self.latest.get(call_id, 0)))
        lately = max(LOOKBACK_SECONDS, self._rules.lost_seconds) + _CLOCK_SLACK_SECONDS
        return visit if visit and visit.exited_at > self._as_of - lately else None

    def _kept_since(self, now: float) -> float:
        return now - self._rules.memory_seconds - _CLOCK_SLACK_SECONDS

    def _put(self, row_id: int, call: Sequence[Any]) -> None:
        key, visit = self._visit(row_id, call)
        self.timeline.put(key, visit)
        latest = self.latest_visit(key[0])
        if latest is None or latest.queued_at <= visit.queued_at:
            self.latest[key[0]] = row_id

    def _visit(self, row_id: int, values: Sequence[Any]) -> tuple[VisitKey, LiveVisit]:
        call, ranks = CallRow._make(values), self._directory.rank_by_id
        return (call.call_id, row_id), LiveVisit(
            call.queued_at,
            call.sequence,
            ranks.get(call.call_class_id, len(ranks) - 1),  # made since this request began
            _or_never(call.exited_at),
            call.outcome,
            call.agent,
            _or_never(call.ended_at),
            _or_never(call.callback_at),
        )


def _or_never(at: float | None) -> float:
    return math.inf if at is None else at
