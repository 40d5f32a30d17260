"""Plain SQL on Django's connection, for the paths where a caller is on the line.

The statements are prepared: parsing and planning them costs PostgreSQL more than running them.

A lookup in a table of history writes its site as `(SELECT %s)`. Shown the id of a site that is
newer than its statistics, the planner expects no rows, takes any index that starts with the site,
and reads all the site's calls.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections
from psycopg.pq import Format

Parameters = Sequence[Any] | Mapping[str, Any]

_MOST_ROWS_KEPT = 1000
_FORMATS = Format.TEXT, Format.BINARY


def fetch(statement: str, parameters: Parameters, binary: bool = False) -> list[tuple[Any, ...]]:
    """Many numbers are quicker to read as `binary`."""
    cursor = execute(statement, parameters, binary)
    rows = cursor.fetchall()
    if len(rows) > _MOST_ROWS_KEPT:
        cursor.close()  # frees its copy of them
    return rows


def execute(statement: str, parameters: Parameters, binary: bool = False) -> psycopg.Cursor[Any]:
    """The cursor is good until this statement runs again. Pass a constant, not one built anew."""
    database = connections[DEFAULT_DB_ALIAS]
    if database.connection is None:
        database.ensure_connection()
    statement, names = _numbered(statement)
    if names:
        parameters = [parameters[name] for name in names]  # type: ignore[call-overload]
    cursor = _cursor(database.connection, statement)
    cursor.format = _FORMATS[binary]
    wrap = database.make_debug_cursor if database.queries_logged else database.make_cursor
    wrap(cursor).execute(statement, parameters)  # type: ignore[arg-type]
    return cursor


@cache
def _numbered(statement: str) -> tuple[str, list[str]]:
    """With `$1` for `%s` or `%(name)s`, and any names. Psycopg redoes this for each long one."""
    numbers: dict[str | int, int] = {}

    def number(found: re.Match[str]) -> str:
        key = found[1] or found.start()
        return "%" if found[0] == "%%" else f"${numbers.setdefault(key, len(numbers) + 1)}"

    text = re.sub(r"%%|%(?:\((\w+)\))?s", number, statement)
    return text, [name for name in numbers if isinstance(name, str)]


def _cursor(connection: psycopg.Connection[Any], statement: str) -> psycopg.Cursor[Any]:
    """A cursor that keeps to one statement remembers how to convert its values."""
    cursors = vars(connection).setdefault("holdcast_cursors", {})
    if statement not in cursors or cursors[statement].closed:
        # Django turns preparing off. Its own cursors bind on the client and never prepare anyway.
        connection.prepare_threshold = 1
        cursors[statement] = psycopg.RawCursor(connection)
    return cursors[statement]
