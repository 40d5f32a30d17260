"""The correction that keeps coverage at γ as a centre drifts. No Django.

Each class has a factor on its figures for each band of time already held: a *track*. The factor's
logarithm rises by step × γ when a caller outlasts the figure, and falls by step × (1 − γ) when one
is answered within it. It therefore comes to rest only where coverage is γ (quantile tracking:
Gibbs and Candès, 2021).

Factors change at ticks of the clock, and learn only from calls whose exit is known. So an outage
teaches nothing, and the live path and a replay can arrive at the very same factors.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from announcements.estimators.archive import Span, trusted
from announcements.evaluation.patience import LEAST_PATIENCE
from announcements.measures.groups import split
from sites.records.calls import Floats, Ints, Mask
from sites.state.moment import QueueRules, Value

TICK_SECONDS = 300
FEED_DELAY_SECONDS = 60  # an exit that is reported later than this may be passed over
_BAND_STARTS = np.array([30.0, 90.0, 150.0, 210.0, 270.0])  # seconds held; the first starts at 0
BANDS = len(_BAND_STARTS) + 1

# The step is this over the root of a track's recent callers: many callers need only a small one.
_STEP_SCALE, _LARGEST_STEP, _RECENT_SECONDS = 0.08, 0.02, 2 * 86400.0
_LIMIT = math.log(2.0)
# A factor stays this near its own average over the last hours, so a bad hour cannot take it far.
_REACH, _AVERAGE_SECONDS = 0.15, 4 * 3600.0

# Patience is a rate of giving up in each of these spans after the announcement.
_SPAN_EDGES = np.array([0, 10, 20, 40, 60, 90, 120, 180, 240, 360, 600, 900, 1800, math.inf])
_SPAN_STARTS, _SPAN_SECONDS = _SPAN_EDGES[:-1], np.diff(_SPAN_EDGES)
_PATIENCE_CALLERS = 3000.0  # that it remembers
_CREDITED_SECONDS = 5 * np.minimum(_SPAN_SECONDS, 900)  # as if five callers had held throughout


def tick_at(now: Value) -> Value:
    """When the factors in force at `now` were set."""
    return now // TICK_SECONDS * TICK_SECONDS


def track_of(rank: Value, held_seconds: Value) -> Value:
    return rank * BANDS + _BAND_STARTS.searchsorted(held_seconds, "right")


class Observations(NamedTuple):
    """Figures that were given, each with how the wait then ended."""

    track: Ints
    gamma: Floats
    told_seconds: Floats
    since: Floats  # when the wait that the figure was about began
    exited_at: Floats
    answered: Mask

    def take(self, rows: Any) -> "Observations":
        return Observations(*(column[rows] for column in self))

    def usable(self, rules: QueueRules, untrusted: Sequence[Span]) -> Mask:
        has_exit = self.exited_at - self.since < rules.max_wait_seconds
        return has_exit & trusted(self.since, self.exited_at, untrusted)

    def by_tick(self) -> Iterator[tuple[int, Ints]]:
        """Each tick at which some are learned, and which."""
        ticks = -((self.exited_at + FEED_DELAY_SECONDS) // -TICK_SECONDS) * TICK_SECONDS
        return split(ticks.astype(np.int64))


class Correction:
    """Every array has a row for each track."""

    def __init__(self, class_count: int) -> None:
        tracks = class_count * BANDS
        self.log_factor, self.average, self.callers, self.learned_at = np.zeros((4, tracks))
        self.held_seconds, self.gave_up = np.zeros((2, tracks, len(_SPAN_STARTS)))

    def factor(self, track: Value) -> Value:
        return np.exp(self.log_factor[track])

    def learn(self, lessons: Observations, tick: float) -> None:
        tracks, own = np.unique(lessons.track, return_inverse=True)
        counts, elapsed = np.bincount(own), tick - self.learned_at[tracks]
        waits = np.maximum(lessons.exited_at - lessons.since, 0.0)
        self._learn_patience(lessons, waits, tracks, counts)
        missed = waits > lessons.told_seconds
        # One who gave up sooner shows nothing. Those who held on stand in for such callers.
        weights = self._weights(lessons.track, np.minimum(waits, lessons.told_seconds))
        pulls = weights * np.where(missed, lessons.gamma, (lessons.gamma - 1) * lessons.answered)
        callers = self.callers[tracks] * np.exp(-elapsed / _RECENT_SECONDS) + counts
        steps = np.minimum(_STEP_SCALE / np.sqrt(callers), _LARGEST_STEP)
        before = self.log_factor[tracks]
        average = before + (self.average[tracks] - before) * np.exp(-elapsed / _AVERAGE_SECONDS)
        least, most = np.maximum(average - _REACH, -_LIMIT), np.minimum(average + _REACH, _LIMIT)
        moved = before + steps * np.bincount(own, pulls)
        self.log_factor[tracks] = np.minimum(np.maximum(moved, least), most)
        self.average[tracks], self.callers[tracks], self.learned_at[tracks] = average, callers, tick

    def _learn_patience(
        self, lessons: Observations, waits: Floats, tracks: Ints, counts: Ints
    ) -> None:
        kept = np.exp(-counts / _PATIENCE_CALLERS)[:, None]
        self.held_seconds[tracks] *= kept
        self.gave_up[tracks] *= kept
        np.add.at(self.held_seconds, lessons.track, _seconds_by_span(waits))
        spans = _SPAN_STARTS.searchsorted(waits, "right") - 1
        np.add.at(self.gave_up, (lessons.track, spans), 1.0 - lessons.answered)

    def _weights(self, tracks: Ints, seconds: Floats) -> Floats:
        """One over the share of callers who would hold for so long."""
        rates = self.gave_up[tracks] / (self.held_seconds[tracks] + _CREDITED_SECONDS)
        hazards = (rates * _seconds_by_span(seconds)).sum(axis=1)
        return np.exp(np.minimum(hazards, -math.log(LEAST_PATIENCE)))

    def as_numbers(self, keys: Sequence[str]) -> dict[str, Any]:
        """For JSON, under a key for each rank. A class that has taught nothing is left out."""
        return {
            key: {name: array[_tracks(rank)].tolist() for name, array in vars(self).items()}
            for rank, key in enumerate(keys)
            if self.callers[_tracks(rank)].any()
        }

    @classmethod
    def from_numbers(cls, numbers: Mapping[str, Any], keys: Sequence[str]) -> Self:
        correction = cls(len(keys))
        for rank, key in enumerate(keys):
            for name, values in numbers.get(key, {}).items():
                getattr(correction, name)[_tracks(rank)] = values
        return correction


def _tracks(rank: int) -> slice:
    return slice(rank * BANDS, (rank + 1) * BANDS)


def _seconds_by_span(seconds: Floats) -> Floats:
    return np.minimum(np.maximum(seconds[:, None] - _SPAN_STARTS, 0.0), _SPAN_SECONDS)
