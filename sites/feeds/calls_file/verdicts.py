"""Keeps track of which rows of one file are still good."""

from collections.abc import Callable, Mapping

import numpy as np

from sites.feeds.errors import FeedError
from sites.feeds.history.reading import Reading, WordFault
from sites.records.calls import Ints, Mask


class Verdicts:
    def __init__(self, name: str, lines: Ints, reading: Reading) -> None:
        self.name, self.lines, self.reading = name, lines, reading
        self.good = np.ones(len(lines), bool)

    def reject(self, rows: Mask, cause: str | Callable[[int], str]) -> None:
        """A row is reported once, for its first fault."""
        for row in np.flatnonzero(rows & self.good).tolist():
            words = cause if isinstance(cause, str) else cause(row)
            self.reading.bad_row(self.name, int(self.lines[row]), words)
        self.good &= ~rows

    def reject_words(self, codes: Ints, faults: Mapping[int, WordFault]) -> None:
        """Each word is reported once, with all its rows, so that one more try can settle them."""
        for code, fault in faults.items():
            if len(lines := self.lines[rows := codes == code]):
                fresh = int((rows & self.good).sum())
                self.reading.bad_word(self.name, int(lines[0]), len(lines), fresh, fault)
                self.good &= ~rows

    def leave_out(self, rows: Mask, remark: str) -> None:
        """`remark` follows the count, as in "3 that never reached a queue"."""
        self.reading.leave_out(int((rows & self.good).sum()), remark)
        self.good &= ~rows

    def note(self, remark: str, rows: Mask | None = None) -> None:
        """With `rows`, only if a good one is among them."""
        if rows is None:
            self.reading.note(f"{self.name}: {remark}.")
        elif len(lines := self.lines[rows & self.good]):
            more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            self.reading.note(f"{self.name}, line {lines[0]}{more}: {remark}.")

    def refusal(
        self, cause: object, rows: Mask | None = None, *options: tuple[str, str]
    ) -> FeedError:
        line = "" if rows is None else f", line {self.lines[rows.argmax()]}"
        return FeedError(f"{self.name}{line}: {cause}.", options=options)
