"""What became of callbacks, wherever people look for it."""

import csv
import io
from datetime import date

import pytest
from django.utils import timezone

from announcements.alerts.monitor import watch
from announcements.board.quarter_hours import with_counts
from announcements.health.verdicts import feed_problems
from announcements.measures.callbacks import Callback, Promise, callback_totals
from announcements.reports import all_sites
from announcements.reports.periods import Period
from announcements.reports.rendering.findings import callbacks_passage
from sites.models import Site
from sites.records.callbacks import Attempts
from tests.announcements.reports.nights import run_night, summary
from tests.support.api_client import SiteClient, event

FINDER = "/admin/announcements/announcement/call/"


@pytest.fixture
def day(site, busy, api, report, clock):
    """Five callers are promised 6 to 12 minutes, and half an hour passes."""
    for place, call_id in enumerate(("kept", "late", "early", "missed", "forgotten")):
        api.ask(call_id)
        assert api.ask(call_id, take_callback=True)["callback"]["high_seconds"] == 720
        report(f"held-A{place}", "abandoned")
    for seconds, call_id, kinds in (
        (100, "early", ["answered"]),
        (400, "kept", ["dialled"]),
        (20, "kept", ["reached"]),
        (30, "kept", ["answered"]),
        (50, "missed", ["unreached"]),
        (200, "missed", ["unreached", "left"]),
        (200, "late", ["answered"]),
    ):
        clock.shift(seconds)
        report(call_id, *kinds)
    api.send([event(f"held-A{n}", "abandoned", 0) for n in range(5, 29)])
    clock.shift(800)
    api.send([event("last", "queued", 5), event("last", "answered", 0)])


def test_the_download_tells_them_apart(day, api):
    text = api.get(f"{api.base}/calls.csv", {"first_day": "2026-03-02"}).getvalue().decode()
    rows = {row["call_id"]: row for row in csv.DictReader(io.StringIO(text))}
    names = "callback_result", "callback_timing", "callback_attempts"
    assert {key: " ".join(row[n] for n in names) for key, row in rows.items() if row[names[0]]} == {
        "kept": "reached on_time 1",
        "late": "reached late 1",
        "early": "reached early 1",
        "missed": "not_reached on_time 2",
        "forgotten": "pending late 0",
    }
    assert rows["kept"]["promised_by"][13:19] == ":12:00"


def test_a_supervisor_finds_each(day, supervisor):
    def found(kind):
        page = supervisor.get(FINDER, {"site": "main", "callback": kind})
        return {row.call.call_id for row in page.context["found"]}

    assert found("late") == {"late", "forgotten"}
    assert found("overdue") == found("pending") == {"forgotten"}
    assert found("not_reached") == {"missed"}
    listed = supervisor.get(FINDER, {"site": "main", "callback": "pending", "day": "2026-03-05"})
    assert ">2 Mar, " in listed.content.decode()
    story = supervisor.get(FINDER, {"call_id": "late"}).content.decode()
    assert "promised in 6 min to 12 min, and came after 16 min 40 s: 4 min 40 s late." in story
    assert "Heard “We will call you back in 6 to 12 minutes.”" in story
    assert "Was not reached" in supervisor.get(FINDER, {"call_id": "missed"}).content.decode()
    assert ">1 overdue<" in supervisor.get("/admin/").content.decode()


def test_an_overdue_callback_is_an_alert_and_no_feed_problem(site, day, report, clock):
    only = {"on_feed_problem": False, "on_missed_coverage": False}
    destination = site.alert_destinations.create(name="Ops", address="ops@example.com", **only)

    def titles():
        watch(with_counts(Site.objects.filter(pk=site.pk)).get(), timezone.now())
        return [message.title.partition("] ")[2] for message in destination.messages.all()]

    assert feed_problems(site, timezone.now()) == []
    assert titles() == titles() == ["Callbacks are overdue"]
    assert "1 callback is overdue, by 18 min." in destination.messages.get().body
    report("forgotten", "dialled")
    titles()
    clock.shift(181)
    assert titles()[0] == "Over: Callbacks are overdue"


def test_the_report_counts_them(site, day, clock):
    clock.shift(86400)
    run_night()
    content = summary(site, "2026-03-02")
    (told,) = (each["text"] for each in content["narration"] if each["key"] == "callbacks")
    assert told[:5] == [
        "Offered: 5 (by Holdcast)",
        "Taken: 5 (5 attempts)",
        "Reached: 3 (1 not reached, 1 still pending)",
        "Rung on time: 40% (2 late, 1 long before the window)",
        "Hold saved: 27 min",  # 100, 520 and 1,000 seconds
    ]


def test_the_report_on_all_sites_adds_them_up(site, other_site, day, clock):
    other = SiteClient(other_site)
    other.send([event("b", kind, 60 - 20 * n) for n, kind in enumerate(("queued", "callback"))])
    other.send([event("b", "answered", 0)])
    clock.shift(86400)
    run_night()
    content = all_sites.summary_of_sites([site, other_site], Period(*[date(2026, 3, 2)] * 2))
    (told,) = (each["text"] for each in content["narration"] if each["key"] == "callbacks")
    assert told[1:4] == [
        "Taken: 6 (6 attempts)",
        "Reached: 4 (1 not reached, 1 still pending)",
        "Rung on time: 40% (2 late, 1 long before the window)",
    ]
    assert {row["site"]: row["taken"] for row in content["callbacks"]} == {
        None: 6,
        str(site): 5,
        str(other_site): 1,
    }
    for extension in ("html", "csv"):
        assert b"aved" in all_sites.as_file(content, extension).content


@pytest.mark.parametrize(("every", "is_short"), [(10, False), (4, True)])
def test_too_many_broken_promises_are_a_finding(every, is_short):
    def callback(n):
        at, wait = n * 120.0, 600 if n % every else 1000
        return Callback(n, 1, "", 1, at, at + wait, 1, Attempts(), Promise(at, 300, 900, 0.9), 1e9)

    row = {"class": None} | callback_totals([callback(n) for n in range(200)], 400)
    assert [each.lead for each in callbacks_passage([row]).statements] == [
        "Only 75% of the promises were kept (aim 90%)."
    ] * is_short
