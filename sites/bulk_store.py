"""Stores calls that are new to a site straight from their columns, with no pairing of events."""

import json
from collections import Counter
from datetime import datetime

import numpy as np
from django.db import transaction

from sites import call_store
from sites.calls import Calls, Mask
from sites.events import Outcome
from sites.models import Site
from sites.sql import execute, fetch

# OFFSET 0 keeps this a lookup per id even when the table's statistics are out of date.
_KNOWN_IDS = """
    SELECT id FROM json_array_elements_text(%s::json) AS wanted (id) WHERE EXISTS (
        SELECT FROM centres_callevent
        WHERE site_id = %s AND call_id = wanted.id COLLATE "C" OFFSET 0
    )
"""
_INSERT = """
    WITH new AS (
        SELECT call_id, class_id, outcome, %(start)s + 2 * place - 1 AS sequence,
               to_timestamp(queued_at) AS queued_at, to_timestamp(exited_at) AS exited_at
        FROM ROWS FROM (
            json_array_elements_text(%(ids)s::json), unnest(%(classes)s::int8[]),
            unnest(%(queued_at)s::float8[]), unnest(%(exited_at)s::float8[]),
            unnest(%(outcomes)s::int2[])
        ) WITH ORDINALITY AS given (call_id, class_id, queued_at, exited_at, outcome, place)
    ), calls AS (
        INSERT INTO centres_call
            (site_id, version, call_id, sequence, call_class_id, queued_at, exited_at, outcome)
        SELECT %(site)s, %(version)s, call_id, sequence, class_id, queued_at, exited_at, outcome
        FROM new
    ), events AS (
        INSERT INTO centres_callevent
            (site_id, call_id, type, call_class_id, at, received_at, sequence)
        SELECT %(site)s, call_id, type, class_id, at, %(now)s, sequence + step
        FROM new, LATERAL (
            VALUES ('queued', queued_at, 0), ((%(exits)s::text[])[outcome + 1], exited_at, 1)
        ) AS event (type, at, step)
    )
    UPDATE centres_feed SET version = %(version)s WHERE site_id = %(site)s
"""


@transaction.atomic
def store_simple_calls(site: Site, calls: Calls, now: datetime) -> Mask:
    """Writes what `record_events` would, and says for which calls: those with an exit, whose id
    is new and comes once. `calls.classes` must be the site's.
    """
    start = call_store.lock_feed(site.pk)
    assert calls.call_ids is not None
    ids = calls.call_ids.tolist()
    is_simple = _are_simple(site, calls, ids)
    if len(simple := calls[is_simple]):
        class_ids = dict(site.classes.values_list("name", "pk"))
        columns = {
            "ids": json.dumps(calls.call_ids[is_simple].tolist()),
            "classes": _array(np.array([class_ids[name] for name in calls.classes])[simple.rank]),
            "queued_at": _array(simple.queued_at),
            "exited_at": _array(simple.exited_at),
            "outcomes": _array(simple.outcome),
            "exits": [outcome.name.lower() for outcome in Outcome],
        }
        version = start + 2 * len(simple)
        execute(
            _INSERT, columns | {"site": site.pk, "now": now, "start": start, "version": version}
        )
    return is_simple


def _are_simple(site: Site, calls: Calls, ids: list[str]) -> Mask:
    known = {call_id for (call_id,) in fetch(_KNOWN_IDS, [json.dumps(ids), site.pk])}
    counts = Counter(ids)
    is_odd = np.array([call_id in known or counts[call_id] > 1 for call_id in ids])
    is_odd |= (calls.outcome == Outcome.WAITING) | (calls.queued_at < 0) | (calls.wait_seconds < 0)
    # Callers of one instant are stored together, which keeps their order.
    return ~np.isin(calls.queued_at, calls.queued_at[is_odd])


def _array(values: np.ndarray) -> str:
    return "{" + json.dumps(values.tolist())[1:-1] + "}"
