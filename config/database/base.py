import threading
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, TypeVar

import psycopg
from django.conf import settings
from django.db.backends.postgresql import base

from config.database.pool import Lender
from sites.background.locks import limit_lock_waits

T = TypeVar("T")

_STUCK_AFTER_WAITS = 12  # of `WEB_WAIT_SECONDS`


class DatabaseWrapper(base.DatabaseWrapper):
    _lenders: ClassVar[dict[str, Lender]] = {}
    _making = threading.Lock()

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        self.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
        with self._making:
            if self.alias not in self._lenders:
                connect = partial(psycopg.connect, **conn_params, autocommit=True)
                self._lenders[self.alias] = Lender(self.pool, connect)  # type: ignore[attr-defined]
        return self._lenders[self.alias].borrow()

    @classmethod
    def has_stuck_request(cls) -> bool:
        """Each wait for the database is short, so a request that goes on and on will never end."""
        return any(
            lender.turns.longest_held_seconds() > _STUCK_AFTER_WAITS * settings.WEB_WAIT_SECONDS
            for lender in list(cls._lenders.values())
        )

    def _configure_connection(self, connection: psycopg.Connection[Any]) -> bool:
        limit_lock_waits(connection, settings.WEB_WAIT_SECONDS)
        return super()._configure_connection(connection)  # type: ignore[misc]

    def _close(self) -> None:
        if self.connection is not None:
            with self.wrap_database_errors:
                connection, self.connection = self.connection, None
                self._lenders[self.alias].give_back(connection)

    def without_connection(self, wait: Callable[[], T]) -> T:
        """Lets other requests use this one's connection while it waits for something else.

        It takes one again at once: to wait for it later, holding a lock, could deadlock.
        """
        if self.connection is None or self.in_atomic_block:
            return wait()
        self._close()
        result = wait()
        with self.wrap_database_errors:
            self.connection = self._lenders[self.alias].borrow()
        return result
