"""What a column's first cells could be. Alike headers, such as Queue time, hold unlike things."""

import re
from collections.abc import Sequence

import numpy as np

from sites.feeds.files.times.durations import parse_durations
from sites.feeds.files.times.stamps import NO_DATE, Kind, parse_stamps
from sites.records.calls import Floats

_MOST = 0.8  # a few cells may be titles, totals or slips
_THOUSANDS_MARK = re.compile(r"(?<=\d)[,'\s](?=\d{3}\b)")
_CLOCK_SECONDS = 3600.0  # 0:01:23 is a duration, and 9:01:23 a time of day


def could_hold(field: str, cells: Sequence[str]) -> bool:
    """`cells` are those that are not empty."""
    if not cells:
        return False
    if field.endswith("_at"):
        return are_times(cells)
    if field.endswith("_date"):
        return bool((parse_stamps(cells)["kind"] >= Kind.DATE_ONLY).mean() >= _MOST)
    if field in ("wait", "abandon_wait", "talk", "menu_time", "incumbent_seconds"):
        is_flag = set(map(str.strip, cells)) <= {"0", "1"}
        return np.isfinite(seconds_of(cells)).mean() >= _MOST and not (is_flag or are_times(cells))
    return not are_times(cells)


def are_times(cells: Sequence[str]) -> bool:
    stamps, seconds = parse_stamps(cells), seconds_of(cells)
    is_time = stamps["kind"] > Kind.DATE_ONLY
    is_late = is_time & ((stamps["date"] != NO_DATE) | (seconds >= _CLOCK_SECONDS))
    return bool(is_time.mean() >= _MOST and is_late.mean() > 1 - _MOST)


def seconds_of(cells: Sequence[str]) -> Floats:
    cells = [_THOUSANDS_MARK.sub("", cell) for cell in cells]
    return parse_durations(cells, np.arange(len(cells)), 1.0, lambda remark: None)
