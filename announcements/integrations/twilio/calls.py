"""Turns Twilio's webhooks into call events.

Webhooks carry no time of day, only how long the caller has queued. They repeat, and the one
that asks for hold music can come after the one that reports the answer.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from zlib import crc32

from django.db import transaction
from django.utils import timezone

from announcements.integrations.lookups import waiting_visit
from sites.background.locks import Lock, lock_until_commit
from sites.models import Site
from sites.records.events import Event, Outcome
from sites.state.live import LiveVisit
from sites.store.cache import LiveSite
from sites.store.call_events import record_events

# `QueueTime` is in whole seconds, and a webhook takes time to reach us.
_SLACK_SECONDS = 5.0


class QueuedCall(NamedTuple):
    call_id: str
    class_name: str  # empty where the URL names none
    queue_seconds: int | None
    queue: str = ""


class _State(NamedTuple):
    now: float
    visit: LiveVisit | None  # the one that the webhook is about, if we know of it
    arrival: list[Event]  # if we do not
    events: list[Event]  # to be stored


def note_waiting(site: Site, call: QueuedCall) -> bool:
    """False if the caller has left the queue since Twilio sent the request."""
    with _recording(site, call) as state:
        state.events.extend(state.arrival)
        return state.visit is None or state.visit.outcome == Outcome.WAITING


def note_exit(site: Site, call: QueuedCall, kind: str, agent: str = "") -> None:
    """The caller leaves the queue now."""
    with _recording(site, call, exiting=True) as state:
        if state.visit is None and call.queue_seconds is not None:
            state.events.extend([*state.arrival, Event(call.call_id, kind, state.now, agent=agent)])
        elif state.visit and state.visit.outcome == Outcome.WAITING:
            at = max(state.now, state.visit.queued_at)
            state.events.append(Event(call.call_id, kind, at, agent=agent))


def note_conversation_ended(site: Site, call: QueuedCall) -> None:
    """Also makes up for a lost report of the answer, `queue_seconds` after the arrival."""
    with _recording(site, call, exiting=True) as state:
        if state.visit and state.visit.outcome == Outcome.WAITING:
            waited = math.inf if call.queue_seconds is None else call.queue_seconds
            at = max(min(state.visit.queued_at + waited, state.now), state.visit.queued_at)
            state.events.append(Event(call.call_id, "answered", at))
        state.events.append(Event(call.call_id, "ended", state.now))


def waiting_place(live: LiveSite, call: QueuedCall) -> tuple[str, str] | None:
    """The queue and class in which another report has put the caller."""
    visit, layout = waiting_visit(live, call.call_id), live.directory.layout
    return visit and (layout.queues[visit.rank], layout.classes[visit.rank])


@contextmanager
def _recording(site: Site, call: QueuedCall, exiting: bool = False) -> Iterator[_State]:
    with transaction.atomic():
        # With an agent free, two webhooks of one call come together, each with an arrival.
        lock_until_commit(Lock.TWILIO_CALL, crc32(call.call_id.encode()))
        live, now = LiveSite.of(site), timezone.now().timestamp()
        joined_at = now - (call.queue_seconds or 0)
        visit = live.latest_visit(call.call_id, now)
        any_open = exiting or call.queue_seconds is None
        layout = live.directory.layout
        rank = layout.rank_of(call.queue, call.class_name)
        if visit and not _is_meant(visit, rank if call.class_name else None, joined_at, any_open):
            visit = None
        arrival = Event(
            call.call_id, "queued", joined_at, layout.classes[rank], layout.queues[rank]
        )
        state = _State(now, visit, [] if visit else [arrival], [])
        yield state
        record_events(live.site, state.events, classes=live.classes)


def _is_meant(visit: LiveVisit, rank: int | None, joined_at: float, any_open: bool) -> bool:
    """Whether a webhook about a caller who joined at `joined_at` is about this visit."""
    if visit.outcome == Outcome.WAITING and any_open:
        return True
    if visit.outcome != Outcome.WAITING and visit.exited_at > joined_at + _SLACK_SECONDS:
        return True
    return visit.queued_at > joined_at - _SLACK_SECONDS and rank in (None, visit.rank)
