"""Plays a demo centre's calls into its site, as a phone system and an IVR would."""

import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from django.db import transaction
from django.db.models import Max

from announcements.answering.announcement import compose
from announcements.measures.days import day_start
from announcements.models import Announcement
from simulations.demo.centres import CENTRES, DemoCentre, calls_between
from simulations.demo.experiment import add_experiment
from simulations.engine.agent_loop import UNANSWERED_SECONDS
from simulations.history_split import split_at
from sites.models import Site
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event, Outcome
from sites.store.agents import record_agent_events
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from sites.store.imports import import_calls

_STEP_SECONDS = 900.0
_LONGEST_WAIT_SECONDS = 7200.0


def catch_up(site: Site, centre: DemoCentre, now: float) -> None:
    """From the last call stored, or the first day. The latest callers get announcements too."""
    today = datetime.fromtimestamp(now, site.zone).date()
    first = day_start(today - timedelta(centre.history_days), site.zone)
    logged_from = day_start(today - timedelta(centre.logged_days), site.zone)
    stored_until = _stored_until(site) or first
    if stored_until < logged_from:
        # Those who were holding when the last run stopped, however long ago, and then the gap.
        held = calls_between(centre, stored_until - _LONGEST_WAIT_SECONDS, stored_until + 0.001)
        gap = calls_between(centre, max(stored_until, first), logged_from)
        calls = Calls.joined(gap if stored_until == first else held + gap)
        _import_until(site, calls, logged_from)
    play(site, centre, max(stored_until, logged_from), now)


def play(site: Site, centre: DemoCentre, since: float, until: float) -> None:
    """What happens in [since, until). Playing a span again changes nothing."""
    while since < until:
        end = min(since + _STEP_SECONDS, until)
        recent = Calls.joined(calls_between(centre, since - _LONGEST_WAIT_SECONDS, end))
        _, calls = split_at(recent, since)
        with transaction.atomic():
            if events := [e for e in (*calls.events(), *_attempts(calls)) if since <= e.at < end]:
                record_events(site, events, now=_on_time(events))
            if changes := [event for event in calls.agent_events if event.at < end]:
                record_agent_events(site, changes, now=_on_time(changes))
            _announce(site, calls[(calls.queued_at >= since) & (calls.wait_seconds > 0)])
            _promise(site, calls[calls.took_callback], since, end)
        since = end


def play_live() -> None:
    """Until the process is stopped."""
    sites = Site.objects.filter(is_simulated=True).in_bulk(field_name="slug")
    playing = {centre: sites[centre.slug] for centre in CENTRES if centre.slug in sites}
    since = time.time()
    for centre, site in playing.items():
        catch_up(site, centre, since)
        if centre is CENTRES[0]:
            add_experiment(site)
    while True:
        time.sleep(1)
        until = max(time.time(), since)
        for centre, site in playing.items():
            play(site, centre, since, until)
        since = until


def _on_time(events: Sequence[Event | AgentEvent]) -> datetime:
    """When a phone system would have sent them. Any later, they would be a backlog."""
    return datetime.fromtimestamp(max(event.at for event in events), UTC)


def _import_until(site: Site, calls: Calls, until: float) -> None:
    """Just after midnight, a caller from before it may still be holding or talking."""
    over, rest = split_at(calls, until)
    import_calls(site, over)
    if begun := [event for event in rest.events() if event.at < until]:
        record_events(site, begun, live=False)


def _announce(site: Site, calls: Calls) -> None:
    """The IVR asks just before it queues a caller.

    Where agents are reported it asks about everyone, and elsewhere about those who find none free.
    """
    live, announcements = LiveSite.of(site), []
    for row, queued_at in enumerate(calls.queued_at.tolist()):
        asked_at = datetime.fromtimestamp(queued_at - 0.001, UTC)
        label = calls.layout.labels[calls.rank[row]]
        announcement = compose(live, label, asked_at, all_agents_busy=not calls.agents)
        announcement.call_id = calls.call_id(row)
        if calls.incumbent_seconds is not None:
            announcement.incumbent_seconds = calls.incumbent_seconds[row]
        announcements.append(announcement)
    Announcement.objects.bulk_create(announcements, ignore_conflicts=True)


def _promise(site: Site, calls: Calls, since: float, until: float) -> None:
    """To those of these callers who pressed the key in the span."""
    live, promises = LiveSite.of(site), []
    for row, taken_at in enumerate(calls.held_until.tolist()):
        if since <= taken_at < until:
            label, at = calls.layout.labels[calls.rank[row]], datetime.fromtimestamp(taken_at, UTC)
            promises.append(
                compose(live, label, at, call_id=calls.call_id(row), promises_callback=True)
            )
            promises[-1].number, promises[-1].repeat = 2, 1
    Announcement.objects.bulk_create(promises, ignore_conflicts=True)


def _attempts(calls: Calls) -> Iterator[Event]:
    """An agent rings each caller back once."""
    taken = calls[calls.took_callback]
    for row, at in enumerate(taken.exited_at.tolist()):
        call_id, is_reached = taken.call_id(row), taken.outcome[row] == Outcome.ANSWERED
        yield Event(call_id, "dialled", at - UNANSWERED_SECONDS * (not is_reached))
        yield Event(call_id, "reached" if is_reached else "unreached", at)


def _stored_until(site: Site) -> float | None:
    last = site.calls.aggregate(at=Max("queued_at"))["at"]
    return last.timestamp() if last else None
