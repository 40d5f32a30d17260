"""How to read history files: the options that `backtest`, `import_calls` and uploads share."""

import math
from argparse import ArgumentParser
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sites.feeds.errors import FeedError
from sites.feeds.staff import agent_secret

DATE_ORDERS = ("day-first", "month-first", "year-first")
DURATION_UNITS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0}  # each in seconds


@dataclass(frozen=True)
class ReadOptions:
    classes: tuple[str, ...] = ()  # in falling priority; if empty, those found, alphabetically
    zone: tzinfo = UTC  # of times that carry no offset
    columns: Mapping[str, str] = field(default_factory=dict)  # our name: the file's header
    queues: tuple[str, ...] = ()
    class_map: Mapping[str, str] = field(default_factory=dict)  # a class or queue: our class
    default_class: str = ""
    date_order: str = ""  # one of DATE_ORDERS; if empty, the file must settle it
    encoding: str = ""
    sheet: str = ""
    skip_bad_rows: bool = False
    outcome_map: Mapping[str, str] = field(default_factory=dict)  # the file's word: ours
    whole_minutes: bool = False  # accept times that have no seconds
    busiest_queue: bool = False  # of several that `queues` does not settle; else they are refused
    not_after: float = math.inf  # Unix seconds; a later call is a bad row
    all_queues: bool = False  # keep the queues apart, as those of one centre
    # A site's queues and the classes of each, for `all_queues`. Other queues get `classes`.
    queue_classes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    agent_secret: str = field(default="", repr=False)  # if given, agents' names are hashed with it
    queue_map: Mapping[str, str] = field(default_factory=dict)  # the file's queue: the site's
    duration_unit: str = ""  # one of DURATION_UNITS, for plain numbers whose header names none
    usual_names_first: bool = False  # know by its words only a header that is needed

    @property
    def names(self) -> list[str]:
        """Words that the user expects in the file."""
        at_site = [name for queue, names in self.queue_classes.items() for name in (queue, *names)]
        return [*self.classes, *self.queues, *self.class_map, *self.columns.values(), *at_site]

    def for_queue(self, queue: str) -> "ReadOptions":
        """With the classes that a call in this queue may have."""
        for name, classes in self.queue_classes.items():
            if name.casefold() == queue.casefold():
                return replace(self, classes=tuple(classes))
        return self

    @classmethod
    def from_arguments(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """From what `add_read_arguments` parsed. A missing key takes its default."""
        return cls(
            classes=_class_names(options.get("classes") or ""),
            zone=_zone(options.get("timezone") or ""),
            columns=_pairs("--column", options.get("column") or ()),
            queues=tuple(options.get("queue") or ()),
            class_map=_pairs("--class-map", options.get("class_map") or ()),
            default_class=options.get("default_class") or "",
            date_order=options.get("date_order") or "",
            encoding=_encoding(options.get("encoding") or ""),
            sheet=options.get("sheet") or "",
            skip_bad_rows=bool(options.get("skip_bad_rows")),
            outcome_map=_pairs("--outcome-map", options.get("outcome_map") or ()),
            whole_minutes=bool(options.get("whole_minutes")),
            all_queues=bool(options.get("all_queues")),
            agent_secret=agent_secret() if options.get("hash_agents") else "",
            queue_map=_pairs("--queue-map", options.get("queue_map") or ()),
            duration_unit=_duration_unit(options.get("duration_unit") or ""),
        )


def add_read_arguments(parser: ArgumentParser, *, classes: bool = True) -> None:
    """Pass `classes=False` where a site already fixes them."""
    add = parser.add_argument_group("reading the files").add_argument
    if classes:
        add("--classes", metavar="A,B,C", help="in falling priority (default: alphabetical)")
    add("--timezone", metavar="ZONE", help="of times without an offset, such as Europe/Paris")
    add("--column", action="append", metavar="NAME=HEADER", help="such as queued_at=Arrival")
    add("--all-queues", action="store_true", help="read the files as one centre of several queues")
    add(
        "--queue",
        action="append",
        metavar="NAME",
        help="read only this queue; several make one line, unless --all-queues keeps them apart",
    )
    add(
        "--class-map",
        action="append",
        metavar="VALUE=CLASS",
        help="the class for a class or queue named in the file, such as vip=A",
    )
    add(
        "--queue-map",
        action="append",
        metavar="VALUE=QUEUE",
        help="another name for a queue of the file, such as 600=sales",
    )
    add("--default-class", metavar="CLASS", help="of calls that have none")
    add(
        "--outcome-map",
        action="append",
        metavar="VALUE=OUTCOME",
        help="what a value of the outcome column means: answered, abandoned, left or ignored",
    )
    add(
        "--hash-agents",
        action="store_true",
        help="keep a hash, keyed by HOLDCAST_AGENT_SECRET, in place of each agent's name",
    )
    add("--whole-minutes", action="store_true", help="accept times that have no seconds")
    add(
        "--duration-unit",
        choices=tuple(DURATION_UNITS),
        help="of waits and talk times that are plain numbers (default: seconds)",
    )
    add("--date-order", choices=DATE_ORDERS, help="settles dates such as 01/02/2024")
    add("--encoding", help="of text that is not Unicode, such as cp1252")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--skip-bad-rows", action="store_true", help="list impossible rows and go on without them")


def _class_names(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split(",")) if text else ()
    if "" in names or len(set(names)) < len(names):
        raise FeedError(f"--classes needs different names between commas, not {text!r}.")
    return names


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name) if name else UTC
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise FeedError(f"--timezone {name!r} is unknown. Give a name like Europe/Paris.") from None


def _duration_unit(name: str) -> str:
    if name and name not in DURATION_UNITS:
        raise FeedError(f"--duration-unit takes {', '.join(DURATION_UNITS)}; not {name!r}.")
    return name


def _encoding(name: str) -> str:
    try:
        "a".encode(name or "ascii")
    except (LookupError, ValueError):
        raise FeedError(f"--encoding {name!r} is unknown. Give a name like cp1252.") from None
    return name


def _pairs(option: str, texts: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        # An empty cell can be given an outcome.
        if not (equals and (name.strip() or option == "--outcome-map")):
            raise FeedError(f"{option} needs two names joined by =, not {text!r}.")
        pairs[name.strip()] = value.strip()
    return pairs
