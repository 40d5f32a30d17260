"""Stores a history's simple calls straight from their columns, with no pairing of events."""

import json
from collections import Counter
from datetime import datetime
from typing import Any

import numpy as np
from django.db import transaction

from sites.models import Site
from sites.records.calls import NO_AGENT, Calls, Ints, Mask
from sites.records.events import Outcome
from sites.store.call_events import Receipt
from sites.store.copies import INSERT_COPIES
from sites.store.directory import Directory
from sites.store.rows import lock_feed
from sites.store.sql import execute, fetch

# A column that the calls lack is sent as an empty array, which ROWS FROM fills with NULL.
_GIVEN = """
    given AS (
        SELECT place, call_id COLLATE "C" AS call_id, class_id, outcome,
               to_timestamp(queued_at) AS queued_at, to_timestamp(exited_at) AS exited_at,
               (%(exit_types)s::text[])[outcome + 1] AS exit_type,
               coalesce(agent, '') COLLATE "C" AS agent,
               to_timestamp(nullif(ended_at, 'Infinity')) AS ended_at,
               to_timestamp(nullif(callback_at, 'Infinity')) AS callback_at,
               coalesce(earlier_events, 2 * place - 2) AS earlier_events,
               coalesce(earlier_events, 2 * place - 2) + 2
                   + num_nonnulls(nullif(callback_at, 'Infinity')) AS exit_number
        FROM ROWS FROM (
            json_array_elements_text(%(ids)s::json), unnest(%(classes)s::int8[]),
            unnest(%(queued_at)s::float8[]), unnest(%(exited_at)s::float8[]),
            unnest(%(outcomes)s::int2[]), json_array_elements_text(%(agents)s::json),
            unnest(%(ended_at)s::float8[]), unnest(%(callback_at)s::float8[]),
            unnest(%(earlier_events)s::int8[])
        ) WITH ORDINALITY AS columns (
            call_id, class_id, queued_at, exited_at, outcome, agent, ended_at, callback_at,
            earlier_events, place
        )
    )
"""
_ANY_STORED = "SELECT centres_sequence_sum(%(site)s, %(ids)s::json) > 0"
# OFFSET 0 keeps this a lookup for each id even when the table's statistics are out of date.
_STORED_EVENTS = f"""
    WITH {_GIVEN}, stored AS (
        SELECT DISTINCT ON (place, type, is_same) place, sequence, added_by_id, is_same,
               event.agent > given.agent AS says_more
        FROM given, LATERAL (
            SELECT type, agent, sequence, added_by_id,
                coalesce(call_class_id, class_id) = class_id AND (
                    (type, at) IN (('queued', queued_at), ('callback', callback_at))
                    OR (type, at) IN ((exit_type, exited_at), ('ended', ended_at))
                    AND given.agent IN ('', agent)
                ) IS TRUE AS is_same
            FROM centres_callevent
            WHERE site_id = (SELECT %(site)s::bigint) AND call_id = given.call_id OFFSET 0
        ) AS event
        ORDER BY place, type, is_same, added_by_id IS NOT NULL, event.agent
    ), copy AS (
        SELECT sequence, CASE WHEN says_more THEN '["agent"]' ELSE '[]' END::jsonb AS omits
        FROM stored WHERE is_same AND added_by_id <> coalesce(%(import)s::bigint, 0)
    ), noted AS ({INSERT_COPIES})
    SELECT place - 1, count(*) FILTER (WHERE is_same) FROM stored GROUP BY place
"""
_INSERT = f"""
    WITH {_GIVEN}, calls AS (
        INSERT INTO centres_call (
            site_id, version, call_id, sequence, call_class_id, queued_at, exited_at, outcome,
            agent, ended_at, callback_at
        )
        SELECT %(site)s, %(version)s, call_id, %(start)s + earlier_events + 1, class_id,
               queued_at, exited_at, outcome, agent, ended_at, callback_at
        FROM given
    ), events AS (
        INSERT INTO centres_callevent
            (site_id, call_id, type, call_class_id, at, agent, received_at, added_by_id, sequence)
        SELECT %(site)s, call_id, type, class_id, at, agent, %(now)s, %(import)s::bigint,
               %(start)s + number
        FROM (
            SELECT call_id, class_id, 'queued', queued_at, '', earlier_events + 1 FROM given
            UNION ALL
            SELECT call_id, class_id, 'callback', callback_at, '', earlier_events + 2 FROM given
            WHERE callback_at IS NOT NULL
            UNION ALL
            SELECT call_id, class_id, exit_type, exited_at, agent, exit_number FROM given
            UNION ALL
            SELECT call_id, class_id, 'ended', ended_at, agent, exit_number + 1 FROM given
            WHERE ended_at IS NOT NULL
        ) AS event (call_id, class_id, type, at, agent, number)
    )
    UPDATE centres_feed SET version = %(version)s WHERE site_id = %(site)s
"""
_UNKNOWN_ID = -1


@transaction.atomic
def store_simple_calls(
    site: Site, calls: Calls, now: datetime, import_id: int | None = None
) -> tuple[Receipt, Calls]:
    """Does what `record_events` would for calls that are stored already, and for finished ones
    whose id is new and comes once. Also returns the other calls.
    """
    assert calls.call_ids is not None
    start, directory = lock_feed(site.pk), Directory.of(site)
    columns, event_counts = _columns(site, directory, calls), _event_counts(calls)
    origin = {"now": now, "import": import_id}
    stored_events, visits = _stored_events(columns | origin, len(calls)), Counter(calls.call_ids)
    is_new = stored_events < event_counts
    is_simple = (stored_events == _UNKNOWN_ID) & [visits[id_] == 1 for id_ in calls.call_ids]
    is_simple &= _is_finished_in_order(calls)
    # Callers of one instant are stored together, which keeps their order.
    is_simple &= ~np.isin(calls.queued_at, calls.queued_at[is_new & ~is_simple])
    if accepted := int(event_counts[is_simple].sum()):
        numbers = origin | {"start": start, "version": start + accepted}
        simple = columns if is_simple.all() else _columns(site, directory, calls[is_simple])
        execute(_INSERT, simple | numbers)
    return Receipt(accepted, int(event_counts[~is_new].sum())), calls[is_new & ~is_simple]


def _is_finished_in_order(calls: Calls) -> Mask:
    """Pairing the events of such a call would give the call back unchanged."""
    answered = calls.outcome == Outcome.ANSWERED
    simple = (calls.outcome != Outcome.WAITING) & (calls.wait_seconds >= 0)
    if calls.agent is not None:
        simple &= answered | (calls.agent == NO_AGENT)
    if calls.ended_at is not None:
        simple &= np.isinf(calls.ended_at) | (answered & (calls.ended_at >= calls.exited_at))
    if calls.callback_at is not None:
        within = (calls.queued_at <= calls.callback_at) & (calls.callback_at <= calls.exited_at)
        simple &= np.isinf(calls.callback_at) | within
    return simple


def _event_counts(calls: Calls) -> Ints:
    times = (calls.queued_at, calls.callback_at, calls.exited_at, calls.ended_at)
    return np.sum([np.isfinite(column) for column in times if column is not None], axis=0)


def _stored_events(columns: dict[str, Any], call_count: int) -> Ints:
    """How many of each call's events the site has. Notes the copies of another import's."""
    counts = np.full(call_count, _UNKNOWN_ID)
    if fetch(_ANY_STORED, columns)[0][0]:  # most often none is, and this needs only the ids
        for row, count in fetch(_STORED_EVENTS, columns):
            counts[row] = count
    return counts


def _columns(site: Site, directory: Directory, calls: Calls) -> dict[str, Any]:
    assert calls.call_ids is not None
    class_ids, counts = np.zeros(len(calls.classes), np.int64), _event_counts(calls)
    for rank in np.unique(calls.rank).tolist():
        own_rank = directory.resolve(calls.layout.queues[rank], calls.classes[rank])
        class_ids[rank] = directory.classes[own_rank].pk
    agents = np.array([*calls.agents, ""], object)  # `NO_AGENT` picks the last
    return {
        "site": site.pk,
        "ids": json.dumps(calls.call_ids.tolist()),
        "classes": _array(class_ids[calls.rank]),
        "queued_at": _array(calls.queued_at),
        "exited_at": _array(calls.exited_at),
        "outcomes": _array(calls.outcome),
        "exit_types": [outcome.name.lower() for outcome in Outcome],
        "agents": json.dumps([] if calls.agent is None else agents[calls.agent].tolist()),
        "ended_at": _array(calls.ended_at),
        "callback_at": _array(calls.callback_at),
        "earlier_events": _array(None if (counts == 2).all() else counts.cumsum() - counts),
    }


def _array(values: np.ndarray | None) -> str:
    """As text, which is many times quicker than psycopg's own way with a list."""
    return "{}" if values is None else "{" + json.dumps(values.tolist())[1:-1] + "}"
