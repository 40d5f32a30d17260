"""Helpers as they were released, when a site had one queue."""

from collections.abc import Collection, Mapping
from datetime import datetime

from sites.models import CallClass
from sites.store import rows
from sites.store.directory import Directory
from sites.store.event_writer import Origin, append
from sites.store.rows import CallHistory, CallRow


def read_logs(
    site_id: int, call_ids: Collection[str], class_ids: Mapping[str, int]
) -> dict[str, CallHistory]:
    return rows.histories(rows.read_events(site_id, call_ids), _directory(class_ids))


def derive(log: CallHistory, class_ids: Mapping[str, int]) -> list[CallRow]:
    return rows.derive_calls(log, _directory(class_ids))


def write(
    site_id: int,
    class_ids: Mapping[str, int],
    added: CallHistory,
    before: Mapping[str, CallHistory],
    after: Mapping[str, CallHistory],
    now: datetime,
) -> None:
    """The caller holds the feed's lock. `after` follows from the rest."""
    events = sorted(added, key=added.__getitem__)
    stored = rows.read_events(site_id, after)
    append(site_id, _directory(class_ids), events, before, stored, Origin(now, live=False))


def _directory(class_ids: Mapping[str, int]) -> Directory:
    return Directory(CallClass.objects.filter(pk__in=class_ids.values()).select_related("queue"))
