"""Reads files of past calls, in any format that we know, as one history."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Protocol

import numpy as np

from sites.feeds.amazon_connect import contacts as amazon_connect
from sites.feeds.asterisk import history as asterisk
from sites.feeds.calls_file.columns import NoCallsHeaderError, find_columns
from sites.feeds.calls_file.reader import read_calls_file
from sites.feeds.errors import FeedError
from sites.feeds.files.folders import files_at
from sites.feeds.files.sources import Source, open_sources
from sites.feeds.history.classes import class_problem, settled_class
from sites.feeds.history.doubts import doubts, summary
from sites.feeds.history.options import ReadOptions, add_read_arguments
from sites.feeds.history.overlaps import merge
from sites.feeds.history.reading import Reading, SeveralQueuesError, listed
from sites.feeds.history.survey import Survey
from sites.feeds.history.unusable import why_unusable
from sites.feeds.history.visits import Visits
from sites.feeds.staff import hashed
from sites.feeds.three_cx import legs as three_cx
from sites.records.calls import Calls
from sites.records.events import Event

__all__ = ["History", "ReadOptions", "add_read_arguments", "read_history"]


class LogFormat(Protocol):
    """A phone system's own history. All its files are read together, as one log."""

    def recognises(self, head: str) -> bool: ...
    def read_events(self, sources: Sequence[Source], reading: Reading) -> Iterator[Event]: ...


_LOG_FORMATS: tuple[LogFormat, ...] = (amazon_connect, asterisk, three_cx)


@dataclass(frozen=True)
class History:
    calls: Calls  # never empty
    notes: tuple[str, ...]  # sentences for the user, on skipped rows and the like
    understood: tuple[str, ...] = ()  # which column was taken for what, and what that gave
    doubts: tuple[str, ...] = ()  # how the result is not like a queue
    is_read_anew: bool = False  # `usual_names_first` may give other calls, as earlier releases did

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"Warning: {doubt}" for doubt in self.doubts)


def read_history(
    paths: Sequence[str | Path],
    options: ReadOptions,
    progress: Callable[[float], None] | None = None,
    survey: Survey | None = None,
) -> History:
    """Reads files, and all that folders hold. Raises `FeedError`.

    `progress` is told the share read so far, from 0 to 1. `survey` is filled in, even on an error.
    """
    try:
        # A page's choice of queues may be one that was remembered, and that nobody sees.
        return _read(paths, Reading(options, survey), progress, survey is not None)
    except SeveralQueuesError as several:
        if not options.busiest_queue:
            raise
        reading = Reading(replace(options, queues=(several.busiest,)))
        reading.note(f"Only the busiest queue, {several.busiest or '(blank)'}, was read. {several}")
    return _read(paths, reading, progress)


def first_headers(paths: Sequence[str | Path], options: ReadOptions) -> list[str]:
    """As a `Survey` would have them. Empty for a log."""
    survey = Survey()
    with suppress(FeedError):
        for name, path in files_at(Path(paths[0])).items():
            for source in open_sources(path, options, name):
                if any(each.recognises(source.head) for each in _LOG_FORMATS):
                    return []
                with suppress(NoCallsHeaderError):
                    find_columns(source, options.columns, survey)
                    return survey.headers
    return survey.headers


def _read(
    paths: Sequence[str | Path],
    reading: Reading,
    progress: Callable[[float], None] | None,
    warns_of_unread_queues: bool = False,
) -> History:
    found = [(Path(path), files_at(Path(path))) for path in paths]
    files = _Files(reading, _Progress(sum(len(within) for _, within in found), progress))
    for path, within in found:
        files.read(path, within)
    files.read_logs()
    reading.check_queues()
    if not files.visits:
        reading.check_bad_rows(good_rows=0)
        names = listed(Path(path).name for path in paths)
        raise FeedError(f"There are no calls in {names}. {reading.left_out}".strip())
    calls = merge(files.visits, reading)
    reading.check_bad_rows(len(calls))
    if reading.has_unread_queues and warns_of_unread_queues:
        reading.doubts.append(reading.left_out)
    elif reading.left_out:
        reading.note(reading.left_out)
    if secret := reading.options.agent_secret:
        calls = _with_hashed_agents(calls, cache(partial(hashed, secret)))
    if progress:
        progress(1.0)
    zone = reading.options.zone
    found_doubts = dict.fromkeys([*doubts(calls, zone), *reading.doubts])
    understood = (*reading.understood, summary(calls, zone))
    return History(
        calls, tuple(reading.notes), understood, tuple(found_doubts), reading.is_read_anew
    )


def _with_hashed_agents(calls: Calls, hash_of: Callable[[str], str]) -> Calls:
    events = tuple(event._replace(agent=hash_of(event.agent)) for event in calls.agent_events)
    return replace(calls, agents=tuple(map(hash_of, calls.agents)), agent_events=events)


class _Progress:
    """Files count alike. A log is read after the others, whatever its place among them."""

    def __init__(self, file_count: int, report: Callable[[float], None] | None) -> None:
        self.file_count, self.report = file_count, report
        self.shares: dict[Path, float] = defaultdict(float)
        self.total = 0.0

    def advance(self, path: Path, share: float) -> None:
        if self.report and share > self.shares[path]:
            self.total += share - self.shares[path]
            self.shares[path] = share
            self.report(0.9 * self.total / self.file_count)


class _Files:
    def __init__(self, reading: Reading, progress: _Progress) -> None:
        self.reading, self.progress = reading, progress
        self.visits: list[Visits] = []
        self.logs: dict[LogFormat, list[Source]] = defaultdict(list)

    def read(self, path: Path, within: dict[str, Path]) -> None:
        """A folder, an archive or a workbook may hold other things beside calls."""
        others, has_calls = [], False
        for source in self._sources(within):
            try:
                self._read_source(source)
                has_calls = True
            except NoCallsHeaderError as error:
                others.append(error)
        if not has_calls:
            causes = "\n".join(map(str, others[:10])) or f"{path.name} is empty."
            raise FeedError(causes, options=next((e.options for e in others if e.options), ()))
        for cause in others:
            self.reading.note(f"Left out {cause}")

    def _sources(self, files: dict[str, Path]) -> Iterator[Source]:
        for name, path in files.items():
            for source in open_sources(path, self.reading.options, name):
                source.on_progress = partial(self.progress.advance, path)
                yield source

    def _read_source(self, source: Source) -> None:
        if cause := why_unusable(source.head, self.reading.options):
            raise NoCallsHeaderError(f"{source.name} {cause}")
        if source.guessed_encoding:
            self.reading.note(
                f"{source.name} is not Unicode and was read as {source.guessed_encoding}; "
                "if names look wrong, give --encoding."
            )
        log_format = next((f for f in _LOG_FORMATS if f.recognises(source.head)), None)
        if log_format:
            self.logs[log_format].append(source)
        elif not source.head.strip():
            # Log rotation leaves empty files.
            self.reading.note(f"{source.name} is empty.")
        elif visits := read_calls_file(source, self.reading):
            self.visits.append(visits)

    def read_logs(self) -> None:
        for log_format, sources in self.logs.items():
            events = log_format.read_events(sources, self.reading)
            if visits := _paired(sources[0].name, events, self.reading.options):
                self.visits.append(visits)


def _paired(name: str, events: Iterable[Event], options: ReadOptions) -> Visits:
    events = list(events)
    found = sorted({(e.queue, name) for e in events for name in (e.call_class, "")} | {("", "")})
    queues = [queue for queue, _ in found]
    calls = Calls.from_events([call_class for _, call_class in found], events, queues)
    names = [settled_class(call_class, options.for_queue(queue)) for queue, call_class in found]
    for code in np.unique(calls.rank).tolist():
        if problem := class_problem(names[code], options.for_queue(queues[code])):
            raise FeedError(f"{name}: {problem}.")
    assert calls.call_ids is not None
    return Visits(
        name,
        names,
        calls.rank,
        calls.queued_at,
        calls.exited_at,
        calls.outcome,
        calls.call_ids,
        lines=np.zeros(len(calls), np.int32),
        queue_names=queues,
        agent_names=list(calls.agents),
        agent_codes=calls.agent,
        ended_at=calls.ended_at,
        callback_at=calls.callback_at,
    )
