"""The parts of a narration. Every medium knows how to show these, and nothing of what they say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from announcements.reports.rendering.page import Chart


class Statement(NamedTuple):
    lead: str  # stands out, in the colour of the tone
    text: str = ""
    tone: str = ""
    note: str = ""
    page: str | None = None  # of the admin, where it is acted on
    link: str | None = None

    def __str__(self) -> str:
        is_public = self.link and "://" in self.link
        where = self.page and f"{self.page}: {self.link if is_public else 'in the admin.'}"
        return " ".join(filter(None, (self.lead, self.text, self.note, where)))


class Figure(NamedTuple):
    label: str
    value: str
    change: str  # from the week before; empty if there is none to give
    note: str = ""

    def __str__(self) -> str:
        extras = ", ".join(filter(None, (self.change, self.note)))
        return f"{self.label}: {self.value}" + f" ({extras})" * bool(extras)


class Line(NamedTuple):
    """Of a table: a site, a queue, a class or a day."""

    name: str
    mark: str
    tone: str
    figures: list[Figure]
    link: str | None

    def __str__(self) -> str:
        mark = f"{self.mark}. " * bool(self.mark)
        return f"{self.name}. {mark}{'; '.join(map(str, self.figures))}"


class Bars(NamedTuple):
    """A part of the picture, for where no chart can be drawn. Shares are of the longest bar."""

    when: str
    told: str
    waited: str
    told_share: float
    waited_share: float


@dataclass(frozen=True)
class Passage:
    """One subject. Its parts are shown in this order."""

    key: str
    title: str = ""
    statements: Sequence[Statement] = ()
    tiles: Sequence[Figure] = ()
    chart: Chart | None = None
    bars: Sequence[Bars] = ()  # stand in for the chart
    corner: str = ""  # heads the names of the lines
    lines: Sequence[Line] = ()
    notes: Sequence[str] = ()
    tone: str = ""  # of a verdict. Passages that have one lead the page.

    def __bool__(self) -> bool:
        return bool(self.statements or self.tiles or self.bars or self.lines or self.notes)

    @property
    def headers(self) -> list[str]:
        return [self.corner, *(figure.label for line in self.lines[:1] for figure in line.figures)]

    def sentences(self) -> Iterator[str]:
        """As plain text, which has no picture."""
        return map(str, (*self.statements, *self.tiles, *self.lines, *self.notes))
