"""Opening hours, on each route that a phone system calls."""

import io
from datetime import UTC, datetime
from urllib.parse import parse_qs

import numpy as np
import pytest
from django.core.management import call_command
from twilio.twiml.voice_response import VoiceResponse

from announcements.answering.announcement import class_setups
from announcements.answering.decision import Answer, Ask, Outlook, hear
from announcements.models import Policy
from announcements.models.phones import TwilioAccount
from announcements.models.wording import ClassWording
from sites.models import Closure, OpeningHours
from sites.models.hours import WEEKDAYS
from sites.state.replay import Timeline
from sites.store.cache import LiveSite
from sites.store.call_columns import load_calls
from tests.announcements.integrations.test_twilio import TOKEN, same, send
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls
from tests.support.users import text

TOMORROW = "We are closed at the moment. We open tomorrow at 9 AM."


@pytest.fixture(autouse=True)
def clock(time_machine):
    """Sets the time on Monday 2 March, in UTC."""

    def move(time):
        moment = datetime.fromisoformat(f"2026-03-02 {time}").replace(tzinfo=UTC)
        time_machine.move_to(moment, tick=False)

    move("20:00")
    return move


def give_hours(site, hours="9-17", **more):
    return OpeningHours.objects.create(site=site, **dict.fromkeys(WEEKDAYS[:5], hours), **more)


def test_only_a_site_with_hours_is_closed_and_a_change_holds_from_the_next_call(site, api):
    assert api.ask("before")["status"] == "unavailable"
    hours = give_hours(site)
    Policy.objects.update(enabled=False)
    reply = api.ask("after")
    assert (reply["status"], reply["text"]) == ("closed", TOMORROW)
    assert (reply["opens_at"], reply["announced_seconds"]) == ("2026-03-03T09:00:00+00:00", None)
    assert api.ask("after") == reply  # a retry
    Closure.objects.create(site=site, first_day="2026-03-03", last_day="2026-03-04")
    assert api.ask("closure")["text"].endswith("We open on Thursday at 9 AM.")
    hours.delete()
    assert api.ask("removed")["status"] == "disabled"


def test_the_opening_is_told_by_the_site_s_clock_in_the_class_s_words(site, api):
    site.timezone = "Asia/Tokyo"  # where it is 5 on Tuesday morning
    site.save()
    give_hours(site)
    ClassWording.objects.update(language="de", opens_sentence="Rufen Sie {when} an.")
    assert api.ask()["text"] == "Wir haben zurzeit geschlossen. Rufen Sie heute um 9 Uhr an."


def test_a_queue_s_hours_are_its_own(centre_site):
    give_hours(centre_site, queue=centre_site.queues.get(name="sales"))
    api = SiteClient(centre_site)
    statuses = [api.ask(queue, queue=queue)["status"] for queue in ("sales", "support")]
    assert statuses == ["closed", "unavailable"]


def test_a_caller_in_line_at_closing_time_hears_the_wait_while_calls_are_answered(site, api, clock):
    give_hours(site)
    clock("16:59")
    api.send(answered_calls(30) + waiting_calls(4))
    assert api.ask("last", enqueue=True)["status"] == "estimate"
    clock("17:01")
    api.send([event("held-A0", "answered", 0)])
    assert api.ask("late", enqueue=True)["status"] == "closed"
    clock("17:02")
    assert [api.ask(each)["status"] for each in ("last", "late")] == ["estimate", "closed"]
    clock("17:12")
    assert api.ask("last")["text"] == TOMORROW

    live = LiveSite.of(site)
    calls = load_calls(live.site)
    last, late = len(calls) - 2, len(calls) - 1
    rows = np.array([last, late, last])
    moment = Timeline(calls, live.site.rules).while_holding(0, np.array([180, 60, 780]), rows)
    replayed = hear(Outlook(moment, class_setups(live)["A"].forecaster), Ask(0.8)).answer
    assert replayed.tolist() == [Answer.ESTIMATE, Answer.CLOSED, Answer.CLOSED]


@pytest.mark.parametrize("estimator", ["auto", "erlang"])
def test_callers_who_came_before_opening_have_not_been_starved(site, api, clock, estimator):
    Policy.objects.update(estimator=estimator)
    give_hours(site)
    clock("08:20")
    api.send(waiting_calls(2))
    clock("08:59")
    for number in range(8):  # each hears that we are closed, and hangs up
        api.send([event(f"{number}", "queued", 20), event(f"{number}", "abandoned", 10)])
    clock("09:00:20")
    reply = api.ask("first")
    assert (reply["status"], reply["inputs"]["ahead"]) == ("estimate", 2)
    assert reply["estimate_seconds"] < 15 * 60


def test_a_feed_is_not_silent_at_night_nor_just_after_opening(site, api, clock, supervisor):
    give_hours(site)
    clock("01:00")
    api.send(answered_calls(1))
    api.send([])

    def at(time):
        clock(time)
        reply = api.post(f"{api.base}/routing", {"class": "A"}).json()
        reasons = [skip["reason"] for skip in reply["skipped"]]
        return reasons, "gone silent" in text(supervisor.get("/admin/"))

    found = [at(time) for time in ("08:00", "09:01:50", "09:02:10")]
    assert found == [(["closed"], False), ([], False), (["silent"], True)]


def test_routing_passes_over_a_closed_site_and_names_the_first_to_open(site, other_site, api):
    call_command("allow_routing", "main", "other", stdout=io.StringIO())
    SiteClient(other_site).send(answered_calls(5))
    give_hours(site)
    reply = api.post(f"{api.base}/routing", {"class": "A"}).json()
    assert (reply["site"], "status" in reply) == ("other", False)
    other_site.timezone = "Europe/Helsinki"
    other_site.save()
    give_hours(other_site)
    reply = api.post(f"{api.base}/routing", {"class": "A"}).json()
    assert (reply["site"], reply["status"]) == (None, "closed")
    assert reply["text"].endswith("tomorrow at 7 AM.")
    assert reply["opens_at"] == "2026-03-03T07:00:00+00:00"


@pytest.mark.parametrize(
    ("option", "then"),
    [("", VoiceResponse.hangup), ("leave", VoiceResponse.leave), ("hold", lambda r: r.pause(30))],
)
def test_twilio_says_so_and_holds_nobody_all_night_unless_asked(site, option, then):
    TwilioAccount.objects.create(site=site, secret=TOKEN)
    give_hours(site)
    expected = VoiceResponse()
    expected.say(TOMORROW, language="en-US")
    then(expected)
    same(send("wait", f"class=A&closed={option}", QueueTime=0), expected)


def test_dialplans_and_voice_browsers_are_told_too(site, api):
    give_hours(site)
    flat = api.post(f"{api.base}/announcements?format=flat", {"call_id": "1", "class": "A"}).text
    assert ("&status=closed&" in flat, parse_qs(flat)["text"]) == (True, [TOMORROW])
    assert "We open tomorrow at 9 AM." in api.get(f"{api.base}/voicexml?call_id=2&class=A").text
