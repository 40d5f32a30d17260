"""Charts as inline SVG. Importing this loads matplotlib, so the web process must not."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from announcements.evaluation.page import Chart

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7280", "#111827")

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#9ca3af",
    "axes.labelcolor": "#374151",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a class may be named "$vip$"
    "xtick.color": "#4b5563",
    "ytick.color": "#4b5563",
}
_MAX_NAMED_TICKS = 12


@dataclass(frozen=True)
class Series:
    """None or NaN in `y` leaves a gap. `low` and `high` bound an interval around it."""

    label: str
    x: Sequence[float] | Sequence[str]
    y: Sequence[float | None]
    low: Sequence[float | None] | None = None
    high: Sequence[float | None] | None = None
    style: Literal["line", "dashed", "points"] = "line"
    colour: str | None = None


def line_chart(
    title: str,
    series: Sequence[Series],
    *,
    x_label: str = "",
    y_label: str = "",
    percent: bool = False,
    from_zero: bool = True,
    log_x: bool = False,
    note: str = "",
) -> Chart:
    """With `percent`, values are shares of 1."""
    with _axes(x_label, y_label, percent) as axes:
        handles = [_draw_line(axes, one, _colour(one, i)) for i, one in enumerate(series)]
        if from_zero:
            axes.set_ylim(bottom=min(0.0, axes.dataLim.y0))
        _place_ticks(axes, [x for one in series for x in one.x], log_x)
        return Chart(title, _svg(axes, title, handles, series), note)


def bar_chart(
    title: str,
    series: Sequence[Series],
    *,
    x_label: str = "",
    y_label: str = "",
    percent: bool = False,
    note: str = "",
) -> Chart:
    """A group of bars for each `x`, which all series share."""
    with _axes(x_label, y_label, percent) as axes:
        handles = [_draw_bars(axes, one, i, len(series)) for i, one in enumerate(series)]
        names = [str(x) for x in series[0].x]
        crowded = len(names) * max(map(len, names), default=0) > 60
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(names)), names, **slant)
        return Chart(title, _svg(axes, title, handles, series), note)


@contextmanager
def _axes(x_label: str, y_label: str, percent: bool) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes = Figure(figsize=(5.6, 3.2), layout="tight").add_subplot()
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(axis="y")
        if percent:
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        yield axes


def _colour(series: Series, position: int) -> str:
    return series.colour or COLOURS[position % len(COLOURS)]


def _floats(values: Sequence[float | None]) -> np.ndarray:
    return np.array(values, dtype=float)


def _draw_line(axes: Axes, series: Series, colour: str) -> Any:
    if series.low is not None and series.high is not None:
        low, high = _floats(series.low), _floats(series.high)
        axes.fill_between(series.x, low, high, color=colour, alpha=0.15, linewidth=0)
    dots = "o" if len(series.x) <= 40 else ""
    shape = {"line": f"{dots}-", "dashed": "--", "points": "D"}[series.style]
    return axes.plot(series.x, _floats(series.y), shape, color=colour, markersize=3.5)[0]


def _draw_bars(axes: Axes, series: Series, position: int, count: int) -> Any:
    width, heights, errors = 0.8 / count, _floats(series.y), None
    if series.low is not None and series.high is not None:
        errors = np.abs([heights - _floats(series.low), _floats(series.high) - heights])
    centres = np.arange(len(heights)) + (position + 0.5) * width - 0.4
    colour = _colour(series, position)
    return axes.bar(centres, heights, width, yerr=errors, color=colour, ecolor="#374151")


def _place_ticks(axes: Axes, xs: list[Any], log_x: bool) -> None:
    distinct = list(dict.fromkeys(xs))
    if log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.minorticks_off()
    if distinct and isinstance(distinct[0], str):
        fitting = min(_MAX_NAMED_TICKS, max(2, 70 // (max(map(len, distinct)) + 2)))
        axes.set_xticks(range(0, len(distinct), -(-len(distinct) // fitting)))
    elif len(distinct) <= _MAX_NAMED_TICKS // 2:
        axes.set_xticks(distinct)
    elif not log_x and all(isinstance(x, int) for x in distinct):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _svg(axes: Axes, title: str, handles: list[Any], series: Sequence[Series]) -> str:
    if len(series) > 1:
        labels = [one.label for one in series]
        columns = max(1, min(4, 72 // (max(map(len, labels)) + 7)))
        axes.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)
    out = io.StringIO()
    figure: Any = axes.figure
    # A fixed salt gives the same bytes for the same chart.
    with matplotlib.rc_context({"svg.hashsalt": title}):
        figure.savefig(
            out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = out.getvalue()
    # Every figure numbers its groups alike, and ids must be unique in a page.
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
