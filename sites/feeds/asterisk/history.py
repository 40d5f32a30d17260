"""Queue logs, and exports of the realtime table, as history."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sites.events import Event
from sites.feeds.asterisk import realtime
from sites.feeds.asterisk.queue_log import TORN, QueueLog, Record, parse_line
from sites.feeds.reading import Reading
from sites.feeds.sources import Source
from sites.feeds.waits import Cause, Change, Waits

# Asterisk's threads may write a line a moment out of turn.
_OVERLAP_SECONDS = 2.0


def recognises(head: str) -> bool:
    return _first_time(head) is not None or realtime.recognises(head)


def read_events(sources: Sequence[Source], reading: Reading) -> Iterator[Event]:
    """The files may come in any order, and may overlap."""
    files = _Files(reading)
    counts: dict[str, Counter[Cause | None]] = defaultdict(Counter)
    for change in _wanted(files.changes(sources), reading):
        caller = change.caller
        counts[caller.queue][change.cause] += 1
        call_class = "" if change.cause else reading.class_of(caller.queue, caller.label)
        yield Event(caller.call_id, change.event_type, change.at, call_class)
    for queue in sorted(counts):
        reading.note(_summary(queue, counts[queue]))
    files.add_notes()


class _Files:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._logs = [QueueLog(Waits())]

    def changes(self, sources: Sequence[Source]) -> Iterator[Change]:
        for started_at, content in sorted(map(self._open, sources), key=lambda pair: pair[0]):
            if started_at < self._logs[-1].waits.heard_at - _OVERLAP_SECONDS:
                # A second copy, or another Asterisk: its restarts end only its own calls.
                self._logs.append(QueueLog(Waits()))
            yield from _read(self._logs[-1], content)
        for log in self._logs:
            log.waits.release()
            yield from log.waits.take()

    def add_notes(self) -> None:
        note = self._reading.note
        skipped = sum((log.skipped for log in self._logs), Counter[str]())
        tally = sum((log.waits.tally for log in self._logs), Counter[str]())
        if torn := skipped.pop(TORN, 0):
            note(f"Torn lines skipped: {torn:,}.")
        if skipped:
            kinds = ", ".join(f"{name} ({count:,})" for name, count in skipped.most_common(10))
            note(f"Unknown events skipped: {skipped.total():,}, namely {kinds}.")
        if count := tally["rejoined"]:
            note(f"Returns to the same place in a queue, each counted as one wait: {count:,}.")
        if count := tally["inferred"]:
            note(
                f"Visits with no ENTERQUEUE line, dated from the wait at their exit: {count:,}. "
                "Give the older, rotated log too if you have it."
            )

    def _open(self, source: Source) -> tuple[float, Source | list[Record]]:
        if (started_at := _first_time(source.head)) is not None:
            return started_at, source
        records = realtime.read_records(source, self._reading)
        return records[0].at if records else math.inf, records


def _read(log: QueueLog, content: Source | list[Record]) -> Iterator[Change]:
    for item in content if isinstance(content, list) else content.lines():
        if isinstance(item, str):
            log.read_line(item)
        else:
            log.read(item)
        yield from log.waits.take()


def _first_time(head: str) -> float | None:
    """Of a text log. Its first line may be torn, and other files may use `|` too."""
    records = filter(None, map(parse_line, head.split("\n", 20)[:20]))
    return next((r.at for r in records if r.event.isidentifier() and r.event.isupper()), None)


def _wanted(changes: Iterable[Change], reading: Reading) -> Iterator[Change]:
    seen: set[tuple[str, str, float]] = set()
    wanted_queues: set[str] = set()
    for change in changes:
        key = change.caller.call_id, change.event_type, change.at
        if key in seen:
            continue
        if not change.cause and reading.wants(change.caller.queue):
            wanted_queues.add(change.caller.queue)
        if change.caller.queue in wanted_queues:
            seen.add(key)
            yield change


def _summary(queue: str, counts: Counter[Cause | None]) -> str:
    visits = counts[None]
    parts = [f"{counts[cause]:,} {cause}" for cause in Cause if counts[cause]]
    if (waiting := 2 * visits - counts.total()) > 0:
        parts.append(f"{waiting:,} with no exit")
    return f"Visits to {queue}: {visits:,} ({', '.join(parts)})."
