"""What a site calls a system's queue ids and priorities, from lines of `VALUE = NAME`."""

from collections.abc import Iterator
from typing import NamedTuple

from sites.feeds.webhooks.mappings import MappingError
from sites.records.layout import Layout

UNNAMED_QUEUE = "*"


class NamedPlace(NamedTuple):
    queue: str
    call_class: str = ""  # empty where the name is a queue's


def places_by_name(layout: Layout) -> dict[str, NamedPlace]:
    """By all that an integrator may write: QUEUE, QUEUE/CLASS, or a class's label."""
    ranks = [NamedPlace(*pair) for pair in zip(layout.queues, layout.classes, strict=True)]
    return (
        {queue or UNNAMED_QUEUE: NamedPlace(queue) for queue in layout.queue_names}
        | {"/".join(place): place for place in ranks if place.queue}
        | dict(zip(layout.labels, ranks, strict=True))
    )


def read_queue_names(text: str, layout: Layout) -> dict[str, NamedPlace]:
    """By the id in lower case. Raises `MappingError`."""
    places = places_by_name(layout)
    caseless = {name.lower(): place for name, place in places.items()}
    named = {}
    for where, queue_id, name in _lines(text, "ID = QUEUE"):
        if not (place := places.get(name) or caseless.get(name.lower())):
            raise MappingError(f"{where}: this site has no “{name}”. It has: {', '.join(places)}.")
        named[queue_id] = place
    return named


def read_priorities(text: str, layout: Layout) -> list[tuple[int, str]]:
    """Each class after its least priority, highest first. Raises `MappingError`."""
    classes = []
    for where, least, name in _lines(text, "PRIORITY = CLASS"):
        if not (least.removeprefix("-").isdecimal() and len(least) < 20):
            raise MappingError(f"{where}: a priority is a whole number.")
        if name not in layout.classes:
            known = ", ".join(dict.fromkeys(layout.classes))
            raise MappingError(f"{where}: this site has no class “{name}”. It has: {known}.")
        classes.append((int(least), name))
    return sorted(classes, reverse=True)


def _lines(text: str, form: str) -> Iterator[tuple[str, str, str]]:
    seen = set()
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        value, _, name = (part.strip() for part in line.partition("="))
        if not (value and name):
            raise MappingError(f"Line {number}: write it as {form}.")
        if value.lower() in seen:
            raise MappingError(f"Line {number}: “{value}” has a name already.")
        seen.add(value.lower())
        yield f"Line {number}", value.lower(), name
