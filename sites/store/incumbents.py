"""Stores and reads the `incumbent_seconds` of imported calls."""

import json
import math
from dataclasses import replace

import numpy as np

from sites.models import Import, Site
from sites.records.calls import Calls
from sites.store.call_columns import load_calls
from sites.store.sql import execute, fetch

_INSERT = """
    INSERT INTO centres_incumbentfigure (site_id, added_by_id, call_id, queued_at, seconds)
    SELECT %s, %s, row->>0, to_timestamp((row->>1)::float8), (row->>2)::float8
    FROM json_array_elements(%s::json) AS row ON CONFLICT DO NOTHING
"""
_SELECT = """
    SELECT call_id, date_part('epoch', queued_at), seconds FROM centres_incumbentfigure
    WHERE site_id = %s AND queued_at >= to_timestamp(%s) AND queued_at < to_timestamp(%s)
    ORDER BY id DESC
"""


def store_incumbents(entry: Import, calls: Calls) -> None:
    """A figure that an earlier import stored stays the one that counts."""
    if calls.incumbent_seconds is None or calls.call_ids is None:
        return
    known = np.isfinite(calls.incumbent_seconds)
    columns = (
        c[known].tolist() for c in (calls.call_ids, calls.queued_at, calls.incumbent_seconds)
    )
    execute(_INSERT, [entry.site_id, entry.pk, json.dumps(list(zip(*columns, strict=True)))])


def load_calls_with_incumbents(site: Site, since: float, until: float) -> Calls:
    rows = fetch(_SELECT, [site.pk, float(since), float(until)])
    figures = {(call_id, queued_at): seconds for call_id, queued_at, seconds in rows}
    calls = load_calls(site, since, until, ids=bool(figures))
    if calls.call_ids is None:
        return calls
    keys = zip(calls.call_ids, calls.queued_at.tolist(), strict=True)
    seconds = np.array([figures.get(key, math.inf) for key in keys])
    return replace(calls, call_ids=None, incumbent_seconds=seconds)
