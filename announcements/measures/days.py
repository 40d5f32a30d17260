"""A site's local days, which may last 23 or 25 hours."""

from collections.abc import Iterator
from datetime import date, datetime, time, tzinfo

from sites.records.calls import Floats


def day_start(day: date, zone: tzinfo) -> float:
    return datetime.combine(day, time(), zone).timestamp()


def local_days(times: Floats, zone: tzinfo) -> Iterator[tuple[date, slice]]:
    """Each day that holds some of the sorted `times`, and which they are."""
    first = 0
    while first < len(times):
        day = datetime.fromtimestamp(times[first], zone).date()
        end = max(int(times.searchsorted(day_start(day + day.resolution, zone))), first + 1)
        yield day, slice(first, end)
        first = end
