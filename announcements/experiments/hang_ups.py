"""The rate at which callers hang up as they hold."""

from typing import NamedTuple

import numpy as np

from sites.records.calls import Floats, Mask

_BANDS = 12
_ROUND_SECONDS = np.array([5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1800])
_FEWEST_CALLERS, _FEWEST_MINUTES = 30, 5  # in a band, for its rate to be shown


class HangUpRates(NamedTuple):
    """A value for each band of time. NaN where too few callers held through it."""

    middle_seconds: Floats
    per_minute: Floats
    low: Floats
    high: Floats


def band_edges(since: Floats, until: Floats) -> Floats:
    """Round times, zero among them, that take in most of these stretches."""
    first, last = min(np.quantile(since, 0.1), 0), max(np.quantile(until, 0.98), 1)
    place = min(int(_ROUND_SECONDS.searchsorted((last - first) / _BANDS)), len(_ROUND_SECONDS) - 1)
    step = float(_ROUND_SECONDS[place])
    return np.arange(np.floor(first / step), np.ceil(last / step) + 1) * step


def hang_up_rates(since: Floats, until: Floats, hung_up: Mask, edges: Floats) -> HangUpRates:
    """Hang-ups over the time for which callers held in each band, with a Poisson interval."""
    held = np.array([np.maximum(np.minimum(until, edge) - since, 0).sum() for edge in edges])
    callers = np.sort(since).searchsorted(edges[1:]) - np.sort(until).searchsorted(edges[:-1])
    minutes = np.where(callers >= _FEWEST_CALLERS, np.diff(held) / 60, np.nan)
    minutes[minutes < _FEWEST_MINUTES] = np.nan
    count = np.histogram(until[hung_up], edges)[0]
    # The root of a Poisson count has a standard deviation of one half.
    low, high = np.maximum(np.sqrt(count) - 0.98, 0) ** 2, (np.sqrt(count + 1) + 0.98) ** 2
    middles = (edges[:-1] + edges[1:]) / 2
    return HangUpRates(middles, count / minutes, low / minutes, high / minutes)
