from datetime import UTC, datetime, timedelta

import pytest
from django.urls import reverse
from django.utils import timezone
from django.utils.html import strip_tags

from announcements.admin import today
from announcements.board.quarter_hours import count, with_counts
from announcements.measures.findings import SERVICE, TRUTH
from announcements.models import Announcement, Policy
from announcements.models.reports import Report
from sites.background.heartbeats import QUEUES, record_heartbeat
from sites.models import Feed, Site
from sites.models.heartbeats import Heartbeat
from sites.records.events import Event
from sites.roles import Role
from sites.store import snapshots
from sites.store.call_events import record_events
from tests.support.api_client import answered_calls, waiting_calls
from tests.support.users import client_of, make_user, text

BOARD = "/admin/"
NOON = datetime(2024, 7, 1, 12, tzinfo=UTC)


def log_calls(site, waits, *, outcome="answered", at=NOON, **fields):
    """Class A callers who were each told a minute."""
    call_class, events, log = site.classes.first(), [], []
    for number, wait in enumerate(waits, Announcement.objects.count()):
        call_id, queued = f"c{number}", at.timestamp()
        events += [Event(call_id, "queued", queued, "A"), Event(call_id, outcome, queued + wait)]
        told = {"alpha": 4, "beta": 1, "status": "estimate", "announced_seconds": 60} | fields
        state = {"ahead": 0, "service_rate_per_minute": 1, "higher_rate_per_minute": 0}
        call = {"site": site, "call_class": call_class, "call_id": call_id, "asked_at": at}
        log.append(Announcement(**call, **state, **told))
    record_events(site, events, live=False)
    Announcement.objects.bulk_create(log)


def test_the_board_shows_the_queue_and_what_a_caller_would_hear_and_logs_nothing(api, supervisor):
    api.send(answered_calls(30) + waiting_calls(3, "B", ago=40) + waiting_calls(1, "A"))
    record_heartbeat(QUEUES)
    response = supervisor.get(BOARD)
    panel = response.context["panel"]
    first, second, third = panel.rows
    assert (first.waiting, second.waiting, third.waiting) == (1, 3, 0)
    assert second.longest_wait_seconds == pytest.approx(40, abs=15)
    assert (first.arrivals_per_minute, first.answers_per_minute) == (3.1, 3.0)
    assert response.context["notices"] == []
    assert not Announcement.objects.exists()
    assert api.ask("new", "A")["text"] in text(response)


def test_the_board_says_when_a_feed_has_gone_silent(api, supervisor):
    assert "has not sent any events yet" in text(supervisor.get(BOARD))
    api.send([])
    assert "gone silent" not in text(supervisor.get(BOARD))
    Feed.objects.update(heard_at=timezone.now() - timedelta(hours=2))
    assert "silent. Nothing has come from the phone system for 2 h" in text(supervisor.get(BOARD))


def test_the_board_says_which_worker_is_down(supervisor):
    record_heartbeat(QUEUES)
    Heartbeat.objects.filter(queue="studies").update(at=timezone.now() - timedelta(minutes=2))
    assert "A worker is down, which holds up studies." in text(supervisor.get(BOARD))


def test_the_board_says_when_workers_run_but_get_no_work(site, supervisor):
    record_heartbeat(QUEUES)
    snapshots.take(site, [timezone.now().timestamp() - 600])
    assert "the scheduler or the broker is down" in text(supervisor.get(BOARD))


def test_the_board_says_when_a_fallback_is_in_use(api, supervisor):
    Policy.objects.update(estimator="erlang")
    api.send(answered_calls(3) + waiting_calls(5))  # more of class A arrive than are answered
    assert "A fallback estimate is in use for classes B and C" in text(supervisor.get(BOARD))


def test_the_board_leads_to_a_report_that_failed(site, supervisor):
    report = Report.objects.create(site=site, first_day=NOON, last_day=NOON, status="failed")
    panel = supervisor.get(BOARD).context["panel"]
    assert list(supervisor.get(panel.notices[-1].link).context["cl"].result_list) == [report]


def test_an_empty_board_says_what_to_do_next(administrator):
    assert "Create a site" in text(administrator.get(BOARD))
    newcomer = client_of(make_user("newcomer", Role.SUPERVISOR))
    assert "Ask an administrator" in text(newcomer.get(BOARD))


def test_the_charts_are_of_todays_first_announcements(site):
    log_calls(site, [30, 60, 90, 20])
    log_calls(site, [500], outcome="abandoned")
    repeat = Announcement.objects.first()
    repeat.pk, repeat.number, repeat.repeat, repeat.announced_seconds = None, 2, 1, 5
    repeat.save()
    log_calls(site, [500], at=NOON - timedelta(days=1))
    count(with_counts(Site.objects.all()), NOON + timedelta(hours=1))
    day = today.class_days(site, NOON + timedelta(hours=1))[0]
    assert (day.callers, day.gave_up, day.coverage) == (4, 1, 0.6)
    assert day.target == pytest.approx(0.8)
    assert (day.chart["labels"], day.chart["told"], day.chart["waited"]) == (["12:00"], [60], [50])


@pytest.mark.parametrize(
    ("in_time", "late", "verdict"),
    [(6, 4, "too few to judge"), (29, 11, "on target"), (20, 20, "below target")],
)
def test_coverage_is_judged_only_beyond_chance(site, in_time, late, verdict):
    log_calls(site, [30] * in_time + [90] * late)
    count(with_counts(Site.objects.all()), NOON)
    assert today.class_days(site, NOON)[0].verdict == verdict


def test_a_class_that_heard_no_figure_is_not_on_target(site):
    log_calls(site, [30] * 40)
    Announcement.objects.update(is_silent=True)
    count(with_counts(Site.objects.all()), NOON)
    assert today.class_days(site, NOON)[0].verdict == "too few to judge"


def test_the_page_gives_the_counts_beside_the_estimate_and_both_verdicts(
    site, supervisor, time_machine
):
    time_machine.move_to(NOON + timedelta(hours=2))
    log_calls(site, [30] * 32 + [90] * 8)
    log_calls(site, [10] * 30, outcome="abandoned")
    counts = (
        "Of 70 callers who heard a wait, 32 got an answer within it, 8 waited longer, and 30 left "
        "before the time was up."
    )
    page, charts = (
        " ".join(strip_tags(text(supervisor.get(address))).split())
        for address in (BOARD, reverse("admin:board_today", args=[site.slug]))
    )
    assert f"{TRUTH}Good. An estimated 80% were answered within the time told" in page
    assert f"{SERVICE}Not good. 43% of callers" in page
    assert counts in page
    assert counts in charts
    assert "40 answered callers, who on average were told 1 min and waited 42 s." in charts
