"""The charts of an evaluation report, drawn from its summary."""

from collections.abc import Iterator
from datetime import date

from announcements.evaluation.comparison import FEATURED
from announcements.measures.scoring import Row
from announcements.reports.rendering.charts import COLOURS, Series, bar_chart, line_chart
from announcements.reports.rendering.labels import Summary, column, estimator_name, pick
from announcements.reports.rendering.page import Chart
from sites.figures import counted

_GREY = COLOURS[-2]
# A point that rests on fewer calls would only add noise.
MIN_CALLS_DRAWN = 10
# A summary's name for a grouping, and the column that holds its groups.
GROUPINGS = {"hour": "hour", "queue_length": "ahead", "day": "day"}


def ranking(summary: Summary) -> Chart:
    rows = pick(summary["estimators"], None, gamma=summary["gamma"])
    rows.sort(key=lambda row: row["cost"])
    names = [estimator_name(row["estimator"]) for row in rows]
    series = [
        Series("As announced", names, [row["cost"] for row in rows]),
        Series("Tuned in hindsight", names, [row["tuned_cost"] for row in rows], colour="#b6c2cf"),
    ]
    return bar_chart(
        f"Cost at γ = {summary['gamma']:g} (lower is better)", series, y_label="Mean cost per call"
    )


def coverage_by_gamma(summary: Summary) -> Chart:
    gammas = summary["gammas"]
    series = [
        Series(
            estimator_name(name),
            gammas,
            [row["coverage"] for row in pick(summary["estimators"], None, estimator=name)],
        )
        for name in FEATURED
    ]
    series.append(
        Series(
            "Target", gammas, gammas, style="dashed" if len(gammas) > 1 else "points", colour=_GREY
        )
    )
    title = "Coverage (on the target is best)"
    return line_chart(
        title,
        series,
        x_label="γ",
        y_label="In time, of those answered",
        percent=True,
        from_zero=False,
    )


def estimators_by(summary: Summary, grouping: str) -> Iterator[Chart]:
    """Cost, and coverage, of the featured estimators."""
    key, table = GROUPINGS[grouping], summary[f"estimators_by_{grouping}"]
    lines = {
        estimator_name(name): _drawable(pick(table, None, estimator=name)) for name in FEATURED
    }
    first = next(iter(lines.values()))
    if len(first) > 1:
        costs = [_series(name, rows, key, "cost") for name, rows in lines.items()]
        yield _chart("Cost", key, costs, "Mean cost per call")
        shares = [_series(name, rows, key, "coverage") for name, rows in lines.items()]
        yield _coverage_chart(key, shares, first)


def told_by(summary: Summary, grouping: str) -> Iterator[Chart]:
    """Seconds told and waited, and coverage, of first announcements."""
    key = GROUPINGS[grouping]
    rows = _drawable(pick(summary[f"told_by_{grouping}"], None, announcement="first"))
    if len(rows) > 1:
        yield told_against_waited(f"Told and waited by {column(key).label.lower()}", rows, key)
        yield _coverage_chart(key, [_series("As told", rows, key, "coverage")], rows)


def told_against_waited(title: str, rows: list[Row], key: str) -> Chart:
    figures = {"Told": "mean_told_seconds", "Waited": "mean_wait_seconds"}
    longest = max(row[figure] for row in rows for figure in figures.values())
    unit, size = ("Minutes", 60) if longest >= 240 else ("Seconds", 1)
    both = [_series(label, rows, key, figure, size) for label, figure in figures.items()]
    above = sum(row["mean_told_seconds"] > row["mean_wait_seconds"] for row in rows)
    points = counted(len(rows), "group" if key == "ahead" else key)
    note = f"Means of answered callers. Told was above waited in {above} of {points}."
    return line_chart(title, both, y_label=unit, note=note)


def _drawable(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["calls"] >= MIN_CALLS_DRAWN]


def _series(label: str, rows: list[Row], key: str, figure: str, unit: float = 1) -> Series:
    """Every hour or day is named, so that the line breaks where there were no calls."""
    values = {row[key]: None if row[figure] is None else row[figure] / unit for row in rows}
    if key == "hour":
        values = {f"{at:02}:00": values.get(at) for at in range(min(values), max(values) + 1)}
    elif key == "day":
        first, last = (date.fromisoformat(day).toordinal() for day in (min(values), max(values)))
        days = map(date.fromordinal, range(first, last + 1))
        values = {f"{day:%-d %b %y}": values.get(day.isoformat()) for day in days}
    return Series(label, list(values), list(values.values()))


def _coverage_chart(key: str, series: list[Series], rows: list[Row]) -> Chart:
    target = _series("Target", rows, key, "gamma")
    dashed = Series(target.label, target.x, target.y, style="dashed", colour=_GREY)
    return _chart("Coverage", key, [*series, dashed], "In time, of those answered", percent=True)


def _chart(what: str, key: str, series: list[Series], y_label: str, percent: bool = False) -> Chart:
    label = column(key).label
    title = f"{what} by {label.lower()}"
    return line_chart(title, series, x_label=label, y_label=y_label, percent=percent)
