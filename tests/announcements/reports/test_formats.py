import csv
import io
import json
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from announcements.compat.log_entries import as_log
from announcements.reports.rendering.exports import as_csv, as_json, as_xlsx
from announcements.reports.rendering.report_page import as_html
from sites.records.events import Outcome
from tests.announcements.reports.test_analysis import heard

NAMES = ("=1+1", "<script>é</script>", "007", "<r>&</r>")


@pytest.fixture
def summary(summary_of):
    waits = np.arange(160.0) + 3
    log = as_log(heard(60, wait, repeat=wait > 99) for wait in waits)
    outcome = np.where(waits % 9, Outcome.ANSWERED, Outcome.ABANDONED)
    rank = np.arange(160) % 4
    return summary_of(waits, rank=rank, outcome=outcome, classes=NAMES, log=log, gammas=(0.6, 0.8))


def test_a_workbook_keeps_names_as_text_and_figures_as_numbers(summary):
    book = openpyxl.load_workbook(io.BytesIO(as_xlsx(summary)))
    rows = list(book["Calls"].iter_rows(min_row=3, max_col=2))
    assert [(name.value, name.data_type, calls.value) for name, calls in rows] == [
        (name, "s", 40) for name in NAMES
    ]
    assert book["Told, by day"]["C2"].value == datetime.fromisoformat("2025-03-10")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)


def test_a_csv_holds_every_table_and_no_formula(summary):
    rows = list(csv.DictReader(io.StringIO(as_csv(summary).decode("utf-8-sig"))))
    counts = [(row["class"], row["calls"]) for row in rows if row["table"] == "calls"]
    assert counts[:3] == [("", "160"), ("'=1+1", "40"), (NAMES[1], "40")]
    assert {row["table"] for row in rows} >= {"findings", "told", "estimators", "delta_by_cell"}


def test_a_page_from_stored_json_escapes_names_and_opens_with_four_findings(summary):
    html = as_html(json.loads(as_json(summary)))
    assert "<script" not in html
    assert "&lt;script&gt;é" in html
    assert len(summary["findings"]) == 4
    assert "heard a wait" in summary["findings"][1]


def test_a_period_without_calls_says_so(summary_of):
    summary = summary_of([])
    assert "There were no calls" in as_html(summary)
    assert b"There were no calls" in as_csv(summary)


def test_a_class_of_three_calls_is_called_too_small(summary_of):
    summary = summary_of([30] * 43, rank=[0] * 40 + [1] * 3)
    assert "too few were scored to judge class B (3 calls)" in summary["findings"][0]


SECONDS = st.sampled_from([0.0, 1.0, 30.0, 60.0])
CALL = st.tuples(
    SECONDS, st.sampled_from([1, 2, 3]), st.sampled_from([0, 60, np.nan]), st.integers(0, 1)
)


@settings(max_examples=8, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(CALL, min_size=1, max_size=3), st.sampled_from([1, 35]))
def test_any_odd_day_renders_without_a_number_that_is_none(summary_of, calls, copies):
    waits, outcome, erlang, rank = zip(*calls * copies, strict=True)
    log = as_log(heard(told, wait, outcome=end) for wait, end, told, _ in calls)
    summary = summary_of(waits, outcome=outcome, erlang=erlang, rank=rank, log=log)
    assert json.loads(as_json(summary))["calls"][0]["calls"] == len(waits)
    html = as_html(summary)
    assert ">nan" not in html
    assert "None" not in html
