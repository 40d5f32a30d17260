"""Reports on several days and several sites, and the downloads that must agree with them."""

import json
from datetime import date, datetime
from importlib import import_module

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from announcements.reports import all_sites
from announcements.reports.builder import build
from announcements.reports.call_rows import as_stream
from announcements.reports.orders import mark_pending
from announcements.reports.periods import Period
from sites.store.provisioning import create_site
from tests.announcements.reports.nights import figures, recounted, simulate_day
from tests.announcements.reports.test_call_rows import download, rows_of

WEEK = Period(date(2025, 3, 3), date(2025, 3, 9))

pytestmark = pytest.mark.usefixtures("clock")


def report_on(site, period=WEEK):
    assert not build(site, mark_pending(site, [period]), lambda share: None)
    return site.reports.get(**period._asdict())


def recomputed(rows):
    """From the times alone, with none of our results or weights: for one class and day."""

    def held(row):
        end = datetime.fromisoformat(row["callback_at"] or row["exited_at"])
        return (end - datetime.fromisoformat(row["queued_at"])).total_seconds()

    seconds = np.array([held(row) for row in rows])
    told = np.array([float(row["announced_seconds"]) for row in rows])
    answered = np.array([row["outcome"] == "answered" for row in rows])
    # An answer at the instant of a hang-up comes first.
    patience = KaplanMeierFitter().fit(seconds - 1e-4 * answered, ~answered)
    shown_at = np.minimum(seconds, told) - 1e-5
    weights = 1 / np.maximum(patience.survival_function_at_times(shown_at).to_numpy(), 0.1)
    return np.array([weights[answered & (seconds <= told)].sum(), weights[seconds > told].sum()])


def test_a_week_names_its_bad_day_and_can_be_worked_out_again_from_its_calls(site, api):
    for day, share in ((3, 1), (4, 1), (5, 0.3), (6, 1.3)):
        simulate_day(site, f"2025-03-0{day}T09:00Z", share, seed=day)
    report = report_on(site)
    summary, rows = json.loads(report.summary), rows_of(download(api, **WEEK._asdict()))
    assert "Not good on 1 of 4 days: Wed 5 Mar." in summary["verdicts"][0]["reason"]
    assert "told_too_little" in [action["code"] for action in summary["actions"]]
    (total,) = summary["overview"]
    assert sum(figures(total)[:3]) == 1200
    assert total["callbacks"] == sum(row["outcome"] == "callback" for row in rows) > 20
    assert figures(total) == pytest.approx(recounted(rows))
    parts = {}
    for row in rows:
        parts.setdefault((row["class"], row["queued_at"][:10]), []).append(row)
    in_time, late = sum(map(recomputed, parts.values()))
    assert total["spoken_coverage"] == pytest.approx(in_time / (in_time + late))

    wednesday = json.loads(report_on(site, Period(date(2025, 3, 5), date(2025, 3, 5))).summary)
    line = summary["overview_by_day"][2]
    assert figures(line) == pytest.approx(figures(wednesday["overview"][0]))
    assert [line["truth"], line["service"]] == [row["word"] for row in wednesday["verdicts"]]
    assert f"/{report.pk}/report.xlsx" in report.html


def test_one_announced_day_is_not_shown_as_the_week(site, admin_client):
    for day in range(3, 8):
        simulate_day(site, f"2025-03-0{day}T09:00Z", 1 if day == 5 else None, count=60)
    report = report_on(site)
    for text in ("Callers heard Holdcast on 5 Mar only.", "In time, estimated on 5 Mar only"):
        assert text in report.html
    assert "Of 60 callers who heard a wait on 5 Mar only" in report.findings[1]
    days = json.loads(report.summary)["overview_by_day"]
    assert [row["told_calls"] for row in days] == [0, 0, 60, 0, 0]
    assert "on 5 Mar only" in admin_client.get("/admin/announcements/report/").text
    assert "on some days only" in all_sites.summary_of_sites([site], WEEK)["findings"][0]


def test_all_sites_never_shows_a_replay_as_what_callers_heard(site):
    quiet, third = (create_site(name, ["A", "B"]) for name in ("quiet", "third"))
    for one, share in ((site, 1), (quiet, None), (third, 0.5)):
        simulate_day(one, "2025-03-05T09:00Z", share, count=100)
    own = [report_on(one).opening["overview"][0] for one in (site, quiet, third)]
    assert (own[1]["basis"], own[1]["told_calls"] > 0) == ("replayed", True)

    summary = all_sites.summary_of_sites([site, quiet, third], WEEK)
    (total,), lines = summary["overview"], {row["site"]: row for row in summary["overview_by_site"]}
    assert (total["calls"], total["told_calls"]) == (300, 200)
    assert (lines["quiet"]["calls"], figures(lines["quiet"])) == (100, [None] * 4)
    rows = rows_of(as_stream([site, third], WEEK, for_excel=False))
    assert figures(total) == pytest.approx(recounted(rows))
    page = all_sites.as_file(summary, "html").content.decode()
    assert "In time, estimated at 2 of 3 sites only" in page
    assert "Truth: Not heard. Service: " in page
    assert "few announcements or none at quiet" in page
    four = all_sites.summary_of_sites([site, quiet, third, create_site("new", ["A"])], WEEK)
    page = all_sites.as_file(four, "html").content.decode()
    assert ("at 2 of 4 sites only" in page, "of 3 sites" in page) == (True, False)

    page = all_sites.as_file(all_sites.summary_of_sites([quiet], WEEK), "html").content.decode()
    for text in ("Would callers have been told", "would have heard", "Would be told"):
        assert text in page
    assert "Holdcast told" not in page


def test_the_log_still_loads_as_earlier_releases_gave_it(site):
    simulate_day(site, "2025-03-05T09:00Z", count=3)
    log = import_module("announcements.reports.loading").load_log(site, WEEK)
    stored = site.announcements.with_visit().order_by("pk")
    assert log[["spoken_seconds", "alpha", "repeat", "exited_at"]].tolist() == [
        (one.announced_seconds, 4, False, pytest.approx(one.visit_exited_at.timestamp(), abs=1e-3))
        for one in stored
    ]
