"""One simulated day has the same figures on the board, in the alert, and in every report file."""

import csv
import io
import json
from datetime import datetime

import openpyxl
import pytest
from django.core.management import call_command

from announcements.admin.board import site_summaries
from announcements.alerts.monitor import Inspection
from announcements.board.quarter_hours import with_counts
from announcements.models.alerts import AlertDestination
from sites.models import Site
from tests.announcements.reports.nights import figures, recounted, simulate_day
from tests.announcements.reports.test_call_rows import download, rows_of


def test_one_day_has_the_same_figures_everywhere(site, api, admin_client, time_machine):
    time_machine.move_to(now := datetime.fromisoformat("2025-03-10T14:20Z"), tick=False)
    simulate_day(site, "2025-03-10T09:00Z", told_share=0.4)
    api.send([])
    calls = rows_of(download(api))
    expected = in_time, late, left, share = recounted(calls)
    plain = [
        (row["outcome"] == "answered", float(row["held_seconds"]) - int(row["announced_seconds"]))
        for row in calls
    ]
    assert in_time == sum(answered and over <= 0 for answered, over in plain)
    assert late == sum(over > 0 or (over == 0 and not answered) for answered, over in plain)
    assert (in_time + late + left, min(in_time, late, left) > 20) == (300, True)

    (summary,) = site_summaries(list(with_counts(Site.objects.all())), now)
    board = summary.whole.today
    assert [board.in_time, board.late, board.left_early, board.coverage] == pytest.approx(expected)
    inspection = Inspection(with_counts(Site.objects.all()).get(), now)
    alert = inspection.troubles(AlertDestination(site=site))["coverage"].detail
    assert f"In time, estimated: {share:.0%}" in alert

    call_command("evaluate", "main", "--date", "2025-03-10", stdout=(terminal := io.StringIO()))
    files = {
        kind: api.get(f"{api.base}/reports/2025-03-10.{kind}").content
        for kind in ("html", "json", "csv", "xlsx")
    }
    report = json.loads(files["json"])
    assert figures(report["overview"][0]) == pytest.approx(expected)
    assert [(row["word"], row["reason"]) for row in report["verdicts"]] == [
        (verdict.word, verdict.reason) for verdict in summary.whole.verdicts
    ]
    assert report["overview"][0]["hung_up"] == pytest.approx(board.abandonment)
    rows = csv.DictReader(io.StringIO(files["csv"].decode("utf-8-sig")))
    (line,) = (row for row in rows if row["table"] == "overview")
    assert list(map(float, figures(line))) == pytest.approx(expected)
    first, second, *_ = openpyxl.load_workbook(io.BytesIO(files["xlsx"]))
    cells = dict(zip(*second.values, strict=True))
    assert (cells["Late"], cells["Coverage in words"]) == (late, pytest.approx(share))

    counts = f"{in_time} got an answer within it, {late} waited longer, and {left} left before"
    told = files["html"].decode(), terminal.getvalue(), str(list(first.values))
    for text in (alert, *told):
        assert counts in " ".join(text.split())
    for text in (*told, admin_client.get("/admin/announcements/report/").text):
        assert f"{share:.0%}" in text
