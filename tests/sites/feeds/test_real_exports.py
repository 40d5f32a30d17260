"""Files in the shapes of real exports, and what is said of them."""

import io
import json
import zipfile
from argparse import ArgumentParser

import pytest
import xlsxwriter
from django.core.management import CommandError, call_command

from sites.feeds.errors import FeedError
from sites.feeds.history.reader import ReadOptions, add_read_arguments, read_history
from sites.records.events import Outcome
from sites.store.provisioning import create_site
from tests.sites.feeds.calls_file.conftest import HEADER, at, read, refusal, visits  # noqa: F401

# ruff: noqa: F811

LEGS = "Call Time,Caller ID,Destination,Status,Ringing,Talking\n"
CLOCKS = "date,q_start,q_time,outcome,ser_start\n"


def waits(history):
    return [(wait, outcome) for *_, wait, outcome in visits(history)]


def test_the_reference_files_give_their_expected_results(shared):
    cases = json.loads((shared / "files/expected.json").read_text())
    add_read_arguments(parser := ArgumentParser())
    for name, case in cases.items():
        options = ReadOptions.from_arguments(vars(parser.parse_args(case.get("options", []))))
        if "refusal" in case:
            with pytest.raises(
                FeedError, match="SQL dump" if "SQL" in case["refusal"] else "queue_log"
            ):
                read_history([shared / "files" / name], options)
            continue
        history = read_history([shared / "files" / name], options)
        calls, answered = history.calls, history.calls.outcome == Outcome.ANSWERED
        found = {
            "calls": len(calls),
            "answered": answered.sum(),
            "abandoned": (calls.outcome == Outcome.ABANDONED).sum(),
            "sum_of_answered_waits_seconds": calls.wait_seconds[answered].sum(),
        }
        assert (name, found, history.doubts) == (name, {key: case[key] for key in found}, ())
        if "earliest_queued_at" in case:
            assert calls.queued_at[0] == at(case["earliest_queued_at"])


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("aircall-with-outbound.csv", "Left out 8 rows: 7 outbound, 1 that never reached a queue."),
        ("five9-call-log.csv", "Left out 6 rows: 6 outbound."),
    ],
)
def test_the_reference_files_count_what_they_leave_out(shared, name, left_out):
    assert left_out in read_history([shared / "files" / name], ReadOptions()).notes


def test_the_advice_on_the_reference_file_in_milliseconds_is_its_unit(shared):
    options = ReadOptions(whole_minutes=True, skip_bad_rows=True)
    with pytest.raises(FeedError) as error:
        read_history([shared / "files/genesys-milliseconds.csv"], options)
    assert error.value.options == (("--duration-unit", "milliseconds"),)


def test_3cx_legs_with_an_overflow_a_missed_ring_and_voicemail(read):
    history = read(
        LEGS + "13/03/2025 09:00:00,555,IVR (702),answered,00:00:00,00:00:10\n"
        ",555,Q Sales (700),unanswered,00:00:00,00:01:00\n"
        ",555,Q Help (701),answered,00:00:00,00:00:30\n"
        ",555,Kim (300),unanswered,00:00:15,00:00:00\n"
        ",555,Lee (301),answered,00:00:04,00:02:00\n"
        "04/03/2025 09:00:00,556,Q Help (701),unanswered,00:00:00,00:00:45\n"
        ",556,Voicemail Box (999),answered,00:00:00,00:00:20\n"
        "04/03/2025 10:00:00,557,Kim (300),answered,00:00:02,00:03:00\n"
        "Total:,,,,00:00:21,00:08:00\n",
        flags="--all-queues",
    )
    calls = history.calls
    assert waits(history) == [(45, "left"), (60, "left"), (30, "answered")]
    assert calls.queued_at.tolist() == [
        at(f"2025-03-{time}") for time in ("04T09:00:00", "13T09:00:10", "13T09:01:10")
    ]
    assert (calls.layout.queue_names, calls.agents) == (("Help", "Sales"), ("301",))
    assert not any("555" in calls.call_id(row).split("-") for row in range(3))


def test_a_zero_clock_is_never_unless_the_calls_are_around_midnight(read):
    by_day = read(
        CLOCKS + "990101,0:00:00,0,AGENT,9:00:00\n990101,9:01:00,30,HANG,0:00:00\n"
        "990101,0:00:00,0,HANG,0:00:00\n"
    )
    assert waits(by_day) == [(0, "answered"), (30, "abandoned")]
    assert by_day.calls.queued_at[0] == at("1999-01-01T09:00:00")
    assert waits(read(CLOCKS + "990101,23:59:30,30,AGENT,0:00:00\n")) == [(30, "answered")]


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [("Answered?", "Yes", "No"), ("call_answered", "1", "0"), ("Missed (Y/N)", "N", "Y")],
)
def test_a_flag_gives_the_outcome(read, header, yes, no):
    text = f"Call Started,Wait,{header}\n2025-03-18 09:00:00,5,{yes}\n2025-03-18 09:01:00,9,{no}\n"
    assert waits(read(text)) == [(5, "answered"), (9, "abandoned")]


def test_asterisk_s_table_is_known_under_other_headers(read):
    text = (
        "partition;time_id;call_id;queue;agent;verb;data1\n"
        "P1;1742288483;1742288479.1;desk;NONE;ENTERQUEUE;\n"
        "P1;1742288500;1742288479.1;desk;Agent/9;CONNECT;17\n"
    )
    assert waits(read(text)) == [(17, "answered")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"","555","600","q","2025-03-18 09:02:18",9,9,"ANSWERED","DOCUMENTATION"\n', "queue_log"),
        ("calldate;src;lastapp;duration;billsec;disposition\n", "queue_log"),
        ("SET x = 1;\nCOPY public.queue_log (time, callid) FROM stdin;\n", "SQL dump"),
    ],
)
def test_a_file_that_cannot_hold_a_wait_is_named(refusal, text, words):
    assert words in refusal(text)


def rows(queued, answered, ended="", call="c{}"):
    lines = (f"{call},A,{queued},{answered},{ended}\n".format(*[n] * 4) for n in range(10))
    return HEADER + "".join(lines)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (rows("2025-03-18 09:0{}:00", "2025-03-18 09:0{}:00"), "Nobody ever waits"),
        (rows("2025-03-18 09:0{}:00", "", "2025-03-18 09:0{}:40"), "Nearly everybody abandons"),
        (rows("2025-03-18 09:00:00", "2025-03-18 09:0{}:40"), "10 calls queue at 09:00:00"),
        (rows("2025-03-18 09:0{}:00", "2025-03-18 11:0{}:00"), "an hour or more"),
        (
            "Caller ID,Start,Wait,Status\n"
            + "".join(
                f"55{n // 2},2025-03-18 09:0{n // 2}:0{n % 2},9,answered\n" for n in range(8)
            ),
            "4 of the first 4",
        ),
    ],
)
def test_a_result_that_is_not_like_a_queue_is_doubted(read, text, doubt):
    (found,) = read(text).doubts
    assert doubt in found


def test_an_import_says_what_it_took_for_what_and_warns(site, tmp_path):
    (path := tmp_path / "a.csv").write_text(rows("2025-03-18 09:0{}:00", "2025-03-18 09:0{}:01"))
    call_command("import_calls", "main", str(path), stdout=(out := io.StringIO()))
    for words in (
        "queued_at from 'queued_at'",
        "10 answered after a typical wait of 1 s",
        "Warning",
    ):
        assert words in out.getvalue()


def refused(tmp_path, text, *flags):
    (path := tmp_path / "my calls.csv").write_text(text)
    with pytest.raises(CommandError) as error:
        call_command("import_calls", "main", str(path), *flags)
    return str(error.value)


def test_two_refusals_settle_a_foreign_file(site, tmp_path):
    text = "Wann,Dauer,Ende,Art\n" + "".join(
        f"2025-03-18 09:{n:02}:00,{n + 5},{'gut' if n % 3 else 'weg'},{'AX'[n % 2]}\n"
        for n in range(30)
    )
    first = refused(tmp_path, text, "--timezone", "Europe/Berlin")
    assert first.count("No column says") == 3
    assert "It could be 'Dauer'" in first
    assert first.replace("\\\n    ", "").endswith(
        f"holdcast import_calls main '{tmp_path}/my calls.csv' --timezone Europe/Berlin "
        "--column queued_at=Wann --column wait=HEADER --column outcome=HEADER"
    )
    columns = ("queued_at=Wann", "wait=Dauer", "outcome=Ende", "class=Art")
    second = refused(tmp_path, text, *(f"--column={each}" for each in columns))
    for words in (
        "10 rows in all: Ende 'weg'",
        "20 rows in all: Ende 'gut'",
        "15 rows in all: the class 'X'",
    ):
        assert second.count(words) == 1
    assert second.replace("\\\n    ", "").endswith(
        "--outcome-map weg=OUTCOME --outcome-map gut=OUTCOME --class-map X=CLASS"
    )


def test_unknown_queues_are_listed_together_and_can_be_renamed(db, tmp_path):
    site = create_site("main", ["all"], queues=["sales", "help"])
    text = "queue,start,wait,outcome\n" + "".join(
        f"{queue},2025-03-18 09:0{n}:00,5,answered\n" for n, queue in enumerate((600, 601, 601))
    )
    assert "“600” (1 call), “601” (2 calls)" in refused(tmp_path, text)
    names = "--queue-map=600=sales", "--queue-map=601=help"
    call_command("import_calls", "main", str(tmp_path / "my calls.csv"), *names)
    assert site.calls.filter(call_class__queue__name="help").count() == 2


def test_a_small_workbook_that_unfolds_to_gigabytes_is_refused(refusal):
    with xlsxwriter.Workbook(plain := io.BytesIO()) as book:
        book.add_worksheet().write_column(0, 0, ["SEED"] * 5000)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(swollen := io.BytesIO(), "w", 8) as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"SEED", b"x" * 1_000_000))
    assert len(swollen.getvalue()) < 50_000
    assert "unfolds to over 3" in refusal(swollen.getvalue())
