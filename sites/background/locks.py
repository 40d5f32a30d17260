"""PostgreSQL's advisory locks, which hold across processes and are freed if their holder dies."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from enum import IntEnum, unique
from typing import Any

import psycopg
from django.db import Error, connection

from sites.store.sql import execute

# For commands and jobs. All that Holdcast itself does under a lock is over long before.
BACKGROUND_SECONDS = 120.0
_patience_seconds = ContextVar("patience_seconds", default=math.inf)


class LockTakenError(Exception):
    """The work has not begun, and should be tried later."""


@unique
class Lock(IntEnum):
    """A kind of thing to lock. Keep the numbers: two releases may share a database for a while."""

    JOB = 1
    STUDY = 2
    REFIT = 3  # or an undo, which takes fits back
    ROUTING_TARGET = 5
    TWILIO_CALL = 6
    IMPORT = 7
    ADMIN_EDIT = 20


@contextmanager
def exclusively(kind: Lock, number: int) -> Iterator[bool]:
    """Whether we got the lock. It does not wait."""
    key = [int(kind), number % 2**31]
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_try_advisory_lock(%s, %s)", key)
        (locked,) = cursor.fetchone()
    try:
        yield locked
    finally:
        if locked:
            with suppress(Error), connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_unlock(%s, %s)", key)


@contextmanager
def in_turn(kind: Lock, number: int) -> Iterator[None]:
    """Waits for a lock whose holder may keep it for minutes. Take it before changing anything."""
    deadline = time.monotonic() + _patience_seconds.get()
    while True:
        with exclusively(kind, number) as locked:
            if locked:
                yield
                return
        if time.monotonic() >= deadline:
            raise LockTakenError
        time.sleep(0.2)


@contextmanager
def giving_way(after_seconds: float) -> Iterator[None]:
    """Meanwhile `in_turn` raises `LockTakenError` once it has waited so long."""
    token = _patience_seconds.set(after_seconds)
    try:
        yield
    finally:
        _patience_seconds.reset(token)


def lock_until_commit(kind: Lock, *numbers: int) -> None:
    """Takes them in rising order, so that two takers cannot wait for each other."""
    execute(
        "SELECT pg_advisory_xact_lock(%s, number) FROM unnest(%s::integer[]) AS number",
        [int(kind), sorted(number % 2**31 for number in numbers)],
    )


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
