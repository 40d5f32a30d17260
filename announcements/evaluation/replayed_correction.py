"""Takes a correction through the ticks that the live path would."""

from collections.abc import Sequence

import numpy as np

from announcements.answering.quantile_tracker import Correction, Observations, tick_at
from announcements.measures.groups import split
from announcements.measures.outcomes import Span
from sites.records.calls import Floats, Mask
from sites.state.moment import QueueRules


class ReplayedCorrection:
    def __init__(self, class_count: int, rules: QueueRules, untrusted: Sequence[Span] = ()) -> None:
        self._correction, self._rules, self._untrusted = Correction(class_count), rules, untrusted
        self._pending: Observations | None = None  # figures whose calls have not yet ended

    def factors(self, uncorrected: Observations, teaches: Mask) -> Floats:
        """For asks that are no earlier than any before them."""
        pending = self._pending or uncorrected.take(slice(0))
        lessons = Observations._make(map(np.concatenate, zip(uncorrected, pending, strict=True)))
        teaches = np.append(teaches, np.ones(len(pending.track), bool))
        teaching = np.flatnonzero(teaches & lessons.usable(self._rules, self._untrusted))
        learned = {tick: teaching[own] for tick, own in lessons.take(teaching).by_tick()}
        asked = dict(split(tick_at(uncorrected.since).astype(np.int64)))
        factors, told, last = np.ones(len(uncorrected.track)), lessons.told_seconds, max(asked)
        for tick in sorted(tick for tick in {*asked, *learned} if tick <= last):
            if tick in learned:
                self._correction.learn(lessons.take(learned.pop(tick)), tick)
            if (own := asked.get(tick)) is not None:
                factors[own] = self._correction.factor(lessons.track[own])
                told[own] = np.minimum(told[own] * factors[own], self._rules.max_wait_seconds)
        self._pending = lessons.take(np.concatenate([teaching[:0], *learned.values()]))
        return factors
