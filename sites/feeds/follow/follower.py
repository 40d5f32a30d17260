"""Moves changes from a feed to the spool, while a thread per sender sends them on."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

from sites.feeds.follow.feeds import Bookmark, Listener
from sites.feeds.follow.routes import Routes
from sites.feeds.follow.sender import Sender
from sites.feeds.follow.spool import Spool
from sites.feeds.waits import CallTracker

logger = logging.getLogger(__name__)

RETRY_REFUSED_SECONDS = 3600.0
_MAX_NOTICES = 100


class Follower:
    def __init__(
        self,
        spool: Spool,
        waits: CallTracker,
        open_feed: Callable[[Bookmark], Listener],
        routes: Routes,
    ) -> None:
        """`open_feed` is given the bookmark of the last run, which is empty on the first."""
        self._spool, self._waits, self._routes = spool, waits, routes
        self._saved = spool.state()
        if self._saved:
            waits.load(self._saved["waits"])
        self.feed = open_feed(self._saved.get("bookmark", {}))
        self._noticed: set[str] = set()
        self._retried_at = time.monotonic()

    def step(self) -> float:
        """Seconds to pause before the next step."""
        if time.monotonic() - self._retried_at >= RETRY_REFUSED_SECONDS:
            self._retried_at = time.monotonic()
            self._spool.retry_refused()
        pause_seconds = self.feed.poll()
        changes, agent_changes = self._waits.take(), self._waits.staff.take()
        state = {"bookmark": self.feed.bookmark(), "waits": self._waits.dump()}
        if changes or agent_changes or state != self._saved:
            self._spool.save(
                state,
                filter(None, map(self._routes.event, changes)),
                chain.from_iterable(map(self._routes.agent_events, agent_changes)),
            )
            self._saved = state
        for queue in {change.caller.queue for change in changes}:
            if not self._routes.place(queue):
                self._notice(f"Not following the queue {queue!r}: no --queue names it.")
        for kind in self.feed.skipped:
            self._notice(f"Skipping and counting: {kind}.")
        return pause_seconds

    def run(self, senders: Sequence[Sender], stop: threading.Event) -> None:
        """Reading never waits for Holdcast: a phone system drops a client that falls behind."""
        with ThreadPoolExecutor(len(senders)) as pool:
            sending = [pool.submit(s.run, stop, lambda: self.feed.is_alive) for s in senders]
            try:
                while not (stop.is_set() or any(future.done() for future in sending)):
                    stop.wait(self.step())
            finally:
                stop.set()
        for future in sending:
            future.result()

    def run_once(self, senders: Sequence[Sender]) -> None:
        while not self.step():
            pass
        for sender in senders:
            sender.drain()

    def _notice(self, sentence: str) -> None:
        if sentence not in self._noticed and len(self._noticed) < _MAX_NOTICES:
            self._noticed.add(sentence)
            logger.info(sentence)
