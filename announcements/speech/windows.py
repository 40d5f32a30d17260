"""The window within which a caller is told that they will be rung back."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from announcements.speech.rounding import Quantile, ladder, round_to_step
from announcements.speech.wording import DEFAULT_STEPS_SECONDS, Wording

_START_FRACTILE = 0.1
_HOURS_SECONDS = (5400, *range(7200, 6 * 3600 + 1, 3600))


class Window(NamedTuple):
    low_seconds: Any  # zero where only the end is spoken
    high_seconds: Any
    estimate_seconds: Any = None  # the end before it was rounded


def window_of(wording: Wording, quantile: Quantile, correction: Any = 1.0) -> Window:
    """For one caller or an array of them. `correction` is a factor on the end."""
    share, steps = wording.callback_fractile, _steps(wording)

    def end(fractile: float) -> Any:
        return quantile(fractile) * correction

    estimate = end(share)
    high = round_to_step(estimate, share, end, steps)
    starts = np.array([0, *steps])
    start = np.minimum(quantile(_START_FRACTILE), high - 1)
    low = starts[starts.searchsorted(start, "right") - 1]
    return Window(low, high, estimate) if np.ndim(low) else Window(int(low), high, float(estimate))


@lru_cache(maxsize=256)
def _steps(wording: Wording) -> tuple[int, ...]:
    """A promise needs an end, so its steps go on above the ceiling."""
    above = (s for s in DEFAULT_STEPS_SECONDS + _HOURS_SECONDS if s > wording.ceiling_seconds)
    return (*ladder(wording.steps_seconds, wording.floor_seconds, wording.ceiling_seconds), *above)
