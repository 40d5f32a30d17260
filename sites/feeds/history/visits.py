"""The visits that one file gave, and their order."""

from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

import numpy as np
from numpy.typing import NDArray

from sites.records.calls import NO_AGENT, Floats, Ints, Mask

_BATCH_ROWS = 10_000
COLUMNS = ("class_codes", "queued_at", "exited_at", "outcome", "call_ids", "lines")
# What each optional column holds for a call of which the file says nothing.
DETAILS = {
    "agent_codes": NO_AGENT,
    **dict.fromkeys(("ended_at", "callback_at", "incumbent_seconds"), np.inf),
}


@dataclass
class Visits:
    name: str
    class_names: list[str]
    class_codes: Ints
    queued_at: Floats
    exited_at: Floats
    outcome: Ints
    call_ids: NDArray[np.object_]
    lines: Ints  # zero for a log, where a visit is no one line
    queue_names: list[str] = field(default_factory=list)  # of each of `class_names`, if any
    agent_names: list[str] = field(default_factory=list)
    agent_codes: Ints | None = None
    ended_at: Floats | None = None
    callback_at: Floats | None = None
    incumbent_seconds: Floats | None = None

    @property
    def labels(self) -> list[tuple[str, str]]:
        """The queue and class that each of `class_codes` stands for."""
        return list(zip_longest(self.queue_names, self.class_names, fillvalue=""))

    def __len__(self) -> int:
        return len(self.queued_at)

    def keep(self, rows: Mask | Ints | slice) -> None:
        """In place, a column at a time, to save memory."""
        for column in (*COLUMNS, *DETAILS):
            if getattr(self, column) is not None:
                setattr(self, column, getattr(self, column)[rows])


def time_order(visits: Visits, has_ids: bool) -> Ints | slice:
    """Callers of the same second keep the file's order. A re-sorted file has lost that order,
    which its ids give back if they count up.
    """
    steps = np.diff(visits.queued_at)
    if (steps >= 0).all():
        return slice(None)
    if (steps <= 0).all() and not (has_ids and _counts_down(visits.call_ids)):
        return slice(None, None, -1)
    order = np.argsort(visits.queued_at, kind="stable")
    times = visits.queued_at[order]
    # Ids are sorted in batches of whole seconds: all at once they would fill the memory.
    for rows in np.split(order, times.searchsorted(times[_BATCH_ROWS::_BATCH_ROWS])):
        ids = visits.call_ids[rows].astype(str)
        rows[:] = rows[np.lexsort((ids, np.strings.str_len(ids), visits.queued_at[rows]))]
    return order


def _counts_down(call_ids: NDArray[np.object_]) -> bool:
    keys = [(len(call_id), call_id) for call_id in call_ids[:_BATCH_ROWS]]
    return sum(earlier > later for earlier, later in pairwise(keys)) > 0.75 * len(keys)
