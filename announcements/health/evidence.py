"""What the checks read of a site. Each part is read when first needed, and is bounded in size."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import takewhile, tee
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from django.db.models import F, FloatField, Func, OuterRef, Q, QuerySet, Subquery, Value
from django.db.models.lookups import IsNull

from announcements.health import exits
from announcements.models.log import Status
from sites.figures import instant
from sites.models import Call, CallEvent
from sites.models.health import Refusal
from sites.models.keys import Scope
from sites.records.calls import Calls, Floats
from sites.records.events import OUTCOMES
from sites.store.cache import LiveSite
from sites.store.call_events import LATE_SECONDS, MAX_CLOCK_LEAD_SECONDS
from sites.store.clock_offset import ClockOffset

_RECENT = timedelta(hours=1)
_REFUSALS_COUNT_FOR = timedelta(minutes=5)
_DELIVERIES_COUNT_FOR = timedelta(days=4)  # a wrong clock is still wrong after a weekend
_ASK_SETTLES = timedelta(seconds=60)  # an IVR may ask well before it queues the caller
_MOST_CALLS = 1000
_MOST_EVENTS = 200
_MOST_DELAYS, _MOST_HALF_MINUTES = 4000, 40
_PROMPT_SECONDS = 20.0
_MOST_ASKS = 20
_CALLS_A_PAGE = 20
# Events skipped before each page, so that a few pages reach minutes back at the busiest site.
_SKIPS = (0, 0, 100, 400, 1600, 6400, 25600)
_PACE_OVER = timedelta(minutes=10)
_DUE_EVENTS = 10  # a lull in which so many were due is no chance
TEST_CALLS = Q(call_id__in=("test-1", "test-2"))  # the Connect page's recipe sends these by hand
# These say nothing of the feed's clock: `ended` may come from call records, long afterwards, and
# the IVR sends the other two without a time.
OFF_THE_CLOCK = Q(type="ended") | Q(
    type__in=("queued", "callback"),
    at__gt=F("received_at") - timedelta(seconds=0.01),
    at__lt=F("received_at") + timedelta(seconds=0.01),
)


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
        # Anything later was stored while the server's own clock was wrong.
        self._until = now + timedelta(seconds=MAX_CLOCK_LEAD_SECONDS)
        self.offset = ClockOffset(*stored) if (stored := live.marker.clock_offset) else None
        (self._read_deliveries,) = tee(self._all_deliveries(), 1)

    @property
    def skew(self) -> timedelta:
        """How slow the phone system's clock is known to be."""
        return timedelta(
            seconds=self.offset.skew_seconds if self.offset and self.offset.lasts else 0
        )

    @property
    def clocked_events(self) -> QuerySet[CallEvent]:
        """Those that the phone system dated by its clock as it now is."""
        since = instant(self.offset.since if self.offset and self.offset.lasts else 0)
        return self.events.exclude(OFF_THE_CLOCK).filter(received_at__gt=since)

    @property
    def late_events(self) -> QuerySet[CallEvent]:
        """That have just come."""
        late = timedelta(seconds=LATE_SECONDS)
        events = self.clocked_events.filter(received_at__gt=self.now - late)
        return events.filter(at__lt=F("received_at") - late - self.skew)

    @cached_property
    def has_late_events(self) -> bool:
        """Quick, as it looks only at the calls that changed last."""
        changed = self.site.calls.order_by("-version").values_list("call_id", flat=True)
        return self.late_events.filter(call_id__in=list(changed[:_CALLS_A_PAGE])).exists()

    def usual_delays_seconds(self, until: datetime) -> list[float]:
        """How late the oldest event was in each of the last half minutes that brought any, sorted.

        It is empty for a feed that is live: one that is prompt in a quarter of them or more.
        """
        events = self.clocked_events.filter(type__in=("queued", "answered"), received_at__lte=until)
        events = events.filter(at__lte=until - self.skew).order_by("-at")[:_MOST_DELAYS]
        worst: dict[float, float] = {}
        for at, received_at in events.values_list(_seconds("at"), _seconds("received_at")):
            delay = received_at - at - self.skew.total_seconds()
            worst[received_at // 30] = max(delay, worst.get(received_at // 30, 0.0))
        delays = sorted(worst[each] for each in sorted(worst)[-_MOST_HALF_MINUTES:])
        return delays if delays and delays[(len(delays) - 1) // 4] > _PROMPT_SECONDS else []

    @cached_property
    def events(self) -> QuerySet[CallEvent]:
        """What the phone system itself has sent of late."""
        times = self.now - _DELIVERIES_COUNT_FOR, self._until
        return self.site.events.filter(at__range=times, added_by=None).exclude(TEST_CALLS)

    @cached_property
    def calls(self) -> Calls:
        """The latest arrivals, the latest exits, and the first who hold since the last answer.

        In a surge those are hours apart.
        """
        ranks, layout = self.live.directory.rank_by_id, self.live.directory.layout
        own = self.site.calls.filter(call_class__in=ranks, queued_at__lt=self._until)
        times = map(_seconds, ("queued_at", "exited_at", "callback_at"))
        columns: tuple[Any, ...] = ("pk", "call_id", "call_class", "outcome", *times)
        found = own.exclude(exited_at__gt=self._until).values_list(*columns)
        since = self.answered_at.max(initial=self.now.timestamp() - exits.STUCK_FOR_AT_MOST_SECONDS)
        holding = found.filter(queued_at__gte=instant(since), exited_at=None)
        start = self.now - _RECENT
        parts = (
            found.filter(queued_at__gt=start).order_by("-queued_at")[:_MOST_CALLS],
            found.filter(exited_at__gt=start).order_by("-exited_at")[: exits.USUAL_WAITS],
            holding.order_by("queued_at")[:_MOST_EVENTS],
        )
        rows = sorted({row for part in parts for row in part}, key=itemgetter(4, 0))
        calls = Calls.from_rows(
            layout.classes,
            ((i, ranks[c], at, until or math.inf, how) for _, i, c, how, at, until, _ in rows),
            layout.queues,
            layout.priorities,
        )
        return replace(calls, callback_at=np.array([row[-1] or math.inf for row in rows]))

    @cached_property
    def answered_at(self) -> Floats:
        """The feed's latest answers, oldest first."""
        answers = self.events.filter(type="answered").order_by("-at")[: exits.ANSWERS_NEEDED]
        return np.array(answers.values_list(_seconds("at"), flat=True), float)[::-1]

    @cached_property
    def refusals(self) -> list[Refusal]:
        """Newest first."""
        times = self.now - _REFUSALS_COUNT_FOR, self._until
        return list(self.site.refusals.filter(last_at__range=times))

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

    @cached_property
    def has_sent_arrivals(self) -> bool:
        return self.events.filter(type="queued")[_DUE_EVENTS - 1 :].exists()

    def has_arrival_since(self, since: datetime) -> bool:
        return self.events.filter(type="queued", at__gt=since - self.skew).exists()

    def has_answers_since(self, since: datetime, count: int) -> bool:
        return self.events.filter(type="answered", at__gt=since - self.skew)[count:].exists()

    def were_events_due(self, since: datetime, until: datetime) -> bool:
        """Between these times, at the pace of the events before."""
        before = self.events.filter(at__range=(since - _PACE_OVER, since)).count()
        return before * ((until - since) / _PACE_OVER) >= _DUE_EVENTS

    def may_outsider_have_asked(self, since: datetime) -> bool:
        """Whether a key that may announce but not report calls has been in use."""
        keys = self.site.keys.filter(scopes__contains=[Scope.ANNOUNCE])
        used = keys.filter(last_used_at__gte=since - _ASK_SETTLES)  # use is noted once a minute
        return used.exclude(scopes__contains=[Scope.EVENTS]).exists()

    @cached_property
    def stray_exits(self) -> list[Exit]:
        """Newest first: the exits with no arrival, back to the latest that had one."""
        arrivals = self.site.events.filter(call_id=OuterRef("call_id"), type="queued")
        recent = self.events.filter(type__in=OUTCOMES, at__gt=self.now - _RECENT)
        found = recent.order_by("-at").values_list("type", "at", _any(arrivals))
        if not (latest := found.first()) or latest[2]:
            return []
        return [Exit(*row[:2]) for row in takewhile(lambda r: not r[2], found[:_MOST_EVENTS])]

    def deliveries(self) -> Iterator[EventBatch]:
        """Newest first."""
        return copy(self._read_deliveries)

    def _all_deliveries(self) -> Iterator[EventBatch]:
        """Events have no index by receipt, so it goes by the calls they changed."""
        version, received_at = 2**62, math.inf
        for skip in _SKIPS:
            changed = self.site.calls.filter(version__lt=version - skip)
            changed = changed.order_by("-version", "-queued_at")
            page = list(changed.values_list("version", "call_id")[:_CALLS_A_PAGE])
            for delivery in self._deliveries({call_id for _, call_id in page}):
                if delivery.received_at < received_at:
                    received_at = delivery.received_at
                    yield delivery
            if len(page) < _CALLS_A_PAGE:
                return
            version = page[-1][0]

    def _deliveries(self, call_ids: set[str]) -> list[EventBatch]:
        """Exits may be reported late, so the requests with arrivals speak for the clock, if any."""
        times = self.now - _DELIVERIES_COUNT_FOR, self._until
        events = self.site.events.filter(call_id__in=call_ids, added_by=None)
        events = events.filter(received_at__range=times).exclude(OFF_THE_CLOCK)
        lags: dict[float, float] = {}
        with_arrivals = set()
        for kind, at, received_at in events.values_list(
            "type", _seconds("at"), _seconds("received_at")
        ):
            lags[received_at] = min(received_at - at, lags.get(received_at, math.inf))
            if kind == "queued":
                with_arrivals.add(received_at)
        return [EventBatch(at, lags[at]) for at in sorted(with_arrivals or lags, reverse=True)]


def _seconds(field: str) -> Func:
    """Quicker to read than a datetime."""
    return Func(Value("epoch"), F(field), function="date_part", output_field=FloatField())


def _any(rows: QuerySet[Any]) -> IsNull:
    """A lookup for each row. For EXISTS, PostgreSQL may choose to read all the site's history."""
    return IsNull(Subquery(rows.values("pk")[:1]), False)
