"""A report's opening in words, ready for the page, the mail and the terminal alike."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date, datetime
from functools import cached_property
from typing import Any, NamedTuple

from announcements.evaluation.scoring import Row
from announcements.reports.overview.callers import REPLAYED
from announcements.reports.overview.figures import CHANGES
from announcements.reports.overview.many_sites import TONES, merged
from announcements.reports.overview.rules import NO_CALLS, mark_tone
from announcements.reports.rendering.charts import COLOURS, Series, line_chart
from announcements.reports.rendering.page import Chart
from sites.figures import NOTHING, counted, duration, percent

_MOST_BARS = 6
_MOST_PROBLEMS = 5
_MOST_NAMED = 8


class Figure(NamedTuple):
    label: str
    value: str
    change: str  # from the week before; empty if there is none to give
    note: str = ""


class Line(NamedTuple):
    name: str
    mark: str
    tone: str
    figures: list[Figure]
    link: str | None


class Bars(NamedTuple):
    """A part of the picture, for where no chart can be drawn. Shares are of the longest bar."""

    when: str
    told: str
    waited: str
    told_share: float
    waited_share: float


class FirstScreen:
    """Of a summary, of its opening alone, or of several sites' opening."""

    def __init__(self, opening: Mapping[str, Any]) -> None:
        self._opening, self._total = opening, opening["overview"][0]
        self.verdict, self.actions = opening["verdict"], opening["actions"]
        self.notes, self.links = opening.get("notes", ()), opening.get("links", {})
        self.is_replayed = self._total["basis"] == REPLAYED
        self.has_calls = bool(self._total["calls"])

    @property
    def told(self) -> str:
        """What callers heard, or would have."""
        total = self._total
        callers = total["no_wait"] + total["no_figure"] + total["told_calls"]
        if not callers:
            return ""
        wait = f"to expect a wait ({duration(total['mean_told_seconds'])} on average)"
        kinds = {"told_calls": wait, "no_wait": "to expect no wait", "no_figure": "no figure"}
        who = " of callers" if callers >= 0.9 * total["calls"] else " of the callers who asked"
        parts = [
            f"{percent(total[key] / callers)}{who * (not place)} {kinds[key]}"
            for place, key in enumerate(key for key in kinds if total[key])
        ]
        return f"Holdcast {'would have told' if self.is_replayed else 'told'} {_listed(parts)}."

    @property
    def rounding(self) -> str:
        total = self._total
        if total["rounding_adds"] is None or total["coverage"] is None:
            return ""
        points = round(100 * total["rounding_adds"])
        change = f"added {points}% to" if points >= 0 else f"took {-points}% off"
        return (
            f"Rounding to spoken words {change} the cost of errors. Unrounded, "
            f"{total['coverage']:.0%} were answered within the time."
        )

    @property
    def tiles(self) -> list[Figure]:
        total = self._total
        calls, _, waited, in_time, hung_up = _figures(total)
        aim = "" if total["gamma"] is None else f"aim {total['gamma']:.0%}"
        level, seconds = total.get("service_level"), self._opening.get("service_level_seconds")
        return [
            in_time._replace(label="Answered within the time told", note=aim),
            waited._replace(
                label="Mean wait", note="" if level is None else f"{level:.0%} within {seconds} s"
            ),
            hung_up,
            calls._replace(note=counted(total["callbacks"], "callback") * bool(total["callbacks"])),
        ]

    @property
    def compared(self) -> str:
        since = self._opening["compared_with"]
        return f"Figures with + or − are changes from {since}." if since else ""

    @cached_property
    def _rows(self) -> tuple[str, list[Row]]:
        """A site with one queue has a line for each class."""
        kind = next(
            kind
            for kind in ("site", "queue", "class")
            if self._opening.get(f"overview_by_{kind}") or kind == "class"
        )
        return kind, self._opening.get(f"overview_by_{kind}", [])

    @property
    def line_headers(self) -> list[str]:
        return [self._rows[0].capitalize(), *(figure.label for figure in _figures({}))]

    @cached_property
    def lines(self) -> list[Line]:
        """The worst first, and then the busiest. Sites come in their order."""
        kind, rows = self._rows
        if kind != "site":
            rows = [row | {"tone": mark_tone(row["mark"])} for row in rows if row["calls"]]
            rows.sort(key=lambda row: (min(TONES.index(row["tone"]), 2), -row["calls"]))
        return [
            Line(row[kind] or "Unnamed", row["mark"], row["tone"], _figures(row), row.get("link"))
            for row in rows
        ]

    @property
    def idle(self) -> str:
        kind, rows = self._rows
        names = [row[kind] or "Unnamed" for row in rows if kind != "site" and not row["calls"]]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        return f"{NO_CALLS}: {_listed(names)}." if names and self.has_calls else ""

    @property
    def problems(self) -> list[str]:
        """The longest."""
        rows = sorted(self._opening["feed_problems"], key=lambda row: -row["minutes"])
        more = len(rows) - _MOST_PROBLEMS
        rest = [f"The spreadsheet lists {more} more."] if more > 0 else []
        return [*map(_problem, rows[:_MOST_PROBLEMS]), *rest]

    @property
    def picture_title(self) -> str:
        told = "Would have been told" if self.is_replayed else "Told"
        return f"{told} against waited"

    picture_note = "Means, of answered callers. Told runs above waited, so that most are in time."

    @cached_property
    def picture(self) -> Chart | None:
        points = {row.get("day") or row["hour"]: row for row in self._opening["told_and_waited"]}
        if not points:
            return None
        slots = list(_every_slot(min(points), max(points)))
        longest = max(max(p["mean_told_seconds"], p["mean_wait_seconds"]) for p in points.values())
        unit, size = ("Minutes", 60) if longest >= 240 else ("Seconds", 1)

        def series(label: str, key: str, colour: str) -> Series:
            values = [points[slot][key] / size if slot in points else None for slot in slots]
            return Series(label, [_slot_name(slot) for slot in slots], values, colour=colour)

        both = [
            series("Told", "mean_told_seconds", COLOURS[0]),
            series("Waited", "mean_wait_seconds", COLOURS[1]),
        ]
        return line_chart(self.picture_title, both, y_label=unit, note=self.picture_note)

    @cached_property
    def bars(self) -> list[Bars]:
        rows = self._opening["told_and_waited"]
        size = -(-len(rows) // _MOST_BARS) or 1
        parts = [rows[start : start + size] for start in range(0, len(rows), size)]
        means = [(one["mean_told_seconds"], one["mean_wait_seconds"]) for one in map(merged, parts)]
        longest = max(map(max, means), default=0) or 1
        return [
            Bars(_span_name(part), duration(told), duration(wait), told / longest, wait / longest)
            for part, (told, wait) in zip(parts, means, strict=True)
        ]


def days_in_words(first_day: str, last_day: str) -> str:
    first, last = date.fromisoformat(first_day), date.fromisoformat(last_day)
    if first == last:
        return f"{first:%A} {first.day} {first:%B %Y}"
    year = f" {first.year}" if first.year != last.year else ""
    return f"{first.day} {first:%B}{year} to {last.day} {last:%B %Y}"


def _figures(row: Row) -> list[Figure]:
    def figure(
        label: str, key: str, show: Callable[[Any], str], step: Callable[[Any], str]
    ) -> Figure:
        value, change = row.get(key), row.get(CHANGES[key][0] if key in CHANGES else "calls_change")
        return Figure(label, NOTHING if value is None else show(value), _signed(change, step))

    return [
        figure("Calls", "calls", "{:,}".format, "{:,}".format),
        figure("Told", "mean_told_seconds", duration, duration),
        figure("Waited", "mean_wait_seconds", duration, duration),
        figure("In time", "spoken_coverage", "{:.0%}".format, _points),
        figure("Hung up", "hung_up", "{:.0%}".format, _points),
    ]


def _points(share: float) -> str:
    return f"{100 * share:.0f} pt"


def _signed(change: float | None, show: Callable[[Any], str]) -> str:
    if change is None:
        return ""
    size = show(abs(change))
    return ("±" if size == show(0) else "+" if change > 0 else "−") + size


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])}, and {parts[-1]}" if len(parts) > 1 else parts[0]


def _problem(row: Row) -> str:
    since = datetime.fromisoformat(row["since"])
    site = f"{row['site']}: " if "site" in row else ""
    withheld = " Callers heard no figure meanwhile." * row["withheld"]
    return (
        f"{site}{row['problem']}, for {duration(60 * row['minutes'])} from "
        f"{since.day} {since:%b %H:%M}. {row['detail']}{withheld}"
    )


def _every_slot(first: Any, last: Any) -> Iterator[Any]:
    """So that the line breaks where there were no calls."""
    if isinstance(first, int):
        return iter(range(first, last + 1))
    start, end = (date.fromisoformat(day).toordinal() for day in (first, last))
    return (date.fromordinal(day).isoformat() for day in range(start, end + 1))


def _slot_name(slot: int | str) -> str:
    return f"{slot:02}:00" if isinstance(slot, int) else f"{date.fromisoformat(slot):%-d %b %y}"


def _span_name(points: list[Row]) -> str:
    first, last = points[0], points[-1]
    if "hour" in first:
        return f"{_slot_name(first['hour'])}–{_slot_name(last['hour'] + 1)}"
    return "–".join(dict.fromkeys(f"{date.fromisoformat(p['day']):%-d %b}" for p in (first, last)))
