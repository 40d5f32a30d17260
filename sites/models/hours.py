"""When a site's queues are open."""

from datetime import datetime, time, timedelta
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from sites.models.scoping import ScopedModel
from sites.models.sites import Queue, Site, restamp_site
from sites.records import hours
from sites.records.public_holidays import PublicHolidays, countries, regions
from sites.records.spans import UnclearHoursError, format_day, parse_day

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_YEARS = range(2000, 2100)
_LAST_MINUTE = time(23, 59)  # a browser offers no 24:00, so this stands for it


def validate_day(text: str) -> None:
    try:
        parse_day(text)
    except ValueError as error:
        raise ValidationError(str(error)) from None


def _day(label: str | None = None, help_text: str = "") -> "models.CharField[str, str]":
    return models.CharField(
        label, max_length=200, blank=True, validators=[validate_day], help_text=help_text
    )


class OpeningHours(ScopedModel):
    """The week of one queue or, with no queue, of all those that have none of their own."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="opening_hours")
    queue = models.ForeignKey(Queue, models.CASCADE, null=True, blank=True, related_name="+")
    monday = _day()
    tuesday = _day()
    wednesday = _day()
    thursday = _day()
    friday = _day()
    saturday = _day()
    sunday = _day()
    country = models.CharField("public holidays of", max_length=2, blank=True)
    region = models.CharField(max_length=64, blank=True)
    on_holidays = _day("hours on public holidays", "Leave it empty to stay closed on them.")
    worked_holidays = ArrayField(models.TextField(), default=list, blank=True)  # by name

    class Meta:
        verbose_name = verbose_name_plural = "opening hours"
        ordering = ["site_id", models.F("queue_id").asc(nulls_first=True)]
        constraints = [
            models.UniqueConstraint(
                fields=["site", "queue"], nulls_distinct=False, name="opening_hours_once"
            )
        ]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return f"{self.site}, queue {self.queue}" if self.queue else str(self.site)

    def save(self, *args: Any, **kwargs: Any) -> None:
        """Raises `ValueError` for hours that cannot be read, which would fail every request."""
        for name in (*WEEKDAYS, "on_holidays"):
            setattr(self, name, format_day(parse_day(getattr(self, name))))
        if self.country and self.country not in countries():
            raise ValueError(f"No public holidays are known for the country “{self.country}”.")
        super().save(*args, **kwargs)

    def clean(self) -> None:
        if self.region and not (
            self.country in countries() and self.region in regions(self.country)
        ):
            raise ValidationError({"region": "Choose a region of the country, or none."})

    @property
    def holidays(self) -> PublicHolidays | None:
        worked = frozenset(self.worked_holidays)
        return PublicHolidays(self.country, self.region, worked) if self.country else None

    @property
    def week(self) -> tuple[hours.Day, ...]:
        return tuple(map(self.day, WEEKDAYS))

    def day(self, name: str) -> hours.Day:
        try:
            return parse_day(getattr(self, name))
        except UnclearHoursError as error:  # it went round `save`, and callers must be answered
            return error.readings[0]


class Closure(ScopedModel):
    """A one-off closing of one queue or, with no queue, of the whole site."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="closures")
    queue = models.ForeignKey(Queue, models.CASCADE, null=True, blank=True, related_name="+")
    first_day = models.DateField()
    from_time = models.TimeField(null=True, blank=True)  # empty: from the start of the day
    last_day = models.DateField()
    until_time = models.TimeField(null=True, blank=True)  # empty: until the end of the day
    reason = models.CharField(max_length=100, blank=True)

    class Meta:
        ordering = ["site_id", "first_day", "pk"]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        first, last = (f"{day:%a} {day.day} {day:%b %Y}" for day in (self.first_day, self.last_day))
        start = f"{self.from_time:%H:%M}" if self.from_time else ""
        end = f"{self.until_time:%H:%M}" if self.until_time else ""
        if first == last:
            return f"{first}, {start or '00:00'} to {end or '24:00'}" if start or end else first
        return f"{first} {start}".strip() + f" to {last} {end}".rstrip()

    def clean(self) -> None:
        days = {"first_day": self.first_day, "last_day": self.last_day}
        if odd := [name for name, day in days.items() if day and day.year not in _YEARS]:
            raise ValidationError({odd[0]: "Give a year from 2000 to 2099."})
        if all(days.values()) and self.period.ends <= self.period.starts:
            fault = "The closure must end after it starts."
            if self.last_day < self.first_day:
                raise ValidationError({"last_day": fault})
            raise ValidationError({"until_time": f"{fault} For a night, give the last day too."})

    @property
    def is_over(self) -> bool:
        return self.period.ends <= self._clock_now()

    @property
    def has_begun(self) -> bool:
        return self.period.starts <= self._clock_now()

    def _clock_now(self) -> datetime:
        return timezone.localtime(timezone=self.site.zone).replace(tzinfo=None)

    @property
    def period(self) -> hours.Closure:
        until = None if self.until_time and self.until_time >= _LAST_MINUTE else self.until_time
        ends = datetime.combine(self.last_day, until or time())
        return hours.Closure(
            datetime.combine(self.first_day, self.from_time or time()),
            ends + timedelta(days=until is None),
        )
