"""Turns a site's stored hours and closures into timetables.

`Site` uses this, so it reaches their rows through the site and imports no model.
"""

from collections import defaultdict
from typing import Any

from sites.records import hours


def load_hours(site: Any) -> hours.SiteHours:
    """For many sites, prefetch `opening_hours__queue` and `closures__queue`."""
    rows = _with_queues(site, "opening_hours")
    closures = defaultdict(list)
    for row in _with_queues(site, "closures"):
        closures[_queue_name(row)].append(row.period)
    weeks = {_queue_name(row): row for row in rows}

    def timetable(queue: str | None) -> hours.Timetable:
        own = closures[None] if queue is None else closures[None] + closures[queue]
        if (row := weeks.get(queue) or weeks.get(None)) is None:
            return hours.Timetable(site.zone, closures=tuple(own))
        holidays = row.holidays or ()
        return hours.Timetable(site.zone, row.week, holidays, row.day("on_holidays"), tuple(own))

    named = {*weeks, *closures}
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
