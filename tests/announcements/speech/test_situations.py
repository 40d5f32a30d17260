"""Situations in which other systems tell callers nonsense, played through the API."""

from datetime import UTC, datetime

import pytest

from announcements.models import Announcement, Policy
from announcements.models.wording import ClassWording
from sites.store.provisioning import create_site
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls
from tests.support.centres import never_falls

MINUTE = 60


@pytest.fixture(autouse=True)
def clock(time_machine):
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    return time_machine


@pytest.fixture(autouse=True, params=["erlang", "calibrated"])
def estimator(request, site):
    """On a new site `calibrated` has no history to learn from."""
    Policy.objects.update(estimator=request.param)
    return request.param


def estimate(api, call_class="A"):
    reply = api.ask(f"probe-{Announcement.objects.count()}", call_class)
    assert reply["status"] == "estimate"
    return reply["estimate_seconds"]


def test_the_first_call_of_the_morning_hears_nothing_of_last_night(api, clock, estimator):
    api.send(answered_calls(60, wait=900) + waiting_calls(8))  # eight exits are never reported
    clock.shift(14 * 60 * MINUTE)
    first = api.ask("first", enqueue=True)
    assert first["inputs"]["ahead"] == 0
    if estimator == "erlang":
        assert (first["announced_seconds"], first["text"][:12]) == (None, "Please hold.")
    else:
        assert 0 < first["announced_seconds"] <= 5 * MINUTE
    clock.shift(1)
    api.send([event("first", "answered", 0)])
    clock.shift(30)
    assert api.ask("second")["estimate_seconds"] < (1 if estimator == "erlang" else MINUTE)


def test_ten_agents_dropping_to_three_shows_within_the_window(api, clock, estimator):
    # Calls take 3 minutes, so ten agents answer one every 18 seconds, and three one a minute.
    api.send(answered_calls(100, every=18) + waiting_calls(5))
    told = [estimate(api)]
    for minute in range(1, 11):
        clock.shift(MINUTE)
        api.send(
            [event(f"held-A{minute - 1}", "answered", 0), event(f"held-A{minute + 4}", "queued", 0)]
        )
        told.append(estimate(api))
    # The true wait is six minutes. A figure may come down to that as the new pace proves steady.
    assert never_falls([min(seconds, 6 * MINUTE) for seconds in told])
    assert told[-1] > 2 * told[0]
    if estimator == "erlang":
        # The 0.8 fractile of the time for six answers is 7.9 times the mean time for one.
        assert (told[0], told[-1]) == pytest.approx((7.9 * 18, 7.9 * 60), rel=0.05)


def test_twenty_arrivals_and_no_answer_for_six_minutes_raise_the_estimate(api, clock):
    api.send(answered_calls(60))
    told = []
    for number in range(20):
        clock.shift(18)
        told.append(api.ask(f"c{number}", enqueue=True)["estimate_seconds"])
    assert never_falls(told)
    assert told[-1] > 6 * MINUTE


def test_the_estimate_does_not_fall_when_a_stall_outlasts_the_window(api, clock):
    api.send(answered_calls(60) + waiting_calls(20))
    told = []
    for _ in range(15):
        clock.shift(MINUTE)
        told.append(estimate(api))
    assert never_falls(told)


def test_priority_calls_answered_at_once_do_not_lower_the_others_estimate(api, clock):
    api.send(
        answered_calls(6, wait=600, every=100, call_class="B") + waiting_calls(5, "B", ago=300)
    )
    told = [estimate(api, "B")]
    for minute in range(12):
        clock.shift(MINUTE)
        api.send(answered_calls(6, wait=0, prefix=f"urgent-{minute}"))
        told.append(estimate(api, "B"))
    assert told == sorted(told)
    assert min(told) > 10 * MINUTE
    assert api.ask("urgent", "A")["estimate_seconds"] < MINUTE


def test_with_no_agents_at_all_nobody_is_promised_a_time(api, clock, estimator):
    statuses = []
    for number in range(10):
        statuses.append(api.ask(f"c{number}", enqueue=True)["status"])
        clock.shift(2 * MINUTE)
    # `calibrated` takes the first five minutes for opening time.
    hopeful = 3 if estimator == "calibrated" else 0
    assert statuses == ["estimate"] * hopeful + ["unavailable"] * (10 - hopeful)


@pytest.mark.parametrize("may_climb", [True, False])
def test_when_every_agent_has_gone_a_waiting_caller_hears_an_apology(api, clock, may_climb):
    ClassWording.objects.update(may_climb=may_climb)
    api.send(answered_calls(60) + waiting_calls(3))
    replies = [api.ask("c", enqueue=True)]
    for _ in range(30):
        clock.shift(30)
        replies.append(api.ask("c"))
    first, last = replies[0]["announced_seconds"], replies[-1]
    assert 30 <= first <= 2 * MINUTE
    assert any(reply["text"].startswith("We are sorry") for reply in replies[: first // 30 + 2])
    if may_climb:
        assert last["announced_seconds"] is None or last["announced_seconds"] > 2 * first
    else:
        assert {reply["announced_seconds"] for reply in replies} == {first, None}
        assert (last["overdue"], last["position"]) == (True, 4)


def test_a_wait_across_the_night_the_clocks_go_back_keeps_its_length(api, site, clock, estimator):
    site.timezone = "Europe/Warsaw"
    site.save()

    def figures(api, day, later_hour):
        joined = f"2026-10-{day}T02:58:00+02:00"
        clock.move_to(datetime.fromisoformat(joined).astimezone(UTC), tick=False)
        api.send(answered_calls(10, every=MINUTE) + waiting_calls(2))
        api.send([{"call_id": "c", "type": "queued", "class": "A", "at": joined}])
        first = api.ask("c")
        clock.shift(3 * MINUTE)
        answer = {"type": "answered", "at": f"2026-10-{day}T{later_hour.format('00:30')}"}
        api.send([answer | {"call_id": f"held-A{n}"} for n in range(2)])
        repeat = api.ask("c")
        assert (first["inputs"]["ahead"], repeat["inputs"]["ahead"]) == (2, 0)
        assert repeat["inputs"]["service_rate_per_minute"] == pytest.approx(0.9)
        assert Announcement.objects.get(pk=repeat["id"]).waited_seconds == 3 * MINUTE
        clock.shift(MINUTE)
        api.send([answer | {"call_id": "c", "at": f"2026-10-{day}T{later_hour.format('02:00')}"}])
        assert Announcement.objects.get(pk=first["id"]).realised_wait_seconds == 4 * MINUTE
        return first["estimate_seconds"], repeat["estimate_seconds"]

    other = SiteClient(create_site("other", [each.name for each in site.classes.all()]))
    Policy.objects.update(estimator=estimator)
    on_an_ordinary_night = figures(other, 24, "03:{}+02:00")
    assert figures(api, 25, "02:{}+01:00") == pytest.approx(on_an_ordinary_night)


def test_two_agents_and_six_calls_an_hour_mostly_means_no_wait(api, clock):
    api.send(answered_calls(6, wait=1, every=10 * MINUTE))
    for number in range(6):
        clock.shift((11, 9, 25, 2, 12, 1)[number] * MINUTE)
        assert api.ask(f"c{number}")["status"] == "no_wait"
        api.send([event(f"c{number}", "queued", 1), event(f"c{number}", "answered", 0)])


@pytest.mark.parametrize("estimator", ["calibrated"], indirect=True)
def test_two_agents_who_are_both_busy_mean_a_few_minutes(api, clock):
    # Erlang takes six answers an hour for their capacity, and says a quarter of an hour.
    # With calls of 4 minutes, one of the two is free within 193 seconds 8 times in 10.
    api.send(answered_calls(6, wait=1, every=10 * MINUTE, newest_ago=2 * MINUTE))
    reply = api.ask("third", all_agents_busy=True)
    assert reply["status"] == "estimate"
    assert 90 <= reply["announced_seconds"] <= 6 * MINUTE
