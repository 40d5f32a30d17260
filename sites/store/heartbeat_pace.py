"""How often a feed sends heartbeats. Most do twice a minute, but some every few minutes."""

from django.utils import timezone

from sites.models import Site, Verdict
from sites.store.cache import LiveSite

MISSED_HEARTBEATS_SECONDS = 120.0  # four heartbeats
_SLOWEST_SECONDS = 3600.0


def note_heartbeat(live: LiveSite) -> None:
    """`live` does not show this heartbeat yet. One that follows an event closely says little."""
    now, verdicts = timezone.now(), Verdict.objects.filter(site=live.site)
    gap = (now - (live.marker.heartbeat_at or live.heard_at or now)).total_seconds()
    if live.marker.heartbeat_at and gap <= MISSED_HEARTBEATS_SECONDS:
        verdicts.exclude(heartbeat_gaps_seconds=[]).update(heartbeat_gaps_seconds=[])
    elif (
        now - (live.heard_at or now)
    ).total_seconds() > MISSED_HEARTBEATS_SECONDS and gap <= _SLOWEST_SECONDS:
        for gaps in verdicts.values_list("heartbeat_gaps_seconds", flat=True):
            verdicts.update(heartbeat_gaps_seconds=[*gaps[-1:], gap])


def note_batch_pace(site: Site, seconds: float) -> None:
    """A feed that sends a batch only so often sends an empty one no oftener."""
    Verdict.objects.filter(site=site).update(heartbeat_gaps_seconds=[seconds, seconds])


def is_heartbeat_overdue(site: Site, silent_seconds: float) -> bool:
    """Two long gaps in a row show a slow pace. One may have been an outage."""
    gaps = Verdict.objects.filter(site=site).values_list("heartbeat_gaps_seconds", flat=True)
    usual = [gap for gap in gaps.first() or () if gap <= _SLOWEST_SECONDS]
    return len(usual) < 2 or silent_seconds > 2 * min(usual)
