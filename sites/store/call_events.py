"""Stores call events, and keeps the calls derived from them in step."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from sites.models import CallClass, Site, Verdict
from sites.records.events import Event, Outcome
from sites.records.visits import pair_visits
from sites.store import repeats, rows
from sites.store.copies import find_copies, note_copies
from sites.store.directory import ChoiceError, Directory
from sites.store.event_writer import Origin, Written, append, extended
from sites.store.provisioning import add_queue, queues_to_add
from sites.store.rows import CallHistory, EventRow

T = TypeVar("T")

MAX_CLOCK_LEAD_SECONDS = 300.0
# Events that come later than this may be the start of a backlog.
LATE_SECONDS = 60.0
# Events without a time that repeat a call's latest ones within this long are a retry.
UNTIMED_RETRY_SECONDS = 300.0
NOW = math.nan  # as an event's `at`: when it is received
# Each event is paired with all the others of its id. An id that returns daily stays below this.
MAX_EVENTS_OF_A_CALL = 2000


class Receipt(NamedTuple):
    accepted: int
    duplicates: int


class EventError(ValueError):
    """An event that cannot be right. Nothing of its batch was stored."""

    def __init__(
        self, index: int, field: str, message: str, skew_seconds: float | None = None
    ) -> None:
        super().__init__(message)
        self.index, self.field = index, field
        self.skew_seconds = skew_seconds  # how slow a clock would explain it; negative for fast


class Recorded(NamedTuple):
    receipt: Receipt
    written: Written | None  # None if no event was new


def record_events(
    site: Site,
    events: Sequence[Event],
    *,
    classes: Sequence[CallClass] | None = None,
    now: datetime | None = None,
    live: bool = True,
) -> Receipt:
    """Stores all of them or, raising `EventError`, none.

    `classes` saves a query where the caller has the site's. History is not `live`: it is no sign
    of life from the phone system. In a request, `LiveSite.record` is quicker.
    """
    directory = Directory.of(site) if classes is None else Directory(classes)
    return record(site, directory, events, Origin(now or timezone.now(), live)).receipt


def record(site: Site, directory: Directory, events: Sequence[Event], origin: Origin) -> Recorded:
    named = ((index, event.queue) for index, event in enumerate(events))
    recorded = with_new_queues(
        site, directory, named, "queue", lambda known: _record(site, known, events, origin)
    )
    due_at = origin.received_at.timestamp() - LATE_SECONDS
    is_late = all(e.at < due_at for e in events) and any(e.type != "ended" for e in events)
    if origin.live and recorded.written and is_late:
        # By a clock that is known to be slow, every event seems late.
        is_news = Q(clock_offset=None) | Q(clock_offset__0__lt=due_at - max(e.at for e in events))
        is_news |= Q(clock_offset__2__lt=math.inf)
        Verdict.objects.filter(is_news, site=site, withheld_queue_ids=[]).update(judged_at=None)
    return recorded


def with_new_queues(
    site: Site,
    directory: Directory,
    named: Iterable[tuple[int, str]],
    field: str,
    store: Callable[[Directory], T],
) -> T:
    """Calls `store` once the site has the queues that a batch names, if it is set to add them.

    `named` gives each name after its event's place. A batch that is refused adds no queue.
    """
    missing = [(index, name) for index, name in named if queues_to_add(site, directory, [name])]
    if not missing:
        return store(directory)
    with transaction.atomic():
        for index, name in missing:
            if not directory.has_queue(name):
                try:
                    add_queue(site, name)
                except ChoiceError as error:
                    raise EventError(index, field, str(error)) from None
                directory = Directory.of(site)
        return store(directory)


def checked_time(at: float, index: int, now: float) -> float:
    """To the microsecond, as PostgreSQL keeps it."""
    if at > now + MAX_CLOCK_LEAD_SECONDS:
        raise EventError(index, "at", "This time is over five minutes in the future.", now - at)
    if at < 0:
        raise EventError(index, "at", "This time is before 1970.")
    return round(at, 6)


def _record(site: Site, directory: Directory, events: Sequence[Event], origin: Origin) -> Recorded:
    """Tries without a lock first. That fails only if another writer has the same call."""
    checked = _checked(events, directory, origin)
    is_arrival = len(events) == 1 and events[0].type == "queued"  # most likely of a new call
    if is_arrival and (recorded := _try(site, directory, checked, [], {}, origin)):
        return recorded
    stored, imports = _read(site, events)
    # A stored event may name a class that was added since `directory` was read.
    is_readable = all((row.call_class_id, row.queue_id) in directory.names_by_ids for row in stored)
    if is_readable and (recorded := _try(site, directory, checked, stored, imports, origin)):
        return recorded
    with transaction.atomic():
        rows.lock_feed(site.pk)
        directory = Directory.of(site)
        checked = _checked(events, directory, origin)
        recorded = _try(site, directory, checked, *_read(site, events), origin)
        assert recorded, "no other writer can come between while the feed is locked"
        return recorded


def _read(site: Site, events: Sequence[Event]) -> tuple[list[EventRow], dict[int, int]]:
    call_ids = {event.call_id for event in events}
    return rows.read_events_and_imports(site.pk, call_ids, MAX_EVENTS_OF_A_CALL)


def _try(
    site: Site,
    directory: Directory,
    events: Sequence[Event],
    stored: Sequence[EventRow],
    imports: Mapping[int, int],
    origin: Origin,
) -> Recorded | None:
    """None if the stored events of these calls turn out not to be `stored`."""
    before, now = rows.histories(stored, directory), origin.received_at.timestamp()
    timed = repeats.dated(events, before, now, UNTIMED_RETRY_SECONDS, repeats.call_events_alike)
    new = repeats.unseen(timed, before)
    receipt = Receipt(len(new), len(events) - len(new))
    if len(stored) + len(new) > MAX_EVENTS_OF_A_CALL:
        _check_counts(new, stored)
    _check_answers(new, before, now)
    copies = []
    if imports and receipt.duplicates:
        accepted = set(new.values())
        duplicates = (event for index, event in enumerate(events) if index not in accepted)
        copies = find_copies(duplicates, before, imports, origin)
    if copies and not note_copies(site.pk, copies, stored, origin):
        return None
    if not new:
        if not copies:
            rows.lock_feed(site.pk, origin.heard_at)
        return Recorded(receipt, None)
    written = append(site.pk, directory, list(new), before, stored, origin)
    return written and Recorded(receipt, written)


def _checked(events: Sequence[Event], directory: Directory, origin: Origin) -> list[Event]:
    """As they will be stored, with the site's own spelling of each class and queue."""
    now, checked = origin.received_at.timestamp(), []
    for index, event in enumerate(events):
        try:
            names = _class_and_queue(event, directory)
        except ChoiceError as error:
            raise EventError(index, error.field, str(error)) from None
        agent = event.agent if event.type in ("answered", "ended") else ""
        try:
            at = checked_time(event.at, index, now)
        except EventError as error:
            if 2 * sum(each.at > now for each in events) <= len(events):
                error.skew_seconds = None  # the rest of the batch clears the clock
            raise
        checked.append(Event(event.call_id, event.type, at, *names, agent))
    return checked


def _class_and_queue(event: Event, directory: Directory) -> tuple[str, str]:
    if event.type == "queued":
        rank = directory.resolve(event.queue, event.call_class)
        return directory.layout.classes[rank], directory.layout.queues[rank]
    # Any other event finds its call by the id, so its names need not settle anything.
    queues = directory.queues_meant(event.queue, event.call_class)
    if len(queues) > 1 or not (event.queue or event.call_class):
        return "", ""
    return event.call_class, queues[0].name


def _check_counts(new: Mapping[Event, int], stored: Sequence[EventRow]) -> None:
    counts = Counter(row.call_id for row in stored)
    for event, index in new.items():
        counts[event.call_id] += 1
        if counts[event.call_id] > MAX_EVENTS_OF_A_CALL:
            raise EventError(
                index,
                "call_id",
                f"A call id may have at most {MAX_EVENTS_OF_A_CALL:,} events. The phone system "
                "seems to send this id for many calls. Give each call an id of its own.",
            )


def _check_answers(new: Mapping[Event, int], before: Mapping[str, CallHistory], now: float) -> None:
    """Refuses an answer that can only be meant for a visit that began after it."""
    answers = [event for event in new if event.type == "answered"]
    after = extended(before, list(new)) if answers else {}
    earliest = {e.call_id: e for e in sorted(answers, key=lambda e: e.at, reverse=True)}
    for answer in sorted(earliest.values(), key=new.__getitem__):
        history = after[answer.call_id]
        first_arrival = min((e.at for e in history if e.type == "queued"), default=-math.inf)
        if answer.at < first_arrival and pair_visits(history)[-1].outcome is Outcome.WAITING:
            raise EventError(
                new[answer],
                "at",
                f"This answer is {first_arrival - answer.at:,.0f} s before the call's arrival. "
                "Check the phone system's clock. If the answer ends an earlier visit, send it "
                "with or after that visit's queued event.",
                now - answer.at,
            )
