"""Whether a share is further from what it should be than chance explains."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sites.records.calls import Floats, Mask

# Callers of one busy spell fare alike, so they are not independent trials. Long batches of
# consecutive callers nearly are: this is the method of batch means.
BATCHES = 12
FALSE_ALARMS = 0.01  # at most this share of a sound centre's reports has any finding


class Evidence(NamedTuple):
    calls: int
    share: float  # of callers to whom the thing happened
    sound_share: float  # to whom it would at a sound centre
    standard_error: float

    @property
    def excess(self) -> float:
        return self.share - self.sound_share

    def is_beyond_chance(self, tests: int) -> bool:
        """`tests` is how many such shares the report looks at: each is a chance of a fluke."""
        errors = float(stdtrit(BATCHES - 1, 1 - FALSE_ALARMS / tests))
        return self.excess > errors * self.standard_error


def weigh(happened: Floats | Mask, weights: Floats | Mask, sound_share: Floats | float) -> Evidence:
    """Each array has an entry for each caller, in order of time. A weight of zero leaves one out.

    `happened` is the caller's weight where the thing happened, and otherwise zero.
    """
    counted = weights > 0
    if not counted.any():
        return Evidence(0, 0.0, 0.0, 0.0)
    sound = np.broadcast_to(sound_share, len(counted))[counted]
    events, sizes = happened[counted].astype(float), weights[counted].astype(float)
    total, count = sizes.sum(), len(sizes)
    share = events.sum() / total
    batches = np.bincount(np.arange(count) * BATCHES // count, events - share * sizes)
    # Twelve batches may agree by luck, so independent callers set a floor.
    variance = max(batches @ batches * BATCHES / (BATCHES - 1), sizes**2 @ (sound * (1 - sound)))
    return Evidence(count, float(share), float(sizes @ sound / total), float(variance**0.5 / total))
