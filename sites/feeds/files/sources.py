"""Opens whatever a user brings as text: the one place that unpacks, decodes and splits files."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from sites.feeds.errors import FeedError
from sites.feeds.files.archives import Member, unpack
from sites.feeds.files.text_encoding import STRAY_BYTES, detect_encoding
from sites.feeds.files.workbooks import Sheet, read_sheets, rows_with_progress
from sites.feeds.history.options import ReadOptions

Row = tuple[int, list[str]]  # the line that it starts on, and its cells

MAX_LINE_CHARACTERS = 128_000_000  # Amazon's exports can be one long line
_HEAD_CHARACTERS = 65_536
_HEAD_ROWS = 200
_DELIMITERS = ",;\t|"


class Source(ABC):
    """One text file or sheet. It can be read any number of times."""

    name: str
    head: str  # its first lines
    guessed_encoding = ""
    on_progress: Callable[[float], None] | None = None

    @abstractmethod
    def lines(self) -> Iterator[str]:
        """Each ends in a line feed, but for an unfinished last one."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Whatever the delimiter."""

    def _report(self, share: float) -> None:
        if self.on_progress:
            self.on_progress(min(share, 1.0))


def open_sources(path: Path, options: ReadOptions, file_name: str = "") -> Iterator[Source]:
    for member in unpack(path, file_name):
        if member.is_workbook:
            for name, sheet in read_sheets(member, options.sheet):
                yield _Sheet(f"{member.name} (sheet {name})", sheet)
        else:
            yield _Text(member, options)


class _Sheet(Source):
    def __init__(self, name: str, sheet: Sheet) -> None:
        self.name, self._sheet = name, sheet
        self.head = "".join(islice(self.lines(), _HEAD_ROWS))

    def lines(self) -> Iterator[str]:
        for _, cells in self.rows():
            line = io.StringIO()
            csv.writer(line, lineterminator="\n").writerow(cells)
            yield line.getvalue()

    def rows(self) -> Iterator[Row]:
        for number, cells, share in rows_with_progress(self._sheet):
            if number % 10_000 == 0:
                self._report(share)
            yield number, cells


class _Text(Source):
    def __init__(self, member: Member, options: ReadOptions) -> None:
        self.name, self._member = member.name, member
        self._encoding, is_guess = detect_encoding(member, options.encoding, options.names)
        self.guessed_encoding = self._encoding if is_guess else ""
        self._size_bytes = sum(map(len, member.blocks()))
        self.head = next(self._blocks(), "")[:_HEAD_CHARACTERS]

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, self._blocks()))

    def rows(self) -> Iterator[Row]:
        delimiter = max(_DELIMITERS, key=self._fit)
        line, latest = 1, ""

        def remembered_lines() -> Iterator[str]:
            nonlocal latest
            for latest in self.lines():  # noqa: UP028
                yield latest

        reader = csv.reader(
            remembered_lines(), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        while True:
            try:
                for cells in reader:
                    yield line, cells
                    line = reader.line_num + 1
                return
            except csv.Error:
                # A misplaced quote harms no other row, unless it swallowed the lines after it.
                if reader.line_num > line or len(latest) > csv.field_size_limit():
                    raise FeedError(
                        f"{self.name}, line {line}: a cell runs on. Is a closing quote missing?"
                    ) from None
                yield line, next(_split([latest], delimiter))
                line += 1

    def _fit(self, delimiter: str) -> tuple[int, int]:
        """How many rows the delimiter splits, then into how many cells."""
        rows = _split(self.head.split("\n")[:_HEAD_ROWS], delimiter)
        widths = [len(row) for row in rows if len(row) > 1]
        return len(widths), sum(widths)

    def _blocks(self) -> Iterator[str]:
        """Runs of whole lines."""
        with self._member.open() as stream:
            text = io.TextIOWrapper(stream, self._encoding, errors=STRAY_BYTES)
            while block := self._read_block(text):
                self._report(stream.tell() / self._size_bytes)
                # Joined files leave byte-order marks within, and DOS ends a file with Ctrl-Z.
                yield block.replace("\ufeff", "").removesuffix("\x1a")

    def _read_block(self, text: io.TextIOWrapper) -> str:
        try:
            block, rest = text.read(_HEAD_CHARACTERS), text.readline(MAX_LINE_CHARACTERS)
        except UnicodeError as error:
            raise FeedError(f"{self.name} is not in {self._encoding}: {error}.") from None
        if len(rest) == MAX_LINE_CHARACTERS:
            raise FeedError(f"{self.name} has a line of over {MAX_LINE_CHARACTERS:,} characters.")
        return block + rest


def _split(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
