"""Hands each attempt to ring a caller to one dialler."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from announcements.measures.callbacks import Callback
from sites.models import Site
from sites.store.sql import fetch

# Longer than ringing and a key press take. A dialler that reports nothing by then is taken as dead.
LEASE = timedelta(minutes=3)
_KEPT = timedelta(days=1)

# Of two diallers that race, the second waits for the first's row, and then fails the condition.
_CLAIM = """
    INSERT INTO announcements_callbackclaim AS held (site_id, call_id, dialler, attempt, expires_at)
    VALUES (%(site)s, %(call_id)s, %(dialler)s, %(attempt)s, %(until)s)
    ON CONFLICT (site_id, call_id) DO UPDATE
    SET dialler = excluded.dialler, attempt = excluded.attempt, expires_at = excluded.expires_at
    WHERE held.expires_at <= %(now)s OR held.attempt < excluded.attempt
    RETURNING 1
"""


def holders(site: Site, callbacks: Iterable[Callback], now: datetime) -> dict[str, str]:
    """By call id, who is ringing each caller: empty for a dialler that made no claim."""
    claims = site.callback_claims.filter(expires_at__gt=now)
    held = {row[:2]: row[2] for row in claims.values_list("call_id", "attempt", "dialler")}
    since, found = (now - LEASE).timestamp(), {}
    for each in callbacks:
        if dialler := held.get((each.call_id, _attempt(each))):
            found[each.call_id] = dialler
        elif each.attempts.latest == "dialled" and (each.attempts.latest_at or 0) > since:
            found[each.call_id] = ""
    return found


def claim(site: Site, callback: Callback, dialler: str, now: datetime) -> bool:
    """Of a callback that had no holder. False if another dialler was quicker."""
    values = {"site": site.pk, "call_id": callback.call_id, "dialler": dialler, "now": now}
    return bool(fetch(_CLAIM, values | {"attempt": _attempt(callback), "until": now + LEASE}))


def drop_old_claims(site: Site, now: datetime) -> None:
    site.callback_claims.filter(expires_at__lt=now - _KEPT).delete()


def _attempt(callback: Callback) -> int:
    """The one under way, or else the next."""
    return callback.attempts.number + (callback.attempts.latest != "dialled")
