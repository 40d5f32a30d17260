"""Leaves a site as if one import had never been made. What anybody else did stays."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any, NamedTuple

from django.db import transaction
from django.db.models import QuerySet
from django.dispatch import Signal
from django.utils import timezone

from sites.background.jobs import handles, start_job
from sites.background.locks import Lock, in_turn
from sites.feeds.history.reading import counted
from sites.models import Import, Job, Site
from sites.store.added_queues import remove_queues, why_it_stays
from sites.store.copies import pass_on, sent_by_others
from sites.store.rebuilds import derive_again, retake_snapshots
from sites.store.rows import lock_feed, start_new_generation

# Sent with `site`, `since` and `until` (Unix seconds) when the events between them have changed.
# What was worked out before `imported_at`, a datetime, owes nothing to the import.
import_undone = Signal()

_EVENTS_PER_BATCH = 5000  # each is a transaction, during which the site's live events wait
_UNDO_JOB = "undo"


class UndoPlan(NamedTuple):
    """What an undo would do now, in phrases."""

    going: list[str]
    staying: list[str]
    doubt: str = ""


def plan_undo(entry: Import) -> UndoPlan:
    own = [_added(entry, events) for events in (entry.site.events, entry.site.agent_events)]
    shared = sum(events.filter(sent_by_others(entry)).count() for events in own)
    alone = counted(sum(events.count() for events in own) - shared, "event")
    going, staying = [f"the {alone} that nobody else sent"], []
    if shared:
        staying += [f"{counted(shared, 'event')} that the phone system or another import sent too"]
    for queue in entry.added_queues.exclude(name=""):
        if reason := why_it_stays(entry, queue):
            staying.append(f"the queue “{queue}”, because {reason}")
        else:
            going.append(f"the queue “{queue}”, which it added")
    doubt = (
        "An earlier release made this import, and did not note who sent its events again. If the "
        "phone system or a later import did, they may go too: then import those files again."
    )
    return UndoPlan(going, staying, "" if entry.notes_copies else doubt)


def start_undo(entry: Import) -> None:
    with transaction.atomic():
        _stop(entry)
        start_job(entry.site, _UNDO_JOB, entry=entry.pk)


def is_being_undone(entry: Import) -> bool:
    jobs = entry.site.jobs.filter(kind=_UNDO_JOB, status__in=Job.UNFINISHED)
    return jobs.filter(arguments__entry=entry.pk).exists()


@handles(_UNDO_JOB)
def _undo(job: Job) -> str:
    entry = Import.objects.filter(pk=job.arguments["entry"]).first()
    return f"Removed {counted(undo_import(entry) if entry else 0, 'event')}."


def undo_import(entry: Import) -> int:
    """Returns how many events went. If cut short, running it again completes it.

    An import that is still running is stopped first.
    """
    _stop(entry)
    # One undo at a time, or an event could be passed on to an import whose undo has gone by it.
    with in_turn(Lock.IMPORT, entry.pk), in_turn(Lock.REFIT, entry.site_id):
        if not Import.objects.filter(pk=entry.pk, undone_at=None).exists():
            return 0
        entry.refresh_from_db()
        count = _take_out(entry)
        entry.undone_at = timezone.now()
        entry.save(update_fields=["undone_at"])
    return count


def _stop(entry: Import) -> None:
    """The import's next batch sees this, and is rolled back."""
    Import.objects.filter(pk=entry.pk, undo_asked_at=None).update(undo_asked_at=timezone.now())


def _take_out(entry: Import) -> int:
    if not (entry.first_at and entry.last_at):
        return 0
    site, span = entry.site, (entry.first_at, entry.last_at)
    entry.copies.all().delete()
    try:
        count = sum(_remove_calls(entry, ids) for ids in _batches(entry, site.events, "call_id"))
        count += sum(_remove_agents(entry, ids) for ids in _batches(entry, site.agent_events, "pk"))
    finally:
        start_new_generation(site.pk)
    figures, _ = entry.incumbents.all().delete()
    remove_queues(entry)
    if not (entry.events or figures):  # it held only copies, so nothing rests on it
        return count
    reach = timedelta(seconds=site.window_seconds + site.rules.max_wait_seconds)
    retake_snapshots(site, site.snapshots.filter(at__range=(span[0], span[1] + reach)))
    since, until = (at.timestamp() for at in span)
    import_undone.send(Site, site=site, since=since, until=until, imported_at=entry.created_at)
    return count


def _added(entry: Import, events: Any) -> QuerySet[Any]:
    if not entry.first_at:
        return events.none()
    return events.filter(added_by=entry, at__range=(entry.first_at, entry.last_at))


def _batches(entry: Import, events: Any, field: str) -> Iterator[set[Any]]:
    """A field of the events that it added, oldest first. Remove each batch before the next."""
    added, start = _added(entry, events).order_by("at"), entry.first_at
    while batch := list(added.filter(at__gte=start).values_list("at", field)[:_EVENTS_PER_BATCH]):
        yield {value for _, value in batch}
        start = batch[-1][0]


@transaction.atomic
def _remove_calls(entry: Import, call_ids: set[str]) -> int:
    site = entry.site
    lock_feed(site.pk)
    events = site.events.filter(call_id__in=call_ids, added_by=entry)
    is_altered = pass_on(entry, events)
    count, _ = events.delete()
    if count or is_altered:
        site.calls.filter(call_id__in=call_ids).delete()
        if derive_again(site, call_ids):
            start_new_generation(site.pk)  # a writer that waits for the lock must read them again
    return count


@transaction.atomic
def _remove_agents(entry: Import, ids: set[int]) -> int:
    lock_feed(entry.site_id)
    events = entry.site.agent_events.filter(pk__in=ids, added_by=entry)
    pass_on(entry, events)
    return events.delete()[0]
