"""Which arm of an experiment is on when.

Callers share a line, so one who leaves shortens the wait of the next. Whole queues therefore change
arm together, by blocks of time: a switchback (Li, Johari, Kuang and Wager, 2023). A group is a run
of blocks in which each arm has its turn, in random order.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sites.records.calls import Floats, Ints

# A block begins with the line that the last one left, so its first callers are not counted.
# In simulation, ten minutes left a bias of half a standard error, and fifteen halves that.
_RUN_IN_SECONDS, _MOST_RUN_IN_SHARE = 900.0, 1 / 2


@dataclass(frozen=True, eq=False)
class Schedule:
    """Blocks in order of time, none of which overlap. Times are Unix seconds."""

    arms: tuple[str, ...]
    starts: Floats
    ends: Floats
    arm: Ints  # a place in `arms`
    group: Ints  # from 0, in order of time

    @property
    def run_in_seconds(self) -> Floats:
        return np.minimum(_RUN_IN_SECONDS, (self.ends - self.starts) * _MOST_RUN_IN_SHARE)

    def block_of(self, at: Floats) -> Ints:
        """-1 for a time in no block, or in a block's run-in."""
        block = self.starts.searchsorted(at, side="right") - 1
        counts = (at >= (self.starts + self.run_in_seconds)[block]) & (at < self.ends[block])
        return np.where(counts, block, -1)


class Rotation(NamedTuple):
    """An endless schedule that follows from its seed, so that every process finds the same arm."""

    start: float
    block_seconds: int
    arm_count: int
    seed: int

    def arm_at(self, at: float) -> int:
        return _arm_of(self, int((at - self.start) // self.block_seconds))

    def schedule(self, arms: Sequence[str], until: float) -> Schedule:
        """Of the groups that have begun by then."""
        groups = np.ceil((until - self.start) / self.block_seconds / self.arm_count)
        blocks = np.arange(max(int(groups), 1) * self.arm_count)
        starts = self.start + blocks * float(self.block_seconds)
        arm = np.array([_arm_of(self, block) for block in blocks.tolist()])
        group = blocks // self.arm_count
        return Schedule(tuple(arms), starts, starts + self.block_seconds, arm, group)


@lru_cache(maxsize=256)
def _arm_of(rotation: Rotation, block: int) -> int:
    # A hash, since a library's generator may change between versions, in mid-experiment.
    group, turn = divmod(block, rotation.arm_count)
    lots = [
        hashlib.sha256(f"{rotation.seed}:{group}:{arm}".encode()).digest()
        for arm in range(rotation.arm_count)
    ]
    return lots.index(sorted(lots)[turn])
