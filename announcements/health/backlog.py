"""Whether the feed is in the middle of sending events that it had held back."""

from datetime import timedelta
from itertools import islice

from django.db.models import F

from announcements.health.evidence import OFF_THE_CLOCK, Evidence
from announcements.health.problems import Code, Problem
from sites.figures import duration
from sites.store.call_events import LATE_SECONDS

CAUSE = "The phone system could not reach Holdcast for a while, and is sending what it kept."

_LATE = timedelta(seconds=LATE_SECONDS)
_MATTERS_FOR = timedelta(minutes=15)  # the events missing before that hardly bear on a figure
_FAR_BEHIND_SECONDS = 180.0
_LATEST_CALLS = 20


def catching_up(evidence: Evidence) -> Problem | None:
    """Late events have just come, and after the newest of them is a hole where more were due."""
    now, events = evidence.now, evidence.events.exclude(OFF_THE_CLOCK)
    late = events.filter(received_at__gt=now - _LATE, at__lt=F("received_at") - _LATE)
    changed = evidence.site.calls.order_by("-version").values_list("call_id", flat=True)
    if not late.filter(call_id__in=list(changed[:_LATEST_CALLS])).exists():  # quick to rule out
        return None
    edge = late.latest("at", "received_at")
    after = events.filter(at__gt=edge.at).order_by("at").first()
    if after and after.received_at >= edge.received_at:
        return None  # it was sent in its turn, so nothing lies between
    until = after.at if after else now
    if until - edge.at <= _LATE or until < now - _MATTERS_FOR:
        return None
    # A new site may be sent its past in a batch or two. A slow clock never gains.
    lags = [delivery.lag_seconds for delivery in islice(evidence.deliveries(), 3)]
    is_gaining = len(lags) == 3 and _FAR_BEHIND_SECONDS < lags[0] < lags[1] - 10 < lags[2] - 20
    was_live = events.filter(at__lte=edge.at, received_at__lte=F("at") + _LATE / 2).exists()
    if not ((was_live or is_gaining) and evidence.were_events_due(edge.at, until)):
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
