"""A report as sections of text, charts and tables, and its rendering as one HTML file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, ClassVar

from django.template import Context, Engine

Row = Mapping[str, Any]

_MISSING = "–"
_CELL_STARTS = ("<td>", '<td class="n">')
# An engine of its own, so that a page renders without settings or a database.
_ENGINE = Engine(dirs=[str(Path(__file__).parent / "templates")])


@dataclass(frozen=True)
class Column:
    """`spec` is a format specification such as ".1%". A column without one holds text."""

    key: str
    label: str
    spec: str = ""

    def show(self, row: Row) -> str:
        value = row.get(self.key)
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return _MISSING
        return value if isinstance(value, str) else format(value, self.spec)


@dataclass(frozen=True)
class Table:
    """A row whose `emphasis` is true stands out. A folded table opens on a click."""

    kind: ClassVar[str] = "table"
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    note: str = ""
    folded: bool = False

    def shown_rows(self) -> list[tuple[bool, list[tuple[str, bool]]]]:
        """Each row's emphasis, and each of its cells' text and whether it is a number."""
        return [
            (bool(row.get("emphasis")), [(c.show(row), bool(c.spec)) for c in self.columns])
            for row in self.rows
        ]

    def rows_html(self) -> str:
        """Not in the template, which is slow for the 100,000 cells of a large centre."""
        return "".join(
            ('\n<tr class="emphasis">' if emphasis else "\n<tr>")
            + "".join(f"{_CELL_STARTS[is_number]}{escape(text)}</td>" for text, is_number in cells)
            + "</tr>"
            for emphasis, cells in self.shown_rows()
        )


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"
    title: str
    svg: str
    note: str = ""


@dataclass(frozen=True)
class Section:
    """A string among the blocks is a paragraph. Charts in a row stand side by side."""

    title: str
    blocks: Sequence[str | Table | Chart]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    findings: Sequence[str]
    sections: Sequence[Section]
    footnotes: Sequence[str] = ()
    opening: Any = None  # a `Narration`; the sections after it are folded
    links: Sequence[tuple[str, str]] = ()  # beside the title: each one's text and address

    def html(self) -> str:
        """Needs no other file and no network. All text is escaped."""
        return render("report.html", page=self)


def render(template: str, **values: Any) -> str:
    return _ENGINE.get_template(template).render(Context(values, use_l10n=False, use_tz=False))
