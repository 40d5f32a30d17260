"""How long callers hold, so that those who held on can stand for those who gave up."""

import numpy as np

from announcements.measures.patience import LEAST_PATIENCE, Patience  # noqa: F401
from announcements.measures.scoring import cost
from sites.records.calls import Floats, Mask


class Callers:
    """Callers of one class who ask after holding `held_seconds`, and how their waits ended.

    Each who was answered has a weight: the callers they stand for, who would have waited as long.
    """

    def __init__(
        self,
        wait_seconds: Floats,
        answered: Mask,
        patience: Patience,
        ring_seconds: float,
        held_seconds: float = 0.0,
    ) -> None:
        self.answered, self._patience, self._held_seconds = answered, patience, held_seconds
        self._remaining = wait_seconds - held_seconds
        # These two have an entry for each answered caller. Ring time is no wait.
        self.weights = self._weight(wait_seconds[answered])
        self.wait_seconds = (self._remaining * (wait_seconds > ring_seconds))[answered]

    def late_seconds(self, told_seconds: Floats) -> Floats:
        """Of each answered caller. Here and below, zero stands for no figure."""
        return self.wait_seconds - told_seconds[self.answered]

    def costs(self, told_seconds: Floats, gamma: Floats | float) -> Floats:
        """Of each answered caller, weighted, with β = 1."""
        return self.weights * cost(self.wait_seconds, told_seconds[self.answered], gamma)

    def hits_and_misses(self, told_seconds: Floats) -> tuple[float, float]:
        """Weighted, of those told a figure. To hold past it is a miss, answered or not."""
        hits, misses = self.each_hit_and_miss(told_seconds)
        return float(hits.sum()), float(misses.sum())

    def each_hit_and_miss(self, told_seconds: Floats) -> tuple[Floats, Floats]:
        """Each caller's weight as a hit and as a miss, or else zero."""
        missed, told = self._remaining > told_seconds, told_seconds > 0
        hits, misses = np.zeros((2, len(told)))
        hits[self.answered] = self.weights * (told & ~missed)[self.answered]
        misses[told & missed] = self._weight(self._held_seconds + told_seconds[told & missed])
        return hits, misses

    def _weight(self, seconds: Floats) -> Floats:
        return self._patience(self._held_seconds) / self._patience(seconds)
