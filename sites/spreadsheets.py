"""Text for a CSV file that somebody will open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def inert(value: Any) -> Any:
    """A CSV cell that no spreadsheet runs as a formula. A phone number stays as it is."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Pass users' text through `inert` first."""
    out = io.StringIO()
    csv.writer(out).writerows(rows)
    return out.getvalue()
