"""What a reading saw of the files, even if it then failed, so that a page can offer choices."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

_ROWS, _COLUMNS, _CELL_CHARACTERS = 6, 100, 100
MOST_WORDS = 60  # of one kind. More than these are not words, but a wrong column.


@dataclass
class Survey:
    """Plain values, for JSON. The table is that of the first file of calls."""

    headers: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # our name: the file's header
    is_complete: bool = False  # the columns are enough to read it
    # For "queue", "class", "outcome" and an unknown "direction": how many rows have each word.
    words: dict[str, dict[str, int]] = field(default_factory=dict)
    outcomes: dict[str, str] = field(default_factory=dict)  # what the known words were taken for

    def see_table(
        self,
        headers: Sequence[str],
        rows: Sequence[Sequence[str]],
        places: Mapping[str, int],
        is_complete: bool,
    ) -> None:
        """A sheet of totals may come before the calls."""
        if (is_complete, len(places)) > (self.is_complete, len(self.columns)) or not self.headers:
            self.headers, self.is_complete = _shown(headers), is_complete
            self.rows = [_shown(row) for row in rows if any(row)][:_ROWS]
            self.columns = {name: _shown([headers[place]])[0] for name, place in places.items()}

    def count(self, kind: str, words: Iterable[tuple[str, int]]) -> None:
        counts = self.words.setdefault(kind, {})
        for word, rows in words:
            is_fit = word and rows and word.isprintable() and len(word) <= _CELL_CHARACTERS
            if is_fit and (word in counts or len(counts) < MOST_WORDS):
                counts[word] = counts.get(word, 0) + rows


def _shown(cells: Sequence[str]) -> list[str]:
    texts = (cell.strip()[:_CELL_CHARACTERS] for cell in cells[:_COLUMNS])
    return ["".join(letter if letter.isprintable() else " " for letter in text) for text in texts]
