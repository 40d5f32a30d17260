"""The ways in which a report divides calls: by class, day, hour and queue length."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, tzinfo
from itertools import pairwise
from typing import Any

import numpy as np

from sites.records.calls import Floats, Ints, Mask

# The first queue length of each band. The last band is open.
_AHEAD_EDGES = (0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100)
# Every time zone's offset is a multiple of this.
QUARTER_SECONDS = 900


def split(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each key in rising order, with the rows that have it."""
    if len(keys):
        order = np.argsort(keys, kind="stable")
        rising = keys[order]
        edges = (np.flatnonzero(rising[1:] != rising[:-1]) + 1).tolist()
        for start, stop in pairwise([0, *edges, len(keys)]):
            yield int(rising[start]), order[start:stop]


def spread(rows: Ints, most: int) -> Ints:
    """At most `most` of them, at even steps."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def by_class(classes: Sequence[str], rank: Ints) -> Iterator[tuple[str | None, Mask]]:
    """All classes together, named None, and then each."""
    yield None, np.ones(len(rank), bool)
    for index, name in enumerate(classes):
        yield name, rank == index


def breakdowns(at: Floats, ahead: Ints, zone: tzinfo) -> Iterator[tuple[str, dict[str, Any], Ints]]:
    """For each group of calls: the kind of grouping, the group's own column, and its rows."""
    days, hours = local_days_and_hours(at, zone)
    for hour, rows in split(hours):
        yield "hour", {"hour": hour}, rows
    for band, rows in split(ahead_bands(ahead)):
        yield "queue_length", {"ahead": ahead_label(band)}, rows
    for day, rows in split(days):
        yield "day", {"day": date.fromordinal(day).isoformat()}, rows


def local_days_and_hours(at: Floats, zone: tzinfo) -> tuple[Ints, Ints]:
    """Days as ordinals. The hour that repeats when clocks go back is one hour."""
    slots, position = np.unique(at // QUARTER_SECONDS, return_inverse=True)
    local = [datetime.fromtimestamp(slot * QUARTER_SECONDS, zone) for slot in slots.tolist()]
    days = np.array([moment.toordinal() for moment in local], np.int32)
    return days[position], np.array([moment.hour for moment in local], np.int8)[position]


def ahead_bands(ahead: Ints) -> Ints:
    return (np.searchsorted(_AHEAD_EDGES, ahead, side="right") - 1).astype(np.int8)


def ahead_label(band: int) -> str:
    """In words, since a spreadsheet would read "5-6" as a date."""
    first = _AHEAD_EDGES[band]
    if band + 1 == len(_AHEAD_EDGES):
        return f"{first} or more"
    last = _AHEAD_EDGES[band + 1] - 1
    return str(first) if first == last else f"{first} to {last}"
