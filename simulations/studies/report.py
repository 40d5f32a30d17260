"""A finished study as files: a page to read, and a row per cell to work with."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from announcements.measures.scoring import Row
from announcements.reports.rendering.charts import COLOURS, Series, bar_chart, line_chart
from announcements.reports.rendering.exports import as_csv
from announcements.reports.rendering.page import Chart, Column, Page, Section, Table
from simulations.studies.design import JACKKNIFE_GROUPS, Design, Plot
from simulations.studies.findings import described, findings, label
from simulations.studies.options import StudyOptions
from simulations.studies.results import cells, matching, parameter_names
from simulations.studies.rounds import Totals
from sites.figures import counted

_LONGEST_OPEN_TABLE, _LONGEST_LIST = 100, 8
_FOOTNOTES = (
    f"Low and high bound a 95% confidence interval: a jackknife over {JACKKNIFE_GROUPS} groups of "
    "replications. Bands and whiskers in the charts show it, and diamonds are published values.",
    "The model and the published values are from Jouini, Akşin, Karaesmen, Aguir and Dallery "
    "(2015), Production and Operations Management 24(4), 587–604.",
)


class StudyReport(NamedTuple):
    findings: list[str]
    files: dict[str, bytes]  # by name


def report(order: StudyOptions, totals: Totals) -> StudyReport:
    design = order.design()
    rows = cells(design, totals)
    found = findings(design, rows)
    sections = [
        Section("What was measured", [*design.about, _scenarios(design, totals)]),
        Section("Charts", [chart for plot in design.plots for chart in _charts(plot, rows)]),
        Section("Every cell", list(_tables(rows))),
    ]
    page = Page(design.title, _subtitle(order, design, totals), found, sections, _FOOTNOTES)
    files = {"report.html": page.html().encode(), "results.csv": as_csv({"cells": rows}, "cells")}
    if order.scenario:
        files["scenario.json"] = order.scenario.as_json().encode()
    return StudyReport(found, files)


def _subtitle(options: StudyOptions, design: Design, totals: Totals) -> str:
    replications = sum(map(totals.replications, range(len(design.experiments))))
    size = "A quick look, on small samples" if options.quick else "Full size"
    return f"Simulated. {size}: {counted(replications, 'replication')} from seed {options.seed}."


def _scenarios(design: Design, totals: Totals) -> Table:
    rows = [
        {"experiment": described(one.parameters, list(one.parameters)) or None}
        | {key: _brief(value) for key, value in one.scenario.as_dict().items()}
        | {"replications": f"{totals.replications(index):,}"}
        for index, one in enumerate(design.experiments)
    ]
    keys = dict.fromkeys(key for row in rows for key, value in row.items() if value)
    return Table("The scenarios", [Column(key, label(key)) for key in keys], rows, folded=True)


def _brief(value: object) -> str:
    if not isinstance(value, list):
        return f"{value:g}" if isinstance(value, int | float) else str(value or "none")
    is_table = len(value) > _LONGEST_LIST or isinstance(value[0], list | dict)
    return f"{len(value)} entries" if is_table else ", ".join(map(_brief, value))


def _groups(rows: Sequence[Row], keys: Sequence[str]) -> list[list[Row]]:
    groups: dict[tuple, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return list(groups.values())


def _tables(rows: Sequence[Row]) -> Iterator[Table]:
    for group in _groups(rows, ["measure"]):
        first = group[0]
        spec = {"min": ".4f", "calls a day": ",.0f"}.get(first["unit"], ",.2f")
        small = max(abs(row["value"] or 0) for row in group) < 10 and first["unit"] == "s"
        spec = ".3f" if small or first["measure"] == "abandonment" else spec
        columns = [
            Column(key, label(key), "" if isinstance(first[key], str) else "g")
            for key in parameter_names(group)
        ]
        columns += [Column(key, label(key), spec) for key in ("value", "low", "high", "published")]
        columns.append(Column("samples", "Samples", ",d"))
        yield Table(
            f"{label(first['measure'])} ({first['unit']})",
            [column for column in columns if any(row[column.key] is not None for row in group)],
            [row | {"emphasis": not row["complete"]} for row in group],
            "" if all(row["complete"] for row in group) else "Marked rows are short of samples.",
            folded=len(group) > _LONGEST_OPEN_TABLE,
        )


def _charts(plot: Plot, rows: Sequence[Row]) -> Iterator[Chart]:
    chosen = matching(matching(rows, {"measure": plot.measure}), plot.only)
    for group in _groups(chosen, plot.each):
        title = f"{label(plot.measure)}: {described(group[0], (*plot.each, *plot.only))}"
        series = [
            one
            for position, members in enumerate(_groups(group, [plot.series]))
            for one in _series(plot, members, COLOURS[position % len(COLOURS)])
        ]
        draw = bar_chart if plot.bars else line_chart
        yield draw(
            title.removesuffix(": "), series, x_label=label(plot.x), y_label=group[0]["unit"]
        )


def _series(plot: Plot, rows: Sequence[Row], colour: str) -> Iterator[Series]:
    name, x = str(rows[0][plot.series]), [row[plot.x] for row in rows]
    value, low, high, published = (
        [row[key] for row in rows] for key in ("value", "low", "high", "published")
    )
    yield Series(name, x, value, low, high, colour=colour)
    if any(one is not None for one in published):
        yield Series(f"{name}, published", x, published, style="points", colour=colour)
