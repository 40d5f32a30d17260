"""Makes a site with its queues and classes, and adds queues to it."""

from collections.abc import Iterable, Sequence
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.dispatch import Signal

from sites.models import CallClass, Queue, Site
from sites.models.sites import MAX_ADDED_QUEUES
from sites.store.directory import ChoiceError, Directory

ONLY_CLASS = "all"  # the class of a queue that was given none

# Sent with `site`, a new one that has no queue yet, if it is to start on trial.
trial_requested = Signal()


@transaction.atomic
def create_site(
    slug: str,
    classes: Sequence[str] = (),
    queues: Sequence[str] = (),
    *,
    on_trial: bool = False,
    **fields: Any,
) -> Site:
    """Each queue gets the classes, which are in falling priority. Without `queues` the site has
    one, unnamed. Raises `ValidationError`, keyed by field.
    """
    site = Site(slug=slug, **fields)
    site.full_clean()
    if not classes and (queues or site.add_queues):
        classes = [ONLY_CLASS]
    if not classes or "" in classes or len(set(classes)) < len(classes):
        raise ValidationError({"classes": "Give one or more different names, such as A,B,C."})
    if "" in queues or len({name.lower() for name in queues}) < len(queues):
        raise ValidationError({"queues": "Give different names, such as sales,support."})
    site.save()
    if on_trial:
        trial_requested.send(Site, site=site)
    for name in queues or [""]:
        create_queue(site, name, {each: priority for priority, each in enumerate(classes, 1)})
    return site


@transaction.atomic
def create_queue(site: Site, name: str, priorities: dict[str, int]) -> Queue:
    """With a class for each entry of `priorities`. Raises `ValidationError`, keyed by field."""
    queue = Queue(site=site, name=name)
    _save(queue, "queues")
    for class_name, priority in priorities.items():
        _save(CallClass(site=site, queue=queue, name=class_name, priority=priority), "classes")
    return queue


def queues_to_add(site: Site, directory: Directory, names: Iterable[str]) -> list[str]:
    """Those of `names` that the site lacks, if it is set to add queues. Runs no query."""
    if not site.add_queues:
        return []
    return [name for name in dict.fromkeys(names) if name and not directory.has_queue(name)]


@transaction.atomic
def add_queue(site: Site, name: str) -> Queue:
    """For a queue that appears in the feed. It gets the classes of the site's first queue.

    Raises `ChoiceError` for a name that no queue can have, or at the limit.
    """
    site.lock()  # two requests may bring one name
    directory = Directory.of(site)
    if directory.has_queue(name):
        return directory.queue(name)
    if len(directory.queues) >= MAX_ADDED_QUEUES:
        raise ChoiceError(
            "queue",
            f"This site has no queue “{name}”, and adds none beyond {MAX_ADDED_QUEUES}. "
            f"It has: {', '.join(filter(None, directory.layout.queue_names))}.",
        )
    try:
        return _name_unused_queue(site, directory, name) or _copy_first_queue(site, directory, name)
    except ValidationError as error:
        raise ChoiceError("queue", " ".join(error.messages)) from None


def _name_unused_queue(site: Site, directory: Directory, name: str) -> Queue | None:
    """A new site that waits for its queues must not keep an empty, unnamed one beside them."""
    if directory.layout.queue_names != ("",) or site.events.exists():
        return None
    queue = directory.queues[0]
    queue.name = name
    _save(queue, "queues")
    return queue


def _copy_first_queue(site: Site, directory: Directory, name: str) -> Queue:
    first = [each for each in directory.classes if each.queue == directory.queues[0]]
    priorities = {each.name: each.priority for each in first}
    site.queues.filter(name__iexact=name, classes=None).delete()  # begun in the admin, and unusable
    return create_queue(site, name, priorities or {ONLY_CLASS: 1})


def _save(row: Queue | CallClass, argument: str) -> None:
    try:
        row.full_clean()
    except ValidationError as error:
        raise ValidationError({argument: error.messages}) from None
    row.save()
