"""Whether the feed is in the middle of sending events that it had held back."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import islice

from django.db.models import F

from announcements.health.evidence import Evidence
from announcements.measures.feed_problems import Code, Problem
from sites.figures import duration
from sites.store.call_events import LATE_SECONDS

CAUSE = "The phone system could not reach Holdcast for a while, and is sending what it kept."

_LATE = timedelta(seconds=LATE_SECONDS)
_MATTERS_FOR = timedelta(minutes=15)  # the events missing before that hardly bear on a figure
_FAR_BEHIND_SECONDS = 180.0


def catching_up(evidence: Evidence) -> Problem | None:
    """Late events have just come, and after the newest of them is a hole where more were due."""
    now, events, skew = evidence.now, evidence.clocked_events, evidence.skew
    if not evidence.has_late_events:
        return None
    edge = evidence.late_events.latest("at", "received_at")
    after = events.filter(at__gt=edge.at).order_by("at").first()
    if after and after.received_at >= edge.received_at:
        return None  # it was sent in its turn, so nothing lies between
    until = after.at if after else now - skew
    if until - edge.at <= _LATE or until < now - skew - _MATTERS_FOR:
        return None
    if until - edge.at <= _LATE + allowed_delay(evidence.usual_delays_seconds(edge.at + skew)):
        return None
    was_live = events.filter(at__lte=edge.at, received_at__lte=F("at") + _LATE / 2 + skew).exists()
    if not ((was_live or _is_gaining(evidence)) and evidence.were_events_due(edge.at, until)):
        return None
    return Problem(
        Code.SILENT,  # the last part of one outage, and so of one spell
        f"The feed is back, but {duration((until - edge.at).total_seconds())} of its events "
        "are still to come.",
        now,
        CAUSE,
        "Wait: this ends by itself. Larger batches make it end sooner.",
        withholds=True,
    )


def allowed_delay(usual_seconds: Sequence[float]) -> timedelta:
    """A feed that always sends in late batches is not behind until it is twice as late as usual."""
    return timedelta(seconds=2 * usual_seconds[3 * len(usual_seconds) // 4] if usual_seconds else 0)


def batch_pace_seconds(evidence: Evidence) -> float:
    """How late a feed of late batches usually is, when one has just come. Otherwise 0."""
    usual = evidence.usual_delays_seconds(evidence.now) if evidence.has_late_events else []
    return allowed_delay(usual).total_seconds() / 2 if len(usual) > 1 else 0.0


def _is_gaining(evidence: Evidence) -> bool:
    """A new site may be sent its past in a batch or two. A slow clock never gains."""
    latest = list(islice(evidence.deliveries(), 3))
    if len(latest) < 3 or latest[0].received_at - latest[2].received_at > 2 * LATE_SECONDS:
        return False
    lags = [delivery.lag_seconds - evidence.skew.total_seconds() for delivery in latest]
    return _FAR_BEHIND_SECONDS < lags[0] < lags[1] - 10 < lags[2] - 20
