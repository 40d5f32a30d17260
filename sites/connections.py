"""Web processes have few database connections, and IVRs need them."""

from django.db import connection


def release_connection() -> None:
    """Call it before a wait for something slow. The next query takes a connection again."""
    if not connection.in_atomic_block:
        connection.close()
