"""The two ways to hear a phone system: its log, or a socket. Neither gives up."""

import logging
import socket
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from sites.feeds.asterisk.queue_log import GUESSED_MEMBERS, QueueLog
from sites.feeds.errors import FeedError
from sites.feeds.follow.tail import Position, Tail
from sites.feeds.follow.trouble import OutageLog
from sites.feeds.session import Session
from sites.feeds.waits import CallTracker

logger = logging.getLogger(__name__)

Bookmark = dict[str, Any]

POLL_SECONDS = 0.2
ROLL_CALL_SECONDS = 30.0
_CONNECT_SECONDS = 5.0


class Listener(Protocol):
    is_alive: bool
    skipped: Counter[str]

    def poll(self) -> float:
        """Pass what is new to the waits. Returns the seconds to pause before the next poll."""

    def bookmark(self) -> Bookmark:
        """Where to go on from after a restart, fit for JSON."""

    def close(self) -> None: ...


class LogFeed:
    def __init__(self, path: Path, waits: CallTracker, bookmark: Bookmark) -> None:
        position = bookmark.get("position")
        self._tail = Tail(path, Position(*position) if position else None)
        self._log, self._waits = QueueLog(waits), waits
        if "members" in bookmark:
            self._log.members.load(bookmark["members"])
        self._trouble = OutageLog(f"Reading {path}")
        self._read_at = time.monotonic()
        self.is_alive, self.skipped = False, self._log.skipped

    def poll(self) -> float:
        try:
            lines = self._tail.read()
        except OSError as error:
            self.is_alive = False
            return self._trouble.failed(str(error))
        self._trouble.worked()
        self.is_alive = self._tail.path.exists()
        had_guessed = self._log.members.has_guessed
        for line in lines:
            self._log.read_line(line)
        if self._log.members.has_guessed and not had_guessed:
            logger.warning(GUESSED_MEMBERS)
        if lines:
            self._read_at = time.monotonic()
            return 0.0
        # By the log's clock, which this can only lag: no exit is let go too soon.
        self._waits.advance(self._waits.heard_at + time.monotonic() - self._read_at)
        return POLL_SECONDS

    def bookmark(self) -> Bookmark:
        return {"position": self._tail.position, "members": self._log.members.dump()}

    def close(self) -> None:
        self._tail.close()


class SocketFeed:
    def __init__(
        self,
        address: tuple[str, int],
        waits: CallTracker,
        new_session: Callable[[], Session],
        bookmark: Bookmark,
    ) -> None:
        self._address, self._waits, self._new_session = address, waits, new_session
        self._session = new_session()
        self._session.skew_seconds = bookmark.get("skew_seconds", 0.0)
        self._socket: socket.socket | None = None
        self._trouble = OutageLog("Listening to {}:{}".format(*address))
        self._heard_at = self._called_at = 0.0
        self.is_alive = False
        self.skipped = Counter[str]()

    def poll(self) -> float:
        try:
            self._exchange(self._socket or self._connect())
        except (OSError, FeedError) as error:
            self.close()
            return self._trouble.failed(str(error))
        finally:
            self.skipped.update(self._session.skipped)
            self._session.skipped.clear()
        self.is_alive = self._session.is_ready
        if self.is_alive:
            self._trouble.worked()
        return 0.0

    def bookmark(self) -> Bookmark:
        return {"skew_seconds": round(self._session.skew_seconds)}

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self.is_alive = None, False

    def _connect(self) -> socket.socket:
        self._waits.advance(self._session.their_time(time.time()))
        self._socket = socket.create_connection(self._address, _CONNECT_SECONDS)
        self._socket.settimeout(POLL_SECONDS)
        earlier, self._session = self._session, self._new_session()
        self._session.skew_seconds = earlier.skew_seconds
        self._heard_at = self._called_at = time.monotonic()
        self._socket.sendall(self._session.greeting)
        return self._socket

    def _exchange(self, connection: socket.socket) -> None:
        try:
            data = connection.recv(1 << 16)
        except TimeoutError:
            self._idle()
        else:
            if not data:
                raise ConnectionError("the connection was closed")
            self._heard_at = time.monotonic()
            if reply := self._session.receive(data, time.time()):
                connection.sendall(reply)
        if self._session.is_ready and time.monotonic() - self._called_at >= ROLL_CALL_SECONDS:
            self._called_at = time.monotonic()
            connection.sendall(self._session.roll_call)

    def _idle(self) -> None:
        limit_seconds = 2 * ROLL_CALL_SECONDS if self._session.is_ready else _CONNECT_SECONDS
        if time.monotonic() - self._heard_at > limit_seconds:
            raise TimeoutError("no reply")
        self._waits.advance(self._session.their_time(time.time()))
