"""A replay of history files, written out as a report and a row for each call."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from announcements.evaluation.replay import Replay
from announcements.measures.scoring import scored
from announcements.reports.overview.figures import result_columns
from announcements.reports.rendering.exports import (
    as_csv,
    as_json,
    as_xlsx,
    cells,
    text_cell,
)
from announcements.reports.rendering.labels import Summary
from announcements.reports.rendering.report_page import as_html
from sites.records.calls import Calls, Ints

_ROWS_AT_ONCE = 20_000
# What the page links to. The files lie beside it.
LINKS = {"XLSX": "report.xlsx", "CSV": "report.csv", "JSON": "summary.json"}
LINKS["Download calls"] = "outcomes.csv"


def write_report(summary: Summary, out: Path) -> None:
    (out / "summary.json").write_bytes(as_json(summary))
    (out / "report.html").write_text(as_html(summary), encoding="utf-8")
    (out / "report.xlsx").write_bytes(as_xlsx(summary))
    (out / "report.csv").write_bytes(as_csv(summary))


def write_calls(replay: Replay, out: Path) -> None:
    """A row per γ and scored call."""
    rows = np.flatnonzero(scored(replay.calls, replay.rules))
    # Subtracting two times of this century leaves noise below a microsecond.
    own = {"wait_seconds": replay.calls.wait_seconds.round(6), "ahead": replay.state.ahead}
    tables = [
        {"gamma": np.broadcast_to(gamma, len(replay.calls))} | own | told
        for gamma, told in replay.told_seconds.items()
    ]
    _write(out / "calls.csv", replay.calls, rows, tables)


def write_outcomes(replay: Replay, gamma: float, out: Path) -> None:
    """A row for each call, with all that the report's first screen rests on."""
    seen, usual = replay.outcomes(gamma), replay.told_seconds[gamma]["asterisk"].round(3)
    told = {"announced_seconds": seen.told_seconds, "usual_rule_seconds": usual}
    table = {"answered": seen.answered} | told | result_columns(seen)
    _write(out / "outcomes.csv", replay.calls, np.arange(len(seen)), [table])


def _write(path: Path, calls: Calls, rows: Ints, tables: list[dict[str, Any]]) -> None:
    """These rows of each table, whose columns have an entry for each call and need no quotes."""
    classes = np.array([text_cell(name) for name in calls.layout.labels], object)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["call_id", "class", *tables[0]]) + "\r\n")
        for table, start in product(tables, range(0, len(rows), _ROWS_AT_ONCE)):
            page = rows[start : start + _ROWS_AT_ONCE]
            ids = (text_cell(calls.call_id(row)) for row in page.tolist())
            columns = (_texts(column[page]) for column in table.values())
            lines = map(",".join, zip(ids, classes[calls.rank[page]], *columns, strict=True))
            file.write("\r\n".join(lines) + "\r\n")


def _texts(column: np.ndarray) -> Any:
    """Writing numbers takes most of the time, so each distinct one is written once."""
    if column.dtype == object:
        return column
    values, places = np.unique(column, return_inverse=True)
    return np.array(["" if one is None else str(one) for one in cells(values)], object)[places]
