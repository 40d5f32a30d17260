"""Reads a site's calls from the database as columns."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from django.db import connection
from numpy.typing import NDArray

from sites.models import Site
from sites.records.calls import NO_AGENT, Calls
from sites.store.agents import load_agent_events
from sites.store.directory import Directory

_TIME = "float8send(coalesce(date_part('epoch', {}), 'Infinity'))"
_TIMES = "queued_at", "exited_at", "ended_at", "callback_at"
_NUMBERS = "int8send(sequence) || int8send(call_class_id) || int2send(outcome)"
_ROW = np.dtype(
    {
        "names": ["sequence", "rank", "outcome", *_TIMES],
        "formats": [">i8", ">i8", ">i2", *[">f8"] * 4],
    }
)
_KEPT = {"rank": "i8", "outcome": "i1", **dict.fromkeys(_TIMES, "f8")}
_HOUR = "floor(date_part('epoch', queued_at) / 3600)"
# A row for each hour is much quicker to read than one for each call, and still takes little memory.
_HOURS = f"""
    COPY (
        SELECT string_agg({_NUMBERS} || {" || ".join(map(_TIME.format, _TIMES))}, ''),
            array_agg(agent::text), array_agg(call_id::text) FILTER (WHERE %s)
        FROM centres_call
        WHERE site_id = %s AND queued_at >= to_timestamp(%s) AND queued_at < to_timestamp(%s)
        GROUP BY {_HOUR} ORDER BY {_HOUR}
    ) TO STDOUT (FORMAT binary)
"""


def load_calls(
    site: Site,
    since: float = -math.inf,
    until: float = math.inf,
    *,
    ids: bool = False,
    agent_events: bool = True,
) -> Calls:
    """Those of all queues that queued in [since, until), in Unix seconds, with the agent events
    that hold in that time. Call ids take memory, so ask for them.
    """
    agents = {"": NO_AGENT}
    tables = [_columns(agents, *hour) for hour in _hours(site, since, until, ids)]
    tables = tables or [_columns(agents, b"", [], None)]
    # Read after the calls, so that it has every class that they name.
    directory = Directory.of(site)
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    class_ids, places = np.unique(columns["rank"], return_inverse=True)
    ranks = np.array([directory.rank_by_id.get(pk, 0) for pk in class_ids.tolist()], np.int16)
    reported = {
        "call_ids": ids,
        "agent": len(agents) > 1,
        **{name: np.isfinite(columns[name]).any() for name in ("ended_at", "callback_at")},
    }
    fields: dict[str, Any] = {n: c for n, c in columns.items() if reported.get(n, True)}
    fields["rank"], layout = ranks[places], directory.layout
    calls = Calls(layout.classes, **fields, agents=tuple(agents)[1:])
    events = load_agent_events(site.pk, directory, since, until) if agent_events else ()
    return replace(calls, queues=layout.queues, priorities=layout.priorities, agent_events=events)


def _hours(site: Site, since: float, until: float, ids: bool) -> Iterator[tuple[Any, ...]]:
    with (
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        # psycopg's own cursor: the one that Django debugs with takes no parameters.
        cursor.cursor.copy(_HOURS, [ids, site.pk, float(since), float(until)]) as copy,
    ):
        copy.set_types(["bytea", "text[]", "text[]"])
        yield from copy.rows()


def _columns(
    agents: dict[str, int], packed: bytes, names: list[str], call_ids: list[str] | None
) -> dict[str, NDArray[Any]]:
    """In order of arrival. `agents` gains a code for each new id."""
    table = np.frombuffer(packed, _ROW)
    order = np.lexsort((table["sequence"], table["queued_at"]))
    columns = {name: table[name][order].astype(kind) for name, kind in _KEPT.items()}
    names = np.array(names, object)[order].tolist()
    for name in dict.fromkeys(names):
        agents.setdefault(name, len(agents) - 1)
    columns["agent"] = np.fromiter(map(agents.__getitem__, names), np.int32)
    return columns | {"call_ids": np.array(call_ids or (), object)[order if call_ids else slice(0)]}
