"""Reads callbacks from the database, each with the window that its caller was last given."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

from django.contrib.postgres.fields import ArrayField
from django.db.models import (
    Case,
    DateTimeField,
    ExpressionWrapper,
    F,
    FloatField,
    Func,
    OuterRef,
    QuerySet,
    Subquery,
    When,
)
from django.db.models.functions import Coalesce

from announcements.answering.outcome_store import epoch
from announcements.measures.callbacks import Callback, Promise
from announcements.models.log import ASKED_BEFORE_QUEUEING, Announcement
from sites.models import Call, Site
from sites.records.callbacks import LONGEST_PENDING_SECONDS, Attempts
from sites.state.live import LiveVisit
from sites.store.cache import LiveSite

_QUEUED_AT, _EXITED_AT = (
    ExpressionWrapper(OuterRef(name), DateTimeField()) for name in ("queued_at", "exited_at")
)
_WINDOW = Func(
    epoch("asked_at"),
    *("callback_low_seconds", "callback_high_seconds", "callback_share"),
    Case(When(callback_taken=True, then="estimate_seconds"), default=math.nan),
    template="ARRAY[%(expressions)s]",
    output_field=ArrayField(FloatField()),
)
# No offer follows a promise, so the latest window is the promise where there is one.
_PROMISE = Subquery(
    Announcement.objects.filter(site=OuterRef("site"), call_id=OuterRef("call_id"))
    .exclude(callback_high_seconds=None)
    .filter(is_silent=False)
    # These are no index conditions: search by call id.
    .alias(lead=_QUEUED_AT - F("asked_at"), rest=Coalesce(_EXITED_AT, "asked_at") - F("asked_at"))
    .filter(lead__lte=ASKED_BEFORE_QUEUEING, rest__gte=timedelta())
    .order_by("-number")
    .values(window=_WINDOW)[:1]
)


def load_callbacks(calls: QuerySet[Call], now: datetime) -> list[Callback]:
    """Of those of `calls` that took one, in order of arrival."""
    rows = calls.filter(callback_at__isnull=False).order_by("queued_at", "sequence")
    columns = (
        *("pk", "site", "call_id", "call_class", epoch("callback_at")),
        *(Coalesce(epoch("exited_at"), math.inf), "outcome"),
        *("attempts", epoch("dialled_at"), "latest_attempt", epoch("latest_attempt_at"), _PROMISE),
    )
    as_of = now.timestamp()
    return [
        Callback._make((*row[:7], Attempts(*row[7:11]), row[11] and Promise(*row[11]), as_of))
        for row in rows.values_list(*columns)
    ]


def pending_calls(sites: Sequence[Site], now: datetime) -> QuerySet[Call]:
    """Those whose `Callback.result` is `pending`."""
    since = now - timedelta(seconds=LONGEST_PENDING_SECONDS)
    calls = Call.objects.filter(site__in=sites, exited_at=None, callback_at__gt=since)
    return calls.exclude(latest_attempt="reached")


def latest_callback(site: Site, call_id: str, now: datetime) -> Callback | None:
    return next(reversed(load_callbacks(site.calls.filter(call_id=call_id), now)), None)


def open_callback(
    live: LiveSite,
    call_id: str,
    visit: LiveVisit | None,
    logged: Sequence[Announcement],
    now: datetime,
) -> Callback | None:
    """It takes a query only if the call shows a sign of one. `visit` is kept for a few hours."""
    if visit:
        may_have = visit.callback_at < visit.exited_at == math.inf
    else:
        may_have = any(each.callback_taken or each.callback_offered for each in logged)
    callback = latest_callback(live.site, call_id, now) if may_have else None
    return callback if callback and callback.exited_at == math.inf else None


def promise_made(
    logged: Sequence[Announcement], pending: Callback | None, now: datetime
) -> Announcement | None:
    """A caller gets one promise, however often the IVR asks."""
    taken_at = pending.taken_at if pending else now.timestamp()
    since = taken_at - ASKED_BEFORE_QUEUEING.total_seconds()
    return next(
        (e for e in logged[-1:] if e.callback_taken and e.asked_at.timestamp() > since), None
    )


def is_at_limit(live: LiveSite, rank: int, limit: int | None, now: datetime) -> bool:
    """Of pending callbacks, in the queue of this class."""
    class_ids = [live.classes[each].pk for each in live.directory.layout.queue_of(rank)]
    pending = pending_calls([live.site], now).filter(call_class__in=class_ids)
    return limit is not None and pending.count() >= limit
