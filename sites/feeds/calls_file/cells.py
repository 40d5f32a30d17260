"""Gathers the cells of a calls file into columns, a few thousand rows at a time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, dropwhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sites.feeds.calls_file.columns import Columns
from sites.feeds.calls_file.headers import says_utc
from sites.feeds.calls_file.screening import REASON, Screen
from sites.feeds.files.labels import Labels, tidy
from sites.feeds.files.sources import Row, Source
from sites.feeds.files.times.stamps import Kind, is_time, parse_stamps, why_unreadable
from sites.feeds.files.times.zones import local_names
from sites.feeds.history.reading import Reading, quoted
from sites.records.calls import Ints, Mask

_CHUNK_ROWS = 4_000
_RULE = re.compile(r"[-=+|`\s]*")
_TOTAL = re.compile(r"\W*(grand |sub-?)?(totals?|sum|average|count|generated|exported)\b", re.I)


@dataclass
class Cells:
    """By field: stamps for times, text for `call_id`, and codes into `texts` for the rest."""

    lines: Ints
    values: dict[str, NDArray[Any]]
    texts: dict[str, list[str]]
    has_dotted_dates: bool


def is_time_field(field: str) -> bool:
    return field.endswith(("_at", "_date"))


def gather_cells(source: Source, columns: Columns, reading: Reading) -> Cells | None:
    """Of the rows in the wanted queues whose times are readable; None if there are none."""
    gatherer = _Gatherer(source.name, columns, reading)
    for lines, cells in _chunks(source, columns, reading):
        gatherer.add(lines, cells)
    return gatherer.cells()


def _chunks(
    source: Source, columns: Columns, reading: Reading
) -> Iterator[tuple[list[int], list[str]]]:
    """Line numbers, and their cells in one flat list: rows kept as lists busy the collector."""
    width, arrival = len(columns.headers), columns.places["queued_at"]
    misfits = _Misfits(source.name, columns, reading)
    lines: list[int] = []
    flat: list[str] = []
    for line, cells in dropwhile(lambda row: row[0] <= columns.line, source.rows()):
        is_usual = len(cells) == width and cells[arrival][:1].isdigit() and not misfits.remarks
        if is_usual or (cells := misfits.as_call(line, cells)):
            lines.append(line)
            flat += cells
        if len(lines) == _CHUNK_ROWS:
            yield lines, flat
            lines, flat = [], []
    misfits.finish()
    yield lines, flat


class _Misfits:
    """Rows that may be no call. Titles and totals may close a file or open a joined one."""

    def __init__(self, name: str, columns: Columns, reading: Reading) -> None:
        self.name, self.columns, self.reading = name, columns, reading
        self.headers = _filled(columns.headers)
        self.remarks: list[Row] = []

    def as_call(self, line: int, cells: list[str]) -> list[str]:
        """A cell for each header, or none if the row is no call."""
        width, arrival = len(self.columns.headers), self.columns.places["queued_at"]
        end = self.columns.places.get("ended_at", arrival)  # all that a call in the menu may have
        has_time = any(place < len(cells) and is_time(cells[place]) for place in (arrival, end))
        if not has_time and self._is_no_call(line, _filled(cells)):
            return []
        for number, remark in self.remarks:
            self.reading.bad_row(self.name, number, f"{quoted(' '.join(remark))} is not a call")
        self.remarks.clear()
        if _filled(cells[width:]):
            self.reading.bad_row(self.name, line, f"{len(cells)} cells under {width} headers")
            return []
        return (cells + [""] * width)[:width]

    def finish(self) -> None:
        for line, cells in self.remarks[:1]:
            footer = quoted(" ".join(cells))
            more = f" and {len(self.remarks) - 1:,} more" * (len(self.remarks) > 1)
            self.reading.note(f"{self.name}, line {line}{more}: took {footer} for a footer.")

    def _is_no_call(self, line: int, filled: list[str]) -> bool:
        if _RULE.fullmatch("".join(filled)) or filled[0].startswith("# "):
            return True
        if filled == self.headers:
            self.remarks.clear()
            return True
        if is_remark := len(filled) == 1 or bool(_TOTAL.match(filled[0])):
            self.remarks.append((line, filled))
        return is_remark


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


class _Gatherer:
    def __init__(self, name: str, columns: Columns, reading: Reading) -> None:
        self.name, self.columns, self.reading = name, columns, reading
        self.local_names = local_names(reading.options.zone)
        self.labels: dict[str, Labels] = defaultdict(Labels)
        self.parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self.has_dotted_dates = False

    def add(self, lines: list[int], cells: list[str]) -> None:
        if not lines:
            return
        width = len(self.columns.headers)
        texts = {field: cells[place::width] for field, place in self.columns.places.items()}
        keep = Screen(texts, self.columns.header, self.reading, self.columns.headers).queue_calls()
        texts = {field: column for field, column in texts.items() if not field.startswith(REASON)}
        if not keep.all():
            texts = {field: list(compress(column, keep)) for field, column in texts.items()}
            if not (lines := list(compress(lines, keep))):
                return
        values = {field: self._parse(field, column) for field, column in texts.items()}
        keep = self._are_wanted(texts.get("queue"), len(lines))
        for field in filter(is_time_field, values):
            for row in np.flatnonzero(keep & (values[field]["kind"] == Kind.UNREADABLE)):
                text, keep[row] = texts[field][row], False
                cause = f"{self.columns.header(field)} {quoted(text)} {why_unreadable(text)}"
                self.reading.bad_row(self.name, lines[row], cause)
        for field, column in (values | {"line": np.array(lines, np.int32)}).items():
            self.parts[field].append(column[keep])
        first_date = texts.get("queued_date", texts["queued_at"])[0]
        self.has_dotted_dates |= bool(re.match(r"\s*\d\d?\.\s?\d\d?\.", first_date))

    def cells(self) -> Cells | None:
        if not sum(map(len, self.parts["line"])):
            return None
        values = {field: np.concatenate(self.parts.pop(field)) for field in list(self.parts)}
        texts = {field: labels.texts for field, labels in self.labels.items()}
        return Cells(values.pop("line"), values, texts, self.has_dotted_dates)

    def _are_wanted(self, queue_cells: list[str] | None, count: int) -> Mask:
        if queue_cells is None:
            return np.ones(count, bool)
        queues = Labels()
        codes = queues.encode(queue_cells)
        names = map(tidy, queues.texts)
        return np.array(list(map(self.reading.wants, names, np.bincount(codes).tolist())))[codes]

    def _parse(self, field: str, cells: Sequence[str]) -> NDArray[Any]:
        if field == "call_id":
            return np.array(list(map(str.strip, cells)), dtype=object)
        if not is_time_field(field):
            return self.labels[field].encode(cells)
        stamps = parse_stamps(cells, self.local_names)
        if says_utc(self.columns.header(field)):
            stamps["offset"] = np.nan_to_num(stamps["offset"])
        return stamps
