"""The opening of one site's report, or a backtest's, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from announcements.evaluation.scoring import Row
from announcements.reports.overview import figures, rules
from announcements.reports.overview.advice import Adviser
from announcements.reports.overview.callers import Experience, groups
from announcements.reports.overview.rules import ServiceGoal
from sites.records.layout import Layout

LINE_TABLES = ("overview", "overview_by_queue", "overview_by_class")
# The part of a summary from which its opening can be shown.
OPENING_KEYS = (
    *("subject", "first_day", "last_day", "timezone", "notes", "verdict", "compared_with"),
    *("service_level_seconds", "links", *LINE_TABLES, "told_and_waited", "actions"),
    "feed_problems",
)


@dataclass(frozen=True)
class Circumstances:
    """What a site knows beyond the period's own calls. A backtest knows none of it."""

    lines_before: Sequence[Row] = ()  # of every line table, in the period compared with
    compared_with: str = ""  # as in “the week before”
    problems: Sequence[Row] = ()
    goal: ServiceGoal = field(default_factory=ServiceGoal)
    links: Mapping[str, str] = field(default_factory=dict)  # addresses, by the page's name


def opening(
    seen: Experience, layout: Layout, zone: tzinfo, by_day: bool, known: Circumstances
) -> dict[str, Any]:
    by_group = {group: seen.among(group.ranks) for group in groups(layout)}
    findings = rules.find(by_group, known.goal)
    before = {(row["queue"], row["class"]): row for row in known.lines_before}
    tables: dict[str, list[Row]] = {name: [] for name in LINE_TABLES}
    for group, own in by_group.items():
        row = {"class": group.label, "queue": group.queue, "mark": rules.mark(group, own, findings)}
        row |= figures.line(own, known.goal.seconds)
        tables[group.table].append(
            row | figures.changes(row, before.get((group.queue, group.label)))
        )
    adviser = Adviser(by_group, findings, known.problems, known.goal, zone, known.links)
    return {
        "verdict": adviser.verdict(tables["overview"][0]),
        "compared_with": known.compared_with if before else "",
        "service_level_seconds": known.goal.seconds,
        "links": dict(known.links),
        **tables,
        "told_and_waited": list(figures.told_and_waited(seen, zone, by_day)),
        "actions": adviser.actions(),
        "feed_problems": list(known.problems),
    }


def bare_lines(seen: Experience, layout: Layout) -> list[Row]:
    """Of a period that is only compared with."""
    return [
        {"class": group.label, "queue": group.queue}
        | figures.line(seen.among(group.ranks), ServiceGoal().seconds)
        for group in groups(layout)
    ]
