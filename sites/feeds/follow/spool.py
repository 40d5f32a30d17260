"""The follower's one file: how far it has read, and the events that Holdcast has yet to take.

Both change in one transaction, so a crash at any moment loses nothing. At worst a batch is sent
again, and the API knows it for a duplicate.
"""

import fcntl
import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any

from sites.feeds.errors import FeedError
from sites.records.agents import AgentEvent
from sites.records.events import Event

_SCHEMA = """
CREATE TABLE IF NOT EXISTS progress (id INTEGER PRIMARY KEY CHECK (id = 1), state TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    site TEXT NOT NULL,
    standing INTEGER NOT NULL DEFAULT 0,
    call_id TEXT NOT NULL,
    type TEXT NOT NULL,
    at REAL NOT NULL,
    class TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS events_in_turn ON events (site, standing, id);
CREATE TABLE IF NOT EXISTS agent_events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    site TEXT NOT NULL,
    standing INTEGER NOT NULL DEFAULT 0,
    agent TEXT NOT NULL,
    state TEXT NOT NULL,
    at REAL NOT NULL,
    queues TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS agent_events_in_turn ON agent_events (site, standing, id);
"""
_LATER_COLUMNS = ("queue", "agent")  # of events; a file of the first release lacks them
CALLS, AGENTS = _TABLES = ("events", "agent_events")


class _Standing(IntEnum):
    NEW = 0
    SECOND_TRY = 1  # refused earlier; waits behind the new
    REFUSED = 2


class Spool:
    """Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.Lock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._claim = path.with_name(path.name + ".lock").open("w")
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.executescript(_SCHEMA)
            self._add_later_columns()
        except BlockingIOError:
            self._claim.close()
            raise FeedError(f"Another follower is using {path}.") from None
        except (OSError, sqlite3.Error) as error:
            raise FeedError(f"Cannot keep state in {path}: {error}. See --state.") from None
        self.retry_refused()

    def retry_refused(self) -> None:
        with self._transaction() as db:
            standings = _Standing.SECOND_TRY, _Standing.REFUSED
            for table in _TABLES:
                db.execute(f"UPDATE {table} SET standing = ? WHERE standing = ?", standings)

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._claim.close()

    def state(self) -> dict[str, Any]:
        with self._transaction() as db:
            row = db.execute("SELECT state FROM progress").fetchone()
        return json.loads(row[0]) if row else {}

    def save(
        self,
        state: dict[str, Any],
        events: Iterable[tuple[str, Event]],
        agent_events: Iterable[tuple[str, AgentEvent]] = (),
    ) -> None:
        with self._transaction() as db:
            db.execute("REPLACE INTO progress VALUES (1, ?)", [json.dumps(state)])
            db.executemany(
                "INSERT INTO events (site, call_id, type, at, class, queue, agent)"
                " VALUES (?, ?, ?, ?, ?, ?, ?)",
                ((site, *event) for site, event in events),
            )
            _add_agent_events(db, agent_events)

    def sites(self) -> set[str]:
        with self._transaction() as db:
            rows = db.execute("SELECT site FROM events UNION SELECT site FROM agent_events")
            return {site for (site,) in rows}

    def next_batch(self, site: str, limit: int) -> dict[int, Event]:
        rows = self._next(CALLS, "call_id, type, at, class, queue, agent", site, limit)
        return {row[0]: Event(*row[1:]) for row in rows}

    def next_agent_batch(self, site: str, limit: int) -> dict[int, AgentEvent]:
        rows = self._next(AGENTS, "agent, state, at, queues", site, limit)
        return {
            id_: AgentEvent(agent, state, at, tuple(json.loads(queues)))
            for id_, agent, state, at, queues in rows
        }

    def remove(self, ids: Sequence[int], table: str = CALLS) -> None:
        with self._transaction() as db:
            db.executemany(f"DELETE FROM {table} WHERE id = ?", ((id_,) for id_ in ids))

    def set_aside(self, ids: Sequence[int], table: str = CALLS) -> None:
        """Until `retry_refused`, by when someone may have added their class, or upgraded."""
        with self._transaction() as db:
            rows = ((_Standing.REFUSED, id_) for id_ in ids)
            db.executemany(f"UPDATE {table} SET standing = ? WHERE id = ?", rows)

    def split(self, id_: int, site: str, event: AgentEvent) -> None:
        """Replace an agent event by one for each of its queues."""
        with self._transaction() as db:
            db.execute("DELETE FROM agent_events WHERE id = ?", [id_])
            _add_agent_events(db, ((site, event._replace(queues=(q,))) for q in event.queues))

    def count(self) -> int:
        with self._transaction() as db:
            return sum(db.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in _TABLES)

    def _next(self, table: str, columns: str, site: str, limit: int) -> list[Any]:
        with self._transaction() as db:
            return db.execute(
                f"SELECT id, {columns} FROM {table}"
                " WHERE site = ? AND standing < ? ORDER BY standing, id LIMIT ?",
                (site, _Standing.REFUSED, limit),
            ).fetchall()

    def _add_later_columns(self) -> None:
        columns = {row[1] for row in self._db.execute("PRAGMA table_info(events)")}
        for name in _LATER_COLUMNS:
            if name not in columns:
                self._db.execute(f"ALTER TABLE events ADD {name} TEXT NOT NULL DEFAULT ''")

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._db:
            yield self._db


def _add_agent_events(db: sqlite3.Connection, events: Iterable[tuple[str, AgentEvent]]) -> None:
    db.executemany(
        "INSERT INTO agent_events (site, agent, state, at, queues) VALUES (?, ?, ?, ?, ?)",
        ((site, *event[:3], json.dumps(event.queues)) for site, event in events),
    )
