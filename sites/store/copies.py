"""Notes who else sent an imported event, so that an undo passes the event on to them.

A duplicate is acknowledged and not stored, so without this it would go with the import.
"""

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pgtrigger
from django.db.models import F, OuterRef, Q, QuerySet
from django.db.models.expressions import RawSQL
from django.db.models.functions import Coalesce

from sites.models import CallClass, CallEvent, Import
from sites.models.imports import EventCopies
from sites.records.events import Event
from sites.store import repeats
from sites.store.event_writer import Origin
from sites.store.rows import CallHistory, EventRow
from sites.store.sql import fetch

Copy = tuple[int, list[str]]  # the stored event's sequence number, and what the copy omits

# Follows a table `copy`, with the columns `sequence` and `omits`.
INSERT_COPIES = """
    INSERT INTO centres_eventcopies
        (site_id, sent_by_id, received_at, omits, sequences, lowest, highest)
    SELECT %(site)s, %(import)s::bigint, %(now)s, omits, array_agg(sequence), min(sequence),
           max(sequence)
    FROM copy GROUP BY omits
"""
# Like the statement that appends events, it writes only if those that were read are still there.
_NOTE = f"""
    WITH feed AS (
        UPDATE centres_feed SET heard_at = greatest(heard_at, %(heard_at)s) WHERE site_id = %(site)s
        AND centres_sequence_sum(site_id, %(call_ids)s::json) = %(sequence_sum)s::numeric
        RETURNING 1
    ), copy AS (
        SELECT (given->>0)::bigint AS sequence, given->1 AS omits
        FROM feed, jsonb_array_elements(%(copies)s::jsonb) AS given
    )
    {INSERT_COPIES} RETURNING 1
"""
_SENT_BY_OTHERS = """
    SELECT unnest(sequences) FROM centres_eventcopies
    WHERE site_id = %s AND sent_by_id IS DISTINCT FROM %s
"""
_DETAILS = ("agent", "call_class", "queue")


def find_copies(
    duplicates: Iterable[Event],
    stored: Mapping[str, CallHistory],
    imports: Mapping[int, int],
    origin: Origin,
) -> list[Copy]:
    """`imports` has the id of each imported event's import, by the event's sequence number."""
    copies = []
    for event in duplicates:
        history = stored.get(event.call_id, {})
        if math.isnan(event.at):  # it was taken for a retry of the latest of its type
            latest = max((e.at for e in history if e.type == event.type), default=math.nan)
            event = event._replace(at=latest)
        twins = repeats.covering(event, [e for e in history if e[:3] == event[:3]], history)
        if twins and all(imports.get(history[e]) not in (None, origin.import_id) for e in twins):
            twin = min(twins, key=lambda each: each.agent)
            omits = [name for name in _DETAILS if getattr(twin, name) and not getattr(event, name)]
            copies.append((history[twin], omits))
    return copies


def note_copies(
    site_id: int, copies: Sequence[Copy], stored: Sequence[EventRow], origin: Origin
) -> bool:
    """False, and writes nothing, if the calls of the `stored` events have other events by now."""
    values = {
        "site": site_id,
        "now": origin.received_at,
        "heard_at": origin.heard_at,
        "import": origin.import_id,
        "call_ids": json.dumps(list({row.call_id for row in stored})),
        "sequence_sum": sum(row.sequence for row in stored),
        "copies": json.dumps(copies),
    }
    return bool(fetch(_NOTE, values))


def sent_by_others(entry: Import) -> Q:
    """Of the events that it added, picks those that another import or the live feed sent too."""
    return Q(sequence__in=RawSQL(_SENT_BY_OTHERS, [entry.site_id, entry.pk]))


def pass_on(entry: Import, events: QuerySet[Any]) -> bool:
    """Gives each event that has a copy to the copy's sender, with only what that copy said.

    `events` are the import's. Hold the feed's lock. Returns whether any event now says less.
    """
    ids, is_altered = dict(events.values_list("sequence", "pk")), False
    for copies, sequences in _heirs(entry, ids).items():
        values: dict[str, Any] = {"added_by": copies.sent_by_id, "received_at": copies.received_at}
        if events.model is CallEvent and copies.omits:
            values, is_altered = values | _without(copies.omits), True
        with pgtrigger.ignore(f"{events.model._meta.label}:append_only"):
            events.model.objects.filter(pk__in=[ids[n] for n in sequences]).update(**values)
        Import.objects.filter(copies=copies).update(events=F("events") + len(sequences))
    return is_altered


def _heirs(entry: Import, sequences: Collection[int]) -> dict[EventCopies, list[int]]:
    """The earliest copy wins, but one that names the agent says more than one that does not."""
    heirs: dict[EventCopies, list[int]] = defaultdict(list)
    if left := set(sequences):
        near = EventCopies.objects.filter(lowest__lte=max(left), highest__gte=min(left))
        others = near.filter(site=entry.site_id).exclude(sent_by=entry)
        for copies in sorted(others, key=lambda each: ("agent" in each.omits, each.pk)):
            if taken := left.intersection(copies.sequences):
                heirs[copies] += taken
                left -= taken
    return heirs


def _without(omits: Collection[str]) -> dict[str, Any]:
    values: dict[str, Any] = {"agent": ""} if "agent" in omits else {}
    if "call_class" in omits:
        of_class = CallClass.objects.filter(pk=OuterRef("call_class")).exclude(queue__name="")
        values |= {"call_class": None, "queue": Coalesce("queue", of_class.values("queue")[:1])}
    return values | ({"queue": None} if "queue" in omits else {})
