"""Gives a command a database that is running and up to date."""

import contextlib
import sys
from collections.abc import Iterator

from django.core.management import call_command
from django.db import OperationalError, connection, connections
from django.db.migrations.executor import MigrationExecutor

from config.paths import SetupError
from config.runtime.embedded import services
from config.runtime.poolers import require_own_session
from sites.background.locks import lock_waits

_MIGRATION_LOCK = 0x486F6C64
_MIGRATION_SECONDS = 3600.0


@contextlib.contextmanager
def database(*, migrate: bool = True) -> Iterator[None]:
    with services.running():
        try:
            _connect()
            if migrate:
                _migrate()
            yield
        finally:
            connections.close_all()


def _connect() -> None:
    try:
        connection.ensure_connection()
        require_own_session()
    except OperationalError as error:
        raise SetupError(f"Cannot reach the database: {error}") from error


def _migrate() -> None:
    with connection.cursor() as cursor:
        # Two servers may start at once on one database.
        with lock_waits(_MIGRATION_SECONDS):
            cursor.execute("SELECT pg_advisory_lock(%s, 0)", [_MIGRATION_LOCK])
        executor = MigrationExecutor(connection)
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            print("Bringing the database up to date.", file=sys.stderr)
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
        cursor.execute("SELECT pg_advisory_unlock(%s, 0)", [_MIGRATION_LOCK])
