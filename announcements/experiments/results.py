"""An experiment's result as plain data, and that data as a page and as downloads."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from announcements.experiments.conclusion import Conclusion
from announcements.experiments.effects import EARLY_SECONDS, METRICS, Comparison, Interval, Metric
from announcements.experiments.hang_ups import band_edges, hang_up_rates
from announcements.measures.outcomes import Exclusion
from announcements.measures.scoring import Row
from announcements.reports.rendering.charts import COLOURS, Series, line_chart
from announcements.reports.rendering.exports import as_csv, as_json
from announcements.reports.rendering.page import Chart, Column, Page, Section, Table
from sites.figures import NOTHING, counted
from sites.records.events import Outcome

Summary = dict[str, Any]

FORMAT = 1
FILES = ("report.html", "effects.json", "effects.csv", "arms.csv")
_CLOCKS = {"held": "Minutes on hold", "told": "Minutes before and after the time told"}
_LEFT_OUT = {
    Exclusion.NO_EXIT: "had no known end",
    Exclusion.CLOSED: "met a closed queue",
    Exclusion.UNTRUSTED: "waited while the feed could not be trusted",
}


def summarise(
    comparison: Comparison,
    main: Metric,
    conclusion: Conclusion,
    title: str,
    notes: Sequence[str] = (),
    events: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Summary:
    """It holds only what JSON can, so it can be stored. `events` happened while it ran."""
    arms = comparison.arms
    return {
        "format": FORMAT,
        "title": title,
        "control": arms[comparison.control],
        "main_measure": main.name,
        "winner": None if conclusion.winner is None else arms[conclusion.winner],
        "conclusion": conclusion.sentences,
        "warnings": list(warnings),
        "events": list(events),
        "notes": [*notes, *_method(comparison)],
        "groups": comparison.groups,
        "arms": [
            {"arm": name, "measure": metric.name, "calls": comparison.calls(arm)}
            | _cells("value", level)
            for arm, name in enumerate(arms)
            for metric in comparison.metrics
            if (level := comparison.level(arm, metric))
        ],
        "effects": [
            {"arm": arms[arm], "measure": metric.name} | _cells("effect", effect)
            for arm in comparison.rivals
            for metric in comparison.metrics
            if (effect := comparison.effect(arm, metric))
        ],
        "hang_up_rates": list(_hang_up_rows(comparison)),
    }


def result_file(summary: Summary, name: str) -> bytes:
    """One of `FILES`."""
    if name == "report.html":
        return result_page(summary).html().encode()
    if name == "effects.json":
        return as_json(summary)
    return as_csv(summary, name.removesuffix(".csv"))


def result_page(summary: Summary) -> Page:
    main = METRICS[summary["main_measure"]]
    subtitle = f"The control is “{summary['control']}”. The main measure is {main.label.lower()}."
    effects = _table(
        "Each arm less the control",
        summary["effects"],
        "effect",
        main,
        "Each interval holds the true difference 95 times in 100, so among many a few miss zero "
        "by chance. The result allows for that. Shares differ in points.",
    )
    levels = _table(
        "Each arm",
        summary["arms"],
        "value",
        main,
        "These intervals include how much days differ. Judge by the differences, from which "
        "that cancels out.",
    )
    charts = [chart for clock in _CLOCKS if (chart := _chart(summary["hang_up_rates"], clock))]
    sections = [
        Section("What happened while it ran", summary["events"]),
        Section("Figures", [table for table in (effects, levels) if table.rows]),
        Section("When callers hang up", charts),
    ]
    sections = [section for section in sections if section.blocks]
    findings = [*summary["warnings"], *summary["conclusion"]]
    return Page(summary["title"], subtitle, findings, sections, summary["notes"])


def _cells(key: str, interval: Interval) -> Row:
    low, high = map(_finite, interval.bounds())
    return {key: interval.value, "low": low, "high": high}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _method(comparison: Comparison) -> Iterator[str]:
    run_in = np.median(comparison.schedule.run_in_seconds) / 60
    yield (
        f"It rests on {counted(len(comparison.callers), 'call')} in "
        f"{counted(comparison.groups, 'group')} of blocks. Each group is one observation. Callers "
        f"who came in a block's first {run_in:.3g} minutes are left out, since they met the line "
        "that the block before had left."
    )
    for why, words in _LEFT_OUT.items():
        if count := int(comparison.left_out[why]):
            yield f"Left out: {counted(count, 'call')} that {words}."
    if comparison.never_joined:
        callers = counted(comparison.never_joined, "caller")
        yield f"Counted as early hang-ups: {callers} who had a reply and never joined the queue."
    taken = comparison.callers.outcome[comparison.callers.took_callback]
    if unserved := int((taken != Outcome.ANSWERED).sum()):
        yield (
            f"Of {counted(len(taken), 'callback')}, {unserved:,} had not been answered. They are "
            "not among the calls lost, which are hang-ups."
        )
    yield (
        f"An early hang-up comes within {EARLY_SECONDS} s. The mean hold is over all callers, "
        "answered or not. The service level is the share of all callers answered within "
        f"{comparison.quick_seconds:g} s. “In time” estimates the share who would have been "
        "answered within the time told, had none left early."
    )


def _hang_up_rows(comparison: Comparison) -> Iterator[Row]:
    callers = comparison.callers
    told = np.where(callers.is_lower_bound, np.nan, callers.told_seconds)
    due = callers.at - callers.queued_at + np.where(told > 0, told, np.nan)
    for clock, zero in (("held", np.zeros(len(callers))), ("told", due)):
        known = np.isfinite(zero)
        if not known.any():
            continue
        since, until = -zero, callers.held_seconds - zero
        edges = band_edges(since[known], until[known])
        for arm, name in enumerate(comparison.arms):
            own = known & (comparison.arm == arm)
            rates = hang_up_rates(since[own], until[own], callers.hung_up[own], edges)
            for row in zip(*(column.tolist() for column in rates), strict=True):
                values = dict(zip(rates._fields, map(_finite, row), strict=True))
                yield {"arm": name, "clock": clock} | values


def _table(title: str, rows: Sequence[Row], key: str, main: Metric, note: str) -> Table:
    arms = list(dict.fromkeys(row["arm"] for row in rows))
    lines: dict[str, Row] = {}
    for row in rows:
        metric, column = METRICS[row["measure"]], str(arms.index(row["arm"]))
        if "calls" in row:
            lines.setdefault("calls", {"measure": "Calls"})[column] = f"{row['calls']:,}"
        value, low, high = (_shown(metric, row[each], key) for each in (key, "low", "high"))
        interval = "" if row["low"] is None else f" ({low} to {high})"
        line = lines.setdefault(metric.name, {"measure": metric.label, "emphasis": metric is main})
        line[column] = value + interval
    columns = [Column(str(place), arm, "s") for place, arm in enumerate(arms)]
    return Table(title, [Column("measure", "Measure"), *columns], list(lines.values()), note)


def _shown(metric: Metric, value: float | None, key: str) -> str:
    if value is None:
        return NOTHING
    if key == "effect":
        return f"{100 * value:+.1f}" if metric.is_share else f"{value:+,.1f} s"
    return f"{min(max(value, 0), 1):.1%}" if metric.is_share else f"{max(value, 0):,.1f} s"


def _chart(rows: Sequence[Row], clock: str) -> Chart | None:
    series = []
    for place, arm in enumerate(dict.fromkeys(row["arm"] for row in rows)):
        own = [row for row in rows if (row["arm"], row["clock"]) == (arm, clock)]
        if any(row["per_minute"] is not None for row in own):
            minutes = [row["middle_seconds"] / 60 for row in own]
            y, low, high = ([row[key] for row in own] for key in ("per_minute", "low", "high"))
            series.append(Series(arm, minutes, y, low, high, colour=COLOURS[place % len(COLOURS)]))
    if not series:
        return None
    return line_chart(
        f"Hanging up, by {_CLOCKS[clock].lower()}",
        series,
        x_label=_CLOCKS[clock],
        y_label="Hang-ups per minute held",
        percent=True,
        note="Each line is the share of those still holding who hang up in a minute.",
    )
