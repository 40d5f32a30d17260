"""Call events and calls as rows of their tables, and the rule that derives one from the other.

This is plain SQL, as the ORM is ten times slower for a batch. To add a column, add it to the
model and to its row here. The statements that write rows follow from the rows' fields.
"""

import json
import math
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any, NamedTuple, get_args

from sites.records.events import Event
from sites.records.visits import pair_visits
from sites.store.directory import Directory
from sites.store.sql import execute, fetch

CallHistory = dict[Event, int]  # the events of one call id, each with its sequence number


class EventRow(NamedTuple):
    call_id: str
    sequence: int
    type: str
    at: float  # a float in a row is a time, in Unix seconds
    call_class_id: int | None
    queue_id: int | None
    agent: str


class CallRow(NamedTuple):
    call_id: str
    sequence: int
    call_class_id: int
    queued_at: float
    exited_at: float | None
    outcome: int
    agent: str = ""
    ended_at: float | None = None
    callback_at: float | None = None
    attempts: int = 0  # this and the rest are the visit's `Attempts`
    dialled_at: float | None = None
    latest_attempt: str = ""
    latest_attempt_at: float | None = None


def columns(row: Any) -> str:
    return ", ".join(row._fields)


def values_from_json(row: Any, array: str) -> dict[str, str]:
    """SQL for the value of each field, given the name of a JSON array that holds one row."""
    casts = {str: "{}", int: "{}::bigint", float: "to_timestamp({}::float8)"}
    return {
        name: casts[_kind(row, name)].format(f"({array}->>{place})")
        for place, name in enumerate(row._fields)
    }


def selected(row: Any) -> str:
    """SQL that reads the row's fields from its table."""
    return ", ".join(
        f"date_part('epoch', {name})" if _kind(row, name) is float else name for name in row._fields
    )


def _kind(row: Any, field: str) -> type:
    annotation = row.__annotations__[field]
    return next(iter(get_args(annotation)), annotation)


_LOCK_FEED = """
    INSERT INTO centres_feed AS feed (site_id, version, generation, heard_at, heartbeat_at)
    VALUES (%s, 0, gen_random_uuid(), %s, %s)
    ON CONFLICT (site_id) DO UPDATE SET heard_at = greatest(feed.heard_at, excluded.heard_at),
        heartbeat_at = greatest(feed.heartbeat_at, excluded.heartbeat_at)
    RETURNING version
"""
# OFFSET 0 keeps this a lookup for each id even when the table's statistics are out of date.
_READ_EVENTS = f"""
    SELECT event.* FROM json_array_elements_text(%s::json) AS wanted (id), LATERAL (
        SELECT {selected(EventRow)}, added_by_id FROM centres_callevent
        WHERE site_id = (SELECT %s::bigint) AND call_id = wanted.id COLLATE "C"
        LIMIT (SELECT %s::integer) OFFSET 0
    ) AS event
"""
_INSERT_CALLS = f"""
    INSERT INTO centres_call (site_id, version, {columns(CallRow)})
    SELECT %s, %s, {", ".join(values_from_json(CallRow, "new").values())}
    FROM jsonb_array_elements(%s::jsonb) AS new
"""
_NEW_GENERATION = "UPDATE centres_feed SET generation = gen_random_uuid() WHERE site_id = %s"


def lock_feed(
    site_id: int, heard_at: datetime | None = None, heartbeat_at: datetime | None = None
) -> int:
    """Until the transaction ends. Returns the feed's version."""
    return fetch(_LOCK_FEED, [site_id, heard_at, heartbeat_at])[0][0]


def read_events(
    site_id: int, call_ids: Collection[str], most_for_a_call: int | None = None
) -> list[EventRow]:
    return read_events_and_imports(site_id, call_ids, most_for_a_call)[0]


def read_events_and_imports(
    site_id: int, call_ids: Collection[str], most_for_a_call: int | None = None
) -> tuple[list[EventRow], dict[int, int]]:
    """Also the id of each imported event's import, by the event's sequence number."""
    if not call_ids:
        return [], {}
    found = fetch(_READ_EVENTS, [json.dumps(list(call_ids)), site_id, most_for_a_call])
    imports = {row[1]: row[-1] for row in found if row[-1]}
    return [EventRow._make(row[:-1]) for row in found], imports


def histories(rows: Iterable[EventRow], directory: Directory) -> dict[str, CallHistory]:
    """By call id."""
    found: dict[str, CallHistory] = {}
    for row in rows:
        names = directory.names_by_ids.get((row.call_class_id, row.queue_id), ("", ""))
        event = Event(row.call_id, row.type, row.at, *names, row.agent)
        found.setdefault(row.call_id, {})[event] = row.sequence
    return found


def event_row(event: Event, sequence: int, directory: Directory) -> EventRow:
    """`event` spells its class and queue as the site does."""
    ids = directory.ids_by_names[event.call_class, event.queue]
    return EventRow(event.call_id, sequence, event.type, event.at, *ids, event.agent)


def derive_calls(history: CallHistory, directory: Directory) -> list[CallRow]:
    """A row for each visit. One that began with no class is in its queue's lowest."""
    return [
        CallRow(
            arrival.call_id,
            history[arrival],
            directory.classes[directory.layout.rank_of(arrival.queue, arrival.call_class)].pk,
            arrival.at,
            _if_known(visit.exited_at),
            int(visit.outcome),
            visit.agent,
            _if_known(visit.ended_at),
            _if_known(visit.callback_at),
            *visit.attempts,
        )
        for visit in pair_visits(history)
        for arrival in [visit.arrival]
    ]


def insert_calls(site_id: int, version: int, rows: Iterable[CallRow]) -> None:
    execute(_INSERT_CALLS, [site_id, version, json.dumps([CallRow(*row) for row in rows])])


def start_new_generation(site_id: int) -> None:
    """Makes each web process reload the site's recent calls."""
    execute(_NEW_GENERATION, [site_id])


def _if_known(at: float) -> float | None:
    return at if at < math.inf else None
