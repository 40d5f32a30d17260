"""What callers were told against what they waited, by hour or by day: as a chart, and as bars."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from announcements.measures.scoring import Row
from announcements.reports.overview.figures import merged
from announcements.reports.rendering.charts import Series, line_chart
from announcements.reports.rendering.page import Chart
from announcements.reports.rendering.passages import Bars
from sites.figures import counted, duration

_MOST_BARS = 6
_TOLD, _WAITED = "mean_told_seconds", "mean_wait_seconds"


def chart(title: str, rows: Sequence[Row]) -> Chart | None:
    if not rows:
        return None
    points = {_slot(row): row for row in rows}
    # Every slot is named, so that the line breaks where there were no calls.
    slots = range(min(points), max(points) + 1)
    names = [_name(slot, "hour" in rows[0], "%-d %b %y") for slot in slots]
    longest = max(row[key] for row in rows for key in (_TOLD, _WAITED))
    unit, size = ("Minutes", 60) if longest >= 240 else ("Seconds", 1)
    both = [
        Series(label, names, [points[at][key] / size if at in points else None for at in slots])
        for label, key in (("Told", _TOLD), ("Waited", _WAITED))
    ]
    return line_chart(title, both, y_label=unit, note=caption(rows))


def caption(rows: Sequence[Row]) -> str:
    above = sum(row[_TOLD] > row[_WAITED] for row in rows)
    slots = counted(len(rows), "hour" if "hour" in rows[0] else "day")
    return f"Means of answered callers. Told was above waited in {above} of {slots}."


def bars(rows: list[Row]) -> list[Bars]:
    size = -(-len(rows) // _MOST_BARS) or 1
    parts = [rows[start : start + size] for start in range(0, len(rows), size)]
    means = [(one[_TOLD], one[_WAITED]) for one in map(merged, parts)]
    longest = max(map(max, means), default=0) or 1
    return [
        Bars(_span_name(part), duration(told), duration(wait), told / longest, wait / longest)
        for part, (told, wait) in zip(parts, means, strict=True)
    ]


def _slot(row: Row) -> Any:
    return row["hour"] if "hour" in row else date.fromisoformat(row["day"]).toordinal()


def _name(slot: int, is_hour: bool, day_format: str = "%-d %b") -> str:
    return f"{slot:02}:00" if is_hour else date.fromordinal(slot).strftime(day_format)


def _span_name(rows: list[Row]) -> str:
    is_hour = "hour" in rows[0]
    ends = _slot(rows[0]), _slot(rows[-1]) + is_hour
    return "–".join(dict.fromkeys(_name(slot, is_hour) for slot in ends))
