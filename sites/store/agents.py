"""Stores agent events, and reads them back."""

import json
import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any

from django.db import transaction
from django.utils import timezone

from sites.models import Site
from sites.records.agents import AgentEvent
from sites.state.duty import EVENT_MEMORY_SECONDS
from sites.store import repeats
from sites.store.call_events import (
    UNTIMED_RETRY_SECONDS,
    EventError,
    Receipt,
    checked_time,
    with_new_queues,
)
from sites.store.copies import INSERT_COPIES
from sites.store.directory import ChoiceError, Directory
from sites.store.event_writer import Origin
from sites.store.sql import execute, fetch

# Those of the events that were stored before the statement began.
_STORED = """
    FROM jsonb_array_elements(%(events)s::jsonb) AS new, LATERAL (
        SELECT sequence, added_by_id FROM centres_agentevent
        WHERE site_id = (SELECT %(site)s::bigint) AND agent = (new->>0) COLLATE "C"
        AND queue_ids = translate(new->>3, '[]', '{}')::bigint[]
        AND at = to_timestamp((new->>2)::float8) AND state = new->>1 OFFSET 0
    ) AS stored
"""
_NOTE_COPIES = f"""
    WITH copy AS (
        SELECT sequence, '[]'::jsonb AS omits {_STORED}
        WHERE added_by_id <> coalesce(%(import)s::bigint, 0)
    )
    {INSERT_COPIES}
"""
# An event that is stored already leaves a gap in the feed's sequence, which no reader minds.
# The second figure counts the duplicates that may rest on an import.
_APPEND = f"""
    WITH feed AS (
        INSERT INTO centres_feed AS feed (site_id, version, generation, heard_at)
        VALUES (%(site)s, %(count)s, gen_random_uuid(), %(heard_at)s)
        ON CONFLICT (site_id) DO UPDATE SET version = feed.version + excluded.version,
            heard_at = greatest(feed.heard_at, excluded.heard_at)
        RETURNING site_id, version - %(count)s AS start
    ), added AS (
        INSERT INTO centres_agentevent
            (site_id, received_at, added_by_id, sequence, agent, state, at, queue_ids)
        SELECT site_id, %(now)s, %(import)s::bigint, start + place, new->>0, new->>1,
               to_timestamp((new->>2)::float8), translate(new->>3, '[]', '{{}}')::bigint[]
        FROM feed, jsonb_array_elements(%(events)s::jsonb) WITH ORDINALITY AS given (new, place)
        ON CONFLICT DO NOTHING RETURNING 1
    )
    SELECT count(*), CASE WHEN count(*) < %(count)s
        THEN %(count)s - count(*) - (SELECT count(*) {_STORED} WHERE added_by_id IS NULL) END
    FROM added
"""
_OF_SITE = "centres_agentevent WHERE site_id = (SELECT %(site)s::bigint)"
_COLUMNS = "agent, state, date_part('epoch', at), queue_ids"
_BETWEEN = f"""
    SELECT {_COLUMNS} FROM {_OF_SITE}
    AND at >= to_timestamp(%(since)s) AND at < to_timestamp(%(until)s)
"""
# The latest events before a time, for each agent and set of queues. A login may be days old,
# so this steps through the index from one such pair to the next, and reads no events in between.
_IN_FORCE = f"""
    WITH RECURSIVE pair (who, queues) AS (
        (SELECT agent, queue_ids FROM {_OF_SITE} ORDER BY agent, queue_ids LIMIT 1)
        UNION ALL
        SELECT next.* FROM pair, LATERAL (
            SELECT agent, queue_ids FROM {_OF_SITE} AND (agent, queue_ids) > (who, queues)
            ORDER BY agent, queue_ids LIMIT 1
        ) AS next
    )
    SELECT latest.* FROM pair, LATERAL (
        SELECT {_COLUMNS} FROM {_OF_SITE} AND agent = who AND queue_ids = queues
        AND at < to_timestamp(%(since)s)
        AND at >= to_timestamp(%(since)s::float8 - {EVENT_MEMORY_SECONDS})
        ORDER BY at DESC FETCH FIRST 1 ROW WITH TIES
    ) AS latest
"""
# A row for each agent and kind of event is many times quicker to read than one for each event.
_TIMES_BY_KIND = f"""
    SELECT agent, state, array_agg(seconds), queue_ids
    FROM (({_IN_FORCE}) UNION ALL {_BETWEEN}) AS event (agent, state, seconds, queue_ids)
    GROUP BY agent, state, queue_ids ORDER BY agent, state, queue_ids
"""


def record_agent_events(
    site: Site, events: Sequence[AgentEvent], *, now: datetime | None = None, live: bool = True
) -> Receipt:
    """Stores all of them or, raising `EventError`, none. See `record_events`."""
    return record_agents(site, Directory.of(site), events, Origin(now or timezone.now(), live))


def record_agents(
    site: Site, directory: Directory, events: Sequence[AgentEvent], origin: Origin
) -> Receipt:
    named = ((index, name) for index, event in enumerate(events) for name in event.queues)
    return with_new_queues(
        site, directory, named, "queues", lambda known: _record(site, known, events, origin)
    )


def load_agent_events(
    site_id: int, directory: Directory, since: float = -math.inf, until: float = math.inf
) -> tuple[AgentEvent, ...]:
    """Those in [since, until), oldest first, after the earlier ones that still hold at `since`."""
    span = {"site": site_id, "since": float(since), "until": float(until)}
    events = [
        AgentEvent(agent, state, at, queues)
        for agent, state, times, queue_ids in fetch(_TIMES_BY_KIND, span, binary=True)
        if (queues := _queue_names(queue_ids, directory)) is not None
        for at in times
    ]
    return tuple(sorted(events, key=attrgetter("at")))


def as_agent_events(rows: Iterable[Sequence[Any]], directory: Directory) -> Iterable[AgentEvent]:
    """From (agent, state, at, queue ids)."""
    for agent, state, at, queue_ids in rows:
        if (queues := _queue_names(queue_ids, directory)) is not None:
            yield AgentEvent(agent, state, at, queues)


def _queue_names(queue_ids: Sequence[int], directory: Directory) -> tuple[str, ...] | None:
    """None for an event about deleted queues alone, which is left out."""
    names = directory.queue_names
    queues = tuple(names[pk] for pk in queue_ids if pk in names)
    return queues if queues or not queue_ids else None


def _record(
    site: Site, directory: Directory, events: Sequence[AgentEvent], origin: Origin
) -> Receipt:
    now = origin.received_at.timestamp()
    checked = [_checked(event, index, directory, now) for index, event in enumerate(events)]
    recent = _recent(site, directory, {e.agent for e in events if math.isnan(e.at)}, now)
    timed = repeats.dated(checked, recent, now, UNTIMED_RETRY_SECONDS, _alike)
    ids = {name: pk for pk, name in directory.queue_names.items()}
    new = [(*event[:3], [ids[name] for name in event.queues]) for _, event in timed]
    values = {
        "site": site.pk,
        "count": len(new),
        "now": origin.received_at,
        "heard_at": origin.heard_at,
        "import": origin.import_id,
        "events": json.dumps(new),
    }
    ((accepted, doubtful),) = fetch(_APPEND, values)
    if doubtful and doubtful > 0:
        with transaction.atomic():
            if not origin.import_id:  # an undo may have come between. An import holds the lock.
                accepted += fetch(_APPEND, values)[0][0]
            execute(_NOTE_COPIES, values)
    return Receipt(accepted, len(events) - accepted)


def _checked(event: AgentEvent, index: int, directory: Directory, now: float) -> AgentEvent:
    """With its queues in the site's own spelling and order."""
    try:
        ids = sorted({directory.queue(name).pk for name in event.queues})
    except ChoiceError as error:
        raise EventError(index, "queues", str(error)) from None
    queues = tuple(directory.queue_names[pk] for pk in ids)
    return AgentEvent(event.agent, event.state, checked_time(event.at, index, now), queues)


def _recent(
    site: Site, directory: Directory, agents: set[str], now: float
) -> dict[str, list[AgentEvent]]:
    """Those that an event without a time might repeat, by agent."""
    if not agents:
        return {}
    since = datetime.fromtimestamp(now - UNTIMED_RETRY_SECONDS, UTC)
    stored = site.agent_events.filter(agent__in=agents, at__gte=since, added_by=None)
    found = ((row.agent, row.state, row.at.timestamp(), row.queue_ids) for row in stored)
    recent: dict[str, list[AgentEvent]] = {}
    for event in as_agent_events(found, directory):
        recent.setdefault(event.agent, []).append(event)
    return recent


def _alike(one: AgentEvent, other: AgentEvent) -> bool:
    return (one.state, one.queues) == (other.state, other.queues)
