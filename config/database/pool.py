"""Lends a web process's few connections to its many threads."""

from collections.abc import Callable
from time import monotonic
from typing import Any

from django.conf import settings
from psycopg_pool import ConnectionPool, PoolTimeout

from config.database.turns import Turn, Turns
from config.database.watch import Connection, Watch

_GLANCE_SECONDS = 0.002
_STEP_SECONDS = 0.01


class Lender:
    """A request waits its turn while others work, but does not wait for a database that is away.

    The pool alone cannot tell the two apart: it has one time-out for both.
    """

    def __init__(self, pool: ConnectionPool[Any], connect: Callable[[], Connection]) -> None:
        pool.open()
        self._pool, self._watch = pool, Watch(pool, connect)
        self.turns = Turns(pool.min_size, pool.max_size - pool.min_size, settings.WEB_WAIT_SECONDS)
        self._lent: dict[Connection, Turn] = {}

    def borrow(self) -> Connection:
        turn = self.turns.take()
        try:
            connection = self._from_pool()
        except BaseException:
            self.turns.give_back(turn)
            raise
        self._lent[connection] = turn
        self._watch.add(connection)
        return connection

    def give_back(self, connection: Connection) -> None:
        turn = self._lent.pop(connection)
        try:
            self._watch.remove(connection)
            if connection.broken:
                self._pool.drain()  # the others are dead too, and each would fail a request
            self._pool.putconn(connection)
        finally:
            self.turns.give_back(turn)

    def _from_pool(self) -> Connection:
        """With a turn in hand, the pool is empty only while it connects."""
        deadline = monotonic() + self._pool.timeout
        while True:
            try:
                return self._pool.getconn(_GLANCE_SECONDS if self._watch.is_away else _STEP_SECONDS)
            except PoolTimeout:
                self._watch.doubt()
                if self._watch.is_away or monotonic() > deadline:
                    raise
