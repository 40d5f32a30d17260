"""Appends call events, and changes their calls to match, in one statement.

The writer reads the calls' stored events without a lock, and works out what changes. The statement
then locks the site's feed, and writes only if those events are still as they were read. So the
lock is never held while Python runs, and a new call costs one round trip to the database.
"""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple
from uuid import UUID

from sites.records.events import Event
from sites.store.directory import Directory
from sites.store.rows import (
    CallHistory,
    CallRow,
    EventRow,
    columns,
    derive_calls,
    event_row,
    values_from_json,
)
from sites.store.sql import fetch


class Origin(NamedTuple):
    """Where some events came from."""

    received_at: datetime
    live: bool = True  # history is no sign of life from the phone system
    import_id: int | None = None

    @property
    def heard_at(self) -> datetime | None:
        return self.received_at if self.live else None


class Companion(NamedTuple):
    """An insert that is committed with the events, or not at all."""

    statement: str  # a constant: it selects `FROM feed`, and returns the row's id
    condition: str  # without which nothing is written
    values: Mapping[str, Any]  # by names that the events' statement does not use


class Written(NamedTuple):
    """The site's feed after a write."""

    version: int
    generation: UUID
    new_call: tuple[int, CallRow] | None  # with its id, if one event did nothing but begin a call
    companion_id: int | None = None


def _values(row: type, array: str) -> str:
    """A new event's sequence number is not known before the lock, so the first is given as -1,
    the second as -2, and so on."""
    values = values_from_json(row, array)
    given = values["sequence"]
    values["sequence"] = f"CASE WHEN {given} < 0 THEN feed.start - {given} ELSE {given} END"
    return ", ".join(values.values())


# A rebuild replaces calls without changing an event, which only the generation shows.
_ADVANCE_FEED = """
    feed AS (
        UPDATE centres_feed
        SET version = version + %(count)s, heard_at = greatest(heard_at, %(heard_at)s),
            generation = {generation}
        WHERE site_id = %(site)s
        AND generation = (SELECT generation FROM centres_feed WHERE site_id = %(site)s)
        AND centres_sequence_sum(site_id, %(call_ids)s::json) = %(sequence_sum)s::numeric
        AND {condition}
        RETURNING site_id, version, generation, version - %(count)s AS start
    )
"""
_APPEND_EVENTS = f"""
    events AS (
        INSERT INTO centres_callevent (site_id, received_at, added_by_id, {columns(EventRow)})
        SELECT site_id, %(now)s, %(import)s::bigint, {_values(EventRow, "new")}
        FROM feed, jsonb_array_elements(%(events)s::jsonb) AS new
    )
"""
_OLD_CALL = """
    id = (
        SELECT id FROM centres_call WHERE site_id = feed.site_id
        AND call_id = (change->0->>0) COLLATE "C" AND sequence = (change->0->>1)::bigint
    )
"""
_CHANGE_CALLS = {
    "created": f"""
        INSERT INTO centres_call (site_id, version, {columns(CallRow)})
        SELECT site_id, version, {_values(CallRow, "new")}
        FROM feed, jsonb_array_elements(%(created)s::jsonb) AS new RETURNING id
    """,
    "changed": f"""
        UPDATE centres_call
        SET (version, {columns(CallRow)}) = (feed.version, {_values(CallRow, "change->1")})
        FROM feed, jsonb_array_elements(%(changed)s::jsonb) AS change WHERE {_OLD_CALL}
    """,
    "dropped": f"""
        DELETE FROM centres_call
        USING feed, jsonb_array_elements(%(dropped)s::jsonb) AS change WHERE {_OLD_CALL}
    """,
}


def extended(before: Mapping[str, CallHistory], events: list[Event]) -> dict[str, CallHistory]:
    """The histories of the calls of these new events, with them."""
    after: dict[str, CallHistory] = {}
    for place, event in enumerate(events, 1):
        if event.call_id not in after:
            after[event.call_id] = dict(before.get(event.call_id, ()))
        after[event.call_id][event] = -place
    return after


def append(
    site_id: int,
    directory: Directory,
    events: list[Event],
    before: Mapping[str, CallHistory],
    stored: Sequence[EventRow],
    origin: Origin,
    companion: Companion | None = None,
) -> Written | None:
    """`before` is `stored` by call id. Gives None, and writes nothing, if these calls have other
    events by now, or if the site has no feed yet."""
    after = extended(before, events)
    changes = _changes(before, after, directory)
    rows = [event_row(event, -place, directory) for place, event in enumerate(events, 1)]
    values = {
        "site": site_id,
        "count": len(events),
        "now": origin.received_at,
        "heard_at": origin.heard_at,
        "import": origin.import_id,
        "call_ids": json.dumps(list(after)),
        "sequence_sum": sum(row.sequence for row in stored if row.call_id in after),
        "events": json.dumps(rows),
    }
    values |= {kind: json.dumps(calls) for kind, calls in changes.items()}
    values |= companion.values if companion else {}
    statement = _statement(tuple(sorted(changes)), *companion[:2] if companion else ())
    for version, generation, row_id, companion_id in fetch(statement, values, binary=True):
        if len(events) == 1 and not before and row_id:
            call = changes["created"][0]._replace(sequence=version)
            return Written(version, generation, (row_id, call), companion_id)
        return Written(version, generation, None, companion_id)
    return None


@cache
def _statement(kinds: tuple[str, ...], companion: str = "", condition: str = "true") -> str:
    """With only the parts needed, since PostgreSQL sets up each part even if it has no rows."""
    generation = "gen_random_uuid()" if "dropped" in kinds else "generation"
    parts = [_ADVANCE_FEED.format(generation=generation, condition=condition), _APPEND_EVENTS]
    parts += [f"{kind} AS ({_CHANGE_CALLS[kind]})" for kind in kinds]
    row_id = "(SELECT id FROM created LIMIT 1)" if "created" in kinds else "NULL"
    parts += [f"companion AS ({companion})"] if companion else []
    ids = f"{row_id}, {'(SELECT id FROM companion)' if companion else 'NULL'}"
    return f"WITH {', '.join(parts)} SELECT version, generation, {ids} FROM feed"


def _changes(
    before: Mapping[str, CallHistory], after: Mapping[str, CallHistory], directory: Directory
) -> dict[str, list[Any]]:
    changes: dict[str, list[Any]] = {}
    for call_id, history in after.items():
        old = set(derive_calls(before[call_id], directory)) if call_id in before else set()
        new = derive_calls(history, directory)
        gone = sorted(old.difference(new), key=lambda row: row.queued_at)
        for was, now in zip_longest(gone, (row for row in new if row not in old)):
            if was is None:
                changes.setdefault("created", []).append(now)
            else:
                changes.setdefault("changed" if now else "dropped", []).append((was[:2], now))
    return changes
