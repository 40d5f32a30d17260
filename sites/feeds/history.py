"""Reads files of past calls, in any format that we know, as one history."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sites.calls import Calls
from sites.events import Outcome
from sites.feeds.options import ReadOptions, add_read_arguments
from sites.feeds.reading import Reading
from sites.feeds.sources import Source

__all__ = ["History", "ReadOptions", "add_read_arguments", "read_history"]


@dataclass(frozen=True)
class History:
    calls: Calls
    notes: tuple[str, ...]  # sentences for the user, on skipped rows and the like


def read_history(
    paths: Sequence[str | Path],
    options: ReadOptions,
    progress: Callable[[float], None] | None = None,
) -> History:
    """`progress` is told the share read so far, from 0 to 1. Raises `FeedError`."""
    reading = Reading(options)
    rows = [row for path in paths for row in _rows(Source(Path(path)), reading)]
    classes = options.classes or tuple(sorted({row[1] for row in rows}))
    calls = Calls.from_rows(classes, ((row[0], classes.index(row[1]), *row[2:]) for row in rows))
    if progress:
        progress(1.0)
    return History(calls, tuple(reading.notes))


def _rows(source: Source, reading: Reading) -> Iterator[tuple[str, str, float, float, int]]:
    rows = source.rows()
    next(rows)
    for _, (call_id, name, queued_at, answered_at, ended_at) in rows:
        outcome = Outcome.ANSWERED if answered_at else Outcome.ABANDONED
        yield call_id, name, reading.time(queued_at), reading.time(answered_at or ended_at), outcome
