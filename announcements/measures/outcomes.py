"""The one table of what callers were told and then waited, and the one rule for which count."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from announcements.measures.groups import split
from announcements.measures.patience import Patience
from announcements.measures.scoring import cost
from sites.records.calls import Calls, Floats, Ints, Mask
from sites.records.events import Outcome
from sites.state.moment import QueueRules

Span = tuple[float, float]  # from and until, in Unix seconds

# "You will be answered shortly" is kept by an answer within this.
SHORTLY_SECONDS = 20


class Exclusion(IntEnum):
    """Why a call does not count."""

    NONE = 0
    NEVER_QUEUED = 1
    NO_EXIT = 2  # still holding, or the exit was lost
    CLOSED = 3  # joined or gave up while the queue was closed, or waited across a closure
    UNTRUSTED = 4  # waited while the feed could not be trusted


class Result(IntEnum):
    """What became of an announcement."""

    NOT_COUNTED = 0
    NO_FIGURE = 1
    NO_PROMISE = 2  # nobody can outwait "more than 30 minutes"
    NO_WAIT = 3
    NO_WAIT_BUT_HELD = 4
    IN_TIME = 5
    LATE = 6  # still unanswered when the time was up, however the wait then ended
    LEFT_EARLY = 7  # stopped holding before the time was up, so the wait is unknown


def trusted(since: Floats, until: Floats, untrusted: Sequence[Span]) -> Mask:
    """Which of these stretches of time touch none of the spans."""
    clear = np.ones(len(since), bool)
    for start, end in untrusted:
        clear &= (until < start) | (since >= end)
    return clear


def exclusions(calls: Calls, rules: QueueRules, untrusted: Sequence[Span] = ()) -> Ints:
    """An `Exclusion` for each call. A caller who takes a callback was seen holding until then."""
    outcome = np.where(calls.took_callback, Outcome.LEFT, calls.outcome)
    held = replace(calls, exited_at=calls.held_until, outcome=outcome)
    # A visit whose exit was lost is closed as `left` when its call id comes back.
    is_stale = (calls.outcome == Outcome.LEFT) & (held.wait_seconds > rules.lost_seconds)
    reasons = {
        Exclusion.NEVER_QUEUED: np.isnan(held.queued_at),
        Exclusion.NO_EXIT: (outcome == Outcome.WAITING) | is_stale,
        Exclusion.CLOSED: ~rules.hours.waited_while_open(held),
        Exclusion.UNTRUSTED: ~trusted(held.queued_at, held.exited_at, untrusted),
    }
    return _first_that_applies(reasons, Exclusion.NONE)


def counted(calls: Calls, rules: QueueRules, untrusted: Sequence[Span] = ()) -> Mask:
    """The calls that may be judged, or learned from."""
    return exclusions(calls, rules, untrusted) == Exclusion.NONE.value


# What each column holds for a visit that was told nothing.
_UNTOLD = {
    **dict.fromkeys(("asked_at", "gamma", "told_seconds", "estimate_seconds"), math.nan),
    **dict.fromkeys(("is_lower_bound", "is_learned", "is_fallback"), False),
    "is_first": True,
}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A row is an announcement with its visit. Either of the two may be missing."""

    rank: Ints
    queued_at: Floats  # NaN if the caller never queued
    held_until: Floats  # the exit, or the taking of a callback; infinite while unknown
    outcome: Ints  # an `Outcome`; that of a callback may come long after `held_until`
    took_callback: Mask
    exclusion: Ints  # an `Exclusion`
    stratum: Ints  # the key of the row's `patience`: its rank, unless `refitted` says otherwise
    is_first: Mask  # of its visit, which has exactly one such row
    asked_at: Floats  # NaN if nothing was asked
    gamma: Floats
    told_seconds: Floats  # as spoken: zero for no wait, and NaN for no figure
    estimate_seconds: Floats  # the same before rounding
    is_lower_bound: Mask  # the words were "more than"
    is_learned: Mask  # the figure came from the estimator that learns
    is_fallback: Mask
    extra: Mapping[str, Any]  # further columns, by name
    ring_seconds: float
    patience: Mapping[int, Patience]

    @classmethod
    def of(cls, calls: Calls, rules: QueueRules, untrusted: Sequence[Span] = ()) -> "Outcomes":
        """A row for each call, with nothing told yet."""
        visits = calls.rank, calls.queued_at, calls.held_until, calls.outcome, calls.took_callback
        told: Any = {name: np.broadcast_to(value, len(calls)) for name, value in _UNTOLD.items()}
        told |= {"extra": {}, "ring_seconds": rules.ring_seconds, "patience": {}}
        return cls(*visits, exclusions(calls, rules, untrusted), calls.rank, **told).refitted()

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """Each part keeps its own patience. Extra columns are dropped."""
        columns: Any = {n: np.concatenate([getattr(p, n) for p in parts]) for n in _COLUMNS}
        count = len(parts)
        strata = [part.stratum.astype(int) * count + place for place, part in enumerate(parts)]
        patience = {
            key * count + place: curve
            for place, part in enumerate(parts)
            for key, curve in part.patience.items()
        }
        columns["stratum"] = np.concatenate(strata)
        return replace(parts[0], **columns, extra={}, patience=patience)

    def __len__(self) -> int:
        return len(self.rank)

    def __getitem__(self, rows: slice | Mask | Ints) -> "Outcomes":
        """The rows keep their weights, so the measures of parts add up to that of the whole."""
        rows = np.flatnonzero(rows) if isinstance(rows, np.ndarray) and rows.dtype == bool else rows
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return replace(self, **columns, extra={n: each[rows] for n, each in self.extra.items()})

    def firsts(self) -> "Outcomes":
        return self if self.is_first.all() else self[self.is_first]

    def having(self, **columns: Any) -> "Outcomes":
        """With other columns. One value stands for every row."""
        given: Any = {name: np.broadcast_to(value, len(self)) for name, value in columns.items()}
        return replace(self, **given)

    def telling(self, seconds: Floats) -> "Outcomes":
        """The same callers, had they been promised these figures."""
        told = self.having(told_seconds=seconds, estimate_seconds=seconds, is_lower_bound=False)
        # These take time to work out, and do not depend on the figure.
        vars(told).update(seen_seconds=self.seen_seconds, answer_weight=self.answer_weight)
        return told

    def as_worked_out(self) -> "Outcomes":
        """As if every figure had been spoken. As loaded, a caller on trial was told no figure."""
        names = [name for name in _COLUMNS if f"worked_out_{name}" in self.extra]
        return self.having(**{name: self.extra[f"worked_out_{name}"] for name in names})

    def refitted(self, strata: Ints | None = None) -> "Outcomes":
        """With patience estimated from these rows: by class, and within it by `strata`."""
        keys = self.rank
        if strata is not None and len(self):
            keys = keys + (int(keys.max()) + 1) * np.unique(strata, return_inverse=True)[1]
        rows = np.flatnonzero(self.is_first & self.counts)
        held, answered = self.held_seconds[rows], self.answered[rows]
        patience = {key: Patience(held[own], answered[own]) for key, own in split(keys[rows])}
        return replace(self, stratum=keys, patience=patience)

    @property
    def at(self) -> Floats:
        """When the wait that the row is about began. An IVR may ask before it queues the caller."""
        return np.fmax(self.queued_at, self.asked_at)

    @cached_property
    def counts(self) -> Mask:
        return self.exclusion == Exclusion.NONE.value

    @cached_property
    def answered(self) -> Mask:
        """While holding."""
        return (self.outcome == Outcome.ANSWERED.value) & ~self.took_callback

    @property
    def hung_up(self) -> Mask:
        return (self.outcome == Outcome.ABANDONED.value) & ~self.took_callback

    @property
    def held_seconds(self) -> Floats:
        return self.held_until - self.queued_at

    @cached_property
    def seen_seconds(self) -> Floats:
        """How long the caller held after being told. An answer within ring time is no wait."""
        at_once = self.answered & (self.held_seconds <= self.ring_seconds)
        return np.where(at_once, 0.0, np.maximum(self.held_until - self.at, 0.0))

    @cached_property
    def result(self) -> Ints:
        told, seen = self.told_seconds, self.seen_seconds
        results = {
            Result.NOT_COUNTED: ~self.counts,
            Result.NO_FIGURE: np.isnan(told),
            Result.NO_PROMISE: self.is_lower_bound,
            Result.NO_WAIT_BUT_HELD: (told == 0) & (seen > SHORTLY_SECONDS),
            Result.NO_WAIT: told == 0,
            Result.LATE: np.where(self.answered, seen > told, seen >= told),
            Result.IN_TIME: self.answered,
        }
        return _first_that_applies(results, Result.LEFT_EARLY)

    @property
    def is_late(self) -> Mask:
        return np.isin(self.result, (Result.LATE, Result.NO_WAIT_BUT_HELD))

    @cached_property
    def weight(self) -> Floats:
        """Of a row that is in time or late: the callers it stands for. Otherwise zero.

        It is one over the chance of holding until the result shows (Robins and Rotnitzky, 1992).
        """
        due_seconds = self.at - self.queued_at + self.told_seconds
        of_late = self._weights(self.result == Result.LATE.value, due_seconds)
        return of_late + self.answer_weight * (self.result == Result.IN_TIME.value)

    @cached_property
    def answer_weight(self) -> Floats:
        """Of an answered caller: those who would have waited as long. Otherwise zero."""
        return self._weights(self.counts & self.answered, self.held_seconds)

    @property
    def costs(self) -> Floats:
        """Weighted, with β = 1. No figure counts as a figure of zero."""
        waits = np.where(self.answer_weight > 0, self.seen_seconds, 0.0)
        costs = cost(waits, np.fmax(self.told_seconds, 0.0), self.gamma)
        return np.fmax(costs, 0.0) * self.answer_weight

    def _weights(self, chosen: Mask, until_seconds: Floats) -> Floats:
        weights, rows = chosen.astype(float), np.flatnonzero(chosen)
        since_seconds = self.at - self.queued_at
        for key, places in split(self.stratum[rows]):
            if patience := self.patience.get(key):
                own = rows[places]
                weights[own] = patience(since_seconds[own]) / patience(until_seconds[own])
        return np.maximum(weights, chosen)


_COLUMNS = [field.name for field in fields(Outcomes)][:-3]


def _first_that_applies(cases: Mapping[Any, Mask], otherwise: IntEnum) -> Ints:
    return np.select(list(cases.values()), list(map(np.int8, cases)), np.int8(otherwise))
