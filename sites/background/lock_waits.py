"""How long a statement may wait for a lock in PostgreSQL, whose own default is for ever."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from django.db import connection

# For commands and jobs. All that Holdcast itself does under a lock is over long before.
BACKGROUND_SECONDS = 120.0


def limit_lock_waits(session: psycopg.Connection[Any], seconds: float) -> None:
    """A statement, since PgBouncer refuses the same as an option of the connection."""
    session.execute(f"SET lock_timeout = {round(seconds * 1000)}")


def on_connection(connection: Any, **_: Any) -> None:
    limit_lock_waits(connection.connection, BACKGROUND_SECONDS)


@contextmanager
def lock_waits(seconds: float) -> Iterator[None]:
    """Another limit for a while, outside the web processes."""
    connection.ensure_connection()
    session = connection.connection
    with connection.wrap_database_errors:
        limit_lock_waits(session, seconds)
    try:
        yield
    finally:
        with suppress(psycopg.Error):
            limit_lock_waits(session, BACKGROUND_SECONDS)
