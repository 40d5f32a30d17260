"""Whether the feed has stopped. Quiet alone shows nothing: something must have been due."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from django.utils import timezone

from announcements.health.evidence import Asked
from announcements.health.problems import Code, Problem
from sites.figures import duration
from sites.models import Site, Verdict
from sites.store.cache import LiveSite

MISSED_HEARTBEATS_SECONDS = 120.0  # four heartbeats
_SLOWEST_HEARTBEAT_SECONDS = 3600.0
_UNREPORTED_CALLERS = 5
_QUEUEING = timedelta(seconds=30)  # a caller who asked this long ago has most likely queued


def silent_seconds(site: Site, queues: Iterable[str], heard_at: datetime, now: datetime) -> float:
    """Since the last sign of life or the opening, whichever is later. 0 if that is no silence."""
    seconds = (now - heard_at).total_seconds()
    if seconds > MISSED_HEARTBEATS_SECONDS:
        seconds = min(seconds, site.hours.open_for_seconds(queues, now.timestamp()))
    return seconds if seconds > MISSED_HEARTBEATS_SECONDS else 0.0


def is_heartbeat_missed(site: Site, seconds: float) -> bool:
    """Two long gaps in a row show a phone system whose heartbeat is slow."""
    gaps = Verdict.objects.filter(site=site).values_list("heartbeat_gaps_seconds", flat=True)
    usual = [gap for gap in gaps.first() or () if gap <= _SLOWEST_HEARTBEAT_SECONDS]
    return len(usual) < 2 or seconds > 2 * min(usual)


def note_heartbeat(live: LiveSite) -> None:
    """`live` does not show this heartbeat yet. One that follows an event closely says little."""
    now, heard_at = timezone.now(), live.heard_at
    if not heard_at:
        return
    gap = (now - (live.marker.heartbeat_at or heard_at)).total_seconds()
    verdicts = Verdict.objects.filter(site=live.site)
    if live.marker.heartbeat_at and gap <= MISSED_HEARTBEATS_SECONDS:
        verdicts.exclude(heartbeat_gaps_seconds=[]).update(heartbeat_gaps_seconds=[])
    elif (now - heard_at).total_seconds() > MISSED_HEARTBEATS_SECONDS:
        for gaps in verdicts.values_list("heartbeat_gaps_seconds", flat=True):
            verdicts.update(heartbeat_gaps_seconds=[*gaps[-1:], gap])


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
