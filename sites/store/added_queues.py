"""The queues that imports add, and whether anybody else has come to rely on one.

Any row that points to a queue or its classes counts as a use, so a table that is added later is
covered. Only a row whose `is_automatic` is true, such as a policy that follows the default, is not.
"""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

from django.db import models, transaction
from django.db.models.deletion import get_candidate_relations_to_delete
from django.dispatch import Signal

from sites.models import Call, CallClass, CallEvent, Import, Queue
from sites.store.copies import sent_by_others
from sites.store.rows import lock_feed

# Sent with `queue`, for settings that name a queue in their text. Reply with what does, or None.
queue_questioned = Signal()


def remember_queues(entry: Import, added: Iterable[Queue], used: Iterable[Queue]) -> None:
    """A queue that another import added is this one's too, and goes with the last of them."""
    for other in entry.site.imports.exclude(pk=entry.pk).filter(added_queues__in=used).distinct():
        entry.added_queues.add(*{*other.added_queues.all()} & {*used})
        entry.queue_digests = other.queue_digests | entry.queue_digests
    for queue in added:
        entry.added_queues.add(queue)
        entry.queue_digests[str(queue.pk)] = _digest(queue)
    entry.save(update_fields=["queue_digests"])


def why_it_stays(entry: Import, queue: Queue) -> str:
    """Empty if undoing the import takes the queue away."""
    site = entry.site
    if (
        other := site.imports.filter(added_queues=queue, undone_at=None)
        .exclude(pk=entry.pk)
        .first()
    ):
        return f"import {other.pk} uses it too"
    events: tuple[Any, ...] = (
        site.events.filter(call_class__in=list(queue.classes.all())),
        site.events.filter(queue=queue),
        site.agent_events.filter(queue_ids__contains=[queue.pk]),
    )
    for rows in events:
        if rows.exclude(added_by=entry).exists() or rows.filter(sent_by_others(entry)).exists():
            return "it has events from elsewhere"
    uses = {str(model._meta.verbose_name_plural) for model in _histories(queue)}
    uses.update(filter(None, (use for _, use in queue_questioned.send(Queue, queue=queue))))
    if not uses and _is_as_added(entry, queue) and site.queues.count() == 1:
        return ""  # it only loses its name, and keeps what it had before
    uses.update(_noun(row) for row in _made_by_people(queue) if not isinstance(row, CallClass))
    if uses:
        return f"it has {', '.join(sorted(uses))}"
    return "" if _is_as_added(entry, queue) else "its name or its classes were changed"


@transaction.atomic
def remove_queues(entry: Import) -> None:
    """Once the import's events are gone. The locks keep out a new event or setting meanwhile."""
    entry.site.lock()
    lock_feed(entry.site_id)
    for queue in entry.added_queues.select_for_update(of=["self"]).order_by("-pk"):
        if why_it_stays(entry, queue):
            continue
        if entry.site.queues.count() > 1:
            queue.delete()
        else:  # the import named the site's only queue
            queue.name = ""
            queue.save()


def _is_as_added(entry: Import, queue: Queue) -> bool:
    if digest := entry.queue_digests.get(str(queue.pk)):
        return digest == _digest(queue)
    # An earlier release kept no digest. It gave each new queue the classes of the first.
    first = entry.site.queues.all()[0]
    own, given = (list(q.classes.values_list("name", "priority")) for q in (queue, first))
    return own == given and all(isinstance(row, CallClass) for row in _made_by_people(queue))


def _digest(queue: Queue) -> str:
    rows = (queue, *_made_by_people(queue))
    values = [[f.value_to_string(row) for f in row._meta.concrete_fields] for row in rows]
    return hashlib.sha256(repr(sorted(values)).encode()).hexdigest()


def _made_by_people(row: models.Model) -> Iterator[models.Model]:
    """Of the rows that would be deleted with this one."""
    for relation, rows in _pointing_at(row):
        if relation.on_delete is models.CASCADE and not _is_bookkeeping(relation.related_model):
            for each in rows:
                if not getattr(each, "is_automatic", False):
                    yield each
                yield from _made_by_people(each)


def _is_bookkeeping(model: Any) -> bool:
    return model is Import.added_queues.through or getattr(model, "is_automatic", False) is True


def _histories(queue: Queue) -> Iterator[type[models.Model]]:
    """The tables, other than events and calls, whose rows forbid deleting it."""
    for row in (queue, *queue.classes.all()):
        for relation, rows in _pointing_at(row):
            is_history = relation.on_delete is models.PROTECT
            if is_history and rows.model not in (Call, CallEvent) and rows.exists():
                yield rows.model


def _pointing_at(row: models.Model) -> Iterator[tuple[Any, models.QuerySet[Any]]]:
    relation: Any
    for relation in get_candidate_relations_to_delete(row._meta):
        yield relation, relation.related_model._base_manager.filter(**{relation.field.name: row})


def _noun(row: models.Model) -> str:
    owner: Any = row._meta.auto_created or type(row)  # a link stands for the model that has it
    return str(owner._meta.verbose_name_plural)
