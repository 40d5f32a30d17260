"""A callback with its promise and what came of it, and the totals of many."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from announcements.measures.findings import FALSE_ALARMS, MARGIN
from announcements.measures.scoring import Row, ratio
from announcements.measures.shares import Share
from sites.records.callbacks import Attempts, callback_result
from sites.records.events import Outcome

# A caller is rung long before the window if by more than both of these, the first as a share.
_EARLY_SHARE, _EARLY_SECONDS = 0.25, 60.0


class Promise(NamedTuple):
    at: float  # Unix seconds
    low_seconds: float
    high_seconds: float
    share: float
    estimate_seconds: float = math.nan  # the end before it was rounded; an offer logs none

    @property
    def starts_at(self) -> float:
        return self.at + self.low_seconds

    @property
    def ends_at(self) -> float:
        return self.at + self.high_seconds

    def timing(self, rung_at: float) -> str:
        if self.starts_at - rung_at > max(_EARLY_SHARE * self.low_seconds, _EARLY_SECONDS):
            return "early"
        return "late" if rung_at > self.ends_at else "on_time"

    def corrected_seconds(self, floor_seconds: float, rung_at: float) -> float:
        """What the correction holds to the share. It is zero after an early call, which is a miss.

        No factor could shorten an end at the wording's floor, so under it the estimate counts.
        """
        if self.timing(rung_at) == "early":
            return 0.0
        is_spoken = self.high_seconds > floor_seconds or self.estimate_seconds >= floor_seconds
        return self.high_seconds if is_spoken else self.estimate_seconds


class Callback(NamedTuple):
    visit_id: int
    site_id: int
    call_id: str
    class_id: int
    taken_at: float
    exited_at: float  # infinite while the visit is open
    outcome: int
    attempts: Attempts
    promise: Promise | None
    as_of: float

    @property
    def result(self) -> str:
        return callback_result(self.outcome, self.attempts.latest, self.as_of - self.taken_at)

    @property
    def attempt_count(self) -> int:
        """An answer was an attempt, even if none was reported."""
        return max(self.attempts.number, int(self.outcome == Outcome.ANSWERED))

    @property
    def rung_at(self) -> float:
        """For the first time. Infinite if never. An agent who takes a callback dials at once."""
        answered_at = self.exited_at if self.outcome == Outcome.ANSWERED else math.inf
        return min(self.attempts.first_at or math.inf, answered_at)

    @property
    def timing(self) -> str:
        """`on_time`, `late` or `early`. Empty with no promise, or while it may yet be kept."""
        if self.promise is None:
            return ""
        if self.rung_at < math.inf:
            return self.promise.timing(self.rung_at)
        return "late" if min(self.exited_at, self.as_of) > self.promise.ends_at else ""

    @property
    def overdue_seconds(self) -> float:
        """Zero unless the promised time is up, and the caller is still to be rung."""
        is_owed = self.rung_at == math.inf and self.result == "pending"
        return max(self.as_of - self.promise.ends_at, 0.0) if is_owed and self.promise else 0.0

    @property
    def is_overdue(self) -> bool:
        return self.overdue_seconds > 0

    @property
    def saved_seconds(self) -> float:
        """Of hold: from hanging up until being on the line again."""
        if self.result != "reached":
            return 0.0
        back_at = self.attempts.latest_at if self.attempts.latest == "reached" else None
        return min(back_at or math.inf, self.exited_at) - self.taken_at


def callback_totals(callbacks: Sequence[Callback], offered: int) -> Row:
    """`callbacks` are in order of time. `offered` counts callers."""
    timings = [each.timing for each in callbacks]
    counts = Counter([*timings, *(each.result for each in callbacks)])
    judged = [each.promise for each in callbacks if each.promise and each.timing]
    missed = np.array([timing != "on_time" for timing in timings if timing], float)
    ones, hours = np.ones(len(judged)), len({promise.at // 3600 for promise in judged})
    misses = Share.of(missed, ones, ones, hours)
    target = ratio(sum(promise.share for promise in judged), len(judged))
    allowed = 1 - (target or 0.0)
    return {
        "offered": offered,
        "taken": len(callbacks),
        **{name: counts[name] for name in ("reached", "not_reached", "pending")},
        **{f"rung_{name}": counts[name] for name in ("on_time", "late", "early")},
        "kept_share": ratio(counts["on_time"], len(judged)),
        "promised_share": target,
        "is_short": misses.value > allowed + MARGIN and misses.chance_of(allowed) < FALSE_ALARMS,
        "attempts": sum(each.attempt_count for each in callbacks),
        "hold_saved_seconds": round(sum(each.saved_seconds for each in callbacks)),
    }


def added_totals(rows: Sequence[Row]) -> Row:
    """Of several `callback_totals`. Whether promises fall short is left for each to say."""
    judged = [row["rung_on_time"] + row["rung_late"] + row["rung_early"] for row in rows]
    promised = sum(n * (row["promised_share"] or 0.0) for n, row in zip(judged, rows, strict=True))
    sums = {name: sum(row[name] or 0 for row in rows) for name in callback_totals([], 0)}
    return sums | {
        "kept_share": ratio(sums["rung_on_time"], sum(judged)),
        "promised_share": ratio(promised, sum(judged)),
        "is_short": False,
    }
