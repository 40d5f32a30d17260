import csv
import json
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import pytest
from django.core.management import call_command
from django.db.models import F

from announcements.answering.announcement import compose
from announcements.models import Announcement
from announcements.models.reports import Report
from announcements.policies.inheritance import Author, set_trial
from announcements.reports.builder import build
from sites.feeds.history.reader import ReadOptions, read_history
from sites.records.events import Outcome
from sites.roles import Role
from sites.store.cache import LiveSite
from sites.store.imports import import_files
from sites.store.undo import undo_import
from tests.announcements.reports.test_backtest import backtest
from tests.support.api_client import SiteClient
from tests.support.users import make_user, text

START, DAY = datetime(2025, 3, 10, 8, tzinfo=UTC), date(2025, 3, 10)
WAITS = [20, 100, 40, 80, 60] * 40


def calls_file(folder, incumbent, header="incumbent_seconds", waits=WAITS):
    """A caller every two minutes, and all are answered. `incumbent` takes a caller's wait."""
    lines = [f"call_id,class,queued_at,wait,outcome,{header}"]
    for n, wait in enumerate(waits):
        lines.append(f"c{n},A,{START + timedelta(minutes=2 * n)},{wait},answered,{incumbent(wait)}")
    (path := folder / "calls.csv").write_text("\n".join(lines))
    return path


def backtested(folder, incumbent):
    shown = backtest(calls_file(folder, incumbent), "--out", folder / "out", "--gamma", "0.5,0.75")
    return json.loads((folder / "out" / "summary.json").read_text()), " ".join(shown.split())


def summary_of_day(site):
    report, _ = Report.objects.get_or_create(site=site, first_day=DAY, last_day=DAY)
    assert build(site, [report], lambda share: None) == []
    return json.loads(Report.objects.get(pk=report.pk).summary)


def call_rows(site):
    api = SiteClient(site)
    reply = api.get(f"{api.base}/calls.csv", {"first_day": DAY, "last_day": DAY})
    return list(csv.DictReader(reply.getvalue().decode().splitlines()))


def first_call_row(site):
    return call_rows(site)[0]


def test_a_constant_incumbent_is_scored_as_it_is_and_with_its_best_factor(tmp_path):
    summary, _ = backtested(tmp_path, lambda wait: 50)
    keys = "gamma", "calls", "incumbent_coverage", "incumbent_cost", "incumbent_tuned_cost"
    # Told 50, five callers are 40 s early and 90 s late in all. The best constants are 60 and 80.
    assert [[row[key] for key in keys] for row in summary["incumbent"]] == [
        pytest.approx([0.5, 200, 0.4, (40 + 90) / 5, (60 + 60) / 5]),
        pytest.approx([0.75, 200, 0.4, (40 + 3 * 90) / 5, (120 + 3 * 20) / 5]),
    ]
    theirs = summary["side_by_side"][1]
    keys = "under_seconds", "early_seconds", "sooner", "just_sooner", "just_later", "later"
    assert [theirs[key] for key in keys] == pytest.approx([30, 8, 0.2, 0.2, 0.4, 0.2])


@pytest.mark.parametrize(
    ("incumbent", "verdict"),
    [
        (lambda wait: wait, "The present announcement did better than Holdcast."),
        (lambda wait: wait / 10, "With its best factor, the present announcement would do better."),
        (lambda wait: 0, "Holdcast did better, even against the best factor."),
    ],
)
def test_the_backtest_says_who_wins(tmp_path, incumbent, verdict):
    summary, shown = backtested(tmp_path, incumbent)
    assert summary["findings"][0].startswith(verdict)
    assert verdict in shown
    assert verdict in (tmp_path / "out" / "report.html").read_text()


def test_the_errors_are_also_given_without_callers_answered_at_once(tmp_path):
    backtest(calls_file(tmp_path, lambda wait: 50, waits=[0, 60] * 20), "--out", tmp_path / "out")
    _, theirs, tuned = json.loads((tmp_path / "out" / "summary.json").read_text())["side_by_side"]
    costs = theirs["cost"], theirs["cost_if_waited"], tuned["cost_if_waited"]
    assert costs == pytest.approx(((50 + 4 * 10) / 2, 4 * 10, 0))


def test_only_callers_with_both_figures_are_compared(tmp_path):
    summary, _ = backtested(tmp_path, lambda wait: 50 if wait == 100 else "")
    assert [(r["calls"], r["incumbent_cost"]) for r in summary["incumbent"]] == [
        (40, 50),
        (40, 150),
    ]
    assert backtested(tmp_path, lambda wait: "")[0]["incumbent"] == []


@pytest.mark.parametrize(
    ("header", "cell"), [("Incumbent (min)", "1.5"), ("Announced wait", "0:01:30")]
)
def test_the_column_is_read_in_its_unit_and_a_bad_cell_costs_no_call(tmp_path, header, cell):
    cells = {1: cell, 2: "", 3: "-1", 4: "soon"}
    history = read_history([calls_file(tmp_path, cells.get, header, cells)], ReadOptions())
    assert history.calls.incumbent_seconds.tolist() == [90, *[float("inf")] * 3]
    assert f"line 4 and 1 more: {header} is not a wait" in " ".join(history.notes)


def test_imported_figures_reach_the_report_outlast_a_rebuild_and_go_with_their_import(
    site, tmp_path
):
    import_files(site, [calls_file(tmp_path, lambda wait: "")], ReadOptions())
    again = import_files(site, [calls_file(tmp_path, lambda wait: 50)], ReadOptions())
    call_command("rebuild", "main")
    row = summary_of_day(site)["incumbent"][2]
    assert (row["gamma"], row["calls"], row["incumbent_cost"]) == (0.8, 200, pytest.approx(80))
    assert first_call_row(site)["incumbent_seconds"] == "50.0"
    undo_import(site.imports.get(pk=again.import_id))
    assert (site.calls.count(), summary_of_day(site)["incumbent"]) == (200, [])


@pytest.fixture
def trial(site, tmp_path, clock):
    """Holdcast worked out 90 s for every caller, and the phone system said 50 s."""
    import_files(site, [calls_file(tmp_path, lambda wait: "")], ReadOptions())
    set_trial(site, True, Author.of(make_user("sam", Role.SUPERVISOR, site)))
    row = compose(LiveSite.of(site), "A", START, incumbent_seconds=50)
    row.status, row.estimate_seconds, row.announced_seconds = "estimate", 90, 90
    row.text = "Ninety seconds."
    for call in site.calls.all():
        row.pk, row.call_id, row.asked_at = None, call.call_id, call.queued_at
        row.save()


def test_a_trial_s_report_compares_the_logged_figures_and_calls_none_of_them_heard(site, trial):
    summary = summary_of_day(site)
    (row,) = summary["incumbent"]
    keys = "gamma", "cost", "coverage", "incumbent_cost"
    assert [row[key] for key in keys] == pytest.approx([0.8, (160 + 4 * 10) / 5, 0.8, 80])
    total = summary["overview"][0]
    assert (total["basis"], total["mean_told_seconds"], total["late_calls"]) == ("replayed", 90, 40)
    assert (summary["told"][0]["calls"], Report.objects.get(last_day=DAY).coverage) == (0, None)
    assert "for 200 callers. They heard nothing" in summary["notes"][0]
    keys = "status", "announced_seconds", "text", "trial_announced_seconds", "incumbent_seconds"
    assert [*map(first_call_row(site).get, keys)] == ["disabled", "", "", "90", "50.0"]


def test_a_trial_s_estimate_can_be_worked_out_again_from_the_download(site, trial):
    # Of those who would have waited 40 s, ten hang up at 30 s. So 150 stand for 160.
    gone = site.calls.filter(call_id__in=[f"c{n}" for n in range(2, 50, 5)])
    gone.update(outcome=Outcome.ABANDONED, exited_at=F("queued_at") + timedelta(seconds=30))
    weights = Counter()
    for row in call_rows(site):
        assert (row["result"], row["weight"]) == ("no_figure", "0.0")
        weights[row["trial_result"]] += float(row["trial_weight"])
    expected = {"in_time": 40 + 110 * 16 / 15, "late": 40 * 16 / 15, "left_early": 0}
    assert weights == pytest.approx(expected)
    estimate = summary_of_day(site)["overview"][0]["spoken_coverage"]
    assert estimate == pytest.approx(expected["in_time"] / 200)


def test_the_download_tells_a_caller_who_was_never_asked_about_from_one_without_a_figure(
    site, trial
):
    Announcement.objects.filter(call_id="c0").delete()
    assert Counter(row["result"] for row in call_rows(site)) == {"not_asked": 1, "no_figure": 199}


def test_callers_whose_figure_a_supervisor_stopped_do_not_count_against_holdcast(site, trial):
    none = {"estimate_seconds": None, "announced_seconds": None, "status": "unavailable"}
    Announcement.objects.filter(call_id="c0").update(**none)
    Announcement.objects.filter(call_id="c1").update(**none, withheld_by_notice=True)
    Announcement.objects.filter(call_id="c2").update(**none | {"status": "disabled"})
    assert summary_of_day(site)["incumbent"][0]["calls"] == 198


def test_the_board_sets_the_two_side_by_side_and_no_page_calls_the_figure_heard(trial, supervisor):
    panel = text(supervisor.get("/admin/announcements/classtrial/board/main/"))
    assert "20% waited longer than told, and with the present one 60%" in panel
    assert "40 s against 80 s, or 40 s with the best factor" in panel
    assert "Holdcast did better, but not clearly so against the best factor" in panel
    calls = "/admin/announcements/announcement/"
    assert "Ninety" not in text(supervisor.get(f"{calls}call/"))
    assert "not spoken: “Ninety" in text(supervisor.get(f"{calls}call/?call_id=c1"))
    assert "Not spoken: “Ninety" in text(supervisor.get(calls))
    assert "No call of that day fits" in text(supervisor.get(f"{calls}call/?late=on"))
