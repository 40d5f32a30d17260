"""Whether the feed has stopped. Quiet alone shows nothing: something must have been due."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from announcements.health.evidence import Asked
from announcements.measures.feed_problems import Code, Problem
from sites.figures import duration
from sites.models import Site
from sites.store.heartbeat_pace import MISSED_HEARTBEATS_SECONDS as MISSED_HEARTBEATS_SECONDS

_UNREPORTED_CALLERS = 5
_QUEUEING = timedelta(seconds=30)  # a caller who asked this long ago has most likely queued


def silent_seconds(site: Site, queues: Iterable[str], heard_at: datetime, now: datetime) -> float:
    """Since the last sign of life or the opening, whichever is later. 0 if that is no silence."""
    seconds = (now - heard_at).total_seconds()
    if seconds > MISSED_HEARTBEATS_SECONDS:
        seconds = min(seconds, site.hours.open_for_seconds(queues, now.timestamp()))
    return seconds if seconds > MISSED_HEARTBEATS_SECONDS else 0.0


def missed_heartbeats(seconds: float, now: datetime) -> Problem:
    return Problem(
        Code.SILENT,
        f"Nothing has come from the phone system for {duration(seconds)}, not even a heartbeat.",
        now - timedelta(seconds=seconds),
        "The follower has stopped, or cannot reach the phone system or Holdcast.",
        "Start the follower, or read its log. If the centre is closed, set its opening hours.",
        withholds=True,
    )


def unreported_callers(asks: Sequence[Asked], seconds: float, now: datetime) -> Problem | None:
    """For a feed without heartbeats, whose announcements used to match its calls."""
    since = now - timedelta(seconds=seconds)
    unreported = [ask for ask in asks if since < ask.at < now - _QUEUEING]
    if len(unreported) < _UNREPORTED_CALLERS or any(ask.has_call for ask in unreported):
        return None
    return Problem(
        Code.SILENT,
        f"No event has come from the phone system for {duration(seconds)}, though it goes on "
        "asking what to tell new callers.",
        since,
        "Whatever sends the events has stopped, or cannot reach Holdcast.",
        "Start it again, or read its log. Have it send heartbeats, which leave no doubt.",
        withholds=True,
    )
