import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db import connection
from django.utils import timezone

from announcements.answering.quantile_tracker import tick_at
from announcements.answering.service import Question, announce
from announcements.health.verdicts import feed_problems
from announcements.models import Announcement, Policy
from sites.records.events import Event
from sites.store import cache as live
from sites.store.call_events import NOW, record_events
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls


@pytest.fixture
def within_a_tick(time_machine):
    """The first request after a tick of the correction makes a few queries more."""
    time_machine.move_to(tick_at(time.time()))


@pytest.fixture
def busy(api):
    """Three ahead and 3.2 answers a minute: the first of the method's worked values."""
    api.send(answered_calls(32) + waiting_calls(3))
    return api


@pytest.mark.parametrize(
    ("estimator", "seconds"),
    [("erlang", 103.407), ("normal", 106.561), ("robust", 103.125), ("mean", 75.0)],
)
def test_each_estimator_gives_the_worked_value(busy, estimator, seconds):
    Policy.objects.update(estimator=estimator)
    reply = busy.ask()
    assert (reply["status"], reply["estimator"], reply["gamma"]) == ("estimate", estimator, 0.8)
    assert reply["estimate_seconds"] == pytest.approx(seconds, abs=1e-3)
    assert reply["inputs"] == {
        "ahead": 3,
        "service_rate_per_minute": 3.2,
        "higher_rate_per_minute": 0,
    }


def test_a_new_site_announces_the_calibrated_figure_in_english(busy):
    busy.send(waiting_calls(4))
    reply = busy.ask()
    assert (reply["estimator"], reply["calibration_version"]) == ("calibrated", 0)
    assert reply["text"].startswith("Your estimated wait is about ")


def test_a_lower_class_waits_for_higher_ones_and_their_arrivals(api):
    api.send(answered_calls(30, call_class="C") + waiting_calls(2) + waiting_calls(1, "B"))
    api.send(waiting_calls(4, "C"))
    inputs = [api.ask(name, name)["inputs"] for name in "ABC"]
    assert [each["ahead"] for each in inputs] == [2, 3, 7]
    assert [each["higher_rate_per_minute"] for each in inputs] == [0, 0.2, 0.3]


def test_the_next_announcement_uses_a_changed_policy(busy):
    before = busy.ask()
    Policy.objects.update(alpha=9)
    after = busy.ask()
    assert after["gamma"] == 0.9
    assert after["estimate_seconds"] > before["estimate_seconds"]
    assert Announcement.objects.get(pk=before["id"]).alpha == 4


def test_an_event_counts_in_the_very_next_request(busy):
    busy.ask("first")
    busy.send([event("held-A0", "abandoned", 0)])
    assert busy.ask("second")["inputs"]["ahead"] == 2


def test_a_restart_does_not_change_the_answer(busy, time_machine):
    time_machine.move_to(time.time(), tick=False)
    busy.ask("warm")
    busy.send([event("held-A0", "answered", 1), event("late", "queued", 40)])
    busy.send([event("late", "queued", 45)])
    before = busy.ask("before")
    live.forget()
    assert busy.ask("after") | {"id": 0} == before | {"id": 0}


def test_old_calls_are_dropped_from_memory_with_no_reload(
    erlang, busy, site, time_machine, django_assert_num_queries
):
    busy.send([event("old", "queued", 3500), event("old", "answered", 3400)])
    busy.ask("warm")
    time_machine.move_to(now := time.time() + 1800, tick=False)
    feed_problems(site)  # as some request does twice a minute
    site.keys.update(last_used_at=timezone.now())  # and this once a minute
    with django_assert_num_queries(2):
        before = busy.ask("before")
    remembered = live.LiveSite.of(site).latest_visit
    assert remembered("held-A0", now)
    assert remembered("old", now) is None
    live.forget()
    assert busy.ask("after") | {"id": 0} == before | {"id": 0}


def test_asking_queues_the_call_only_on_request(busy):
    assert [busy.ask(name)["inputs"]["ahead"] for name in "ab"] == [3, 3]
    assert [busy.ask(name, enqueue=True)["inputs"]["ahead"] for name in "cd"] == [3, 4]


def test_a_queued_caller_is_not_behind_later_ones(busy):
    busy.send([event("me", "queued", 10), event("later", "queued", 5)])
    assert busy.ask("me")["inputs"]["ahead"] == 3


@pytest.mark.parametrize("enqueue", [False, True])
def test_a_retry_counts_once(busy, site, enqueue):
    first = busy.ask(enqueue=enqueue)
    busy.send([event("meanwhile", "queued", 0)])
    assert busy.ask(enqueue=enqueue) == first
    assert site.announcements.count() == 1
    assert site.calls.filter(call_id="new").count() == enqueue


def test_a_retry_after_the_answer_does_not_queue_the_call_again(busy, site):
    first = busy.ask(enqueue=True)
    busy.send([{"call_id": "new", "type": "answered"}])
    assert busy.ask(enqueue=True) == first
    assert site.calls.filter(call_id="new").count() == 1


def test_a_request_id_marks_a_retry_however_late(busy, time_machine):
    first = busy.ask(request_id="r1")
    time_machine.move_to(time.time() + 100)
    assert busy.ask(request_id="r1") == first
    assert busy.ask(request_id="r2")["id"] != first["id"]


def test_copies_of_a_request_that_race_count_once(transactional_db, busy, site):
    def ask(_):
        try:
            return announce(live.LiveSite.of(site), Question("new", "A", enqueue=True)).pk
        finally:
            connection.close()

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(ask, range(6)))) == 1
    assert site.events.filter(call_id="new").count() == 1


def test_a_copy_that_began_first_and_was_overtaken_counts_once(busy, site):
    began, slow = timezone.now() - timedelta(seconds=0.5), live.LiveSite.of(site)
    record_events(site, [Event("new", "queued", NOW, "A")])  # by the quicker copy
    first = announce(slow, Question("new", "A", enqueue=True), began)
    assert busy.ask(enqueue=True)["id"] == first.pk


def test_a_caller_who_has_moved_up_gets_a_repeat(busy):
    busy.ask(enqueue=True)
    busy.send([event("held-A0", "answered", 0)])
    again = busy.ask()
    assert (again["repeat"], again["inputs"]["ahead"]) == (1, 2)


def test_a_second_visit_starts_afresh(busy):
    busy.ask(enqueue=True)
    busy.send([{"call_id": "new", "type": "left"}])
    again = busy.ask(enqueue=True)
    assert again["repeat"] == 0
    assert Announcement.objects.count() == 2


def test_a_call_whose_exit_is_lost_stops_counting(busy, site):
    busy.send([event("young", "queued", 3500), event("old", "queued", 3700)])
    assert busy.ask("a")["inputs"]["ahead"] == 4
    site.max_wait_seconds = 1800
    site.save()
    assert busy.ask("b")["inputs"]["ahead"] == 3


def test_an_announcement_is_tied_to_the_wait_that_followed(busy, time_machine):
    time_machine.move_to(start := int(time.time()), tick=False)
    busy.send([event("new", "queued", 50), event("new", "left", 0)])
    logged = Announcement.objects.get(pk=busy.ask()["id"])
    assert logged.realised_wait_seconds is None
    time_machine.move_to(start + 100, tick=False)
    busy.send([event("new", "answered", 10), event("new", "queued", 95)])
    assert logged.realised_wait_seconds == 85


def test_before_the_phone_system_has_sent_anything_nothing_is_promised(api):
    reply = api.ask()
    assert (reply["status"], reply["estimate_seconds"]) == ("unavailable", None)
    assert reply["announced_seconds"] is None


@pytest.mark.parametrize(
    "events",
    [
        pytest.param(lambda: answered_calls(20, newest_ago=700), id="no answer in the window"),
        pytest.param(lambda: answered_calls(20) + waiting_calls(5), id="higher class takes all"),
        pytest.param(
            lambda: answered_calls(1, call_class="B") + waiting_calls(40, "B"), id="hours by Erlang"
        ),
    ],
)
def test_where_the_formulas_fail_a_fallback_is_marked(api, erlang, events):
    api.send(events())
    reply = api.ask(call_class="B")
    assert (reply["status"], reply["estimator"]) == ("estimate", "fallback")
    assert reply["fallback"]
    assert 0 < reply["estimate_seconds"] <= 3600


def test_calls_answered_at_once_mean_no_wait_unless_the_ivr_knows_better(api, erlang):
    api.send(answered_calls(5, wait=1))
    assert (api.ask("a")["status"], api.ask("a")["announced_seconds"]) == ("no_wait", 0)
    assert api.ask("b", all_agents_busy=True)["status"] == "estimate"
    assert api.ask("c", enqueue=True)["status"] == "no_wait"
    assert api.ask("d")["status"] == "estimate"


def test_a_formula_that_gives_zero_is_not_spoken_as_zero(api):
    Policy.objects.update(estimator="normal", alpha=1, beta=9)
    api.send(answered_calls(22))
    reply = api.ask()
    assert reply["estimate_seconds"] == 0
    assert reply["announced_seconds"] > 0


def test_a_class_that_is_off_says_nothing_but_is_still_queued(busy, site):
    Policy.objects.update(enabled=False)
    reply = busy.ask(enqueue=True)
    assert (reply["status"], reply["text"]) == ("disabled", "")
    assert site.calls.filter(call_id="new").exists()


def test_an_unknown_class_is_named_with_the_known_ones(api):
    response = api.post(f"{api.base}/announcements", {"call_id": "a", "class": "Z"})
    assert response.status_code == 400
    assert response.json()["errors"] == [
        {"field": "class", "detail": "This site has no class “Z”. It has: A, B, C."}
    ]


def test_a_first_announcement_takes_two_queries_and_one_more_after_events(
    within_a_tick, busy, django_assert_num_queries
):
    busy.ask("warm")
    with django_assert_num_queries(2):
        busy.ask("a")
    busy.send(waiting_calls(50, "B"))
    with django_assert_num_queries(3):
        busy.ask("b")


def test_a_repeat_takes_one_query_more_than_a_first_announcement(
    within_a_tick, busy, time_machine, django_assert_num_queries
):
    busy.ask(enqueue=True)
    time_machine.move_to(time.time() + 20)
    with django_assert_num_queries(3):
        assert busy.ask()["repeat"] == 1


def test_queueing_a_new_call_takes_no_further_query(within_a_tick, busy, django_assert_num_queries):
    busy.ask("warm")
    with django_assert_num_queries(2):
        busy.ask(enqueue=True)


def test_enqueue_answers_and_stores_as_an_event_followed_by_a_question_does(
    site, other_site, time_machine
):
    # On a whole second, or an event of this instant could be rounded into the future.
    time_machine.move_to(int(time.time()), tick=False)
    at_once, in_turn = SiteClient(site), SiteClient(other_site)
    for api in (at_once, in_turn):
        api.send(answered_calls(32) + waiting_calls(3) + waiting_calls(2, "B", ago=0))
    in_turn.send([{"call_id": "new", "type": "queued", "class": "B"}])
    replies = at_once.ask("new", "B", enqueue=True), in_turn.ask("new", "B")
    assert replies[0] | {"id": 0} == replies[1] | {"id": 0}
    assert replies[0]["inputs"]["ahead"] == 5
    for each, reply in zip((site, other_site), replies, strict=True):
        logged = each.announcements.get()
        assert (logged.pk, logged.waited_seconds) == (reply["id"], 0)
        assert each.calls.get(call_id="new").queued_at == logged.asked_at


def test_a_call_that_asked_before_it_was_queued_is_queued_once(busy, site, time_machine):
    busy.ask()
    time_machine.move_to(time.time() + 20)
    assert busy.ask(enqueue=True)["repeat"] == 1
    assert (site.events.filter(call_id="new").count(), site.announcements.count()) == (1, 2)
