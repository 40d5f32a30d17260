import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites.records.hours import Closure, SiteHours, Timetable
from sites.records.public_holidays import PublicHolidays, countries, only_regional, regions
from sites.records.spans import parse_day

BERLIN = ZoneInfo("Europe/Berlin")


def at(text):
    """Berlin's clock, unless the text gives an offset."""
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=BERLIN)).timestamp()


def daily(text, **more):
    return Timetable(BERLIN, (parse_day(text),) * 7, **more)


def weekdays(text, **more):
    return Timetable(BERLIN, (parse_day(text),) * 5 + ((), ()), **more)


def closure(starts, ends):
    return Closure(datetime.fromisoformat(starts), datetime.fromisoformat(ends))


def test_a_queue_is_open_from_its_opening_until_just_before_its_closing():
    hours = weekdays("9-12, 13-17")
    times = ["08:59:59", "09:00", "11:59:59", "12:00", "13:00", "17:00"]
    found = [hours.is_open(at(f"2026-12-18 {time}")) for time in times]
    assert found == [False, True, True, False, True, False]
    assert hours.next_opening(at("2026-12-18 12:10")) == at("2026-12-18 13:00")
    assert hours.next_opening(at("2026-12-18 17:00")) == at("2026-12-21 09:00")


def test_a_night_belongs_to_the_day_on_which_it_begins():
    hours = weekdays("22:00-06:00", holidays={date(2026, 12, 16)})
    assert hours.is_open(at("2026-12-16 05:00"))  # Tuesday's night
    assert not hours.is_open(at("2026-12-17 05:00"))  # the holiday's
    assert hours.is_open(at("2026-12-19 05:00"))  # Friday's
    assert not hours.is_open(at("2026-12-21 05:00"))


def test_midnight_is_no_opening_for_a_queue_that_stays_open():
    hours = weekdays("all day")
    assert hours.opened_at(at("2026-12-14 00:01")) == at("2026-12-14 00:00")
    assert hours.opened_at(at("2026-12-16 00:01")) == -np.inf


@pytest.mark.parametrize(
    ("span", "day", "opens", "closes"),
    [
        ("9-17", "2026-03-29", "2026-03-29 07:00Z", "2026-03-29 15:00Z"),
        ("9-17", "2026-10-25", "2026-10-25 08:00Z", "2026-10-25 16:00Z"),
        ("22:00-06:00", "2026-03-28", "2026-03-28 21:00Z", "2026-03-29 04:00Z"),  # 7 hours
        ("22:00-06:00", "2026-10-24", "2026-10-24 20:00Z", "2026-10-25 05:00Z"),  # 9 hours
        ("02:30-04:00", "2026-03-29", "2026-03-29 01:00Z", "2026-03-29 02:00Z"),  # no 02:30
        ("02:30-04:00", "2026-10-25", "2026-10-25 00:30Z", "2026-10-25 03:00Z"),  # two of them
    ],
)
def test_hours_follow_the_clock_when_it_changes(span, day, opens, closes):
    hours = daily(span)
    assert hours.open_periods(at(opens) - 7200, at(closes) + 7200) == [(at(opens), at(closes))]
    assert datetime.fromtimestamp(at(opens), BERLIN).date().isoformat() == day


def test_public_holidays_are_those_of_the_region_less_those_worked():
    bavaria, epiphany = PublicHolidays("DE", "BY"), date(2027, 1, 6)
    assert epiphany in bavaria
    assert epiphany not in PublicHolidays("DE", "BE")
    assert epiphany not in PublicHolidays("DE", "BY", frozenset(["Epiphany"]))
    assert (countries()["DE"], regions("DE")["BY"]) == ("Germany", "Bayern")
    easter = weekdays("9-17", holidays=bavaria)
    assert easter.next_opening(at("2027-03-25 18:00")) == at("2027-03-30 09:00")


@pytest.mark.parametrize(
    ("country", "worked", "day"),
    [
        ("US", "Independence Day", "2027-07-05"),
        ("US", "New Year's Day", "2027-12-31"),  # for the next year's
        ("GB", "Boxing Day", "2027-12-28"),
        ("JE", "Christmas Day", "2027-12-27"),  # "(substitute day)"
        ("KR", "Christmas Day", "2027-12-27"),  # "Alternative holiday for"
        ("JP", "Constitution Day", "2026-05-06"),  # "Substitute Holiday"
        ("HK", "The Day following Mid-Autumn Festival", "2029-09-24"),
        ("CO", "Epiphany", "2027-01-11"),  # it moves to a Monday
        ("TR", "Eid al-Fitr", "2040-10-08"),  # "(estimated)"
        ("AE", "Eid al-Fitr (estimated)", "2024-04-10"),  # ticked before it was announced
    ],
)
def test_a_worked_holiday_is_worked_in_any_year_under_any_name(country, worked, day):
    day = date.fromisoformat(day)
    assert day in PublicHolidays(country, worked=frozenset(["Labor Day"]))
    assert day not in PublicHolidays(country, worked=frozenset([worked]))


def test_the_observed_day_alone_can_be_worked():
    holidays = PublicHolidays("US", worked=frozenset(["Christmas Day (observed)"]))
    assert (date(2027, 12, 24) in holidays, date(2027, 12, 25) in holidays) == (False, True)


def test_what_a_whole_country_lacks_is_known():
    today = date(2027, 1, 1)
    assert only_regional("GB", today)["Easter Monday"] == {"England", "Northern Ireland", "Wales"}
    assert next(iter(only_regional("CH", today))) == "Good Friday"
    assert only_regional("IE", today) == {}


def test_hours_on_holidays_do_not_open_a_day_that_is_always_closed():
    hours = weekdays("9-17", holidays=PublicHolidays("DE"), on_holidays=parse_day("10-12"))
    assert hours.open_periods(at("2026-12-25"), at("2026-12-28")) == [
        (at("2026-12-25 10:00"), at("2026-12-25 12:00"))
    ]


def test_a_process_loads_the_holidays_of_no_country_that_it_does_not_need():
    code = (
        "import sys; from sites.records.public_holidays import PublicHolidays;"
        "assert 'holidays' not in sys.modules; PublicHolidays('DE', 'BY').in_year(2027);"
        "print(*(m for m in sys.modules if m.startswith('holidays.countries.')))"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert loaded.split() == [b"holidays.countries.germany"]


def test_a_closure_cuts_what_it_covers_however_long():
    hours = daily("9-17", closures=(closure("2026-08-03 12:00", "2026-09-01 10:30"),))
    assert hours.is_open(at("2026-08-03 11:59"))
    assert hours.next_opening(at("2026-08-03 12:00")) == at("2026-09-01 10:30")
    assert daily("").next_opening(at("2026-08-03")) is None


@given(
    st.lists(st.tuples(st.integers(0, 240), st.integers(1, 90)), max_size=12), st.integers(0, 240)
)
def test_many_closures_close_just_the_hours_that_one_of_them_covers(cuts, asked):
    def clock(hour):
        return datetime.fromisoformat("2026-06-01") + timedelta(hours=hour)

    hours = daily("9-17", closures=tuple(Closure(clock(h), clock(h + n)) for h, n in cuts))
    is_open = [9 <= h % 24 < 17 and not any(0 <= h - s < n for s, n in cuts) for h in range(400)]
    times = at("2026-06-01") + 3600.0 * np.arange(400)
    assert hours.is_open(times).tolist() == is_open
    assert hours.next_opening(times[asked]) == times[is_open.index(True, asked)]


def test_the_work_of_an_answer_does_not_grow_with_the_closures(monkeypatch):
    instant, asked = Timetable.instant, []
    monkeypatch.setattr(Timetable, "instant", lambda *a: (asked.append(1), instant(*a))[1])
    days = [datetime.fromisoformat("2026-06-01") + timedelta(n) for n in range(1001)]
    hours = daily("9-17", closures=tuple(map(Closure, days, days[1:])))
    assert hours.next_opening(at("2026-06-01 12:00")) is None
    assert hours.next_opening(at("2028-06-01 12:00")) == at("2029-02-25 09:00")
    assert len(asked) < 100


def test_silence_counts_from_the_earliest_opening_of_the_queues_that_are_open():
    hours, now = SiteHours(daily("9-17"), {"early": daily("8-10")}), at("2026-12-18 09:05")
    assert hours.open_for_seconds(["sales"], now) == 300
    assert hours.open_for_seconds(["sales", "early"], now) == 3900
    assert hours.open_for_seconds(["sales", "early"], at("2026-12-18 07:00")) == 0
    assert SiteHours().open_for_seconds(["sales"], now) == np.inf


@given(st.lists(st.integers(0, 20 * 48), min_size=1, max_size=20))
def test_one_instant_and_many_get_the_answer_that_the_clock_gives(half_hours):
    hours = weekdays("00:00-01:30, 9-12, 20:00-24:00")
    times = at("2026-10-15") + 1800.0 * np.array(half_hours)
    clocks = [datetime.fromtimestamp(time, UTC).astimezone(BERLIN) for time in times]
    of_day = [(clock.weekday(), clock.hour + clock.minute / 60) for clock in clocks]
    expected = [day < 5 and not (1.5 <= hour < 9 or 12 <= hour < 20) for day, hour in of_day]
    assert hours.is_open(times).tolist() == [hours.is_open(t) for t in times.tolist()] == expected
    assert hours.opened_at(times).tolist() == [hours.opened_at(t) for t in times.tolist()]
