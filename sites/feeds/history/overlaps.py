"""Joins the visits of several files into one history, in which each visit stands once."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sites.feeds.history.queues import Label, agent_events_in, arrange
from sites.feeds.history.reading import Reading, counted, quoted
from sites.feeds.history.visits import COLUMNS, DETAILS, Visits
from sites.records.calls import NO_AGENT, Calls, Ints, Mask


def merge(files: list[Visits], reading: Reading) -> Calls:
    """Empties `files` as it goes, to save memory."""
    files.sort(key=lambda file: (file.queued_at[0], file.queued_at[-1]))
    layout, ranks = arrange(sum(map(_label_counts, files), Counter()), reading)
    for file in files:
        rank_of = np.array([ranks.get(label, 0) for label in file.labels], np.int16)
        file.class_codes = rank_of[file.class_codes]
    agents = _number_agents(files)
    names, sizes = [file.name for file in files], list(map(len, files))
    origins = np.repeat(np.arange(len(files), dtype=np.int32), sizes)
    columns: dict[str, Any] = {column: _joined(files, column) for column in COLUMNS}
    columns |= {column: _joined_detail(files, sizes, column) for column in DETAILS}
    visits = Visits("", list(layout.classes), **columns)
    del columns  # or sorting would hold each column twice
    order = np.argsort(visits.queued_at, kind="stable")
    visits.keep(order)
    visits.keep(_Repeats(visits, names, origins[order], reading).first_copies())
    return Calls(
        layout.classes,
        visits.class_codes,
        visits.queued_at,
        visits.exited_at,
        visits.outcome,
        visits.call_ids,
        queues=layout.queues if any(layout.queues) else (),
        agents=agents,
        agent=visits.agent_codes if agents else None,
        ended_at=visits.ended_at,
        callback_at=visits.callback_at,
        agent_events=agent_events_in(layout, reading.agent_events),
        incumbent_seconds=visits.incumbent_seconds,
    )


def _label_counts(file: Visits) -> Counter[Label]:
    counts: Counter[Label] = Counter()
    for label, count in zip(file.labels, np.bincount(file.class_codes).tolist(), strict=False):
        counts[label] += count
    return counts


def _number_agents(files: list[Visits]) -> tuple[str, ...]:
    """Those who answered a call that is kept. Each file's codes then index them."""
    answered = {
        file.agent_names[code]
        for file in files
        if file.agent_codes is not None
        for code in np.unique(file.agent_codes).tolist()
        if code != NO_AGENT
    }
    codes = {name: code for code, name in enumerate(sorted(answered))}
    for file in files:
        if file.agent_codes is not None:
            new = [*(codes.get(name, NO_AGENT) for name in file.agent_names), NO_AGENT]
            file.agent_codes = np.array(new, np.int32)[file.agent_codes]
    return tuple(codes)


def _joined(files: list[Visits], column: str) -> np.ndarray:
    return np.concatenate([vars(file).pop(column) for file in files])


def _joined_detail(files: list[Visits], sizes: list[int], column: str) -> np.ndarray | None:
    parts = [vars(file).pop(column) for file in files]
    if all(part is None for part in parts):
        return None
    pairs = zip(parts, sizes, strict=True)
    return np.concatenate([np.full(n, DETAILS[column]) if p is None else p for p, n in pairs])


class _Repeats:
    """One id may visit the queue many times, but it can wait only once at a time."""

    def __init__(self, visits: Visits, names: list[str], origins: Ints, reading: Reading) -> None:
        self.visits, self.names, self.origins, self.reading = visits, names, origins, reading

    def first_copies(self) -> Mask:
        keep, copies, visits = np.ones(len(self.visits), bool), 0, self.visits
        kept = -1
        for earlier, row in self._rows_of_one_id():
            kept = earlier if keep[earlier] else kept
            start = visits.queued_at[row]
            if start >= visits.exited_at[kept] and start != visits.queued_at[kept]:
                continue
            if self._content(row) == self._content(kept):
                keep[row], copies = False, copies + 1
                self._complete(kept, row)
            elif np.isinf(visits.exited_at[kept]):
                # A log that stopped while the caller waited yields to a file that saw the exit.
                keep[kept] = start != visits.queued_at[kept]
            elif visits.lines[row] or self.origins[row] != self.origins[kept]:
                # A log's visits are paired already, even two in one second.
                keep[row] = False
                self._report(row, kept)
        if copies:
            self.reading.note(f"Counted once: {counted(copies, 'call')} that came again.")
        return keep

    def _rows_of_one_id(self) -> Iterator[tuple[int, int]]:
        """Each row whose id came before, with the last such row; an id's rows come together."""
        ids = self.visits.call_ids
        hashes = np.fromiter(map(hash, ids), np.int64, len(ids))
        order = np.argsort(hashes, kind="stable")
        for place in np.flatnonzero(np.diff(hashes[order]) == 0):
            if ids[order[place]] == ids[order[place + 1]]:
                yield order[place], order[place + 1]

    def _content(self, row: int) -> tuple[float, float, int, int]:
        visits = self.visits
        return (
            visits.queued_at[row],
            visits.exited_at[row],
            visits.outcome[row],
            visits.class_codes[row],
        )

    def _complete(self, kept: int, copy: int) -> None:
        """A later export may know the agent, or the end of a call that was still going on."""
        for name, unknown in DETAILS.items():
            column = getattr(self.visits, name)
            if column is not None and column[kept] == unknown:
                column[kept] = column[copy]

    def _report(self, row: int, kept: int) -> None:
        visits, (name, other) = self.visits, (self.names[self.origins[r]] for r in (row, kept))
        line = visits.lines[kept]
        place = f"line {line}" if name == other else f"{other}, line {line}" if line else other
        cause = (
            f"call {quoted(visits.call_ids[row])} is in the queue at the same time in {place} "
            "(if ids are not unique, --column call_id= ignores them)"
        )
        self.reading.bad_row(name, int(visits.lines[row]), cause)
