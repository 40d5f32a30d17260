"""Today's announcements against the waits that followed, as charts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from announcements.board.figures import Figures
from announcements.board.quarter_hours import QUARTER_SECONDS, midnight
from announcements.board.rating import off_target
from announcements.evaluation.scoring import ratio
from announcements.models.board import QuarterHour
from sites.models import CallClass, Queue, Site

MOST_CHARTS = 6
_MOST_POINTS = 32


class ClassDay(NamedTuple):
    call_class: CallClass | None  # None: all together
    announcements: int  # the first of each ended wait, with a figure
    fallbacks: int
    callers: int  # those of them who were answered
    gave_up: int
    coverage: float | None
    target: float | None
    chart: dict[str, Any] | None
    off_target: float | None = None

    @property
    def verdict(self) -> str:
        if self.off_target is None:
            return "too few to judge"
        if self.off_target:
            return "below target" if self.off_target < 0 else "above target"
        return "on target"


def class_days(site: Site, now: datetime, queue: Queue | None = None) -> list[ClassDay]:
    """As last counted. One for each class or, if they are many, one for all."""
    classes = list((queue or site).classes.select_related("queue"))
    start, is_pooled = midnight(site, now), len(classes) > MOST_CHARTS
    rows = QuarterHour.objects.filter(site=site, start__range=(start, now), call_class__in=classes)
    quarters: dict[int | None, dict[datetime, list[Figures]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for pk, at, numbers in rows.values_list("call_class", "start", "numbers"):
        quarters[None if is_pooled else pk][at].append(Figures.of(numbers))
    if is_pooled:
        return [_day(None, quarters[None], start)]
    return [_day(each, quarters[each.pk], start) for each in classes]


def _day(
    call_class: CallClass | None, quarters: Mapping[datetime, Sequence[Figures]], start: datetime
) -> ClassDay:
    totals = {at: Figures.total(parts) for at, parts in quarters.items()}
    day = Figures.total(totals.values())
    counts = day.told, day.fallbacks, day.answered, day.told - day.answered
    told, fallbacks, answered, gone = map(int, counts)
    shown = {at: figures for at, figures in totals.items() if figures.answered}
    chart = _chart(shown, start) if shown else None
    shares = day.coverage, day.target
    return ClassDay(call_class, told, fallbacks, answered, gone, *shares, chart, off_target(day))


def _chart(quarters: Mapping[datetime, Figures], start: datetime) -> dict[str, Any]:
    span, quarter = max(quarters) - min(quarters), timedelta(seconds=QUARTER_SECONDS)
    step = next((n * quarter for n in (1, 2) if span <= n * quarter * _MOST_POINTS), 4 * quarter)
    slots = defaultdict(list)
    for at, figures in quarters.items():
        slots[(at - start) // step].append(figures)
    points = {
        slot: Figures.total(slots.get(slot, ())) for slot in range(min(slots), max(slots) + 1)
    }
    starts = (start.timestamp() + slot * step.total_seconds() for slot in points)
    return {
        "kind": "toldAndWaited",
        "labels": [f"{datetime.fromtimestamp(at, start.tzinfo):%H:%M}" for at in starts],
        "told": [ratio(each.told_seconds_total, each.answered) for each in points.values()],
        "waited": [ratio(each.waited_seconds_total, each.answered) for each in points.values()],
    }
