"""A site as of this request.

Each web process keeps a site's settings, recent calls and agent events in memory. A request reads
two things from PostgreSQL: `Site.stamp`, which changes with any setting, and `Feed.version`, which
rises with each event. It then loads only what has changed.
"""

import gc
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple, TypeVar
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from sites.models import CallClass, Site
from sites.records.agents import AgentEvent
from sites.records.events import Event, Outcome
from sites.state.live import LiveMoment, LiveVisit
from sites.store.agents import record_agents
from sites.store.call_events import Receipt, record
from sites.store.clock_offset import ClockOffset, CorrectedCalls
from sites.store.directory import Directory
from sites.store.event_writer import Companion, Origin, Written, append
from sites.store.provisioning import add_queue, queues_to_add
from sites.store.recent import RecentCalls
from sites.store.rows import lock_feed
from sites.store.sql import fetch

T = TypeVar("T")

_WAITING = Outcome.WAITING.value

# Shared with the query that checks a key, so that a request needs only one.
MARKER_COLUMNS = """
    site.id, site.stamp, feed.generation, coalesce(feed.version, 0), feed.heard_at,
    feed.heartbeat_at, verdict.judged_at, verdict.withheld_queue_ids, verdict.clock_offset
"""
MARKER_TABLES = """
    centres_site AS site LEFT JOIN centres_feed AS feed ON feed.site_id = site.id
    LEFT JOIN centres_verdict AS verdict ON verdict.site_id = site.id
"""
_BY_ID = f"SELECT {MARKER_COLUMNS} FROM {MARKER_TABLES} WHERE site.id = %s"
_BY_SLUGS = f"SELECT site.slug, {MARKER_COLUMNS} FROM {MARKER_TABLES} WHERE slug = ANY(%s)"


class Marker(NamedTuple):
    """Tells whether what a process holds of a site is up to date."""

    site_id: int
    stamp: UUID
    generation: UUID | None
    version: int
    heard_at: datetime | None
    heartbeat_at: datetime | None = None
    judged_at: datetime | None = None  # this and the rest are the site's `Verdict`
    withheld_queue_ids: Sequence[int] | None = None
    clock_offset: Sequence[float] | None = None


class _Settings:
    def __init__(self, marker: Marker) -> None:
        self.stamp = marker.stamp
        self.site = Site.objects.get(pk=marker.site_id)
        self.directory = Directory.of(self.site)
        # Recent calls are loaded again when one of these changes.
        self.basis = self.site.rules, self.directory.rank_by_id, self.directory.layout
        self.derived: dict[Any, Any] = {}


class _Memory:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.settings: _Settings | None = None
        self.calls: RecentCalls | None = None
        self.basis: object = None  # what `calls` were loaded with


_memories: dict[int, _Memory] = {}


class LiveSite:
    """Make one per request. `site` and `classes` are shared between requests: do not alter them."""

    def __init__(self, marker: Marker) -> None:
        self._arrival: tuple[str, LiveVisit] | None = None
        self._read(marker)

    def _read(self, marker: Marker) -> None:
        self.marker = marker
        self._memory = _memories.get(marker.site_id) or _memories.setdefault(
            marker.site_id, _Memory()
        )
        settings = self._memory.settings
        if settings is None or settings.stamp != marker.stamp:
            settings = self._memory.settings = _Settings(marker)
        self._settings = settings
        self.site: Site = settings.site
        self.directory: Directory = settings.directory
        self.classes: tuple[CallClass, ...] = settings.directory.classes  # by rank
        self.ranks: dict[str, int] = settings.directory.ranks  # by label
        self.heard_at = marker.heard_at

    @classmethod
    def find(cls, *slugs: str) -> dict[str, "LiveSite"]:
        """Those that exist, in one query."""
        return {slug: cls(Marker(*marker)) for slug, *marker in fetch(_BY_SLUGS, [list(slugs)])}

    @classmethod
    def of(cls, site: Site) -> "LiveSite":
        return cls(Marker(*fetch(_BY_ID, [site.pk])[0]))

    def refresh(self) -> None:
        """Takes in what has been stored since this request began."""
        self._read(Marker(*fetch(_BY_ID, [self.site.pk])[0]))

    def resolve(self, queue: str = "", call_class: str = "", *, add: bool = False) -> int:
        """The rank of the class that these names mean. Raises `ChoiceError`.

        With `add`, a site that is set to add queues gains an unknown one.
        """
        if add and queues_to_add(self.site, self.directory, [queue]):
            with transaction.atomic():
                add_queue(self.site, queue)
                Directory.of(self.site).resolve(queue, call_class)  # a refusal adds nothing
            self.refresh()
        return self.directory.resolve(queue, call_class)

    def record(
        self, events: Sequence[Event], now: datetime | None = None, *, from_feed: bool = True
    ) -> Receipt:
        """As `record_events` does. From then on this `LiveSite` shows them."""
        origin = Origin(now or timezone.now(), from_feed)
        receipt, written = record(self.site, self.directory, events, origin)
        if written and not queues_to_add(self.site, self.directory, (e.queue for e in events)):
            self._take_in(written, origin)
        elif events:  # a queue was added, or a copy may have been stored since this request began
            self.refresh()
        return receipt

    @contextmanager
    def arriving(self, call_id: str, rank: int, now: datetime) -> Iterator[None]:
        """Meanwhile `moment` is as it will be for this call, once `record_arrival` stores it."""
        self._arrival = call_id, LiveVisit(now.timestamp(), sys.maxsize, rank, math.inf, _WAITING)
        try:
            yield
        finally:
            self._arrival = None

    def record_arrival(
        self, call_id: str, rank: int, now: datetime, companion: Companion
    ) -> int | None:
        """Stores a call's first event and another row in one statement, and gives that row's id.

        It stores nothing if the call has an event already. It is no sign of life from the feed.
        """
        layout, origin = self.directory.layout, Origin(now, live=False)
        event = Event(call_id, "queued", now.timestamp(), layout.classes[rank], layout.queues[rank])
        if written := append(self.site.pk, self.directory, [event], {}, [], origin, companion):
            self._take_in(written, origin)
        return written.companion_id if written else None

    def _take_in(self, written: Written, origin: Origin) -> None:
        heard_at = origin.heard_at or self.heard_at
        marker = self.marker._replace(heard_at=heard_at, generation=written.generation)
        with self._memory.lock:
            if written.new_call and self._memory.calls and marker.version:
                self._memory.calls.add_own(*written.new_call)
            else:
                marker = marker._replace(version=written.version)
        self._read(marker)

    def record_heartbeat(self) -> Receipt:
        """The feed works, and from now on is expected to say so whenever it is quiet."""
        now = timezone.now()
        lock_feed(self.site.pk, now, heartbeat_at=now)
        self._read(self.marker._replace(heard_at=now, heartbeat_at=now))
        return Receipt(0, 0)

    def record_agents(self, events: Sequence[AgentEvent], now: datetime | None = None) -> Receipt:
        """As `record_agent_events` does. Call `refresh` to see them."""
        return record_agents(self.site, self.directory, events, Origin(now or timezone.now()))

    def cached(self, load: Callable[["LiveSite"], T]) -> T:
        """`load(self)`, kept until a setting of the site changes. See `restamp_site`."""
        derived = self._settings.derived
        if load not in derived:
            # Of threads that race, one wins, so what is derived from it in turn agrees with it.
            derived.setdefault(load, load(self))
        return derived[load]

    @contextmanager
    def moment(self, rank: int, now: float, call_id: str = "") -> Iterator[LiveMoment]:
        """The queue from the place of `call_id` if it is waiting, else from the back.

        Other threads wait meanwhile, so run no query inside.
        """
        with self._memory.lock:
            calls = self._recent_calls(now)
            visit = calls.latest_visit(call_id)
            asking = (call_id, calls.latest[call_id]) if visit else None
            arrival = self._arrival[1] if self._arrival and self._arrival[0] == call_id else None
            with calls.timeline.moment(rank, now, asking, arrival) as moment:
                yield moment

    @contextmanager
    def moments(self, ranks: Sequence[int], now: float) -> Iterator[list[LiveMoment]]:
        """As `moment`, for a new caller of each class."""
        if not ranks:
            yield []
            return
        with self.moment(ranks[0], now) as first:
            yield [LiveMoment(first.timeline, rank, now, None) for rank in ranks]

    def latest_visit(self, call_id: str, now: float) -> LiveVisit | None:
        """If it is open, or ended within the last hour."""
        with self._memory.lock:
            return self._recent_calls(now).latest_visit(call_id)

    def is_in_line(self, visit: LiveVisit, now: float) -> bool:
        """It has not left, and is not so old that its exit must have been lost."""
        with self._memory.lock:
            return self._recent_calls(now).timeline.is_in_line(visit, now)

    def _recent_calls(self, now: float) -> RecentCalls:
        memory, marker = self._memory, self.marker
        basis = marker.generation, self._settings.basis, marker.clock_offset
        calls = memory.calls
        if not (calls and memory.basis == basis and calls.can_catch_up(marker.version, now)):
            calls = memory.calls = None  # frees the old ones first
            given = marker.site_id, self.directory, self.site.rules, marker.version, now
            offset = marker.clock_offset
            with _collector_paused():
                calls = (
                    CorrectedCalls(*given, ClockOffset(*offset)) if offset else RecentCalls(*given)
                )
        memory.calls, memory.basis = calls, basis
        calls.catch_up(marker.version)
        calls.forget_old(now)
        return calls


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Loading makes many objects and no garbage, and each collection would walk them all."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.collect(1)  # one walk, where the two young generations would each take one
            gc.enable()


def forget() -> None:
    """As after a restart."""
    _memories.clear()
