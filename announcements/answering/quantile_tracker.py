"""The correction that keeps coverage at γ as a centre drifts. No Django.

Each class has a factor on its figures for each band of time already held, and one on its promises
of callbacks. Each is a *track*. The factor's logarithm rises by step × γ when a caller outlasts the
figure, and falls by step × (1 − γ) when one is answered within it. It therefore comes to rest only
where coverage is γ (quantile tracking: Gibbs and Candès, 2021).

Factors change at ticks of the clock, and learn only from waits whose end is known. So an outage
teaches nothing, and the live path and a replay can arrive at the very same factors.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from announcements.measures.groups import split
from announcements.measures.outcomes import Span, trusted
from sites.records.calls import Floats, Ints, Mask
from sites.state.moment import QueueRules, Value

TICK_SECONDS = 300
FEED_DELAY_SECONDS = 60  # an exit that is reported later than this may be passed over
_BAND_STARTS = np.array([30.0, 90.0, 150.0, 210.0, 270.0])  # seconds held; the first starts at 0
BANDS = len(_BAND_STARTS) + 1
_TRACKS = BANDS + 1  # of a class; the last is for promises

# The step is this over the root of a track's recent callers: many callers need only a small one.
_STEP_SCALE, _LARGEST_STEP, _RECENT_SECONDS = 0.08, 0.02, 2 * 86400.0
_FEW = 5  # answers in a tick, which show how far the errors spread
_SPREADS, _LEAST_SPREAD = 3.0, 0.01
_LIMIT = math.log(2.0)
# A factor stays this near its own average over the last hours, so a bad hour cannot take it far.
_REACH, _AVERAGE_SECONDS = 0.15, 4 * 3600.0

# Patience is a life table over these spans after the announcement. They are short, because many
# callers take a callback at the very moment that it is offered.
_SPAN_STARTS = np.r_[0:200:10, 200:400:20, 400:600:50, 600, 750, 900:1800:300, 1800:4201:600]
_SPAN_SECONDS = np.diff(_SPAN_STARTS, append=7200)
_PATIENCE_CALLERS = 3000.0  # that it remembers
_CREDITED_CALLERS = 1.0  # as if so many had held throughout
_MOST_WEIGHT = 25.0  # callers that one may stand for


def tick_at(now: Value) -> Value:
    """When the factors in force at `now` were set."""
    return now // TICK_SECONDS * TICK_SECONDS


def track_of(rank: Value, held_seconds: Value) -> Value:
    return rank * _TRACKS + _BAND_STARTS.searchsorted(held_seconds, "right")


def promise_track(rank: Value) -> Value:
    return rank * _TRACKS + BANDS


class Observations(NamedTuple):
    """Figures that were given, each with how the wait then ended."""

    track: Ints
    gamma: Floats
    told_seconds: Floats
    since: Floats  # when the wait that the figure was about began
    exited_at: Floats  # or took a callback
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
        tracks = class_count * _TRACKS
        self.log_factor, self.average, self.callers, self.learned_at = np.zeros((4, tracks))
        self.drag = np.zeros(tracks)  # callers in a tick over `_steady_moves`, in the last hours
        self.ended, self.unanswered = np.zeros((2, tracks, len(_SPAN_STARTS)))

    def factor(self, track: Value) -> Value:
        return np.exp(self.log_factor[track])

    def learn(self, lessons: Observations, tick: float) -> None:
        tracks, own = np.unique(lessons.track, return_inverse=True)
        counts, elapsed = np.bincount(own), tick - self.learned_at[tracks]
        waits = np.maximum(lessons.exited_at - lessons.since, 0.0)
        kept, ends = np.exp(-counts / _PATIENCE_CALLERS)[:, None], (lessons.track, _span(waits))
        for table, count in ((self.ended, 1.0), (self.unanswered, 1.0 - lessons.answered)):
            table[tracks] *= kept
            np.add.at(table, ends, count)
        missed = waits > lessons.told_seconds
        # One who gave up sooner shows nothing. Those who held on stand in for such callers.
        weights = self._weights(tracks, own, np.minimum(waits, lessons.told_seconds))
        # A cap on each weight would cut misses more than hits. This cuts both alike.
        weights /= np.maximum(self._weights(tracks, own, lessons.told_seconds) / _MOST_WEIGHT, 1)
        pulls = weights * np.where(missed, lessons.gamma, (lessons.gamma - 1) * lessons.answered)
        callers = self.callers[tracks] * np.exp(-elapsed / _RECENT_SECONDS) + counts
        # A step that followed each tick's own errors would weigh some hours more than others.
        drag = counts / _steady_moves(lessons, waits, own)
        fading = np.exp(-elapsed / _AVERAGE_SECONDS)
        self.drag[tracks] = drag = drag + (self.drag[tracks] - drag) * fading
        steps = np.minimum(_STEP_SCALE / np.sqrt(callers), _LARGEST_STEP)
        steps /= np.maximum(steps * drag, 1.0)
        before = self.log_factor[tracks]
        average = before + (self.average[tracks] - before) * fading
        least, most = np.maximum(average - _REACH, -_LIMIT), np.minimum(average + _REACH, _LIMIT)
        moved = before + steps * np.bincount(own, pulls)
        self.log_factor[tracks] = np.minimum(np.maximum(moved, least), most)
        self.average[tracks], self.callers[tracks], self.learned_at[tracks] = average, callers, tick

    def _weights(self, tracks: Ints, own: Ints, seconds: Floats) -> Floats:
        """One over the share who hold so long. `own` is each caller's place in `tracks`."""
        ended, gave_up = self.ended[tracks], self.unanswered[tracks]
        holding = ended[:, ::-1].cumsum(axis=1)[:, ::-1] - (ended - gave_up) / 2
        hazards, span = -np.log1p(-gave_up / (holding + _CREDITED_CALLERS)), _span(seconds)
        unspent = 1.0 - (seconds - _SPAN_STARTS[span]) / _SPAN_SECONDS[span]
        hazard = hazards.cumsum(axis=1)[own, span] - unspent * hazards[own, span]
        return np.exp(hazard)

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
                # Release d1044ff kept patience under other names, and had no track for promises.
                if hasattr(correction, name):
                    stored = tuple(map(slice, np.shape(values)))
                    getattr(correction, name)[_tracks(rank)][stored] = values
        return correction


def _steady_moves(lessons: Observations, waits: Floats, own: Ints) -> Floats:
    """By track, the most that the steps of one tick may add up to.

    In a long line of a large centre, figures are right to a few percent, and a change of the factor
    shows only several ticks later. A larger move would then overshoot for ever.
    """
    is_known = lessons.answered & (lessons.told_seconds > 0)
    errors = np.log((waits + 1.0) / (np.fmax(lessons.told_seconds, 0.0) + 1.0))
    known = np.bincount(own, is_known)
    mean, square, seconds = (
        np.bincount(own, is_known * x) / np.maximum(known, 1.0) for x in (errors, errors**2, waits)
    )
    # The errors' mean is left out: a step that depended on it would favour hits or misses.
    spread = np.sqrt(np.maximum(square - mean**2, _LEAST_SPREAD**2))
    return np.where(known >= _FEW, _SPREADS * spread / (1.0 + seconds / TICK_SECONDS), np.inf)


def _tracks(rank: int) -> slice:
    return slice(rank * _TRACKS, (rank + 1) * _TRACKS)


def _span(seconds: Floats) -> Ints:
    return _SPAN_STARTS.searchsorted(seconds, "right") - 1
