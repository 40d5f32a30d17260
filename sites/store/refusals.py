"""Keeps a site's latest refused requests. A flood of them costs little time and no more room."""

import hashlib
import re
import threading
import zlib
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import transaction
from django.utils.text import Truncator

from sites.models.health import MAX_CAUSE_LENGTH, Refusal

# Kinds kept for a site, by whether the sender had its key. So a stranger pushes none of those out.
MOST_KINDS = {True: 20, False: 5}
RUN_GAP = timedelta(minutes=10)  # after a longer pause, the count starts again
BURST_WRITES = 100  # by one process for one site. After these it writes once a second.
_MOST_COUNTED = 10**9
_MOST_DIGESTS = 8

_KEY = re.compile(r"hc_[0-9a-f]{4,}\w*|[0-9a-f]{32,}", re.IGNORECASE)
_QUERY = re.compile(r"(?<=[\w/])\?\S+")
_PHONE_NUMBER = re.compile(r"(?<![\d-])(?!\d{4}-\d\d-\d\dT)\+?\(?\d(?:[ ().-]{0,2}\d){5,}")
_FIGURE = re.compile(r"\d[\d,]*")


class Refused(NamedTuple):
    route: str
    status: int
    cause: str
    is_own: bool
    call_events: int = 0
    skew_seconds: float | None = None
    call_ids: Collection[str] = ()


_drained_at: dict[int | None, float] = {}  # a leaky bucket for each site
_lock = threading.Lock()


def may_note(site_id: int | None, now: datetime) -> bool:
    """Ask before each `note`. Senders without a key share the budget of the site None."""
    with _lock:
        at, drained_at = now.timestamp(), _drained_at.get(site_id, 0.0)
        # The upper bound holds unless the clock was set back.
        start = drained_at if at < drained_at <= at + BURST_WRITES else at
        if has_room := start + 1 <= at + BURST_WRITES:
            _drained_at[site_id] = start + 1
        return has_room


def note(site_id: int, refused: Refused, now: datetime) -> None:
    route, cause = without_secrets(refused.route)[:100], without_secrets(refused.cause)
    alike = _FIGURE.sub("", f"{route} {cause}") + f"{refused.status} {refused.is_own}"
    kind = hashlib.sha256(alike.encode()).hexdigest()[:32]
    rows = Refusal.objects.filter(site=site_id, is_own=refused.is_own)
    fixed = {"site_id": site_id, "route": route, "status": refused.status, "is_own": refused.is_own}
    empty = {"requests": 0, "call_events": 0, "first_at": now, "last_at": now}
    with transaction.atomic():
        run, is_new = rows.select_for_update().get_or_create(kind=kind, defaults=fixed | empty)
        if abs(now - run.last_at) >= RUN_GAP:
            run.requests, run.call_events, run.first_at, run.call_digests = 0, 0, now, []
        run.requests = min(run.requests + 1, _MOST_COUNTED)
        run.call_events = min(run.call_events + refused.call_events, _MOST_COUNTED)
        run.cause, run.last_at, run.skew_seconds = cause, now, refused.skew_seconds
        if refused.call_ids:  # 16 bits tell requests apart, and give no id away
            digest = zlib.crc32(ascii(sorted(set(refused.call_ids))).encode()) & 0xFFFF
            run.call_digests = [*dict.fromkeys([digest, *run.call_digests])][:_MOST_DIGESTS]
        run.save()
    if is_new:
        kept = rows.order_by("-last_at", "-pk")
        rows.filter(pk__in=kept.values("pk")[MOST_KINDS[refused.is_own] :]).delete()


def without_secrets(text: str) -> str:
    """A cause may quote what was sent, and a miswired sender puts anything anywhere."""
    text = "".join(c if c.isprintable() else " " for c in text[: 4 * MAX_CAUSE_LENGTH])
    text = _PHONE_NUMBER.sub("[number]", _KEY.sub("[hidden]", _QUERY.sub("", text)))
    return Truncator(text).chars(MAX_CAUSE_LENGTH)[:MAX_CAUSE_LENGTH]


def forget() -> None:
    """As after a restart."""
    _drained_at.clear()
