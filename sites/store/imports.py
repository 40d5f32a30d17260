"""Loads history into a site."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from django.db import connection, transaction
from django.db.models import F
from django.dispatch import Signal
from django.utils import timezone

from sites.background.locks import Lock, in_turn
from sites.feeds.errors import FeedError
from sites.feeds.history.reader import History, ReadOptions, read_history
from sites.feeds.history.reading import counted, listed
from sites.feeds.history.survey import Survey
from sites.figures import instant
from sites.models import Import, Site
from sites.models.imports import SPAN_MARGIN
from sites.records.agents import AgentEvent
from sites.records.calls import Calls, Floats
from sites.store.added_queues import remember_queues
from sites.store.agents import record_agents
from sites.store.bulk import store_simple_calls
from sites.store.call_columns import load_calls
from sites.store.call_events import MAX_CLOCK_LEAD_SECONDS, EventError, Receipt, record
from sites.store.directory import ChoiceError, Directory
from sites.store.event_writer import Origin
from sites.store.incumbents import store_incumbents
from sites.store.provisioning import add_queue, queues_to_add

# Sent with `site`, `since` and `until` (Unix seconds) when an import has stored new events.
calls_imported = Signal()

# Each is a transaction, short enough that live events hardly wait for the feed's lock.
_CALLS_PER_BATCH = 2500
_READING_SHARE = 0.2
_QUEUE_ADVICE = (
    " Choose the queues to read with --queue NAME, name their column with --column "
    "queue=HEADER, or set the site to add queues as they appear."
)


class ImportStopped(FeedError):
    def __init__(self) -> None:
        super().__init__("The import was stopped, because somebody asked to undo it.")


class Imported(NamedTuple):
    calls: int
    accepted: int  # events, of calls and of agents
    duplicates: int
    notes: tuple[str, ...] = ()
    import_id: int | None = None  # of its `Import`; None if it added nothing
    understood: tuple[str, ...] = ()  # this and the next are those of the `History`
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        known = f", {self.duplicates:,} {'was' if self.duplicates == 1 else 'were'} already stored"
        new = f"{counted(self.accepted, 'event')} {'is' if self.accepted == 1 else 'are'} new"
        return f"Read {counted(self.calls, 'call')}: {new}{known * bool(self.duplicates)}."


def import_files(
    site: Site,
    paths: Sequence[str | Path],
    options: ReadOptions,
    progress: Callable[[float], None] = lambda share: None,
    entry: Import | None = None,
    survey: Survey | None = None,
) -> Imported:
    """Raises `FeedError` before storing anything. If cut short, running it again completes it."""
    history = read_for_site(
        site, paths, options, lambda share: progress(share * _READING_SHARE), survey
    )
    imported = import_calls(
        site,
        history.calls,
        lambda share: progress(_READING_SHARE + share * (1 - _READING_SHARE)),
        entry or Import(site=site, names=[Path(path).name for path in paths]),
    )
    notes = history.notes
    if len(history.calls.layout.queue_names) > 1 and not options.all_queues:
        notes += ("Each call went to its own queue of the site, as with --all-queues.",)
    return imported._replace(
        notes=notes + imported.notes, understood=history.understood, warnings=history.warnings
    )


def read_for_site(
    site: Site,
    paths: Sequence[str | Path],
    options: ReadOptions,
    progress: Callable[[float], None] | None = None,
    survey: Survey | None = None,
) -> History:
    """What an import would store. Raises `FeedError`."""
    directory = Directory.of(site)
    options = _for_site(options, site, directory)
    history = read_history(paths, options, progress, survey)
    if history.is_read_anew:
        history = _as_read_before(site, paths, options, history, survey) or history
    layout, counts = history.calls.layout, np.bincount(history.calls.rank)
    unknown = {
        name: int(counts[ranks.start : ranks.stop].sum())
        for name, ranks in zip(layout.queue_names, layout.queue_ranks, strict=True)
        if name and not (directory.has_queue(name) or directory.ignores_queue_names)
    }
    if unknown and not site.add_queues:
        found = listed((f"“{name}” ({counted(n, 'call')})" for name, n in unknown.items()), 60)
        raise FeedError(
            f"This site has no queue {found}. It has: {listed(directory.layout.queue_names, 60)}. "
            f"Give each one of those with --queue-map VALUE=QUEUE.{_QUEUE_ADVICE}",
            options=[("--queue-map", f"{name}=QUEUE") for name in unknown],
        )
    return history


def import_calls(
    site: Site,
    calls: Calls,
    progress: Callable[[float], None] = lambda share: None,
    entry: Import | None = None,
) -> Imported:
    """`calls` must have ids that no other calls of the site have.

    `entry` records what was added. Pass that of a try that was cut short, to complete it.
    """
    entry = entry or Import(site=site)
    _refuse_future(calls)
    notes = _begin(entry, calls)
    # An undo waits for this lock, so it also takes back the fits and reports that follow.
    with in_turn(Lock.IMPORT, entry.pk):
        accepted = duplicates = 0
        for share, receipt in _store(entry, calls):
            accepted, duplicates = accepted + receipt.accepted, duplicates + receipt.duplicates
            progress(share)
        if not Import.objects.filter(pk=entry.pk, undo_asked_at=None).update(is_unfinished=False):
            raise ImportStopped
        entry.refresh_from_db()
        if figures := entry.incumbents.count():
            notes += (f"Stored the phone system's own figure for {counted(figures, 'call')}.",)
        if accepted > 4 * _CALLS_PER_BATCH:
            with connection.cursor() as cursor:
                cursor.execute("ANALYZE centres_call, centres_callevent, centres_agentevent")
        has_added = bool(entry.events or figures)
        if has_added and len(calls):
            since, until = float(calls.queued_at[0]), float(calls.queued_at[-1])
            calls_imported.send(Site, site=site, since=since, until=until)
        if not (has_added or entry.copies.exists()):
            entry.delete()
    return Imported(len(calls), accepted, duplicates, notes, entry.pk if has_added else None)


def _as_read_before(
    site: Site,
    paths: Sequence[str | Path],
    options: ReadOptions,
    now: History,
    survey: Survey | None,
) -> History | None:
    """What an earlier release read, if the site has calls of it that `now` would double."""
    times, margin = now.calls.queued_at, 3600.0  # a call's start is before it joins the queue
    stored = _keys(load_calls(site, times[0] - margin, times[-1] + 1, ids=True, agent_events=False))
    if not (others := stored - _keys(now.calls)):
        return None
    seen = Survey()
    try:
        before = read_history(paths, replace(options, usual_names_first=True), survey=seen)
    except FeedError:
        return None
    if not (held := len(others & _keys(before.calls))):
        return None
    if survey:
        vars(survey).update(vars(seen))
    doubt = (
        f"The site has {counted(held, 'call')} of these files from an import that knew fewer of "
        "their columns. So as not to double those, the files were read as they were then. To "
        "use the other columns, undo that import and this one, and import the files again."
    )
    return replace(before, doubts=(*before.doubts, doubt))


def _keys(calls: Calls) -> set[tuple[str, int]]:
    ids = () if calls.call_ids is None else calls.call_ids.tolist()
    return set(zip(ids, np.rint(calls.queued_at * 1000).astype(int).tolist(), strict=False))


def _for_site(options: ReadOptions, site: Site, directory: Directory) -> ReadOptions:
    layout = directory.layout
    by_queue = {
        name: layout.classes[ranks.start : ranks.stop]
        for name, ranks in zip(layout.queue_names, layout.queue_ranks, strict=True)
    }
    return replace(
        options,
        classes=next(iter(by_queue.values()), ()),  # which a queue that is added gets too
        queue_classes={name: classes for name, classes in by_queue.items() if name},
        all_queues=options.all_queues or site.add_queues or len(by_queue) > 1,
        not_after=timezone.now().timestamp() + MAX_CLOCK_LEAD_SECONDS,
    )


@transaction.atomic
def _begin(entry: Import, calls: Calls) -> tuple[str, ...]:
    """Saves the entry, and adds the queues that it needs. Returns notes for the user."""
    site, layout = entry.site, calls.layout
    used = [(layout.queues[rank], layout.classes[rank]) for rank in np.unique(calls.rank).tolist()]
    queues = dict.fromkeys(queue for queue, _ in used)
    queues |= dict.fromkeys(name for event in calls.agent_events for name in event.queues)
    times = np.concatenate([_latest_times(calls), calls.queued_at, _agent_times(calls)])
    if len(times):
        span = [instant(times.min()) - SPAN_MARGIN, instant(times.max()) + SPAN_MARGIN]
        span += filter(None, (entry.first_at, entry.last_at))  # of an earlier try
        entry.first_at, entry.last_at = min(span), max(span)
    if not entry.pk:
        entry.save()
    # One that is given as undone is begun afresh. One that was undone meanwhile stays so.
    if Import.objects.select_for_update().get(pk=entry.pk).undo_asked_at and not entry.undone_at:
        raise ImportStopped
    entry.undone_at, entry.undo_asked_at, entry.is_unfinished = None, None, True
    entry.save()
    try:
        added = [add_queue(site, name) for name in queues_to_add(site, Directory.of(site), queues)]
        _check_names(directory := Directory.of(site), list(filter(None, queues)), used)
    except ChoiceError as error:
        raise FeedError(f"{error}{_QUEUE_ADVICE * (error.field == 'queue')}") from None
    named = {directory.queue(name) for name in queues if name}
    named.update(directory.classes[directory.resolve(*names)].queue for names in used)
    remember_queues(entry, added, named)
    return (f"Added the queues {', '.join(queue.name for queue in added)}.",) if added else ()


def _check_names(directory: Directory, queues: list[str], used: list[tuple[str, str]]) -> None:
    if directory.ignores_queue_names and len(queues) > 1:
        raise ChoiceError("queue", f"This site has one queue, and the files have {len(queues)}.")
    for name in queues:
        directory.queue(name)
    for queue, call_class in used:
        directory.resolve(queue, call_class)


def _store(entry: Import, calls: Calls) -> Iterator[tuple[float, Receipt]]:
    """Yields the share done and a receipt after each batch."""
    directory, events = Directory.of(entry.site), calls.agent_events
    total = len(calls) + len(events)
    for start in range(0, len(calls), _CALLS_PER_BATCH):
        batch = calls[start : start + _CALLS_PER_BATCH]
        yield (start + len(batch)) / total, _store_calls(entry, directory, batch)
    for start in range(0, len(events), _CALLS_PER_BATCH):
        some = events[start : start + _CALLS_PER_BATCH]
        yield (len(calls) + start + len(some)) / total, _store_agents(entry, directory, some)


@transaction.atomic
def _store_calls(entry: Import, directory: Directory, calls: Calls) -> Receipt:
    origin = Origin(timezone.now(), live=False, import_id=entry.pk)
    simple, others = store_simple_calls(entry.site, calls, origin.received_at, entry.pk)
    store_incumbents(entry, calls)
    events = list(others.events())
    try:
        rest = record(entry.site, directory, events, origin).receipt if events else Receipt(0, 0)
    except EventError as error:
        raise FeedError(f"Call {events[error.index].call_id}: {error}") from error
    return _counted(entry, Receipt(simple[0] + rest[0], simple[1] + rest[1]))


@transaction.atomic
def _store_agents(entry: Import, directory: Directory, events: Sequence[AgentEvent]) -> Receipt:
    origin = Origin(timezone.now(), live=False, import_id=entry.pk)
    try:
        return _counted(entry, record_agents(entry.site, directory, events, origin))
    except EventError as error:
        raise FeedError(f"Agent {events[error.index].agent}: {error}") from error


def _counted(entry: Import, receipt: Receipt) -> Receipt:
    wanted = Import.objects.filter(pk=entry.pk, undo_asked_at=None)
    if not wanted.update(events=F("events") + receipt.accepted):
        raise ImportStopped
    return receipt


def _refuse_future(calls: Calls) -> None:
    limit = timezone.now().timestamp() + MAX_CLOCK_LEAD_SECONDS
    kinds: list[tuple[Floats, Callable[[int], str]]] = [
        (_latest_times(calls), lambda row: f"Call {calls.call_id(row)}"),
        (_agent_times(calls), lambda row: f"An event of agent {calls.agent_events[row].agent}"),
    ]
    for times, name in kinds:
        if len(times) and times.max() > limit:
            raise FeedError(
                f"{name(int(times.argmax()))} is in the future, at "
                f"{instant(times.max()):%Y-%m-%d %H:%M} UTC. Check --timezone and --date-order."
            )


def _latest_times(calls: Calls) -> Floats:
    """Of each call's last event."""
    latest = calls.queued_at
    for column in (calls.callback_at, calls.exited_at, calls.ended_at):
        if column is not None:
            latest = np.where(np.isfinite(column), np.maximum(latest, column), latest)
    return latest


def _agent_times(calls: Calls) -> Floats:
    return np.array([event.at for event in calls.agent_events], float)
