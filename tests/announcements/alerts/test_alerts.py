"""From a site's calls to the messages that a webhook takes."""

from datetime import UTC, date, datetime

import pytest

from announcements.models.alerts import AlertDestination
from announcements.models.reports import Report
from announcements.tasks.alerts import send_alerts
from sites.models import Job, OpeningHours
from sites.models.hours import WEEKDAYS
from tests.support.api_client import SiteClient, answered_calls, event, eventually, waiting_calls
from tests.support.users import text

PAGES = "/admin/announcements/alertdestination/"


@pytest.fixture
def destination(site, webhook):
    return site.alert_destinations.create(
        name="Ops", address=webhook.address, wait_over_seconds=300
    )


@pytest.fixture
def after(time_machine, webhook):
    """Lets minutes pass, runs the task, and gives the titles that arrived."""
    time_machine.move_to(datetime(2025, 3, 10, 12, tzinfo=UTC), tick=False)

    def run(minutes=0):
        time_machine.shift(60 * minutes)
        before = len(webhook.taken)
        send_alerts()
        return [taken["title"] for taken in webhook.taken[before:]]

    return run


def failed_report(site):
    day = date(2025, 3, 9)
    return site.reports.create(first_day=day, last_day=day, status="failed", error="No memory.")


def test_a_long_wait_is_told_once_and_its_end_once(after, api, destination, webhook):
    api.send([event("held", "queued", 240, "B")])
    assert after() == []
    assert after(2) == ["[main] Callers are holding for over 5 min"]
    assert "Class «B»: a caller has held for 6 min." in webhook.taken[0]["message"]
    api.send([event("held", "answered", 0, "B"), event("next", "queued", 250, "B")])
    assert after() == after(1) == after(4) == []  # it came back within three minutes
    api.send([event("next", "answered", 0, "B")])
    assert after() == []
    assert after(3) == ["[main] Over: Callers are holding for over 5 min"]
    assert "after 5 min" in webhook.taken[1]["message"]
    assert after(5) == []


@pytest.mark.parametrize(
    ("limit", "titles"),
    [(None, []), (3000, []), (360, ["[main] Callers are holding for over 6 min"])],
)
def test_changing_an_alert_does_not_say_that_the_trouble_is_over(
    after, api, destination, limit, titles
):
    api.send(waiting_calls(130, ago=400))
    assert after() == ["[main] Callers are holding for over 5 min"]
    AlertDestination.objects.update(wait_over_seconds=limit)
    assert after() + after(4) + after(4) == titles


def test_a_queue_that_closes_on_its_callers_does_not_end_their_alert(after, centre_site, webhook):
    centre_site.alert_destinations.create(
        name="Ops", address=webhook.address, wait_over_seconds=300
    )
    hours = dict.fromkeys(WEEKDAYS, "09:00-12:01")
    centre_site.opening_hours.create(queue=centre_site.queues.first(), **hours)
    SiteClient(centre_site).send([event("held", "queued", 400, "B") | {"queue": "sales"}])
    assert len(after()) == 1
    assert after(2) + after(4) == []


def test_an_alert_that_is_switched_off_and_on_starts_again(after, site, destination):
    failed_report(site)
    started = after()
    AlertDestination.objects.update(on_failed_night=False)
    assert after() + after(4) == []
    AlertDestination.objects.update(on_failed_night=True)
    assert after() == started == ["[main] The night's work failed"]


def test_a_senders_text_is_quoted_and_can_neither_mention_nor_link(
    after, api, site, destination, webhook
):
    api.send([event("held", "queued", 400, "B")])
    site.queues.update(name="x»\n<!channel> @all [pay](https://a.example)")
    after()
    assert webhook.taken[0]["message"].startswith(
        "Queue «x    channel   all [pay] https: /a example », class «B»: a caller has held"
    )


def test_a_callback_and_a_lost_exit_are_no_long_waits(after, api, destination):
    api.send([event("back", "queued", 900, "B"), event("back", "callback", 880, "B")])
    api.send([event("ghost", "queued", 900), *answered_calls(12)])
    assert after() == []


# After an event that comes late, the feed is taken to be catching up for a little longer.
@pytest.mark.parametrize(("late_seconds", "looks"), [(0, 6), (600, 7)])
def test_a_silent_feed_is_told_and_its_stale_waits_are_not(
    after, api, destination, late_seconds, looks
):
    api.send([*answered_calls(5), event("held", "queued", 5)])
    for _ in range(4):
        api.send([])
        assert after(0.5) == []
    assert after(10) == ["[main] The feed has gone silent"]
    api.send([event("held", "answered", late_seconds)])
    for _ in range(looks):
        api.send([])
        assert after(0.5) == []
    api.send([])
    assert after(0.5) == ["[main] Over: The feed has gone silent"]


@pytest.mark.parametrize(("late", "alerts"), [(14, 0), (40, 1)])
def test_missed_coverage_is_told_beyond_chance(
    after, api, site, destination, webhook, late, alerts
):
    api.send(answered_calls(60, wait=100, newest_ago=1000))
    api.ask("model")
    model = site.announcements.get()
    for number, call in enumerate(site.calls.all()):
        told = 50 if number < late else 150
        model.pk, model.call_id, model.asked_at = None, call.call_id, call.queued_at
        model.status, model.estimate_seconds, model.announced_seconds = "estimate", told, told
        model.save()
    assert after() == ["[main] Too many callers wait longer than told"] * alerts
    for taken in webhook.taken:
        assert taken["message"].startswith("67% of callers in class «A» waited longer than told")
        assert "20 got an answer within it, 40 waited longer, and 0 left" in taken["message"]


def test_a_failed_night_lasts_through_another_try(after, site, destination, webhook):
    report = failed_report(site)
    assert after() == ["[main] The night's work failed"]
    assert "No memory." in webhook.taken[0]["message"]
    for status, expected in [("pending", []), ("ready", ["[main] Over: The night's work failed"])]:
        Report.objects.filter(pk=report.pk).update(status=status)
        assert after(1) + after(5) == expected
    Job.objects.create(site=site, kind="refit", status="failed")
    assert after() == ["[main] The night's work failed"]


def test_only_what_was_asked_for_is_sent(after, site, other_site, destination):
    failed_report(other_site)
    assert after() == []
    failed_report(site)
    AlertDestination.objects.update(on_failed_night=False)
    assert after() == []


def test_nothing_is_sent_while_closed(after, site, destination, webhook):
    OpeningHours.objects.create(site=site, **dict.fromkeys(WEEKDAYS, "13:00-14:00"))
    failed_report(site)
    webhook.status = 500
    assert (after(), webhook.requests) == ([], 0)
    assert (after(61), webhook.requests) == ([], 1)
    webhook.status = 200
    assert after(60) == []
    assert after(23 * 60) == ["[main] The night's work failed"]


def test_refused_messages_are_tried_again_in_order(after, site, destination, webhook):
    webhook.status, report = 503, failed_report(site)
    assert (after() + after(0.5), webhook.requests) == ([], 1)
    report.delete()
    assert (after(1) + after(3), webhook.requests) == ([], 3)
    webhook.status = 200
    assert after(1) == []
    assert after(3) == ["[main] The night's work failed", "[main] Over: The night's work failed"]


def test_a_message_is_given_up_after_eight_tries(after, site, destination, webhook):
    webhook.status = 404
    failed_report(site)
    for _ in range(10):
        after(70)
    assert webhook.requests == 8
    assert len(set(webhook.keys)) == 1
    assert webhook.keys[0]
    assert "404" in destination.messages.get(due_at=None).error


def test_an_administrator_adds_tests_and_removes_a_destination(administrator, site, webhook):
    form = {"site": site.pk, "name": "Ops", "on_feed_problem": "on", "_test": ""}
    refused = administrator.post(f"{PAGES}add/", form | {"address": "s3cret"})
    assert "not an email address" in text(refused)
    added = administrator.post(f"{PAGES}add/", form | {"address": webhook.address}, follow=True)
    assert "a test was sent to Ops" in text(added)
    assert webhook.taken[0]["title"] == "[main] A test from Holdcast"
    webhook.status, page = 500, f"{PAGES}{site.alert_destinations.get().pk}/"
    kept = administrator.post(f"{page}change/", form | {"address": ""}, follow=True)
    assert "the test was not sent" in text(kept)
    listed = administrator.get(PAGES)
    assert "Not sent." in text(listed)
    assert not any("s3cret" in text(response) for response in (refused, added, kept, listed))
    administrator.post(f"{page}delete/", {"post": "yes"})
    assert not site.alert_destinations.exists()


def test_a_real_worker_sends_an_alert(start_worker, site, destination, webhook):
    Job.objects.create(site=site, kind="refit", status="failed")
    start_worker("celery")
    send_alerts.delay()
    assert eventually(lambda: webhook.taken)[0]["title"] == "[main] The night's work failed"
