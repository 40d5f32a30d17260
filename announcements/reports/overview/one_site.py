"""The overview of one site's report, or a backtest's, as plain data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Any

import numpy as np

from announcements.measures.findings import Judgement, ServiceGoal, groups_of
from announcements.measures.groups import local_days_and_hours
from announcements.measures.measure import Measure, Sums
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import FEW_CALLS, Row
from announcements.reports.overview import figures, verdicts
from announcements.reports.overview.figures import REPLAYED, TOLD
from sites.records.calls import Floats
from sites.records.layout import Layout

LINE_TABLES = ("overview", "overview_by_queue", "overview_by_class")
# The part of a summary from which its narration can be made.
OPENING_KEYS = (
    *("subject", "first_day", "last_day", "timezone", "notes", "verdict", "compared_with"),
    *("service_level_seconds", "links", "callbacks", *LINE_TABLES, "told_and_waited", "actions"),
    *("feed_problems", "verdicts", "overview_by_day", "usual_rule"),
    *("side_by_side", "incumbent_by_class"),
)


@dataclass(frozen=True)
class Circumstances:
    """What a site knows beyond the period's own calls. A backtest knows none of it."""

    lines_before: Sequence[Row] = ()  # of every line table, in the period compared with
    compared_with: str = ""  # as in “the week before”
    problems: Sequence[Row] = ()
    goal: ServiceGoal = field(default_factory=ServiceGoal)
    links: Mapping[str, str] = field(default_factory=dict)  # addresses, by the page's name
    callbacks: Sequence[Row] = ()


def by_local_day(seen: Outcomes, zone: tzinfo) -> Outcomes:
    """With each day's own weights, so that a range is the sum of its days' reports."""
    return seen.refitted(local_days_and_hours(_arrivals(seen), zone)[0])


def was_announced(sums: Sums) -> bool:
    """More than a few test calls heard Holdcast."""
    return sums.asked - sums.no_figure >= min(FEW_CALLS, max(sums.calls / 2, 1))


def opening(
    seen: Outcomes,
    layout: Layout,
    zone: tzinfo,
    by_day: bool,
    known: Circumstances,
    basis: str = TOLD,
) -> dict[str, Any]:
    """`seen` has the first row of each visit."""
    lines = _Lines(seen, layout, basis, known.goal.seconds)
    judgement = Judgement(lines.groups, known.goal, zone, basis == REPLAYED)
    before = {(row["queue"], row["class"]): row for row in known.lines_before}
    tables: dict[str, list[Row]] = {name: [] for name in LINE_TABLES}
    for group, row in zip(lines.groups, lines.of_groups(), strict=True):
        kind = "class" if row["class"] else "" if row["queue"] is None else "queue"
        row |= verdicts.marks(judgement, group, row)
        row |= figures.changes(row, before.get((row["queue"], row["class"])))
        tables[f"overview_by_{kind}" if kind else "overview"].append(row)
    whole, (total,) = lines.groups[0].measure, tables["overview"]
    total["told_scope"] = _scope(whole.by_day(zone))
    days = [
        {"class": None, "day": day.isoformat()} | verdicts.marks(own, own.groups[0], row) | row
        for day, row in (lines.of_days(zone) if by_day else ())
        if (own := judgement.days.get(day, judgement))
    ]
    return {
        **verdicts.both(judgement, total, known.problems),
        "compared_with": known.compared_with if before else "",
        "service_level_seconds": known.goal.seconds,
        "links": dict(known.links),
        **tables,
        "overview_by_day": days,
        "told_and_waited": figures.told_and_waited(whole, zone, by_day),
        "actions": verdicts.actions(judgement, known.problems, known.links),
        "feed_problems": list(known.problems),
        "callbacks": list(known.callbacks),
    }


def bare_lines(seen: Outcomes, layout: Layout) -> list[Row]:
    """Of a period that is only compared with."""
    return list(_Lines(seen, layout, TOLD, ServiceGoal().seconds).of_groups())


class _Lines:
    """The measures of the whole, each queue and each class, as spoken and before rounding."""

    def __init__(self, seen: Outcomes, layout: Layout, basis: str, quick_seconds: int) -> None:
        self._basis, self._layout, has_queued = basis, layout, np.isfinite(seen.queued_at)
        self._ranks, self._times = seen.rank[has_queued], seen.queued_at[has_queued]
        self.groups, self._unrounded = (
            groups_of(layout, Measure.split(each, seen.rank, quick_seconds, _arrivals(seen)))
            for each in (seen, seen.telling(seen.estimate_seconds))
        )

    def of_groups(self) -> Iterator[Row]:
        layout = self._layout
        names = [
            (None, None),
            *((None, queue) for queue in layout.queue_names if len(layout.queue_names) > 1),
            *zip(layout.labels, (queue or None for queue in layout.queues), strict=True),
        ]
        calls = np.bincount(self._ranks, minlength=len(layout))
        for (label, queue), group, exact in zip(names, self.groups, self._unrounded, strict=True):
            count = int(calls[list(group.members)].sum())
            line = figures.line(self._basis, count, group.measure, exact.measure)
            yield {"class": label, "queue": queue} | line

    def of_days(self, zone: tzinfo) -> Iterator[tuple[date, Row]]:
        """Those with calls that count."""
        days, _ = local_days_and_hours(self._times, zone)
        unrounded = self._unrounded[0].measure.by_day(zone)
        for day, spoken in self.groups[0].measure.by_day(zone).items():
            calls = int((days == day.toordinal()).sum())
            yield day, figures.line(self._basis, calls, spoken, unrounded[day])


def _arrivals(seen: Outcomes) -> Floats:
    """A call belongs to the day on which it queued, even if it was told after midnight."""
    return np.where(np.isnan(seen.queued_at), seen.asked_at, seen.queued_at)


def _scope(days: Mapping[date, Measure]) -> str:
    """When callers heard Holdcast, if that was not on every day."""
    some = [day for day, own in days.items() if own.total.asked > own.total.no_figure]
    most = [day for day in some if was_announced(days[day].total)] or some
    if len(most) in (0, len(days)):
        return ""
    when = f"on {most[0]:%-d %b}" if len(most) == 1 else f"on {len(most)} of {len(days)} days"
    return f"{when} only" if most == some else f"mostly {when}"
