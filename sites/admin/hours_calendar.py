"""Opening hours in words: a week in short, the state now, and the coming days as they will be."""

from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from itertools import groupby
from typing import NamedTuple

from sites.figures import listed
from sites.models import OpeningHours
from sites.models.hours import WEEKDAYS
from sites.records.hours import Day, Timetable
from sites.records.public_holidays import PublicHolidays, countries, only_regional, regions
from sites.records.spans import by_daylight, day_in_words, format_day

DAYS_SHOWN = 14
_MOST_NAMED = 3


class CalendarDay(NamedTuple):
    day: date
    hours: str  # empty if closed
    note: str


def week_lines(
    row: OpeningHours, say: Callable[[Day], str] = format_day
) -> Iterator[tuple[str, str]]:
    for days, day in _like_days(row):
        yield days, say(day) or "Closed"
    if row.country:
        place = countries().get(row.country, row.country)
        place += f", {regions(row.country).get(row.region, row.region)}" * bool(row.region)
        worked = f" (usual hours on {', '.join(row.worked_holidays)})" * bool(row.worked_holidays)
        yield f"Public holidays of {place}", f"{say(row.day('on_holidays')) or 'Closed'}{worked}"


def week_in_words(row: OpeningHours) -> str:
    return "; ".join(map(": ".join, week_lines(row, day_in_words)))


def _like_days(row: OpeningHours) -> Iterator[tuple[str, Day]]:
    for day, group in groupby(WEEKDAYS, key=row.day):
        first, *rest = (name.title() for name in group)
        yield f"{first} to {rest[-1]}" if rest else first, day


def cautions(row: OpeningHours, today: date) -> list[str]:
    """What is stored, and may not be what was meant."""
    days = [*_like_days(row), ("Public holidays", row.day("on_holidays"))]
    found = [f"{name}: {day_in_words(day)}. {slip}" for name, day in days if (slip := slip_in(day))]
    return [*filter(None, [*found, regional_warning(row.country, row.region, today)])]


def slip_in(day: Day) -> str:
    other = by_daylight(day)
    return f"If you mean the afternoon, write {format_day(other)}." if other else ""


def regional_warning(country: str, region: str, today: date) -> str:
    if region or country not in countries() or not (lacking := only_regional(country, today)):
        return ""
    every = len(regions(country))
    names = []
    for name, places in lacking.items():
        many = f"{len(places)} of {every} regions"
        names.append(f"{name} ({many if len(places) > _MOST_NAMED else ', '.join(sorted(places))})")
    return (
        f"{countries()[country]} as a whole lacks its regions' own holidays. You keep your usual "
        f"hours on {listed(names, _MOST_NAMED)}. Choose your region to close on its holidays too."
    )


def state_now(timetable: Timetable | None, now: datetime) -> str:
    if timetable is None or timetable.is_open(now.timestamp()):
        return "Open"
    opens_at = timetable.next_opening(now.timestamp())
    if opens_at is None:
        return "Closed, with no opening in the next year"
    opens = datetime.fromtimestamp(opens_at, timetable.zone)
    year = f" {opens.year}" * (opens - now > timedelta(days=180))
    return f"Closed until {opens:%a} {opens.day} {opens:%b}{year}, {opens:%H:%M}"


def coming_days(timetable: Timetable, now: datetime) -> list[CalendarDay]:
    today = now.astimezone(timetable.zone).date()
    return [_day(timetable, today + timedelta(number)) for number in range(DAYS_SHOWN)]


def _day(timetable: Timetable, day: date) -> CalendarDay:
    midnight = datetime.combine(day, time())
    next_midnight = midnight + timedelta(days=1)
    start, end = timetable.instant(midnight), timetable.instant(next_midnight)

    def clock(at: float) -> str:
        return "24:00" if at == end else f"{datetime.fromtimestamp(at, timetable.zone):%H:%M}"

    spans = [
        f"{clock(opens)}-{clock(closes)}" for opens, closes in timetable.open_periods(start, end)
    ]
    holidays = timetable.holidays
    notes = [*holidays.names_on(day)] if isinstance(holidays, PublicHolidays) else []
    if timetable.closures_between(midnight, next_midnight):
        notes.append("One-off closure")
    return CalendarDay(day, ", ".join(spans), "; ".join(notes))
