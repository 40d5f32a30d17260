"""What leaves the picture of the queue right takes no figure away."""

import pytest
from rest_framework.test import APIClient

from announcements.health.verdicts import untrusted_spans
from announcements.models.health import FeedProblem
from sites.models.health import Refusal
from tests.announcements.health.phone_system import problems
from tests.support.api_client import SiteClient, answered_calls, event

DAY = 86400


def has_figure(api, call_id="next"):
    return api.ask(call_id)["status"] in ("estimate", "no_wait")


@pytest.fixture
def quiet(phones):
    """A sound feed with no heartbeats, whose last caller left minutes ago."""
    system = phones(step_seconds=30)
    system.play(330)
    system.play(300, has_callers=False)
    return system


@pytest.mark.parametrize(("tries", "every_seconds"), [(3, 1), (12, 20)])
@pytest.mark.parametrize("sound_calls", [0, 8])
def test_one_misdated_event_is_no_wrong_clock(quiet, api, tries, every_seconds, sound_calls):
    batch = [event("odd", "queued", -DAY), *answered_calls(sound_calls)]
    for _ in range(tries):
        assert api.post_events(batch).status_code == 400
        quiet.clock.shift(every_seconds)
    assert "clock" not in problems(api)
    assert (has_figure(api), untrusted_spans(api.key.site)) == (True, [])


def test_nor_are_all_the_events_of_one_misdated_call(quiet, api):
    for kind in ("queued", "answered", "ended"):
        api.post_events([event("odd", kind, -DAY)])
    assert (problems(api), has_figure(api)) == ({}, True)


def test_one_sender_of_two_with_a_wrong_clock_only_warns(phones, api):
    system = phones()
    for number in range(8):
        system.play(15)
        api.post_events([event(f"other{number}", "queued", -3600)])
    assert (problems(api)["clock"]["withholds"], has_figure(api)) == (False, True)


@pytest.mark.parametrize("enqueue", [False, True])
@pytest.mark.parametrize("late", [{"ended": 90}, {"ended": 400, "abandoned": 90}])
def test_events_from_late_call_records_are_no_wrong_clock(phones, api, late, enqueue):
    sends = ("answered", "abandoned", "ended") + ("queued",) * (not enqueue)
    system = phones(sends=sends, late_seconds=late, enqueue=enqueue, step_seconds=20)
    system.play(300)
    for _ in range(12):  # by now only the late ones come
        system.play(60, has_callers=False)
        assert problems(api) == {}
    assert not FeedProblem.objects.exists()


@pytest.mark.parametrize(("questions", "every_seconds"), [(5, 0), (30, 10)])
def test_a_key_that_may_only_announce_cannot_take_figures_away(
    quiet, api, site, questions, every_seconds
):
    website = SiteClient(site, scopes=["announce"])
    for number in range(questions):
        website.ask(f"visitor{number}")
        quiet.clock.shift(every_seconds)
    quiet.clock.shift(45)
    assert not any(each["withholds"] for each in problems(api).values())
    assert has_figure(api)


def test_callers_who_hang_up_before_they_queue_are_no_missing_arrivals(quiet, api):
    for number in range(25):  # as on hearing that the centre has closed
        quiet.clock.shift(10)
        api.send([event(f"menu{number}", "abandoned", 0)])
    assert (problems(api), has_figure(api)) == ({}, True)


def test_refused_calls_of_a_line_that_the_site_leaves_out_only_warn(quiet, api):
    quiet.clock.shift(900)
    for number in range(10):
        quiet.clock.shift(15)
        api.post_events([event(f"other{number}", "queued", 0, "Z")])
    assert (problems(api)["refused_requests"]["withholds"], has_figure(api)) == (False, True)


def test_a_surge_with_waits_of_hours_is_no_fault(phones, api):
    system = phones(agents=2, talk_seconds=1800, step_seconds=240, patience_seconds=(600, DAY, DAY))
    system.play(5 * 3600)
    waits = [call.wait_seconds for call in api.key.site.calls.exclude(exited_at=None)]
    assert max(waits) > 2 * 3600
    assert not FeedProblem.objects.exists()


def test_a_burst_behind_five_busy_agents_at_a_new_site_is_no_fault(phones, api):
    system = phones(agents=5, talk_seconds=900, ring_seconds=0, step_seconds=10)
    system.play(400)
    assert not FeedProblem.objects.exists()


def test_a_new_site_may_be_sent_its_past_in_a_batch_or_two(phones, api):
    api.send(answered_calls(100, newest_ago=900, every=6, prefix="older"))
    api.send(answered_calls(100, newest_ago=300, every=6))
    assert problems(api) == {}


MISTAKES = {
    "no key, wrong address": lambda site, api: APIClient().post(f"{api.base}/wp-login.php"),
    "no key, analyst's route": lambda site, api: APIClient().get(f"{api.base}/calls.csv"),
    "mistyped date": lambda site, api: api.get(f"{api.base}/calls.csv?from=2026-13-45&to=x"),
    "no such report": lambda site, api: api.get(f"{api.base}/reports/2026-13-45.pdf"),
    "bad study": lambda site, api: api.post(f"{api.base}/studies", {}),
    "no scope for events": lambda site, api: SiteClient(site, scopes=["reports"]).post_events([]),
    "no scope for calls": lambda site, api: SiteClient(site, scopes=["announce"]).get(
        f"{api.base}/calls.csv"
    ),
    "no scope for enqueue": lambda site, api: SiteClient(site, scopes=["announce"]).post(
        f"{api.base}/announcements", {"call_id": "x", "class": "A", "enqueue": True}
    ),
}
ONCE_CONNECTED = {
    "no key": lambda site, api: APIClient().post(f"{api.base}/events"),
    "mistyped address": lambda site, api: api.get(f"{api.base}/reprots"),
}


@pytest.mark.parametrize("is_connected", [False, True])
def test_other_peoples_mistakes_raise_no_problem(phones, api, site, time_machine, is_connected):
    if is_connected:
        api.send(answered_calls(5))
    for name, send in (MISTAKES | ONCE_CONNECTED if is_connected else MISTAKES).items():
        for _ in range(4):
            time_machine.shift(1)
            assert 400 <= send(site, api).status_code < 500, name
        assert problems(api) == {}, name
    routes = set(Refusal.objects.values_list("route", flat=True))
    assert routes == {"(another route)", "/events", "/announcements"}
