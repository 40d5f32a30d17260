"""Past callers as the calibrated estimator saw them, beside what they then waited."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features import inputs, reading
from announcements.measures.groups import split, spread
from announcements.measures.outcomes import Span, counted
from sites.records.calls import Floats, Ints, Mask
from sites.records.events import Outcome
from sites.state.replay import ReplayMoment, Timeline

# A caller who holds is asked about once between each two of these, in seconds.
_HELD_SECONDS = np.array([3.0, 40.0, 90.0, 180.0, 360.0, 720.0, 1500.0, 3600.0, 10800.0])
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and need no random numbers


class _Columns(NamedTuple):
    rank: Ints
    inputs: Floats
    wait_seconds: Floats  # that remained; zero for a new caller who was answered within ring time
    gave_up: Mask | None = None  # the caller stopped holding then, so the wait was longer still


class Examples(_Columns):
    @classmethod
    def of(cls, moments: Sequence[ReplayMoment]) -> "Examples":
        return cls.join(cls.of_each(moments))

    @classmethod
    def of_each(cls, moments: Sequence[ReplayMoment]) -> list["Examples"]:
        """Like moments are read as one, since a moment costs as much again as 200 callers."""
        alike, seen = defaultdict(list), dict[ReplayMoment, Floats]()
        for moment in moments:
            alike[type(moment), moment.timeline, moment.rank].append(moment)
        for (kind, timeline, rank), parts in alike.items():
            now, rows = (np.concatenate([getattr(m, n) for m in parts]) for n in ("now", "rows"))
            ends = np.cumsum([len(part.rows) for part in parts])
            whole = compact_inputs(kind(timeline, rank, now, rows))
            seen |= dict(zip(parts, np.split(whole, ends[:-1]), strict=True))
        return [cls(np.full(len(m.rows), m.rank), seen[m], waits(m), _gave_up(m)) for m in moments]

    @classmethod
    def join(cls, parts: Iterable["Examples"]) -> "Examples":
        columns = zip(*((*part[:-1], part.censored) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def reading(self, name: str) -> Floats:
        """One feature. It is kept, for a day's examples serve the fits of many nights."""
        if name not in vars(self):
            vars(self)[name] = reading(self.inputs, name)
        return vars(self)[name]

    @property
    def is_new(self) -> Mask:
        return self.reading("caller.has_held") < 0.5

    @property
    def censored(self) -> Mask:
        return np.zeros(len(self.rank), bool) if self.gave_up is None else self.gave_up


class TrainingSet:
    """The examples of many days as one, with no copy of their inputs."""

    def __init__(self, days: Iterable[Examples]) -> None:
        self._days = list(days)
        self._starts = np.cumsum([0, *(len(day.rank) for day in self._days)])
        self.rank, self.wait_seconds, self.censored, self.is_new = (
            np.concatenate([getattr(day, name) for day in self._days])
            for name in ("rank", "wait_seconds", "censored", "is_new")
        )

    def reading(self, name: str) -> Floats:
        return np.concatenate([day.reading(name) for day in self._days])

    def inputs(self, rows: Ints) -> Floats:
        first = self._days[0].inputs
        found = np.empty((len(rows), first.shape[1]), first.dtype)
        for day, places in split(self._starts.searchsorted(rows, "right").astype(np.int16) - 1):
            found[places] = self._days[day].inputs.take(rows[places] - self._starts[day], axis=0)
        return found


def compact_inputs(moment: ReplayMoment) -> Floats:
    """Half precision is good to a fifth of a percent. Training takes them by the row."""
    return inputs(moment).astype(np.float16, order="C")


def waits(moment: ReplayMoment, until: Floats | None = None) -> Floats:
    """What remained of each wait. `until` is by call, and by default the end of holding."""
    calls = moment.timeline.calls
    ends = (calls.held_until if until is None else until)[moment.rows]
    return (ends - moment.now) * (ends - calls.queued_at[moment.rows] > moment.rules.ring_seconds)


def _gave_up(moment: ReplayMoment) -> Mask:
    calls = moment.timeline.calls
    return ((calls.outcome != Outcome.ANSWERED) | calls.took_callback)[moment.rows]


def sample(
    timeline: Timeline, start: float, end: float, most: int, untrusted: Sequence[Span] = ()
) -> list[ReplayMoment]:
    """New and holding callers, of at most `most` calls a class that came and went in the span.

    One who gave up within ring time is left out: nobody knows whether an agent was free.
    """
    calls, rules = timeline.calls, timeline.rules
    held_seconds = calls.held_until - calls.queued_at
    usable = (calls.queued_at >= start) & (calls.held_until < end)
    usable &= ((calls.outcome == Outcome.ANSWERED) & ~calls.took_callback) | (
        held_seconds > rules.ring_seconds
    )
    usable &= held_seconds <= rules.max_wait_seconds
    usable &= counted(calls, rules, untrusted)
    return moments_of(timeline, usable, most)


def moments_of(timeline: Timeline, chosen: Mask, most: int) -> list[ReplayMoment]:
    """When a caller is asked does not depend on how long the wait turned out to be."""
    ranks, moments = timeline.calls.rank, []
    for rank in np.unique(ranks[chosen]).tolist():
        rows = spread(np.flatnonzero(chosen & (ranks == rank)), most)
        share = np.arange(1, len(rows) + 1)[:, None] * _GOLDEN % 1.0
        held = _HELD_SECONDS[:-1] + share * np.diff(_HELD_SECONDS) + timeline.rules.ring_seconds
        holding = timeline.while_holding(rank, held.round().ravel(), rows.repeat(held.shape[1]))
        moments += [timeline.on_arrival(rank, rows), holding]
    return [moment for moment in moments if len(moment.rows)]
