"""Today's announcements against the waits that followed, as charts."""

from datetime import datetime
from typing import Any, NamedTuple

from announcements.board.marks import NO_CALLS, Standing
from announcements.board.quarter_hours import midnight, stored_measures
from announcements.measures.findings import Level
from announcements.measures.groups import QUARTER_SECONDS
from announcements.measures.measure import Measure
from sites.models import CallClass, Queue, Site

MOST_CHARTS = 6
_MOST_POINTS = 32


class ClassDay(NamedTuple):
    call_class: CallClass | None  # None: all together
    announcements: int  # the first of each ended wait, that promised a figure or no wait
    fallbacks: int
    callers: int  # those of them who were answered, whom the chart shows
    gave_up: int
    coverage: float | None
    target: float | None
    chart: dict[str, Any] | None
    off_target: float | None = None  # zero where no fault was found, and None on too few
    day: Standing = NO_CALLS

    @property
    def verdict(self) -> str:
        """Of coverage alone. Pages show `day.verdicts`."""
        if self.off_target is None:
            return "too few to judge"
        return (
            "below" if self.off_target < 0 else "above" if self.off_target else "on"
        ) + " target"


def class_days(site: Site, now: datetime, queue: Queue | None = None) -> list[ClassDay]:
    """As last counted. One for each class or, if they are many, one for all."""
    classes, stored = list((queue or site).classes.select_related("queue")), stored_measures([site])
    start = midnight(site, now)

    def class_day(call_class: CallClass | None, key: str) -> ClassDay:
        parts = (stored.get(each.pk, Measure()) for each in classes if call_class in (None, each))
        measure = Measure.sum(parts).between(start.timestamp(), now.timestamp() + 1)
        day = Standing.stored(site, key)
        sums, level = day.today, day.verdicts.truth.level
        told, answered = int(sums.told + sums.no_wait), int(sums.paired)
        counts = told, int(sums.fallbacks), answered, told - answered
        off = ((sums.coverage or 0) - (sums.target or 0)) * (level >= Level.MIXED)
        shown = sums.coverage, sums.target, _chart(measure, start)
        return ClassDay(call_class, *counts, *shown, off if level > Level.TOO_FEW else None, day)

    if len(classes) > MOST_CHARTS:
        return [class_day(None, f"queue {queue.pk}" if queue else "site")]
    return [class_day(each, f"class {each.pk}") for each in classes]


def _chart(measure: Measure, day_start: datetime) -> dict[str, Any] | None:
    shown = measure.starts[measure.columns.paired > 0]
    if not len(shown):
        return None
    first, last = int(shown.min()), int(shown.max())
    quarters = (last - first) / QUARTER_SECONDS
    step = QUARTER_SECONDS * next((n for n in (1, 2) if quarters <= n * _MOST_POINTS), 4)
    starts = range(first - (first - int(day_start.timestamp())) % step, last + 1, step)
    points = [measure.between(start, start + step).total for start in starts]
    return {
        "kind": "toldAndWaited",
        "labels": [f"{datetime.fromtimestamp(at, day_start.tzinfo):%H:%M}" for at in starts],
        "told": [point.paired_told_seconds for point in points],
        "waited": [point.paired_wait_seconds for point in points],
    }
