import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites.records.spans import UnclearHoursError, day_in_words, format_day, parse_day, read_day

WAYS = {
    "09:00-17:00": [
        *("9-17", "9am-5pm", "9-5pm", "9am-5", "9a-5p", "0900-1700", "900-1700", "9h-17h"),
        *("9 a.m. – 5 P.M.", "from 9 until 17", "9.00 bis 17.00 Uhr", "9:00:00-17:00:00"),
        *("9\xa0am\xa0—\xa05\u202fpm", "\u200e9\u221217\u200b", "９：００～１７：００"),
        *("9\u201117", "09:00 am - 05:00", "09:00-05:00 pm", "9 -- 17."),
    ],
    "09:00-12:00, 13:00-17:00": [
        *("9-12, 1-5", "9-12 1-5", "9-12/1-5", "9-noon and 1-5", "9am-12, 1-5pm", "13-17;9-12"),
        *("09:00-12:00, 1:00-5:00", "9h-12h 13h-17h", "9 AM–12 PM, 1–5 PM", "9-12 & 1pm-5"),
        "de 9 a 12 y de 13 a 17",
    ],
    "09:00-13:00, 14:00-18:00": ["9-1, 2-6", "9-1pm, 2-6"],
    "08:00-12:00, 12:30-16:30": ["8-12, 12:30-4:30"],
    "09:30-17:00": ["9h30-17h", "9 h 30 à 17 h", "9.30am to 5pm"],
    "09:00-12:00": ["9-12", "9-noon", "9 to 12 noon", "9-12pm"],
    "12:00-20:00": ["noon-8", "12-8pm", "midday till 8pm"],
    "18:00-23:00": ["6pm-11"],
    "18:00-24:00": ["6pm-12am", "6pm to midnight", "18-0", "18:00-23:59"],
    "22:00-06:00": ["22-6", "22:00-6:00", "10pm-6", "22h-6h", "2200-0600"],
    "00:00-06:00, 22:00-24:00": ["22-24, 0-6"],
    "06:00-14:00": ["6-14"],
    "01:00-05:00": ["1am-5am"],
    "09:00-05:00": ["9am-5am"],
    "00:00-24:00": [
        *("All day", "24/7", "24 x 7", "24h", "Open 24 hours", "0-24", "00:00-23:59"),
        *("00:00:00-23:59:59", "12am-11:59pm", "00:01-23:59"),
    ],
    "": ["Closed", "–", "\xa0", "closed all day", "n/a"],
}


@pytest.mark.parametrize("meant", WAYS)
def test_a_day_is_read_as_people_write_it(meant):
    for typed in (meant, *WAYS[meant]):
        assert format_day(read_day(typed)) == format_day(parse_day(typed)) == meant, typed


@pytest.mark.parametrize(
    ("typed", "choices"),
    [
        ("9-5", ["09:00-17:00", "09:00-05:00", "21:00-05:00"]),
        ("8.30-5", ["08:30-17:00", "08:30-05:00", "20:30-05:00"]),
        ("10-2", ["10:00-14:00", "10:00-02:00", "22:00-02:00"]),
        ("11-10", ["11:00-22:00", "11:00-10:00", "23:00-10:00"]),
        ("1-5", ["13:00-17:00", "01:00-05:00", "01:00-17:00"]),
        ("1-5pm", ["13:00-17:00", "01:00-17:00"]),
        ("7-11", ["07:00-11:00", "07:00-23:00"]),
        ("8-8", ["08:00-20:00", "00:00-24:00"]),
        ("6pm-12pm", ["18:00-24:00", "18:00-12:00"]),
        ("0900-0500", ["09:00-17:00", "09:00-05:00"]),
        ("09:00-12:00, 01:00-05:00", ["09:00-12:00, 13:00-17:00", "01:00-05:00, 09:00-12:00"]),
        ("9-13, 2-6", ["09:00-13:00, 14:00-18:00", "02:00-06:00, 09:00-13:00"]),
        ("00:00-00:00", ["00:00-24:00"]),
    ],
)
def test_a_day_that_could_mean_two_things_is_asked_about(typed, choices):
    with pytest.raises(UnclearHoursError, match=f"Write “?{choices[0]}") as raised:
        read_day(typed)
    assert [*map(format_day, raised.value.readings)] == choices


def test_a_program_s_hours_are_by_the_24_hour_clock_where_that_is_plausible():
    assert format_day(parse_day("8-10")) == "08:00-10:00"
    assert format_day(parse_day("05-11")) == "05:00-11:00"
    assert format_day(parse_day("09:00-12:00, 01:00-05:00")) == "01:00-05:00, 09:00-12:00"
    for typed in ("9-5", "9:00-5:30", "1-5", "6-10pm"):
        with pytest.raises(ValueError, match="two ways"):
            parse_day(typed)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        *((typed, "no clock shows") for typed in ("9:60-17:00", "9-25", "13pm-2pm", "24-7")),
        ("9am-9am", "no length"),
        *(
            (typed, "like 09:00-17:00")
            for typed in ("mornings", "9", "8.5-17", "9-12-1-5", "9-17 except 12-13", "9-17 EST")
        ),
    ],
)
def test_a_day_that_is_wrong_is_refused(typed, cause):
    with pytest.raises(ValueError, match=cause):
        read_day(typed)


def test_a_day_is_said_back_in_words():
    said = day_in_words(read_day("12-14:05, 22-0:30"))
    assert said == "Noon to 2:05 pm and 10 pm to 12:30 am the next day"


HOURS = st.sampled_from([*map(str, range(25)), "01", "09"])
ENDINGS = st.sampled_from(["", "", ":00", ".30", "30", ":59", ":01", "h", "am", "pm", ":30 pm"])
TIMES = st.builds(str.__add__, HOURS, ENDINGS) | st.sampled_from(["noon", "midnight"])


@given(st.lists(st.builds("{}-{}".format, TIMES, TIMES), min_size=1, max_size=3))
def test_whatever_is_read_or_offered_reads_back_the_same_with_no_question(spans):
    try:
        days = [read_day(", ".join(spans))]
    except ValueError as error:
        days = getattr(error, "readings", [])
    for day in days:
        assert read_day(format_day(day)) == parse_day(format_day(day)) == day


@given(st.integers(7, 11), st.integers(12, 14), st.integers(0, 2), st.integers(1, 5))
def test_a_day_with_a_lunch_break_needs_no_am_or_pm(opens, lunch, pause, afternoon):
    hours = [opens, lunch, lunch + pause, lunch + pause + afternoon]
    day = read_day("{}-{}, {}-{}".format(*(hour % 12 or 12 for hour in hours)))
    assert [minute / 60 for span in day for minute in span] == hours
