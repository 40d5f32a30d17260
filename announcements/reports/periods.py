"""Spans of a site's local days, and which of them a report may cover."""

from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.utils import timezone

from announcements.measures.days import day_start
from sites.models import Site

DAY = timedelta(days=1)
MAX_DAYS = 366
MAX_RANGE_CALLS = 2_000_000  # a range is replayed in memory
_EARLIEST = date(1971, 1, 1)


class Period(NamedTuple):
    first_day: date
    last_day: date

    @classmethod
    def of(cls, report: Any) -> "Period":
        return cls(report.first_day, report.last_day)

    @property
    def name(self) -> str:
        """In the names of files."""
        return "_".join(dict.fromkeys(map(str, self)))

    def seconds(self, site: Site) -> tuple[float, float]:
        """Its start, and the start of the day after it."""
        return day_start(self.first_day, site.zone), day_start(self.last_day + DAY, site.zone)

    def instants(self, site: Site) -> tuple[datetime, datetime]:
        since, until = self.seconds(site)
        return datetime.fromtimestamp(since, UTC), datetime.fromtimestamp(until, UTC)

    def count_calls(self, site: Site) -> int:
        since, until = self.instants(site)
        return site.calls.filter(queued_at__gte=since, queued_at__lt=until).count()

    def narrowed(self, site: Site, max_calls: int) -> "Period":
        """Halved towards its last day until it holds no more calls than that, or is one day."""
        if self.first_day >= self.last_day or self.count_calls(site) <= max_calls:
            return self
        half = (self.last_day - self.first_day).days // 2 * DAY
        return Period(self.last_day - half, self.last_day).narrowed(site, max_calls)


def today(site: Site) -> date:
    return timezone.localdate(timezone=site.zone)


def check_days(site: Site, period: Period) -> None:
    """For a period of any length. Raises `ValidationError`, naming the field."""
    first, last = period
    if first < _EARLIEST:
        raise ValidationError({"first_day": f"Give a day from {_EARLIEST} on."})
    if last > today(site):
        field = "first_day" if first > today(site) else "last_day"
        raise ValidationError({field: f"This day has not begun: it is {today(site)} at the site."})
    if last < first:
        raise ValidationError({"last_day": "The last day is before the first."})


def check_period(site: Site, period: Period) -> None:
    """For a report. Raises `ValidationError`, naming the field."""
    check_days(site, period)
    first, last = period
    if (last - first).days >= MAX_DAYS:
        raise ValidationError({"last_day": f"A report covers at most {MAX_DAYS} days."})
    if first != last and period.count_calls(site) > MAX_RANGE_CALLS:
        cause = f"A range holds at most {MAX_RANGE_CALLS:,} calls. Choose a shorter one."
        raise ValidationError({"last_day": cause})
