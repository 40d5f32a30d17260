"""Derives a site's calls and snapshots again from its events."""

from collections.abc import Collection
from itertools import groupby

from django.db import transaction
from django.db.models import QuerySet

from sites.models import RateSnapshot, Site
from sites.store import rows, snapshots
from sites.store.directory import Directory

_CALLS_PER_BATCH = 5000


def rebuild(site: Site) -> int:
    """Returns the number of calls. The site's new events wait until the calls are done."""
    count = _rebuild_calls(site)
    retake_snapshots(site, site.snapshots.all())
    return count


def retake_snapshots(site: Site, taken: QuerySet[RateSnapshot]) -> None:
    times = [at.timestamp() for at in taken.order_by("at").values_list("at", flat=True)]
    for _, day in groupby(times, key=lambda at: int(at // 86400)):
        snapshots.take(site, list(day))


def derive_again(site: Site, call_ids: Collection[str]) -> int:
    """For ids whose calls were deleted in this transaction. Returns how many calls they have."""
    version, directory = rows.lock_feed(site.pk), Directory.of(site)
    histories = rows.histories(rows.read_events(site.pk, call_ids), directory).values()
    calls = [call for history in histories for call in rows.derive_calls(history, directory)]
    rows.insert_calls(site.pk, version, calls)
    return len(calls)


@transaction.atomic
def _rebuild_calls(site: Site) -> int:
    rows.lock_feed(site.pk)
    site.calls.all().delete()
    call_ids = site.events.order_by("call_id").values_list("call_id", flat=True).distinct()
    count, last = 0, ""
    while batch := list(call_ids.filter(call_id__gt=last)[:_CALLS_PER_BATCH]):
        count, last = count + derive_again(site, batch), batch[-1]
    rows.start_new_generation(site.pk)
    return count
