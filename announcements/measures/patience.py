"""How long callers hold, so that those who held on can stand for those who gave up."""

import numpy as np

from sites.records.calls import Floats, Mask
from sites.state.memo import cached_property
from sites.state.moment import Value

# No caller stands for more than ten.
LEAST_PATIENCE = 0.1


class Patience:
    """The share of callers who would hold for so many seconds (Kaplan and Meier, 1958).

    It assumes that a caller's patience is unrelated to the wait that they would have had.
    """

    def __init__(self, wait_seconds: Floats, answered: Mask) -> None:
        self._waits = wait_seconds, answered

    def __call__(self, seconds: Value) -> Value:
        times, shares = self._curve
        return shares[times.searchsorted(seconds)]

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        wait_seconds, answered = self._waits
        times, at, counts = np.unique(wait_seconds, return_inverse=True, return_counts=True)
        gave_up = np.bincount(at, ~answered, len(counts))
        # One who is answered at the instant that another gives up was not at risk of it.
        at_risk = len(wait_seconds) - counts.cumsum() + gave_up
        shares = np.cumprod(1.0 - gave_up / np.maximum(at_risk, 1))
        falls = gave_up > 0  # a shorter curve is quicker to search
        return times[falls], np.maximum(np.append(1.0, shares[falls]), LEAST_PATIENCE)
