"""When a replay asks about each call: as it arrives, and again while its caller holds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from announcements.measures.groups import split
from sites.records.calls import Floats, Ints
from sites.state.marks import departed_at
from sites.state.replay import ReplayMoment, Timeline

REPEAT_SECONDS, LAST_REPEAT_SECONDS = 60, 600


class Asks(NamedTuple):
    """In order of call, and then of time."""

    row: Ints  # of the call
    held_seconds: Ints
    at: Floats

    @classmethod
    def of(cls, timeline: Timeline, first: int, repeats: bool) -> "Asks":
        """About the calls from row `first` on."""
        queued_at = timeline.calls.queued_at[first:]
        until = departed_at(queued_at, timeline.calls.held_until[first:], timeline.rules)
        counts = np.ones(len(queued_at), np.int32)
        for held in range(REPEAT_SECONDS, LAST_REPEAT_SECONDS * repeats + 1, REPEAT_SECONDS):
            counts += queued_at + held < until
        row = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        held_seconds = (np.arange(len(row)) - (counts.cumsum() - counts)[row]) * REPEAT_SECONDS
        return cls(row + first, held_seconds.astype(np.int16), queued_at[row] + held_seconds)

    def moments(self, timeline: Timeline, which: Ints) -> Iterator[tuple[ReplayMoment, Ints]]:
        """For each class, a moment of its new callers and one of those holding, with their asks."""
        kinds = 2 * timeline.calls.rank[self.row[which]].astype(int) + (
            self.held_seconds[which] > 0
        )
        for kind, places in split(kinds):
            (rank, is_holding), own = divmod(kind, 2), which[places]
            if is_holding:
                yield timeline.while_holding(rank, self.held_seconds[own], self.row[own]), own
            else:
                yield timeline.on_arrival(rank, self.row[own]), own
