"""Turns a site's stored hours and closures into timetables.

`Site` uses this, so it reaches their rows through the site and imports no model.
"""

from collections.abc import Sequence
from typing import Any

from sites.records import hours
from sites.records.spans import parse_day


def load_hours(site: Any) -> hours.SiteHours:
    """For many sites, prefetch `opening_hours__queue` and `closures__queue`."""
    rows = _with_queues(site, "opening_hours")
    closures = _with_queues(site, "closures")
    weeks = {_queue_name(row): row for row in rows}

    def timetable(queue: str | None) -> hours.Timetable:
        own = [row for row in closures if _queue_name(row) in (None, queue)]
        return _timetable(site, weeks.get(queue) or weeks.get(None), own)

    named = {*weeks, *map(_queue_name, closures)}
    return hours.SiteHours(
        timetable(None) if None in named else None,
        {queue: timetable(queue) for queue in named if queue is not None},
    )


def _with_queues(site: Any, relation: str) -> list[Any]:
    rows = getattr(site, relation).all()
    is_prefetched = relation in getattr(site, "_prefetched_objects_cache", {})
    return list(rows if is_prefetched else rows.select_related("queue"))


def _queue_name(row: Any) -> str | None:
    return row.queue.name if row.queue else None


def _timetable(site: Any, row: Any, closures: Sequence[Any]) -> hours.Timetable:
    periods = tuple(closure.period for closure in closures)
    if row is None:
        return hours.Timetable(site.zone, closures=periods)
    holidays = row.holidays or ()
    return hours.Timetable(site.zone, row.week, holidays, parse_day(row.on_holidays), periods)
