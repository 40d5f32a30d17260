"""Opens a file as text."""

import csv
import gzip
from collections.abc import Iterator
from pathlib import Path


class Source:
    """One unpacked, decoded file. It can be read any number of times."""

    def __init__(self, path: Path) -> None:
        self.name, self._path = path.name, path
        self.head = "".join(line for _, line in zip(range(200), self.lines(), strict=False))

    def lines(self) -> Iterator[str]:
        """With their line ends; the last may lack one."""
        opener = gzip.open if self._path.suffix == ".gz" else open
        with opener(self._path, "rt", encoding="utf-8-sig") as text:
            yield from text

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells, whatever the delimiter."""
        return enumerate(csv.reader(self.lines()), 1)
