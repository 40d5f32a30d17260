"""What a site has heard of its calls and agents, for feeds that also report everybody else's."""

import math
from collections.abc import Collection
from datetime import timedelta

from django.utils import timezone

from sites.models import Call, Site
from sites.records.events import Event, Outcome
from sites.state.duty import EVENT_MEMORY_SECONDS
from sites.state.live import LiveVisit
from sites.store.cache import LiveSite
from sites.store.sql import fetch

# Long enough to reach back from the end of a call to its arrival.
_LATELY = timedelta(hours=3)
# Of two at one time, `ready` for some queues outweighs `offline` for the rest.
_LATEST_STATES = """
    SELECT who, state FROM unnest(%s::text[]) AS who, LATERAL (
        SELECT state FROM centres_agentevent
        WHERE site_id = (SELECT %s::bigint) AND agent = who AND at >= %s
        ORDER BY at DESC, state DESC LIMIT 1
    ) AS latest
"""


def waiting_visit(live: LiveSite, call_id: str) -> LiveVisit | None:
    visit = live.latest_visit(call_id, timezone.now().timestamp())
    return visit if visit and visit.outcome == Outcome.WAITING else None


def waits_here(live: LiveSite, event: Event) -> bool:
    """Whether the event's call is in one of the site's queues, and was by then."""
    return bool((visit := waiting_visit(live, event.call_id)) and not event.at < visit.queued_at)


def callback_taken(live: LiveSite, call_id: str) -> Call | None:
    """The call's latest visit, if its caller took a callback. It may be days old."""
    visit = live.site.calls.filter(call_id=call_id).order_by("queued_at", "sequence").last()
    return visit if visit and visit.callback_at else None


def awaits_callback(live: LiveSite, call_id: str) -> bool:
    """For a caller who is just leaving the line. Such an exit does not end the visit."""
    return bool((visit := waiting_visit(live, call_id)) and visit.callback_at < math.inf)


def reported_states(site: Site, agents: Collection[str]) -> dict[str, str]:
    """The latest of each, if it still holds."""
    since = timezone.now() - timedelta(seconds=EVENT_MEMORY_SECONDS)
    return dict(fetch(_LATEST_STATES, [list(agents), site.pk, since])) if agents else {}


def is_logged_in(state: str | None) -> bool:
    """Only such an agent is paused for other work. Another would be logged in by the pause."""
    return state in ("ready", "paused")


def answered_lately(site: Site, agents: Collection[str]) -> set[str]:
    if not agents:
        return set()
    calls = site.calls.filter(agent__in=agents, queued_at__gte=timezone.now() - _LATELY)
    return set(calls.order_by().values_list("agent", flat=True).distinct())
