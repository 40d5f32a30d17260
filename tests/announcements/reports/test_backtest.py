import csv
import io
import json
import re

import pytest
from django.core.management import CommandError, call_command

from tests.announcements.reports.nights import figures, recounted

CALLS = """call_id,class,queued_at,answered_at,ended_at
early,B,2025-03-09T10:00:00,2025-03-09T10:00:30,2025-03-09T10:05:00
at-once,B,2025-03-10T10:00:00,2025-03-10T10:00:02,2025-03-10T10:05:00
=cmd(),A,2025-03-10T10:01:00,2025-03-10T10:03:00,2025-03-10T10:05:00
+4420,B,2025-03-10T10:02:00,2025-03-10T10:04:00,2025-03-10T10:05:00
gave-up,B,2025-03-10T10:02:30,,2025-03-10T10:05:00
"""


def backtest(*arguments):
    out = io.StringIO()
    call_command("backtest", *map(str, arguments), stdout=out)
    return out.getvalue()


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def calls(tmp_path):
    (path := tmp_path / "calls.csv").write_text(CALLS)
    return path


def test_each_scored_call_has_a_row_for_each_gamma(calls, tmp_path):
    out = tmp_path / "new" / "out"
    backtest(calls, "--out", out, "--score-from", "2025-03-10", "--gamma", "0.9,0.5")
    rows = rows_of(out / "calls.csv")
    assert list(rows[0])[:5] == ["call_id", "class", "gamma", "wait_seconds", "ahead"]
    # One answer in ten minutes gives a mean of 600 s. For B, A's one arrival uses it all.
    assert [(row["call_id"], row["gamma"], row["ahead"], row["mean"]) for row in rows] == [
        ("'=cmd()", "0.5", "0", "600.0"),
        ("+4420", "0.5", "1", ""),
        ("'=cmd()", "0.9", "0", "600.0"),
        ("+4420", "0.9", "1", ""),
    ]
    assert "too few" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--gamma", "0.8,1"], "between 0 and 1"),
        (["--gamma", "nan"], "between 0 and 1"),
        (["--score-from", "10/03/2025"], "a date such as"),
        (["--score-from", "2025-03-11"], "after the last call, on 2025-03-10"),
        (["--window-seconds", "0"], "at least 1"),
        (["--timezone", "Mars"], "unknown"),
    ],
)
def test_a_bad_argument_is_named(calls, tmp_path, arguments, message):
    with pytest.raises(CommandError, match=message):
        backtest(calls, "--out", tmp_path / "out", *arguments)


def test_the_output_never_replaces_the_input(calls):
    with pytest.raises(CommandError, match="would replace"):
        backtest(calls, "--out", calls.parent)
    assert calls.read_text() == CALLS


def test_an_output_folder_that_is_a_file_is_refused(calls):
    with pytest.raises(CommandError, match="Cannot use"):
        backtest(calls, "--out", calls)


def test_january_at_the_bank_gives_the_known_erlang_costs(shared, tmp_path):
    printed = backtest(shared / "data" / "bank-1999-01.csv", "--out", tmp_path)
    headline = json.loads((tmp_path / "summary.json").read_text())["headline"]
    known = [118.62, 146.14, 183.51, 245.13]
    assert [row["erlang_cost"] for row in headline] == pytest.approx(known, abs=0.005)
    assert (headline[0]["compared"], headline[0]["scored"]) == (12_980, 13_196)
    assert len(rows_of(tmp_path / "calls.csv")) == 4 * 13_196
    assert "183.51" in printed
    assert printed.splitlines()[2].startswith("Against the usual rule")
    assert printed.splitlines()[3].startswith("Holdcast would have told callers better.")
    (ours,) = json.loads((tmp_path / "summary.json").read_text())["overview"]
    heard = json.loads((tmp_path / "summary.json").read_text())["heard"][2]
    for key in ("coverage", "spoken_coverage", "rounding_adds", "no_wait"):
        assert ours[key] == pytest.approx(heard[key])
    rows = rows_of(tmp_path / "outcomes.csv")
    assert (len(rows), recounted(rows)) == (28_945, pytest.approx(figures(ours)))
    page = (tmp_path / "report.html").read_text()
    assert all((tmp_path / name).exists() for name in re.findall(r'<a href="(.*?)"', page))
    assert 'href="report.xlsx"' in page


def test_of_several_queues_the_busiest_is_replayed_and_that_is_said_first(tmp_path):
    queues = ("queue", "help", "sales", "sales", "sales", "help")
    lines = (f"{line},{queue}\n" for line, queue in zip(CALLS.splitlines(), queues, strict=True))
    (file := tmp_path / "queues.csv").write_text("".join(lines))
    printed = backtest(file, "--out", tmp_path / "out")
    assert 0 < printed.index("busiest queue, sales") < printed.index("Of 3 calls")


def test_every_call_has_a_row_for_each_gamma_and_minute_that_it_held(calls, tmp_path):
    calls.write_text(CALLS + '"a,""b",A,2025-03-10T11:00:00,,2025-03-10T11:30:00\n')
    options = "--score-from", "2025-03-10", "--gamma", "0.9,0.5", "--timezone", "Asia/Tokyo"
    printed = backtest(calls, "--out", tmp_path / "out", *options)
    assert "What every caller would have heard" in printed
    rows = rows_of(tmp_path / "out" / "heard.csv")
    assert ",".join(rows[0]) == (
        "call_id,queue,class,queued_at,gamma,asked_after_seconds,status,estimate_seconds,"
        "announced_seconds,outcome,wait_seconds"
    )
    assert [row["gamma"] for row in rows] == ["0.5", "0.9"] * (len(rows) // 2)
    asked = {}
    for row in rows[::2]:
        call = row["call_id"], row["class"], row["outcome"], float(row["wait_seconds"])
        asked.setdefault(call, []).append(int(row["asked_after_seconds"]))
    assert asked == {
        ("at-once", "B", "answered", 2): [0],
        ("'=cmd()", "A", "answered", 120): [0, 60],
        ("+4420", "B", "answered", 120): [0, 60],
        ("gave-up", "B", "abandoned", 150): [0, 60, 120],
        ('a,"b', "A", "abandoned", 1800): list(range(0, 601, 60)),
    }
    assert rows[0]["queued_at"] == "2025-03-10T10:00:00+09:00"
