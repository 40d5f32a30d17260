"""However a file was saved or packed, it gives the calls of the clean file."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from sites.feeds.errors import FeedError
from sites.feeds.files import archives
from sites.feeds.history.reader import ReadOptions, read_history
from tests.sites.feeds.calls_file.conftest import HEADER, at, options, visits

CLEAN = HEADER + (
    "c1,Privé,2024-01-31 23:59:50,2024-02-01 00:00:20,2024-02-01 00:03:00\n"
    "c2,Vip,2024-02-01 00:00:00,,2024-02-01 00:01:23\n"
)
CALLS = [
    ("c1", "Privé", at("2024-01-31 23:59:50"), 30, "answered"),
    ("c2", "Vip", at("2024-02-01 00:00:00"), 83, "abandoned"),
]
FIRST, SECOND = CLEAN.splitlines(keepends=True)[1:]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def cells(text):
    return [
        [datetime.fromisoformat(cell) if cell[:2] == "20" else cell or None for cell in row]
        for row in csv.reader(text.splitlines())
    ]


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ")},
    **{f"line end {mark!r}": CLEAN.replace("\n", mark) for mark in ("\r\n", "\r", "\n\n,,,,\n")},
    **{
        f"null {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NULL", "\\N", "#N/A", "NaT", "-", "0", "0000-00-00 00:00:00", "1/0/1900 0:00")
    },
    "titles": "sep=,\nCalls by queue\nQueue:,Sales\nFrom,2024-01-31,to,2024-02-01\n\n" + CLEAN,
    "footer": CLEAN + "\nTotal,2,,,\n(2 rows affected)\n",
    "ruled": HEADER + "----,----,----,----,----\n" + FIRST + SECOND,
    "joined": f"Calls\n{HEADER}{FIRST}\ufeffCalls\n{HEADER}{SECOND}",
    "other names": "Contact ID,Priority,Enqueue Time,AnswerTime,HANGUP\n" + FIRST + SECOND,
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "padded": CLEAN.replace("Vip", " Vip\0\0"),
    "misplaced quote": HEADER[:-1] + ",note\n" + FIRST[:-1] + ',"a "b" c"\n' + SECOND,
    "note of two lines": HEADER[:-1] + ",note\n" + FIRST[:-1] + ',"a\nb"\n' + SECOND,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "bzip2 --fast": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(
        {
            "b.csv.gz": gzip.compress((HEADER + SECOND).encode()),
            "a.csv": HEADER + FIRST,
            "readme.txt": "Our calls",
            "__MACOSX/._a.csv": b"\0\5\x16\7",
        }
    ),
    "workbook": workbook(Totals=[["Calls", 2]], Calls=[["January"], [], *cells(CLEAN)]),
    "workbook of text": workbook(Calls=csv.reader(CLEAN.splitlines())),
    "a sheet a month": workbook(Jan=cells(HEADER + FIRST), Feb=csv.reader([HEADER, SECOND])),
    "workbook with times and waits": workbook(
        Calls=[
            ["Call ID", "Class", "Date", "Time", "Wait", "Answered"],
            ["c1", "Privé", datetime(2024, 1, 31), time(23, 59, 50), timedelta(seconds=30), True],  # noqa: DTZ001
            ["c2", "Vip", datetime(2024, 2, 1), time(0), time(0, 1, 23), False],  # noqa: DTZ001
        ]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_calls(read, form):
    assert visits(read(FORMS[form])) == CALLS


def test_a_clean_file_needs_no_note(read):
    assert read(CLEAN.replace("Privé", "A").replace("Vip", "B")).notes == ()


def test_a_guessed_code_page_is_told_and_can_be_set(read):
    content = CLEAN.replace("Privé", "Łódź").encode("cp1250")
    assert "--encoding" in read(content).notes[0]
    assert read(content, flags="--encoding cp1250").calls.classes == ("Vip", "Łódź")
    assert visits(read(content, flags="--classes Łódź,Vip"))[0][1] == "Łódź"


def test_a_stray_windows_byte_does_not_split_a_class(read):
    rows = [f"c{n},Privé,2024-01-31 09:00:0{n},,2024-01-31 09:01:0{n}\n" for n in range(5)]
    content = (HEADER + "".join(rows[:4])).encode() + rows[4].encode("cp1252")
    assert read(content).calls.classes == ("Privé",)


def test_a_sheet_can_be_picked(read, refusal):
    assert visits(read(FORMS["a sheet a month"], flags="--sheet Feb")) == CALLS[1:]
    assert "Jan, Feb" in refusal(FORMS["a sheet a month"], flags="--sheet March")


def test_a_bad_row_of_a_sheet_has_the_number_that_the_spreadsheet_shows(refusal):
    rows = [[], [], *cells(CLEAN), ["c3", "Vip", "soon", None, None]]
    assert "(sheet Calls), line 6: queued_at 'soon'" in refusal(workbook(Calls=rows))


def test_a_stray_cell_far_away_cannot_exhaust_memory(refusal):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["ZZ100000"] = "call_id", "x"
    book.save(saved)
    assert "stray cells far from the table" in refusal(saved.getvalue())


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_what_unpacks_past_the_limit_is_refused(refusal, monkeypatch, pack):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 2_000_000)
    assert "unpacks to more than 2 MB" in refusal(pack(b"\n" * 2_000_001))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no calls in 1.csv"),
        (HEADER, "no calls in 1.csv"),
        (FIRST + SECOND, "has no header"),
        (b"\x89PNG\0\0\0\rIHDR", "neither text nor a workbook"),
        (FORMS["gzip"][:-20], "1.csv cannot be read"),
        (FORMS["workbook"][:-20], "1.csv cannot be read"),
        (zipped({"[Content_Types].xml": "<a/>"}), "cannot be read as a workbook"),
        (HEADER + FIRST.replace(",P", ',"P') + SECOND, "line 2: a cell runs on"),
        (
            "when,answered_at\n",
            "the columns are 'when', 'answered_at'.\nNo column says when each call queued",
        ),
        ("Start,Started,Wait,Outcome\n", "'Start' and 'Started' could each be queued_at"),
        ("queued_at,wait\n", "which callers gave up"),
        ("queued_at,answered_at\n", "when callers gave up"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_cannot_be_used_says_why(refusal, content, cause):
    assert cause in refusal(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FeedError, match=r"gone\.csv cannot be read: No such file"):
        read_history([tmp_path / "gone.csv"], ReadOptions())


@pytest.mark.parametrize(
    "flags", ["--timezone Mars/Base", "--column queued_at", "--classes A,,B", "--encoding zip"]
)
def test_a_wrong_option_is_named(flags):
    with pytest.raises(FeedError, match=flags.split()[0]):
        options(flags)


def test_other_headers_can_be_named(read):
    flags = "--column queued_at=Eingang --column answered_at=Annahme --column ended_at=ende"
    assert (
        visits(
            read(
                "id;class;Eingang;Annahme;Ende\n" + (FIRST + SECOND).replace(",", ";"), flags=flags
            )
        )
        == CALLS
    )


def test_real_calls_read_as_the_standard_library_reads_them(shared):
    path, shares = shared / "data" / "bank-1999-01.csv", []
    expected = [
        (
            id_,
            name,
            at(queued),
            at(answer or end) - at(queued),
            "answered" if answer else "abandoned",
        )
        for id_, name, queued, answer, end in list(csv.reader(path.read_text().splitlines()))[1:]
    ]
    assert visits(read_history([path], ReadOptions(), shares.append)) == expected
    assert shares == sorted(shares)
    assert len(shares) > 10
    assert shares[-1] == 1


def test_rotated_and_packed_logs_are_read_as_one(read, shared):
    new, old = ((shared / "asterisk" / name).read_bytes() for name in ("queue_log", "queue_log.0"))
    flags = "--queue support"
    whole = visits(read(old + new, flags=flags))
    assert visits(read(new, b"", gzip.compress(old), flags=flags)) == whole
    assert len(whole) > len(read(new, flags=flags).calls)
