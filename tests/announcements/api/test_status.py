from datetime import timedelta

import pytest
from django.utils import timezone

from announcements.models import Announcement, Policy
from sites.models import CallEvent
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls


def status(site, **query):
    client = SiteClient(site, scopes=["status"])
    return client.get(f"{client.base}/status", query)


def test_status_gives_each_line_and_what_a_caller_then_hears_and_logs_nothing(centre_site):
    api = SiteClient(centre_site)
    calls = answered_calls(30) + waiting_calls(3, "B", ago=40) + [event("held-B0", "callback", 5)]
    api.send([each | {"queue": "sales"} for each in calls])
    agents = [("a", "paused", ["sales", "support"]), ("b", "ready", ["support"])]
    api.send_agents([dict(zip(("agent", "state", "queues"), each, strict=True)) for each in agents])
    events, reply = CallEvent.objects.count(), status(centre_site).json()
    sales, support = reply["queues"]
    assert (Announcement.objects.count(), CallEvent.objects.count()) == (0, events)
    assert (sales["queue"], sales["waiting"], sales["callbacks"]) == ("sales", 3, 1)
    assert sales["longest_wait_seconds"] == pytest.approx(40, abs=15)
    assert [(each["class"], each["waiting"]) for each in sales["classes"]] == [("A", 0), ("B", 3)]
    assert support["agents"] == {"logged_in": 2, "paused": 1, "busy": 0, "free": 1}
    assert (reply["agents"]["logged_in"], support["classes"][0]["status"]) == (2, "no_wait")
    heard = api.ask("new", "B", queue="sales")
    assert [sales["classes"][1][key] for key in ("status", "text")] == [
        heard["status"],
        heard["text"],
    ]


def test_a_site_that_reports_no_agents_has_none_and_a_closed_one_says_so(site):
    site.opening_hours.create()
    (queue,) = status(site).json()["queues"]
    assert (queue["agents"], queue["open"], queue["classes"][0]["status"]) == (
        None,
        False,
        "closed",
    )


def test_one_queue_can_be_asked_for(centre_site):
    assert [q["queue"] for q in status(centre_site, queue="SALES").json()["queues"]] == ["sales"]
    refusal = status(centre_site, queue="billing")
    assert (refusal.status_code, "sales, support" in str(refusal.json())) == (400, True)


def test_a_reply_is_shared_for_a_moment_and_never_after_a_change(site, api, erlang, time_machine):
    time_machine.move_to(start := timezone.now().replace(microsecond=0), tick=False)
    api.send(answered_calls(30) + waiting_calls(3))
    watcher = SiteClient(site, scopes=["status", "control"])

    def later(milliseconds, **query):
        time_machine.move_to(start + timedelta(milliseconds=milliseconds), tick=False)
        return watcher.get(f"{watcher.base}/status", query).json()["queues"][0]["classes"][0]

    later(0)  # judges the feed, which is a change too
    assert later(10) == later(20)
    assert later(30, language="fr")["language"] == "fr"
    api.send([event("one-more", "queued", 0)])
    assert later(40)["waiting"] == 4
    until = (start + timedelta(milliseconds=500)).isoformat()
    watcher.post(f"{watcher.base}/notice", {"text": "Down.", "until": until})
    assert (later(50)["notice"], later(600)["notice"]) == ("Down.", None)
    Policy.objects.update(enabled=False)
    assert later(610)["status"] == "disabled"
    api.send_agents([{"agent": "a", "state": "ready"}])
    assert later(620)["longest_wait_seconds"] == pytest.approx(15.62)
    assert later(630)["longest_wait_seconds"] == pytest.approx(15.62)
    assert later(1000)["longest_wait_seconds"] == pytest.approx(16)
