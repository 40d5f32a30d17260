"""A summary as JSON, CSV and XLSX. Light enough for the web process."""

import io
import json
from datetime import date
from itertools import chain, repeat
from typing import Any

import numpy as np
import xlsxwriter

from announcements.measures.scoring import Row
from announcements.reports.rendering.labels import TABLES, Summary, column, named
from announcements.reports.rendering.narration import Narration
from sites.spreadsheets import csv_lines, inert

_NUMBER_FORMATS = {
    "d": "0",
    ",d": "#,##0",
    ",.0f": "#,##0",
    ".1f": "0.0",
    ",.2f": "#,##0.00",
    ".3f": "0.000",
    ".3g": "0.0##",
    ".1%": "0.0%",
}


def as_json(summary: Summary) -> bytes:
    return json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def text_cell(text: str) -> str:
    """For files of millions of rows, for which the `csv` module is slow."""
    text = inert(text)
    plain = text.isalnum() or not any(mark in text for mark in ',"\r\n')
    return text if plain else '"' + text.replace('"', '""') + '"'


def cells(column: np.ndarray) -> list[Any]:
    """NaN, which alone differs from itself, becomes an empty cell."""
    values = column.astype(object)
    values[column != column] = None
    return values.tolist()


def as_csv(summary: Summary, table: str = "") -> bytes:
    """One table, or else all of them under shared headers, told apart by the first column."""
    rows = summary.get(table, []) if table else _all_rows(summary)
    keys = _keys(rows)
    text = csv_lines([keys, *([inert(row[k]) if k in row else None for k in keys] for row in rows)])
    # Without the mark, Excel reads UTF-8 as its local code page. Programs prefer it absent.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _all_rows(summary: Summary) -> list[Row]:
    rows = [{"table": name} | row for name in TABLES for row in summary.get(name, ())]
    texts = {name: summary[name] for name in ("findings", "notes")}
    if verdict := summary.get("verdict"):
        texts["verdict"] = [f"{verdict['word']}. {verdict['reason']}"]
    return rows + [{"table": name, "text": text} for name in texts for text in texts[name]]


def _keys(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row)) or ["class"]


def as_xlsx(summary: Summary) -> bytes:
    """The narration, then the figures behind it, then every other table that has rows."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        _write_findings(book, summary)
        for name in sorted(TABLES, key=lambda name: not name.startswith("overview")):
            if summary.get(name):
                _write_table(book, TABLES[name], summary[name])
    return out.getvalue()


def _write_findings(book: Any, summary: Summary) -> None:
    sheet = book.add_worksheet("Findings")
    sheet.set_column(0, 0, 32, book.add_format({"bold": True, "text_wrap": True, "valign": "top"}))
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    day_format = book.add_format({"num_format": "yyyy-mm-dd", "align": "left"})
    days = {"First day": "first_day", "Last day": "last_day", "Δ from": "delta_first_day"}
    lines = [
        ("Report on", summary["subject"]),
        *((name, date.fromisoformat(summary[key])) for name, key in days.items() if key in summary),
        ("Time zone", summary["timezone"]),
    ]
    for passage in Narration(summary).passages:
        if passage.statements or not passage.lines:  # mere tables have sheets of their own
            lines += zip(chain([passage.title], repeat("")), passage.sentences(), strict=False)
    for index, (label, value) in enumerate(lines):
        sheet.write_string(index, 0, label)
        _write_cell(sheet, index, 1, value, day_format if isinstance(value, date) else None)


def _write_table(book: Any, title: str, rows: list[Row]) -> None:
    sheet, columns = book.add_worksheet(title), [column(key) for key in _keys(rows)]
    header = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "bottom": 1})
    for position, one in enumerate(columns):
        number_format = "yyyy-mm-dd" if one.key == "day" else _NUMBER_FORMATS.get(one.spec, "@")
        style = book.add_format({"num_format": number_format})
        sheet.set_column(position, position, 14 if one.spec else 18, style)
        sheet.write_string(0, position, one.label, header)
    for index, row in enumerate(map(named, rows), start=1):
        for position, one in enumerate(columns):
            value = date.fromisoformat(row["day"]) if one.key == "day" else row.get(one.key)
            _write_cell(sheet, index, position, value)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(columns) - 1)


def _write_cell(sheet: Any, row: int, position: int, value: Any, style: Any = None) -> None:
    """Never `write`, which makes formulas and links of text."""
    if isinstance(value, str):
        sheet.write_string(row, position, value, style)
    elif isinstance(value, date):
        sheet.write_datetime(row, position, value, style)
    elif value is not None:
        sheet.write_number(row, position, value, style)
