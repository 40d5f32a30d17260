"""What a site's phone system has been seen to send, for the Connect page."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from django.db.models import Q

from announcements.health.evidence import TEST_CALLS
from announcements.measures.feed_problems import Code
from sites.store.cache import LiveSite

_LATEST_EVENTS = 3000
_LATEST_CALLS = 200


class Item(NamedTuple):
    name: str
    hint: str  # what to do until it is seen
    seen_at: datetime | None
    is_optional: bool = False


def checklist(live: LiveSite, codes: Collection[str]) -> list[Item]:
    """`codes` are those of the feed's problems. Imports tick nothing, nor then do test calls."""
    seen = _last_seen(live, TEST_CALLS if codes else Q())
    login = live.site.agent_events.filter(added_by=None).order_by("-at").first()
    agents = filter(None, (seen.get("agent"), login.received_at if login else None))
    return [
        Item(
            "Arrivals",
            "Call in, and join a queue.",
            None if Code.MISSING_ARRIVALS in codes else seen.get("queued"),
        ),
        Item("Answers", "Have an agent take a call.", seen.get("answered")),
        Item("Hang-ups", "Join a queue, and hang up while you wait.", seen.get("abandoned")),
        Item(
            "Announcements that match calls",
            "Ask for an announcement under the call id of a call's events.",
            None if Code.UNMATCHED_ANNOUNCEMENTS in codes else _last_match(live),
        ),
        Item(
            "Agents",
            "Say who answered, or who logs in and out. Estimates then follow staffing at once.",
            max(agents, default=None),
            is_optional=True,
        ),
        Item(
            "Heartbeats",
            "Send an empty batch after 30 quiet seconds. A dead feed is then noticed at once.",
            live.marker.heartbeat_at,
            is_optional=True,
        ),
    ]


def _last_seen(live: LiveSite, ignored: Q) -> dict[str, datetime]:
    """By type of event, and "agent" for one that names an agent."""
    latest = live.site.events.exclude(ignored).order_by("-at")
    events = latest.values_list("type", "agent", "added_by", "received_at")
    seen: dict[str, datetime] = {}
    for kind, agent, imported, received_at in events[:_LATEST_EVENTS]:
        for name in () if imported else (kind, "agent") if agent else (kind,):
            seen.setdefault(name, received_at)
    return seen


def _last_match(live: LiveSite) -> datetime | None:
    """Only a call that has ended shows a match: with `enqueue`, any id makes an arrival."""
    ended = live.site.calls.exclude(exited_at=None).order_by("-exited_at")
    call_ids = list(ended.values_list("call_id", flat=True)[:_LATEST_CALLS])
    times = live.site.announcements.filter(call_id__in=call_ids, number=1)
    return max(times.values_list("asked_at", flat=True), default=None)
