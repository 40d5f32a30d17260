"""Reads an experiment's schedule from a file with the columns start, end, arm and group."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from announcements.measures.schedule import Schedule
from sites.feeds.calls_file.headers import bare, says_utc
from sites.feeds.errors import FeedError
from sites.feeds.files.labels import tidy
from sites.feeds.files.sources import Source, open_sources
from sites.feeds.files.times.clock import read_times
from sites.feeds.files.times.stamps import is_time
from sites.feeds.history.options import ReadOptions
from sites.feeds.history.reading import listed, quoted

_HEADERS = {
    "start": {"start", "starts", "startat", "startsat", "starttime", "begin", "from"},
    "end": {"end", "ends", "endat", "endsat", "endtime", "until", "to"},
    "arm": {"arm", "variant", "treatment"},
    "group": {"group", "groupid", "pair"},
}
_MOST_ARMS = 10
# A group may pause for this long or more, as over a night.
_BREAK_SECONDS = 4 * 3600


class _Block(NamedTuple):
    start: float
    end: float
    arm: str
    group: str
    line: int


def read_schedule(path: Path, options: ReadOptions) -> Schedule:
    """Raises `FeedError` with the cause. Names that differ only in case are one."""
    for source in open_sources(path, options):
        try:
            if (blocks := _blocks(source, options)) is not None:
                return _schedule(sorted(blocks))
        except ValueError as error:
            raise FeedError(f"{source.name}: {error}.") from None
    raise FeedError(f"{path.name} needs a header row with the columns {', '.join(_HEADERS)}.")


def _blocks(source: Source, options: ReadOptions) -> list[_Block] | None:
    rows = source.rows()
    for _, headers in rows:
        names = [bare(header) for header in headers]
        places = [next((n for n, x in enumerate(names) if x in ok), -1) for ok in _HEADERS.values()]
        if -1 not in places:
            break
    else:
        return None
    table = list(_filled_rows(source.name, rows, headers, places))
    if not table:
        return []
    texts = [cells[column] for column in (0, 1) for _, cells in table]
    zone = ReadOptions().zone if says_utc(headers[places[0]]) else options.zone
    times = read_times(texts, zone, options.date_order, whole_minutes=True).reshape(2, -1)
    for column, row in np.argwhere(np.isnan(times))[:1]:
        line, cells = table[row]
        raise FeedError(f"{source.name}, line {line}: {quoted(cells[column])} is no date and time.")
    return [
        _Block(start, end, cells[2], cells[3], line)
        for (line, cells), start, end in zip(table, *times.tolist(), strict=True)
    ]


def _filled_rows(
    name: str, rows: Iterator[tuple[int, list[str]]], headers: list[str], places: list[int]
) -> Iterator[tuple[int, list[str]]]:
    for line, row in rows:
        cells = [tidy(row[place]) if place < len(row) else "" for place in places]
        # A blank row, a rule, a remark or a total has no time, and lacks a cell or is all dashes.
        is_remark = not (is_time(cells[0]) or is_time(cells[1])) and not (
            all(cells) and any(map(str.isalnum, "".join(cells)))
        )
        if is_remark or row == headers:
            continue
        for column in (column for column, cell in zip(_HEADERS, cells, strict=True) if not cell):
            raise FeedError(f"{name}, line {line}: the {column} is empty.")
        yield line, cells


def _schedule(blocks: list[_Block]) -> Schedule:
    """Raises ValueError with the cause."""
    if not blocks:
        raise ValueError("it has no blocks")
    for block in blocks:
        if block.end <= block.start:
            raise ValueError(f"the block on line {block.line} does not end after its start")
    for one, later in pairwise(blocks):
        if later.start < one.end:
            raise ValueError(f"the blocks on lines {one.line} and {later.line} overlap")
    arms: dict[str, str] = {}
    groups: dict[str, list[_Block]] = {}
    for block in blocks:
        arms.setdefault(block.arm.casefold(), block.arm)
        groups.setdefault(block.group.casefold(), []).append(block)
    if not 2 <= len(arms) <= _MOST_ARMS:
        raise ValueError(f"it needs 2 to {_MOST_ARMS} arms, and has {listed(list(arms.values()))}")
    turns = Counter(block.arm.casefold() for block in blocks)
    for block in (block for block in blocks if 2 * turns[block.arm.casefold()] < len(groups)):
        raise ValueError(
            f"most groups lack the arm {quoted(block.arm)} of line {block.line}. Is it mistyped?"
        )
    for members in groups.values():
        _check_group(members, arms)
    arm, group = ({key: place for place, key in enumerate(keys)} for keys in (arms, groups))
    return Schedule(
        tuple(arms.values()),
        np.array([block.start for block in blocks]),
        np.array([block.end for block in blocks]),
        np.array([arm[block.arm.casefold()] for block in blocks]),
        np.array([group[block.group.casefold()] for block in blocks]),
    )


def _check_group(members: list[_Block], arms: dict[str, str]) -> None:
    gap = f"group {quoted(members[0].group)} has a gap"
    present = {block.arm.casefold() for block in members}
    if missing := [name for key, name in arms.items() if key not in present]:
        raise ValueError(
            f"{gap}: from line {members[0].line}, it lacks a block for {listed(missing)}. "
            "Each group needs every arm"
        )
    for one, later in pairwise(members):
        # An end may be written as the block's last minute or second.
        if 60 < later.start - one.end < _BREAK_SECONDS:
            raise ValueError(
                f"{gap} between the blocks on lines {one.line} and {later.line}. "
                "A group's blocks must follow each other, but for a night or a closure"
            )
