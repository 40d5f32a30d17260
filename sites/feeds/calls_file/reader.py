"""Reads one calls file into visits."""

from collections.abc import Mapping
from itertools import islice, starmap

import numpy as np

from sites.feeds.calls_file.call_ids import MADE_PREFIX, made_ids, unusable_ids
from sites.feeds.calls_file.cells import Cells, gather_cells
from sites.feeds.calls_file.columns import Columns, find_columns
from sites.feeds.calls_file.conversations import add_agents, add_ends, add_incumbents
from sites.feeds.calls_file.exits import Exits
from sites.feeds.calls_file.headers import NAMES
from sites.feeds.calls_file.moments import read_moments
from sites.feeds.calls_file.verdicts import Verdicts
from sites.feeds.errors import FeedError
from sites.feeds.files.labels import tidy
from sites.feeds.files.sources import Source
from sites.feeds.history.classes import class_problem, name_in_file, settled_class
from sites.feeds.history.doubts import repeated_callers
from sites.feeds.history.reading import Reading, WordFault, quoted
from sites.feeds.history.survey import MOST_WORDS
from sites.feeds.history.visits import Visits, time_order
from sites.records.calls import Floats, Ints


def read_calls_file(source: Source, reading: Reading) -> Visits | None:
    """In order of arrival; None if no row is left."""
    options = reading.options
    columns = find_columns(source, options.columns, reading.survey, options.usual_names_first)
    reading.is_read_anew |= columns.is_read_anew
    reading.doubts += columns.doubts
    _describe(source.name, columns, reading)
    cells = gather_cells(source, columns, reading)
    if cells is None:
        return None
    verdicts = Verdicts(source.name, cells.lines, reading)
    visits, labels = _unsorted_visits(cells, columns, verdicts)
    _give_ids(visits, labels, verdicts)
    visits.keep(verdicts.good)
    _doubt_repeats(visits, columns.callers or {}, reading)
    has_ids = bool(len(visits)) and not visits.call_ids[0].startswith(MADE_PREFIX)
    visits.keep(time_order(visits, has_ids))
    return visits if len(visits) else None


def _describe(name: str, columns: Columns, reading: Reading) -> None:
    if reading.options.queues and "queue" not in columns:
        raise FeedError(f"{name} has no column for --queue. Name it with --column queue=HEADER.")
    taken = (f"{field} from {quoted(columns.header(field))}" for field in NAMES if field in columns)
    unit = reading.options.duration_unit
    if (
        unit
        and (sentence := f"Durations with no unit were read as {unit}.") not in reading.understood
    ):
        reading.understood.append(sentence)
    if (sentence := f"Read {', '.join(taken)}; --column changes that.") not in reading.understood:
        reading.understood.append(sentence)


def _doubt_repeats(visits: Visits, callers: Mapping[int, str], reading: Reading) -> None:
    ends = visits.exited_at if visits.ended_at is None else visits.ended_at
    ends = np.where(np.isfinite(ends), ends, visits.exited_at)
    first = (column[: len(callers)].tolist() for column in (visits.lines, visits.queued_at, ends))
    # A row that comes twice is no second leg.
    stays = {(callers[n], at, end) for n, at, end in zip(*first, strict=True) if n in callers}
    if doubt := repeated_callers(stays):
        reading.doubts.append(doubt)


def _unsorted_visits(
    cells: Cells, columns: Columns, verdicts: Verdicts
) -> tuple[Visits, list[str]]:
    """Also the queue and class that the file wrote for each entry of `class_names`."""
    moments = read_moments(cells, columns, verdicts)
    exited_at, outcome = Exits(cells, columns, moments, verdicts).read()
    reading = verdicts.reading
    pairs, codes = _queues_and_classes(cells, reading)
    queues = [reading.queue_of(queue) for queue, _ in pairs]
    options = [reading.options.for_queue(queue) for queue in queues]
    names = list(map(settled_class, starmap(reading.class_of, pairs), options))
    problems = list(map(class_problem, names, options))
    counts = np.bincount(codes).tolist()
    reading.survey.count("class", zip((name for _, name in pairs), counts, strict=True))
    faults = {
        code: WordFault(problem, ("--class-map", f"{pairs[code][1] or pairs[code][0]}=CLASS"))
        for code, problem in islice((each for each in enumerate(problems) if each[1]), MOST_WORDS)
    }
    verdicts.reject_words(codes, faults)
    verdicts.reject(np.array(problems, bool)[codes], lambda row: problems[codes[row]])
    call_ids = cells.values.pop("call_id", np.full(len(codes), "", object))
    times = np.round(moments.queued_at, 6), np.round(exited_at, 6)
    visits = Visits(verdicts.name, names, codes, *times, outcome, call_ids, cells.lines, queues)
    add_agents(visits, cells, verdicts)
    add_ends(visits, moments.ended_at, cells, columns, verdicts)
    add_incumbents(visits, cells, columns, verdicts)
    if moments.callback_at is not None:
        _add_callbacks(visits, moments.callback_at.round(6), verdicts)
    return visits, ["\n".join(pair) for pair in pairs]


def _add_callbacks(visits: Visits, callback_at: Floats, verdicts: Verdicts) -> None:
    is_outside = (callback_at < visits.queued_at) | (callback_at > visits.exited_at)
    verdicts.reject(is_outside, "the callback was not taken during the wait")
    visits.callback_at = np.where(np.isnan(callback_at), np.inf, callback_at)


def _queues_and_classes(cells: Cells, reading: Reading) -> tuple[list[tuple[str, str]], Ints]:
    queues, classes = (cells.texts.get(field, [""]) for field in ("queue", "class"))
    both = np.zeros(len(cells.lines), np.int64)
    both += cells.values.pop("queue", 0) * np.int64(len(classes)) + cells.values.pop("class", 0)
    distinct = np.unique(both)
    pairs = [
        (tidy(queues[queue]), name_in_file(classes[name], reading.options))
        for queue, name in (divmod(code, len(classes)) for code in distinct.tolist())
    ]
    return pairs, distinct.searchsorted(both).astype(np.int32)


def _give_ids(visits: Visits, labels: list[str], verdicts: Verdicts) -> None:
    rows = unusable_ids(visits.call_ids, verdicts) & verdicts.good
    is_repeat = np.zeros(len(rows), bool)
    visits.call_ids[rows], is_repeat[rows] = made_ids(
        visits.queued_at[rows],
        visits.exited_at[rows],
        visits.outcome[rows],
        labels,
        visits.class_codes[rows],
    )
    verdicts.note("equal to an earlier row, and with no id counted as another call", is_repeat)
