"""Derives a site's calls and snapshots again from its events."""

from collections import Counter
from collections.abc import Collection
from itertools import groupby

from django.db import transaction
from django.db.models import QuerySet

from sites.models import Call, RateSnapshot, Site
from sites.store import rows, snapshots
from sites.store.directory import Directory
from sites.store.sql import fetch

_CALLS_PER_BATCH = 1000
_STORED = f"SELECT {rows.selected(rows.CallRow)} FROM centres_call WHERE id = ANY(%s::bigint[])"


def rebuild(site: Site) -> int:
    """Returns the number of calls. If cut short, running it again completes it."""
    call_ids = site.events.order_by("call_id").values_list("call_id", flat=True).distinct()
    count, last = 0, ""
    while batch := list(call_ids.filter(call_id__gt=last)[:_CALLS_PER_BATCH]):
        count += _mend(site, batch, site.calls.filter(call_id__gt=last, call_id__lte=batch[-1]))
        last = batch[-1]
    _mend(site, [], site.calls.filter(call_id__gt=last))  # these have no events
    rows.start_new_generation(site.pk)
    retake_snapshots(site, site.snapshots.all())
    return count


def retake_snapshots(site: Site, taken: QuerySet[RateSnapshot]) -> None:
    times = [at.timestamp() for at in taken.order_by("at").values_list("at", flat=True)]
    for _, day in groupby(times, key=lambda at: int(at // 86400)):
        snapshots.take(site, list(day))


def derive_again(site: Site, call_ids: Collection[str]) -> int:
    """For ids whose calls were deleted in this transaction. Returns how many calls they have."""
    version, calls = rows.lock_feed(site.pk), _derived(site, call_ids)
    rows.insert_calls(site.pk, version, calls)
    return len(calls)


def _mend(site: Site, call_ids: list[str], calls: QuerySet[Call]) -> int:
    """Compares without the lock, and takes it only to replace what differs."""
    stored = Counter(
        map(rows.CallRow._make, fetch(_STORED, [list(calls.values_list("pk", flat=True))]))
    )
    derived = Counter(_derived(site, call_ids))
    if wrong := {call.call_id for call in (stored - derived) + (derived - stored)}:
        with transaction.atomic():
            rows.lock_feed(site.pk)
            site.calls.filter(call_id__in=wrong).delete()
            derive_again(site, wrong)
            rows.start_new_generation(site.pk)
    return derived.total()


def _derived(site: Site, call_ids: Collection[str]) -> list[rows.CallRow]:
    events, directory = rows.read_events(site.pk, call_ids), Directory.of(site)
    histories = rows.histories(events, directory).values()
    return [call for history in histories for call in rows.derive_calls(history, directory)]
