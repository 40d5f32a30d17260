"""3CX's call reports, which have a row for each leg of a call: the menu, the queue, each agent.

A wait is the Talking of the queue's own leg. Ringing on an agent's leg is part of that wait.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple
from zlib import crc32

import numpy as np

from sites.feeds.calls_file.headers import plain
from sites.feeds.errors import FeedError
from sites.feeds.files.labels import Labels, tidy
from sites.feeds.files.sources import Row, Source
from sites.feeds.files.times.clock import read_times
from sites.feeds.files.times.durations import parse_durations
from sites.feeds.history.reading import Reading, quoted
from sites.feeds.staff import agent_id
from sites.records.events import Event

_HEADERS = {
    "time": ("calltime",),
    "caller": ("callerid", "from"),
    "to": ("destination", "to"),
    "status": ("status",),
    "ringing": ("ringing",),
    "talking": ("talking",),
}
_HEAD_LINES = 100
_EXTENSION = re.compile(r"(.*?)\s*\((\w+)\)")
_QUEUE = re.compile(r"^Q\s|\b(?i:queue)\b")
_NO_PERSON = re.compile(r"^(IVR|VM)\b|\b(voice ?mail|vmail|receptionist)\b|^EndCall", re.IGNORECASE)
_SLACK_SECONDS = 3.0  # each leg's times are rounded apart


class _Leg(NamedTuple):
    """It begins when its ringing is over."""

    at: float
    seconds: float
    to: str
    status: str


def recognises(head: str) -> bool:
    return any(_places(re.split(r"[,;\t|]", line)) for line in head.splitlines()[:_HEAD_LINES])


def read_events(sources: Sequence[Source], reading: Reading) -> Iterator[Event]:
    for source in sources:
        calls = _legs_by_caller(source, reading)
        every = [leg for legs in calls for leg in legs]
        queues = {leg.to for leg in every if leg.status == "waiting" or _QUEUE.search(leg.to)}
        if not queues:
            raise FeedError(f"{source.name} is a 3CX report, but none of its calls was in a queue.")
        reading.understood.append(
            f"{source.name} is a 3CX report. Each wait is the Talking of a queue's own row."
        )
        made: Counter[str] = Counter()
        for legs in calls:
            unused = {leg for leg in legs if leg.to not in queues}
            for place, leg in enumerate(legs):
                if leg.to in queues and reading.wants(_name(leg.to)):
                    onward = _onward(leg, islice(legs, place + 1, None))
                    unused -= {onward}
                    yield from _visit(leg, onward, queues, made, reading)
            reading.leave_out(len(unused), "of menus, missed rings and calls outside the queues")


def _places(cells: Sequence[str]) -> dict[str, int]:
    """Empty unless this is the header."""
    names = list(map(plain, cells))
    found = {
        field: next((names.index(name) for name in known if name in names), -1)
        for field, known in _HEADERS.items()
    }
    return {} if -1 in found.values() else found


def _rows(source: Source) -> Iterator[Row]:
    """With the cells in the order of `_HEADERS`. Titles and totals have no destination."""
    places: dict[str, int] = {}
    for line, cells in source.rows():
        if not any(cell[:1].isdigit() for cell in cells) and (header := _places(cells)):
            places = header
        elif places:
            row = [cells[place].strip() if place < len(cells) else "" for place in places.values()]
            if row[2] and row[3]:
                yield line, row


def _legs_by_caller(source: Source, reading: Reading) -> list[list[_Leg]]:
    """Each list is in order of time. In one form of the report only a first leg has a time."""
    rows = list(_rows(source))
    if not rows:
        return []
    texts = list(zip(*(cells for _, cells in rows), strict=True))
    try:
        times = read_times(texts[0], reading.options.zone, reading.options.date_order)
    except ValueError as error:
        raise FeedError(f"{source.name}: {error}.") from None
    columns = rows, times.tolist(), _seconds(texts[4]), _seconds(texts[5])
    found: dict[str, list[_Leg]] = defaultdict(list)
    caller, last_end = "", np.nan
    for (line, cells), at, ringing, talking in zip(*columns, strict=True):
        caller, start = (cells[1], at + ringing) if cells[0] else (caller, last_end)
        last_end = start + talking
        if np.isfinite(last_end):
            found[caller].append(_Leg(start, talking, tidy(cells[2]), plain(cells[3])))
        else:
            shown = quoted(" ".join((cells[0], *cells[4:])))
            reading.bad_row(source.name, line, f"{shown} gives this leg no time")
    return [sorted(legs, key=lambda leg: (leg.at, leg.seconds)) for legs in found.values()]


def _seconds(texts: Sequence[str]) -> list[float]:
    labels = Labels()
    codes = labels.encode(texts)
    seconds = parse_durations(labels.texts, codes, 1.0, lambda remark: None)
    return np.where(np.isnan(seconds), 0.0, seconds).tolist()


def _onward(waiting: _Leg, later: Iterator[_Leg]) -> _Leg | None:
    """The leg that took the call as its wait ended. Agents who did not pick up have legs too."""
    end = waiting.at + waiting.seconds
    for leg in later:
        if leg.at > end + _SLACK_SECONDS:
            break
        was_taken = leg.status != "unanswered" or leg.seconds > 0
        if was_taken and leg.at >= end - _SLACK_SECONDS and leg.to != waiting.to:
            return leg
    return None


def _visit(
    leg: _Leg, onward: _Leg | None, queues: set[str], made: Counter[str], reading: Reading
) -> Iterator[Event]:
    # The caller's number is no part of the id, and the same call gets the same id in any file.
    call_id = f"3cx-{leg.at:.0f}-{crc32(f'{leg.to} {leg.seconds}'.encode()):08x}"
    made[call_id] += 1
    call_id += f"-{made[call_id]}" * (made[call_id] > 1)
    queue, end = _name(leg.to), leg.at + leg.seconds
    yield Event(call_id, "queued", leg.at, reading.class_of(queue), reading.queue_of(queue))
    if onward and (onward.to in queues or _NO_PERSON.search(onward.to)):
        yield Event(call_id, "left", end)
    elif leg.status == "unanswered":
        yield Event(call_id, "left" if onward else "abandoned", end)
    elif onward:
        extension = _EXTENSION.fullmatch(onward.to)
        agent = agent_id(extension[2] if extension else onward.to)
        yield Event(call_id, "answered", end, agent=agent)
        yield Event(call_id, "ended", end + onward.seconds, agent=agent)
    else:  # the report was narrowed to the queue's own legs
        yield Event(call_id, "answered", end)


def _name(destination: str) -> str:
    named = _EXTENSION.fullmatch(destination)
    return (named and named[1].removeprefix("Q ")) or destination
