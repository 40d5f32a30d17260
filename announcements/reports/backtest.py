"""A replay of history files, written out as a report and a row for each call."""

import csv
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from announcements.evaluation.replay import Replay
from announcements.measures.scoring import scored
from announcements.reports.rendering.exports import as_csv, as_json, as_xlsx, inert
from announcements.reports.rendering.labels import Summary
from announcements.reports.rendering.report_page import as_html
from announcements.reports.results import RESULT_COLUMNS, or_empty, result_columns
from sites.records.calls import Ints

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
    estimators = next(iter(replay.told_seconds.values()))
    with (out / "calls.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["call_id", "class", "gamma", "wait_seconds", "ahead", *estimators])
        for gamma in replay.told_seconds:
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                writer.writerows(_call_rows(replay, gamma, rows[start : start + _ROWS_AT_ONCE]))


def write_outcomes(replay: Replay, gamma: float, out: Path) -> None:
    """A row for each call, with all that the report's first screen rests on."""
    calls, seen = replay.calls, replay.outcomes(gamma)
    classes, usual = [*map(inert, calls.layout.labels)], replay.told_seconds[gamma]["asterisk"]
    with (out / "outcomes.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        told = "announced_seconds", "usual_rule_seconds"
        writer.writerow(["call_id", "class", "answered", *told, *RESULT_COLUMNS])
        for start in range(0, len(calls), _ROWS_AT_ONCE):
            own = seen[rows := slice(start, start + _ROWS_AT_ONCE)]
            columns = (
                (inert(calls.call_id(row)) for row in range(len(calls))[rows]),
                (classes[rank] for rank in own.rank.tolist()),
                own.answered.tolist(),
                or_empty(own.told_seconds),
                or_empty(usual[rows].round(3)),
            )
            writer.writerows(zip(*columns, *result_columns(own), strict=True))


def _call_rows(replay: Replay, gamma: float, rows: Ints) -> Iterator[tuple[Any, ...]]:
    calls, classes = replay.calls[rows], [inert(name) for name in replay.calls.layout.labels]
    return zip(
        (inert(replay.calls.call_id(row)) for row in rows.tolist()),
        (classes[rank] for rank in calls.rank.tolist()),
        repeat(gamma),
        # Subtracting two times of this century leaves noise below a microsecond.
        calls.wait_seconds.round(6).tolist(),
        replay.state.ahead[rows].tolist(),
        *(or_empty(told[rows]) for told in replay.told_seconds[gamma].values()),
    )
