"""What the checks read of a site. Each part is read when first needed, and is bounded in size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from django.db.models import F, FloatField, Func, OuterRef, QuerySet, Subquery, Value
from django.db.models.lookups import IsNull

from announcements.models.log import Status
from sites.models import Call
from sites.models.health import Refusal
from sites.records.calls import Calls
from sites.records.events import OUTCOMES
from sites.store.cache import LiveSite

_RECENT = timedelta(hours=1)
_REFUSALS_COUNT_FOR = timedelta(minutes=5)
_DELIVERIES_COUNT_FOR = timedelta(days=4)  # a wrong clock is still wrong after a weekend
_ASK_SETTLES = timedelta(seconds=60)  # an IVR may ask well before it queues the caller
_MOST_CALLS = 1000
_MOST_EVENTS = 200
_MOST_ASKS = 20
_CALLS_A_PAGE = 20
# Events skipped before each page, so that a few pages reach minutes back at the busiest site.
_SKIPS = (0, 0, 100, 400, 1600, 6400, 25600)
_UNDATED_SECONDS = 0.01


class EventBatch(NamedTuple):
    """One request with call events."""

    received_at: float
    lag_seconds: float  # from its newest event until it was received


class Asked(NamedTuple):
    """The first announcement under a call id."""

    call_id: str
    at: datetime
    has_call: bool
    has_exit: bool


class Exit(NamedTuple):
    type: str
    at: datetime


class Evidence:
    def __init__(self, live: LiveSite, now: datetime) -> None:
        self.live, self.site, self.now = live, live.site, now

    @cached_property
    def calls(self) -> Calls:
        """The latest arrivals."""
        ranks, layout = self.live.directory.rank_by_id, self.live.directory.layout
        recent = self.site.calls.filter(queued_at__gt=self.now - _RECENT, call_class__in=ranks)
        times = map(_seconds, ("queued_at", "exited_at", "callback_at"))
        newest = recent.order_by("-queued_at").values_list(
            "call_id", "call_class", "outcome", *times
        )
        rows = list(newest[:_MOST_CALLS])[::-1]
        calls = Calls.from_rows(
            layout.classes,
            ((i, ranks[c], at, until or math.inf, how) for i, c, how, at, until, _ in rows),
            layout.queues,
            layout.priorities,
        )
        return replace(calls, callback_at=np.array([row[-1] or math.inf for row in rows]))

    @cached_property
    def refusals(self) -> list[Refusal]:
        """Newest first."""
        return list(self.site.refusals.filter(last_at__gt=self.now - _REFUSALS_COUNT_FOR))

    @cached_property
    def settled_asks(self) -> list[Asked]:
        """Newest first: those old enough that their callers have queued, if they ever will."""
        return self.asks_before(self.now - _ASK_SETTLES)

    def asks_before(self, until: datetime) -> list[Asked]:
        """Newest first."""
        calls = Call.objects.filter(site=OuterRef("site"), call_id=OuterRef("call_id"))
        asks = self.site.announcements.filter(
            asked_at__range=(until - _RECENT, until),
            number=1,
            status__in=(Status.ESTIMATE, Status.NO_WAIT, Status.UNAVAILABLE),
        )
        found = asks.order_by("-asked_at").values_list(
            "call_id", "asked_at", _any(calls), _any(calls.exclude(exited_at=None))
        )
        return list(map(Asked._make, found[:_MOST_ASKS]))

    def any_announced(self, call_ids: Sequence[str]) -> bool:
        return self.site.announcements.filter(call_id__in=call_ids).exists()

    def sends_answers(self) -> bool:
        recent = self.site.events.filter(at__gt=self.now - _DELIVERIES_COUNT_FOR, added_by=None)
        return recent.filter(type="answered").exists()

    def has_arrival_since(self, since: datetime) -> bool:
        return self.site.events.filter(type="queued", at__gt=since).exists()

    @cached_property
    def stray_exits(self) -> list[Exit]:
        """Newest first: the exits with no arrival, back to the latest that had one."""
        events = self.site.events.filter(at__gt=self.now - _RECENT, added_by=None)
        arrivals = self.site.events.filter(call_id=OuterRef("call_id"), type="queued")
        exits = events.filter(type__in=OUTCOMES).order_by("-at")
        found = exits.values_list("type", "at", _any(arrivals))
        if not (latest := found.first()) or latest[2]:
            return []
        return [Exit(*row[:2]) for row in takewhile(lambda r: not r[2], found[:_MOST_EVENTS])]

    def deliveries(self) -> Iterator[EventBatch]:
        """Newest first. Events have no index by receipt, so it goes by the calls they changed."""
        version, received_at = 2**62, math.inf
        for skip in _SKIPS:
            changed = self.site.calls.filter(version__lt=version - skip).order_by("-version")
            page = list(changed.values_list("version", "call_id")[:_CALLS_A_PAGE])
            for delivery in self._deliveries({call_id for _, call_id in page}):
                if delivery.received_at < received_at:
                    received_at = delivery.received_at
                    yield delivery
            if len(page) < _CALLS_A_PAGE:
                return
            version = page[-1][0]

    def _deliveries(self, call_ids: set[str]) -> list[EventBatch]:
        events = self.site.events.filter(call_id__in=call_ids, added_by=None)
        lags: dict[float, float] = {}
        oldest = (self.now - _DELIVERIES_COUNT_FOR).timestamp()
        for kind, at, received_at in events.values_list(
            "type", _seconds("at"), _seconds("received_at")
        ):
            # The IVR sends these two without a time, which says nothing of the feed's clock.
            is_undated = kind in ("queued", "callback") and abs(at - received_at) < _UNDATED_SECONDS
            if received_at > oldest and not is_undated:
                lags[received_at] = min(received_at - at, lags.get(received_at, math.inf))
        return sorted(map(EventBatch._make, lags.items()), reverse=True)


def _seconds(field: str) -> Func:
    """Quicker to read than a datetime."""
    return Func(Value("epoch"), F(field), function="date_part", output_field=FloatField())


def _any(rows: QuerySet[Any]) -> IsNull:
    """A lookup for each row. For EXISTS, PostgreSQL may choose to read all the site's history."""
    return IsNull(Subquery(rows.values("pk")[:1]), False)
