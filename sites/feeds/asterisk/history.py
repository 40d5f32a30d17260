"""Queue logs, and exports of the realtime table, as history."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, dropwhile

from sites.feeds.asterisk import realtime
from sites.feeds.asterisk.queue_log import (
    GUESSED_MEMBERS,
    OUT_OF_TURN_SECONDS,
    QueueLog,
    Record,
    parse_line,
)
from sites.feeds.changes import CallChange, Cause
from sites.feeds.files.sources import Source
from sites.feeds.history.reading import Reading
from sites.feeds.waits import CallTracker
from sites.records.agents import AgentEvent
from sites.records.events import Event

_Key = tuple[int, str, str, str]


def recognises(head: str) -> bool:
    return _first_time(head) is not None or realtime.recognises(head)


def read_events(sources: Sequence[Source], reading: Reading) -> Iterator[Event]:
    """The files may come in any order, and may overlap."""
    files = _Files(reading)
    counts: dict[str, Counter[Cause | None]] = defaultdict(Counter)
    for change in _wanted(files.changes(sources), reading):
        caller, cause = change.caller, change.cause
        if not cause or cause.ends_wait:
            counts[caller.queue][cause] += 1
        call_class = "" if cause else reading.class_of(caller.queue, caller.label)
        queue = reading.queue_of(caller.queue)
        yield Event(caller.call_id, change.event_type, change.at, call_class, queue, change.agent)
    names = {queue.casefold(): reading.queue_of(queue) for queue in counts}
    reading.agent_events += files.agent_events(lambda queue: names.get(queue.casefold()))
    for queue in sorted(counts):
        reading.note(_summary(queue, counts[queue]))
    files.add_notes()


class _Chain(QueueLog):
    """The files of one Asterisk, read one after another."""

    def __init__(self) -> None:
        super().__init__(CallTracker())
        self._arrivals: set[_Key] = set()
        self._last_second: list[Record] = []

    def changes(self, records: Iterable[Record]) -> Iterator[CallChange]:
        for record in records:
            if self._last_second and int(record.at) > int(self._last_second[0].at):
                self._last_second.clear()
            self._last_second.append(record)
            if record.event == "ENTERQUEUE":
                self._arrivals.add(_key(record))
            self.read(record)
            yield from self.waits.take()

    def has_read_any(self, records: list[Record]) -> bool:
        keys = set(map(_key, records))
        return bool(keys & self._arrivals or keys & set(map(_key, self._last_second)))

    def unread(self, records: Iterable[Record]) -> Iterator[Record]:
        """What a file that overlaps those read so far has to add."""
        second, read = int(self._last_second[0].at), Counter(map(_key, self._last_second))

        def is_read(record: Record) -> bool:
            read[_key(record)] -= 1
            return record.at < second or read[_key(record)] >= 0

        return dropwhile(is_read, records)


class _Files:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._logs: list[_Chain] = []
        self._torn = 0

    def changes(self, sources: Sequence[Source]) -> Iterator[CallChange]:
        for started_at, records in sorted(map(self._open, sources), key=lambda pair: pair[0]):
            opening = _up_to_first_arrival(records)
            records = chain(opening, records)
            if copied := next((log for log in self._logs if log.has_read_any(opening)), None):
                yield from copied.changes(copied.unread(records))
            else:
                yield from self._log_ending_before(started_at).changes(records)
        for log in self._logs:
            log.waits.release()
            yield from log.waits.take()

    def _log_ending_before(self, at: float) -> _Chain:
        """With none, this is another Asterisk, whose restarts end only its own calls."""
        ended = [log for log in self._logs if log.waits.heard_at <= at + OUT_OF_TURN_SECONDS]
        if not ended:
            self._logs.append(_Chain())
        return max(ended or self._logs[-1:], key=lambda log: log.waits.heard_at)

    def agent_events(self, name_of: Callable[[str], str | None]) -> Iterator[AgentEvent]:
        for log in self._logs:
            for change in log.waits.staff.take():
                yield from change.events(name_of)

    def add_notes(self) -> None:
        note = self._reading.note
        skipped = sum((log.skipped for log in self._logs), Counter[str]())
        tally = sum((log.waits.tally for log in self._logs), Counter[str]())
        if self._torn:
            note(f"Torn lines skipped: {self._torn:,}.")
        if skipped:
            kinds = ", ".join(f"{name} ({count:,})" for name, count in skipped.most_common(10))
            note(f"Unknown events skipped: {skipped.total():,}, namely {kinds}.")
        if any(log.members.has_guessed for log in self._logs):
            note(GUESSED_MEMBERS)
        if count := tally["rejoined"]:
            note(f"Returns to the same place in a queue, each counted as one wait: {count:,}.")
        if count := tally["inferred"]:
            note(
                f"Visits with no ENTERQUEUE line, dated from the wait at their exit: {count:,}. "
                "Give the older, rotated log too if you have it."
            )

    def _open(self, source: Source) -> tuple[float, Iterator[Record]]:
        if (started_at := _first_time(source.head)) is not None:
            return started_at, self._records(source)
        records = realtime.read_records(source, self._reading)
        return records[0].at if records else math.inf, iter(records)

    def _records(self, source: Source) -> Iterator[Record]:
        for line in source.lines():
            if record := parse_line(line):
                yield record
            elif line.strip():
                self._torn += 1


def _key(record: Record) -> _Key:
    """Alike for a line of the log and its row in the table."""
    return int(record.at), record.call_id, record.queue, record.event


def _up_to_first_arrival(records: Iterator[Record]) -> list[Record]:
    opening = []
    for record in records:
        opening.append(record)
        if record.event == "ENTERQUEUE":
            break
    return opening


def _first_time(head: str) -> float | None:
    """Of a text log. Its first line may be torn, and other files may use `|` too."""
    records = filter(None, map(parse_line, head.split("\n", 20)[:20]))
    return next((r.at for r in records if r.event.isidentifier() and r.event.isupper()), None)


def _wanted(changes: Iterable[CallChange], reading: Reading) -> Iterator[CallChange]:
    wanted_queues: set[str] = set()
    for change in changes:
        if not change.cause and reading.wants(change.caller.queue):
            wanted_queues.add(change.caller.queue)
        if change.caller.queue in wanted_queues:
            yield change


def _summary(queue: str, counts: Counter[Cause | None]) -> str:
    visits = counts[None]
    parts = [f"{counts[cause]:,} {cause}" for cause in Cause if counts[cause]]
    if (waiting := 2 * visits - counts.total()) > 0:
        parts.append(f"{waiting:,} with no exit")
    return f"Visits to {queue}: {visits:,} ({', '.join(parts)})."
