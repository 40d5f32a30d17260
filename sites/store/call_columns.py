"""Reads a site's calls from the database as columns."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from django.db import connection
from numpy.typing import NDArray

from sites.models import Site
from sites.records.calls import NO_AGENT, Calls
from sites.store.agents import load_agent_events
from sites.store.directory import Directory

_TIME = "coalesce(date_part('epoch', {}), 'Infinity')"
# For each column of `Calls`: its SQL, its type in PostgreSQL, and its type in NumPy.
_COLUMNS = {
    "call_ids": ("{call_id}", "text", "O"),
    "rank": ("call_class_id", "int8", "i8"),
    "queued_at": ("date_part('epoch', queued_at)", "float8", "f8"),
    "exited_at": (_TIME.format("exited_at"), "float8", "f8"),
    "outcome": ("outcome", "int2", "i1"),
    "agent": ("agent::text", "text", "O"),
    "ended_at": (_TIME.format("ended_at"), "float8", "f8"),
    "callback_at": (_TIME.format("callback_at"), "float8", "f8"),
}
_TABLE = np.dtype([(name, kind) for name, (_, _, kind) in _COLUMNS.items()])
_CALLS = f"""
    COPY (
        SELECT {", ".join(sql for sql, _, _ in _COLUMNS.values())} FROM centres_call
        WHERE site_id = %s AND queued_at >= to_timestamp(%s) AND queued_at < to_timestamp(%s)
        ORDER BY queued_at, sequence
    ) TO STDOUT (FORMAT binary)
"""
_ROWS_AT_ONCE = 50_000  # bounds the memory that agents' ids take as text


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
    tables = [_with_agent_codes(table, agents) for table in _tables(site, since, until, ids)]
    # Read after the calls, so that it has every class that they name.
    directory = Directory.of(site)
    columns = {name: np.concatenate([table[name] for table in tables]) for name in _COLUMNS}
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


def _tables(site: Site, since: float, until: float, ids: bool) -> Iterator[NDArray[Any]]:
    """At least one, which may be empty."""
    query = _CALLS.format(call_id="call_id" if ids else "NULL::text")
    with (
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        # psycopg's own cursor: the one that Django debugs with takes no parameters.
        cursor.cursor.copy(query, [site.pk, float(since), float(until)]) as copy,
    ):
        copy.set_types([kind for _, kind, _ in _COLUMNS.values()])
        rows = copy.rows()
        while len(table := np.fromiter(islice(rows, _ROWS_AT_ONCE), _TABLE)) == _ROWS_AT_ONCE:
            yield table
        yield table


def _with_agent_codes(table: NDArray[Any], agents: dict[str, int]) -> dict[str, NDArray[Any]]:
    """`agents` gains a code for each new id."""
    names = table["agent"].tolist()
    for name in dict.fromkeys(names):
        agents.setdefault(name, len(agents) - 1)
    columns = {name: table[name].copy() for name in _COLUMNS if name != "agent"}
    return columns | {"agent": np.fromiter(map(agents.__getitem__, names), np.int32)}
