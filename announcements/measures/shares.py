"""A share of callers with its uncertainty, and the one test of chance."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, ndtri, stdtrit

from sites.records.calls import Floats

# A batch is an hour's callers, on average. With fewer hours than this, batches are shorter.
_LEAST_BATCHES = 12
# The chance of calling one given side cheaper by a fluke. The second test adds little to it.
_FLUKES, _STEADY_FLUKES = 0.025, 0.005


class Share(NamedTuple):
    """Callers of one busy spell fare alike, so they are worth fewer independent callers.

    The share is taken as binomial among that smaller number (Korn and Graubard, 1998).
    """

    value: float
    callers: float
    effective_callers: float

    @classmethod
    def of(cls, part: Floats, whole: Floats, callers: Floats, hours: int) -> "Share":
        """From sums over spells in order of time, by the method of batch means."""
        count, total = float(callers.sum()), float(whole.sum())
        if not total:
            return cls(0.0, 0.0, 0.0)
        value, batches = float(part.sum()) / total, max(hours, _LEAST_BATCHES)
        batch = ((callers.cumsum() - callers) * batches // count).astype(int)
        errors = np.bincount(batch, part - value * whole) / total
        # The variance is itself uncertain, which Student's t allows for.
        variance = errors @ errors * (stdtrit(batches - 1, 0.999) / ndtri(0.999)) ** 2
        effective = value * (1 - value) / variance if variance > 1e-18 else count
        # A fault that comes in one spell swells the variance, and must not hide behind it.
        return cls(value, count, min(max(float(effective), 2 * count**0.5), count))

    def chance_of(self, sound_share: float) -> float:
        """That a share this high or higher is seen, if the true one is `sound_share`."""
        happened, rest = self._counts
        return float(betainc(happened, rest + 1, sound_share)) if happened else 1.0

    def interval(self) -> tuple[float, float]:
        """Holds the true share 95 times in 100."""
        happened, rest = self._counts
        low = betaincinv(happened, rest + 1, 0.025) if happened else 0.0
        return float(low), float(betaincinv(happened + 1, rest, 0.975) if rest else 1.0)

    @property
    def _counts(self) -> tuple[float, float]:
        share = min(self.value, 1.0)
        return share * self.effective_callers, (1 - share) * self.effective_callers


def is_clearly_cheaper(own: Floats, other: Floats, callers: Floats, starts: Floats) -> bool:
    """Beyond chance, given two costs of the same callers in each quarter hour of `starts`."""
    hours, gaps = len(np.unique(starts // 3600)), other - own
    gaps = np.minimum(gaps, np.sort(np.abs(gaps))[-2:][0])  # one bad spell decides nothing
    other = own + gaps
    # The other's part of both costs shows a large gap soon. Its part of the quarter hours' gaps
    # shows a small and steady one, since what the two have in common cancels out of those.
    of_costs = Share.of(other, own + other, callers, hours)
    of_gaps = Share.of(np.maximum(gaps, 0), np.abs(gaps), np.ones(len(gaps)), hours)
    return of_costs.chance_of(0.5) < _FLUKES or of_gaps.chance_of(0.5) < _STEADY_FLUKES
