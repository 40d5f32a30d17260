import io
import json
from datetime import date

import pytest
from django.core.management import CommandError, call_command
from django.utils import timezone

from announcements.models import Policy
from announcements.reports import builder
from announcements.reports.circumstances import circumstances
from announcements.reports.orders import mark_pending, request_report
from announcements.reports.periods import DAY, Period
from announcements.reports.rendering.labels import pick
from announcements.tasks.nightly import plan_nights
from simulations.calls_file import write_calls
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.models import Job
from sites.records.events import Event
from sites.store import retention
from sites.store.call_events import record_events
from tests.announcements.reports.nights import (
    at,
    calls_by_report,
    record,
    run_jobs,
    run_night,
    summary,
)
from tests.support.api_client import answered_calls, event, eventually

MONDAY = date(2025, 3, 10)


@pytest.mark.parametrize(
    ("day", "start", "last", "end"),
    [
        ("2025-03-30", "2025-03-29T23:00Z", "2025-03-30T21:59Z", "2025-03-30T22"),
        ("2025-10-26", "2025-10-25T22:00Z", "2025-10-26T22:59Z", "2025-10-26T23"),
    ],
)
def test_a_local_day_of_23_or_25_hours_is_evaluated_once_it_is_over(
    site, clock, day, start, last, end
):
    site.timezone = "Europe/Paris"
    site.save()
    clock(f"{end}:01Z")
    record(site, start, last, f"{end}:00Z")
    run_night()
    assert (calls_by_report(site), site.jobs.count()) == ({}, 0)
    clock(f"{end}:16Z")
    run_night()
    assert calls_by_report(site) == {day: 2}
    assert site.jobs.filter(kind="refit").exists()


def test_missed_nights_are_caught_up_and_an_empty_day_says_so(site, report, clock):
    clock("2025-03-14T09:00Z")
    record(site, "2025-03-12T10:00Z", "2025-03-14T08:00Z")
    run_night()
    assert calls_by_report(site) == {
        "2025-03-10": 1,
        "2025-03-11": 0,
        "2025-03-12": 1,
        "2025-03-13": 0,
    }
    assert "There were no calls" in site.reports.get(last_day="2025-03-11").html


def test_only_a_late_event_redoes_a_day_and_the_ranges_that_hold_it(site, report):
    request_report(site, Period(MONDAY - DAY, MONDAY))
    untouched = request_report(site, Period(MONDAY - DAY, MONDAY - DAY))
    run_jobs()
    jobs = Job.objects.count()
    record(site, "2025-03-11T00:10Z")
    run_night()
    assert Job.objects.count() == jobs
    record(site, "2025-03-10T11:00Z")
    run_night()
    assert calls_by_report(site) == {"2025-03-09": 0, "2025-03-10": 2, "2025-03-09_2025-03-10": 2}
    assert site.reports.get(pk=untouched.pk).requested_at == untouched.requested_at


def test_a_late_exit_turns_an_open_call_into_a_scored_one(site, report):
    record_events(site, [Event("open", "queued", at("2025-03-10T23:59Z"), "B")])
    run_night()
    assert summary(site, MONDAY)["calls"][0]["no_exit"] == 1
    record_events(site, [Event("open", "answered", at("2025-03-11T00:18Z"))])
    run_night()
    assert pick(summary(site, MONDAY)["calls"], "B")[0]["mean_wait_seconds"] == 19 * 60


def test_a_late_event_does_not_replace_a_report_whose_calls_were_pruned(site, report, clock):
    record(site, "2025-03-10T11:00Z")
    run_night()
    clock("2025-03-11T12:00Z")
    retention.mark_pruned(site, timezone.now())
    assert retention.prune_calls(site, timezone.now()) == 2
    record(site, "2025-03-10T12:00Z")
    run_night()
    assert calls_by_report(site) == {"2025-03-10": 2}
    assert "pruned" in site.reports.get().error


def test_a_request_that_comes_during_a_build_is_not_lost(site, report):
    batch = mark_pending(site, [Period(MONDAY, MONDAY)])
    builder.build(
        site, batch, lambda _: mark_pending(site, [Period(MONDAY, MONDAY)]) if _ < 1 else None
    )
    assert site.reports.get().status == "pending"


def test_a_failed_night_is_recorded_stops_no_other_site_and_is_tried_again(
    site, other_site, clock, monkeypatch
):
    def load_outcomes(which, *span, load=builder.load_outcomes):
        return 1 / 0 if which == site else load(which, *span)

    run_night()
    clock("2025-03-11T00:20Z")
    with monkeypatch.context() as patch:
        patch.setattr(builder, "load_outcomes", load_outcomes)
        run_night()
    assert site.reports.get(status="failed").error == "ZeroDivisionError: division by zero"
    assert "2025-03-10" in site.jobs.get(status="failed").error
    assert calls_by_report(other_site) == {"2025-03-10": 0}
    clock("2025-03-12T00:20Z")
    run_night()
    assert calls_by_report(site) == {"2025-03-10": 0, "2025-03-11": 0}


def test_a_report_that_keeps_killing_the_worker_is_given_up(site, report):
    site.reports.update(status="pending", attempts=8)
    run_night()
    assert "cut short" in site.reports.get(status="failed").error


def test_the_report_scores_what_the_route_said_at_the_policys_gamma(site, api, clock):
    Policy.objects.filter(call_class__name="A").update(alpha=6, beta=2)
    api.send([*answered_calls(5), event("me", "queued", 0)])
    first = api.ask("me", all_agents_busy=True)["announced_seconds"]
    clock("2025-03-10T20:00:40Z")
    second = api.ask("me")["announced_seconds"]
    clock("2025-03-10T20:10Z")
    api.send([event("me", "answered", 0)])
    call_command("evaluate", "main", "--date", "2025-03-10", stdout=io.StringIO())
    found = summary(site, MONDAY)
    costs = {row["announcement"]: row["cost"] for row in pick(found["told"], "A")}
    assert costs == pytest.approx({"first": 6 * (600 - first), "repeat": 6 * (560 - second)}, abs=6)
    assert found["gamma"] == 0.75
    assert "was not over" in found["notes"][0]


def test_an_import_gives_reports_that_agree_with_the_backtest(site, clock, tmp_path):
    centre = Scenario(rates_per_minute=[0.06] * 3, agents=2, mean_service_seconds=500, days=32.9)
    calls, file, out = (
        simulate(centre, 1, start=at("2025-01-01T00:00Z")),
        tmp_path / "in.csv",
        io.StringIO(),
    )
    # The last day can only have learnt from a month before it.
    gap = (calls.queued_at >= at("2025-01-02T00:00Z")) & (calls.queued_at < at("2025-02-02T00:00Z"))
    write_calls(calls[~gap], file)
    call_command("import_calls", "main", file, stdout=out)
    run_jobs()
    assert set(calls_by_report(site)) == {"2025-01-01", "2025-02-02", "2025-01-06_2025-02-02"}
    call_command("backtest", file, "--out", tmp_path, "--score-from", "2025-02-02", stdout=out)
    backtest = json.loads((tmp_path / "summary.json").read_text())["headline"]
    assert backtest[0]["compared"] > 30
    for ours, theirs in zip(summary(site, "2025-02-02")["headline"], backtest, strict=True):
        for key in ("compared", "calibrated_cost", "erlang_cost", "coverage"):
            assert ours[key] == pytest.approx(theirs[key], rel=1e-4)


@pytest.mark.parametrize(("enough", "first_day"), [(1, "03-10"), (2, "03-08"), (9, "03-01")])
def test_delta_looks_back_for_enough_scored_calls_within_four_weeks(
    site, clock, monkeypatch, enough, first_day
):
    record(site, "2025-02-10T10:00Z", "2025-03-01T10:00Z", "2025-03-08T10:00Z", "2025-03-10T10:00Z")
    record(site, "2025-03-09T10:00Z", wait=1)
    monkeypatch.setattr(builder, "_DELTA_SCORED_CALLS", enough)
    assert str(builder.delta_first_day(site, Period(MONDAY, MONDAY))) == f"2025-{first_day}"


def test_evaluate_writes_a_range_in_every_format(site, report, tmp_path):
    out = io.StringIO()
    call_command(
        "evaluate",
        "main",
        "--date",
        "2025-03-09",
        "--to",
        "2025-03-10",
        "--out",
        tmp_path,
        stdout=out,
    )
    assert "Of 1 call, 1 had to wait before an answer" in out.getvalue()
    assert {path.suffix for path in tmp_path.glob("main-2025-03-09_2025-03-10.*")} == {
        ".html",
        ".xlsx",
        ".csv",
        ".json",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "no site"),
        (["main", "--date", "2025-03-11"], "has not begun"),
        (["main", "--date", "0001-01-01"], "from 1971"),
        (["main", "--date", "2025-02-30"], "a date such as"),
    ],
)
def test_evaluate_names_what_is_wrong(site, clock, arguments, message):
    with pytest.raises(CommandError, match=message):
        call_command("evaluate", *arguments)


def test_a_real_worker_evaluates_yesterday(start_worker, site):
    yesterday = timezone.now() - DAY - DAY / 24
    record(site, yesterday.isoformat())
    start_worker()
    plan_nights.delay()
    assert eventually(lambda: calls_by_report(site)) == {str(yesterday.date()): 1}


def test_a_report_knows_the_feed_s_problems_and_the_site_s_goal(site):
    site.service_level_percent = 90
    spell = {"since": "2025-03-09T23:00Z", "until": "2025-03-10T00:40Z"}
    site.feed_problems.create(code="silent", withholds=True, remedy="Start it.", **spell)
    known = circumstances(site, Period(MONDAY, MONDAY))
    assert [(row["minutes"], row["remedy"]) for row in known.problems] == [(40, "Start it.")]
    assert (known.goal, known.links["Connect"]) == ((20, 0.9), "/admin/connect/main/")
    assert circumstances(site, Period(MONDAY + DAY, MONDAY + DAY)).problems == []
