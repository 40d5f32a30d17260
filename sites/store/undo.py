"""Takes out of a site exactly what one import added."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from django.db import transaction
from django.db.models import ProtectedError, QuerySet
from django.dispatch import Signal
from django.utils import timezone

from sites.background.jobs import handles, start_job
from sites.models import Import, Job, Queue, Site
from sites.store.rebuilds import derive_again, retake_snapshots
from sites.store.rows import lock_feed, start_new_generation

# Sent with `site`, `since` and `until` (Unix seconds) when the events between them have changed.
import_undone = Signal()

_EVENTS_PER_BATCH = 5000  # each is a transaction, during which the site's live events wait
_UNDO_JOB = "undo"


def start_undo(entry: Import) -> None:
    start_job(entry.site, _UNDO_JOB, entry=entry.pk)


@handles(_UNDO_JOB)
def _undo(job: Job) -> str:
    return f"Removed {undo_import(Import.objects.get(pk=job.arguments['entry'])):,} events."


def undo_import(entry: Import) -> int:
    """Returns how many events went. If cut short, running it again completes it.

    An event that was stored before the import stays. One that the import added goes, even if it
    was sent again later, since the second copy was not kept.
    """
    if entry.undone_at or not (entry.first_at and entry.last_at):
        return 0
    site, span = entry.site, (entry.first_at, entry.last_at)
    try:
        count = sum(_remove_calls(entry, ids) for ids in _batches(entry, site.events, "call_id"))
        for ids in _batches(entry, site.agent_events, "pk"):
            count += site.agent_events.filter(pk__in=ids).delete()[0]
    finally:
        start_new_generation(site.pk)
    entry.incumbents.all().delete()
    for queue in entry.added_queues.order_by("-pk"):
        _remove_if_unused(queue)
    reach = timedelta(seconds=site.window_seconds + site.rules.max_wait_seconds)
    retake_snapshots(site, site.snapshots.filter(at__range=(span[0], span[1] + reach)))
    import_undone.send(Site, site=site, since=span[0].timestamp(), until=span[1].timestamp())
    entry.undone_at = timezone.now()
    entry.save(update_fields=["undone_at"])
    return count


def _batches(entry: Import, events: Any, field: str) -> Iterator[set[Any]]:
    """A field of the events that it added, oldest first. Delete each batch before the next."""
    added: QuerySet[Any] = events.filter(added_by=entry, at__lte=entry.last_at).order_by("at")
    start = entry.first_at
    while batch := list(added.filter(at__gte=start).values_list("at", field)[:_EVENTS_PER_BATCH]):
        yield {value for _, value in batch}
        start = batch[-1][0]


@transaction.atomic
def _remove_calls(entry: Import, call_ids: set[str]) -> int:
    site = entry.site
    lock_feed(site.pk)
    count, _ = site.events.filter(call_id__in=call_ids, added_by=entry).delete()
    site.calls.filter(call_id__in=call_ids).delete()
    derive_again(site, call_ids)
    return count


def _remove_if_unused(queue: Queue) -> None:
    has_calls = queue.site.events.filter(call_class__in=list(queue.classes.all())).exists()
    if has_calls or queue.site.agent_events.filter(queue_ids__contains=[queue.pk]).exists():
        return
    if queue.site.queues.count() == 1:  # the import named the site's only queue
        queue.name = ""
        queue.save()
        return
    try:
        queue.delete()
    except ProtectedError:  # callers have had announcements in it
        return
