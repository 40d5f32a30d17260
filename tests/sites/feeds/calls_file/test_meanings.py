"""Headers by their words, units, rows that are no queue calls, and advice that is safe to take."""

from itertools import permutations

import pytest

from sites.feeds.calls_file.vocabulary import means
from sites.feeds.errors import FeedError
from sites.feeds.history.reader import ReadOptions, read_history
from tests.sites.feeds.calls_file.conftest import at, visits

DAY = "2025-03-18 09"
BOTH = [(30, "answered"), (40, "abandoned")]


def table(headers, *rows):
    """Each row begins with an arrival, a minute after the last."""
    lines = (f"{DAY}:{number:02}:00,{row}\n" for number, row in enumerate(rows))
    return f"{headers}\n{''.join(lines)}"


def waits(history):
    return [visit[3:] for visit in visits(history)]


def advice(read, text, flags=""):
    with pytest.raises(FeedError) as error:
        read(text, flags=flags)
    return str(error.value), dict(error.value.options), error.value.options


@pytest.mark.parametrize(
    ("field", "phrase"),
    [
        ("queued_at", "call entered queue time"),
        ("answered_at", "agent answered timestamp"),
        ("ended_at", "call ended at"),
        ("wait", "total queue wait seconds"),
        ("talk", "talk duration ms"),
        ("queue", "queue name"),
    ],
)
def test_a_header_means_the_same_in_any_order_case_and_joining(field, phrase):
    for words in permutations(phrase.split()):
        for joiner in ("", " ", "_", "-", "."):
            for case in (str.lower, str.upper, str.title):
                assert means(field, header := joiner.join(map(case, words))), header


@pytest.mark.parametrize("header", ["Average wait", "Min wait", "Hold time", "Estimated wait time"])
def test_other_words_make_another_thing(header):
    assert not means("wait", header)


@pytest.mark.parametrize(
    ("headers", "answered", "abandoned"),
    [
        ("call_started,call_answered,call_ended", f"{DAY}:00:30,{DAY}:05:00", f",{DAY}:01:40"),
        ("STARTEDCALL,AnsweredCallTime,end of call", "9:00:30,9:05:00", ",9:01:40"),
        ("Time Entered Queue,seconds_waited,Was Call Answered", "30,Y", "40,N"),
        ("start,MINUTESWAITED,result of call", "0.5,Answered", "0.666667,Abandoned in queue"),
        ("start,Time to Answer,Time to Abandon,Status", "30,,answered", ",40,abandoned"),
        ("start,wait,Answered", "30,1", "40,"),
        ("start,wait,Abandoned", "30.0,", "40.0,1.0"),
        ("TIMESTAMP,CALL TIME,wait,Abandoned", "00:05:00,30,", "00:00:50,40,1"),
    ],
)
def test_a_file_is_read_by_its_headers_words(read, headers, answered, abandoned):
    assert waits(read(table(headers, answered, abandoned))) == BOTH


def test_joining_the_queue_is_preferred_to_the_start_however_it_is_worded(read):
    history = read(table("Start,Call Queued Time,wait,outcome", f"{DAY}:00:20,30,answered"))
    assert history.calls.queued_at[0] == at(f"{DAY}:00:20")


def test_words_displace_nothing_in_a_file_that_the_usual_names_settle(read):
    usual = read(table("start,wait,outcome", "30,answered"))
    more = table("start,wait,outcome,Call Connected At,ID of call", f"30,answered,{DAY}:00:01,7")
    assert visits(read(more)) == visits(usual)
    more = table("start,wait,outcome,Call Queue,Priority Call", "30,answered,Help,Y")
    assert visits(read(more)) == visits(usual)


@pytest.mark.parametrize(
    ("header", "inbound", "outbound"),
    [
        ("direction", "inbound", "outbound"),
        ("CallDirection", "IN", "OUT"),
        ("Type of call", "Incoming", "Outgoing"),
        ("CALL TYPE", "Inbound", "Manual"),
        ("is_outbound", "false", "true"),
        ("Richtung", "eingehend", "ausgehend"),
    ],
)
def test_any_number_of_outbound_rows_is_left_out_and_counted(read, header, inbound, outbound):
    text = table(f"start,wait,outcome,queue,{header}", f"30,answered,Help,{inbound}")
    text += f"{DAY}:30:00,,Sale made,,{outbound}\n" * 5000
    history = read(text + f"{DAY}:40:00,40,abandoned,Help,{inbound}\n")
    assert (waits(history), history.doubts) == (BOTH, ())
    assert "Left out 5,000 rows: 5,000 outbound." in history.notes


def test_a_direction_can_be_ignored_and_an_unknown_one_is_told(read, refusal):
    text = table("start,wait,outcome,direction", "30,answered,internal", "40,abandoned,sideways")
    assert waits(read(text, flags="--column direction=")) == BOTH
    assert "'sideways' is no direction" in read(text).doubts[0]
    assert "Left out 2 rows" in refusal(text.replace("sideways", "outbound"))


def test_a_type_that_is_no_direction_leaves_nothing_out(read):
    text = table("start,wait,outcome,type", "30,answered,Internal", "40,abandoned,IN")
    assert waits(read(text)) == BOTH


@pytest.mark.parametrize(
    ("headers", "answered", "abandoned", "in_menu"),
    [
        (
            "wait_time,talk_time,completion_status",
            *("30,99,completed", "40,0,abandoned_in_queue", "0,0,abandoned_in_ivr"),
        ),
        ("wait,status", "30,Completed", "40,Abandoned In Queue", "12,Abandoned In IVR"),
        ("wait,answered,missed_call_reason", "30,Yes,", "40,No,", "0,No,out_of_opening_hours"),
        ("wait,answered,time in ivr", "30,Yes,9", "40,No,9", "0,No,9"),
        ("wait,answered,queue", "30,Yes,Help", "40,No,Help", ",No,"),
        ("wait,talk,abandoned", "30,99,", "40,,1", "0,,"),
        ("Total Queue,Total Handle,Abandoned", "30,99,NO", "40,,YES", ",,NO"),
    ],
)
def test_a_call_that_ended_in_the_menu_is_left_out(read, headers, answered, abandoned, in_menu):
    history = read(table(f"start,{headers}", answered, abandoned, in_menu))
    assert waits(history) == BOTH
    assert "Left out 1 row: 1 that never reached a queue." in history.notes


def test_a_call_with_an_end_but_no_arrival_never_queued(read):
    text = table("queued_at,answered_at,ended_at", f"{DAY}:00:30,") + f",,{DAY}:07:00\n"
    assert "Left out 1 row: 1 that never reached a queue." in read(text).notes


def test_those_who_gave_up_are_kept_where_only_answers_have_a_wait(read):
    headers = "start,time to answer,outcome,end,ivr time,end reason"
    rows = f"30,answered,{DAY}:09:00,5,IVR survey", f"0,abandoned,{DAY}:01:40,5,"
    assert waits(read(table(headers, *rows))) == BOTH


def test_a_way_in_through_the_menu_is_no_end_in_it(read):
    text = table("start,wait,outcome,call type", "30,answered,IVR", "40,abandoned,IVR")
    assert waits(read(text)) == BOTH


def test_not_to_abandon_is_not_to_be_answered(read):
    text = table("start,wait,talk,agent,abandoned", "30,99,Kim,", "40,,,1", "50,,,")
    assert waits(read(text)) == [*BOTH, (50, "left")]


def test_an_outcome_can_be_ignored_and_other_queues_are_counted(read):
    text = table("start,wait,outcome,queue", "30,answered,a", "5,Ansage,a", "9,answered,b")
    history = read(text, flags="--outcome-map Ansage=ignored --queue a")
    assert history.notes == (
        "Left out 2 rows: 1 with an outcome that is to be ignored, 1 of the queue 'b'.",
    )


@pytest.mark.parametrize(
    ("header", "unit", "answered", "abandoned"),
    [
        ("wait", "milliseconds", "30000", "40000"),
        ("wait", "milliseconds", '"30,000"', '"40,000"'),
        ("wait", "milliseconds", "0:00:30", "40000 ms"),
        ("Total Queue", "milliseconds", "30 000", "40 000"),
        ("wait", "minutes", "0.5", "0.666667"),
        ("wait (s)", "milliseconds", "30", "40"),
    ],
)
def test_the_unit_is_that_of_plain_numbers(read, header, unit, answered, abandoned):
    text = table(f"start,{header},outcome", f"{answered},answered", f"{abandoned},abandoned")
    assert waits(read(text, flags=f"--duration-unit {unit}")) == BOTH


@pytest.mark.parametrize(
    ("headers", "rows"),
    [
        ("wait,outcome", ["3021,answered", "2417,answered", "51234,abandoned"]),
        ("wait,outcome", ["3000,answered", "1000,answered", "2000,abandoned"]),
        ("wait,talk", ["812,190204", "2417,73204", "3021,0"]),
        ("wait,outcome,end", [f"2417,answered,{DAY}:05:00", f"3021,abandoned,{DAY}:01:03"]),
        ("answered_at,talk,wait", [f"{DAY}:00:30,40123,30017"]),
    ],
)
@pytest.mark.parametrize("flags", ["", "--skip-bad-rows"])
def test_milliseconds_are_never_read_as_seconds(read, headers, rows, flags):
    text = table(f"start,{headers}", *rows)
    assert advice(read, text, flags)[1] == {"--duration-unit": "milliseconds"}
    assert len(read(text, flags="--duration-unit milliseconds").calls) == len(rows)


def test_long_waits_are_read_and_doubted_only_if_nothing_confirms_them(read):
    assert read(table("start,wait,talk", "1501,200", "1702,0")).doubts == ()
    text = table("start,wait,outcome", "1501,answered", "1702,abandoned")
    assert "If it is in milliseconds" in read(text).doubts[0]
    assert read(text, flags="--duration-unit seconds").doubts == ()


def test_advice_offers_no_column_that_only_looks_right(read):
    text = table("start,Duration,Hold time,meets_standard", "95,0,TRUE", "260,12,FALSE")
    message, _, options = advice(read, text)
    assert options == (("--column", "wait=HEADER"), ("--column", "outcome=HEADER"))
    assert "It could be 'Duration'" not in message
    assert "It could be 'meets_standard'" not in message


def test_skipping_is_not_advised_for_rows_that_share_a_cause(read):
    text = table("start,wait,outcome", *["30,answered"] * 9, *[",abandoned"] * 3)
    message, options, _ = advice(read, text)
    assert ("--skip-bad-rows" in message, options) == (False, {})
    assert "3 of 12 rows were skipped" in read(text, flags="--skip-bad-rows").doubts[0]


@pytest.mark.parametrize(
    ("header", "kept", "other", "why"),
    [
        ("Dir", "In", "Out", "outbound"),
        ("I/O", "I", "O", "outbound"),
        ("Category", "Inbound call", "Outbound call", "outbound"),
        ("Sens", "Appel entrant", "Appel sortant", "outbound"),
        ("Media Type", "voice", "email", "of chat, mail or messages"),
        ("Abandoned in IVR", "No", "Yes", "that never reached a queue"),
        ("Ended in", "Queue", "IVR", "that never reached a queue"),
        ("Abandon stage", "Queue", "IVR", "that never reached a queue"),
    ],
)
def test_other_ways_to_say_that_a_row_is_no_queue_call(read, header, kept, other, why):
    rows = f"30,answered,{kept}", f"40,abandoned,{kept}", f"0,abandoned,{other}"
    history = read(table(f"start,wait,outcome,{header}", *rows))
    assert waits(history) == BOTH
    assert f"Left out 1 row: 1 {why}." in history.notes


def test_a_status_may_say_that_a_call_went_out(read):
    rows = "30,Inbound answered", "40,Inbound missed", "0,Outbound answered"
    assert waits(read(table("start,wait,status", *rows))) == BOTH


def test_a_team_s_name_is_no_direction(read):
    rows = "30,answered,Inbound Sales", "40,abandoned,Outbound Sales"
    history = read(table("start,wait,outcome,team", *rows))
    assert waits(history) == BOTH
    assert history.doubts[0].startswith("'team' speaks of inbound and outbound calls")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Initiation method", ("INBOUND", "TRANSFER", "OUTBOUND")),
        ("Initial Direction", ("Inbound", "Inbound/Outbound", "Outbound")),
        ("Direction", ("Received", "Terminating", "Made")),
        ("Reached queue", ("Yes", "Yes", "No")),
        ("Abandon type", ("", "In queue", "Before queue")),
        ("Status", ("Answered", "Abandoned", "Pre-queue abandon")),
        ("Status", ("Answered", "Abandoned", "Hung up in auto attendant")),
    ],
)
def test_more_words_for_rows_that_are_no_queue_calls(read, header, cells):
    rows = map(",".join, zip(("30,200", "40,0", "0,0"), cells, strict=True))
    history = read(table(f"start,wait,talk,{header}", *rows))
    assert waits(history) == BOTH
    assert history.notes[-1].startswith("Left out 1 row")


@pytest.mark.parametrize(
    "header", ["Queue Length", "Calls Waiting", "callers_in_queue", "PreQueue"]
)
def test_a_number_that_is_no_wait_is_neither_read_nor_offered_as_one(read, header):
    message, _, _ = advice(read, table(f"start,{header},outcome", "3,answered", "7,abandoned"))
    assert "It could be" not in message


@pytest.mark.parametrize(
    ("unit", "cell"), [("m", "0.5"), ("minute", "0.5"), ("h", "0.0083333"), ("microseconds", "3e7")]
)
def test_a_unit_in_brackets_may_be_short(read, unit, cell):
    assert waits(read(table(f"start,Wait ({unit}),outcome", f"{cell},answered"))) == BOTH[:1]


@pytest.mark.parametrize(
    ("header", "cell", "doubt"),
    [
        ("Wait (1/10 s)", "300", "names a unit that we do not know"),
        ("Wait (hhmmss)", "000130", "names a unit that we do not know"),
        ("Wait", "1.5", "If it is in minutes"),
    ],
)
def test_waits_that_may_not_be_seconds_get_a_warning(read, header, cell, doubt):
    (said,) = read(table(f"start,{header},outcome", *[f"{cell},answered"] * 20)).doubts
    assert doubt in said


def test_an_answer_time_may_be_a_duration(read):
    rows = "0:00:30,0:00:30,0:03:00", ",0:00:40,0:00:00"
    assert waits(read(table("start,Answer time,Wait time,Talk time", *rows))) == BOTH


@pytest.mark.parametrize(
    "header", ["Answered (within 20s)", "Answered in SLA", "Answered (<20s)", "Missed in menu"]
)
def test_a_flag_of_some_calls_only_is_neither_read_nor_offered_as_the_outcome(read, header):
    assert waits(read(table(f"start,wait,talk,{header}", "30,200,yes", "40,0,no"))) == BOTH
    message, _, _ = advice(read, table(f"start,wait,{header}", "30,no", "40,yes"))
    assert "It could be" not in message


def test_a_time_of_editing_is_not_offered_as_the_arrival(read):
    _, options, _ = advice(read, table("Last updated,wait,talk", "30,200", "40,0"))
    assert options == {"--column": "queued_at=HEADER"}


def test_a_direction_s_own_code_can_be_left_out_as_the_warning_says(tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text(table("start,wait,talk,Direction", "30,200,1", "40,0,1", "0,90,2"))
    assert '--outcome-map "Direction 2=ignored"' in read_history([path], ReadOptions()).doubts[1]
    history = read_history([path], ReadOptions(outcome_map={"Direction 2": "ignored"}))
    assert waits(history) == BOTH
    assert history.notes[-1] == "Left out 1 row: 1 with Direction '2'."


@pytest.mark.parametrize("header", ["contactType", "CONTACTTYPE", "Contact Type"])
def test_cisco_s_contact_types_are_read_as_its_schema_guide_gives_them(tmp_path, header):
    path = tmp_path / "calls.csv"
    codes = ("1", "2.0", *"3456789", "X")
    rows = (f"{wait},200,2,{code}" for wait, code in enumerate(codes, 1))
    path.write_text(table(f"start,wait,talk,contactDisposition,{header}", *rows))
    history = read_history([path], ReadOptions())
    assert [wait for wait, _ in waits(history)] == [1, 4, 5, 10]
    assert history.notes[-1] == "Left out 6 rows: 5 outbound, 1 internal."
    assert [doubt.partition(" is no")[0] for doubt in history.doubts] == [f"{header} 'X'"]


@pytest.mark.parametrize("header", ["contactType", "Call type", "PeripheralCallType"])
def test_another_system_s_codes_are_not_guessed_but_warned_of(tmp_path, header):
    path = tmp_path / "calls.csv"
    path.write_text(table(f"start,wait,talk,{header}", "30,200,1", "40,0,2"))
    history = read_history([path], ReadOptions())
    assert waits(history) == BOTH
    assert f'--outcome-map "{header} 2=ignored"' in history.doubts[1]
