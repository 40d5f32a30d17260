"""Queues, agents and callbacks, through the API on the default policy."""

import time
from datetime import UTC, datetime

import pytest

from announcements.admin.reasons import reasons
from announcements.models import Announcement, Policy
from tests.support.api_client import SiteClient, answered_calls, event, iso, waiting_calls


@pytest.fixture(autouse=True)
def clock(time_machine):
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    return time_machine


@pytest.fixture
def centre(centre_site):
    return SiteClient(centre_site)


def within(queue, events):
    return [each | {"call_id": f"{queue}-{each['call_id']}", "queue": queue} for each in events]


def agents(numbers, state, ago=0, queue="sales"):
    at = iso(time.time() - ago)
    return [{"agent": f"a{n}", "state": state, "queues": [queue], "at": at} for n in numbers]


def ask(centre, queue="sales", **more):
    return centre.ask(f"probe-{Announcement.objects.count()}", queue=queue, **more)


def test_the_papers_estimators_work_within_a_queue(centre):
    Policy.objects.update(estimator="erlang")
    centre.send(within("sales", answered_calls(32) + waiting_calls(3)))
    centre.send(within("support", answered_calls(50) + waiting_calls(7)))
    reply = ask(centre, "SALES")
    assert reply["estimate_seconds"] == pytest.approx(103.407, abs=1e-3)
    assert Announcement.objects.get().waiting_elsewhere == 7


def test_enqueue_joins_the_named_queue(centre):
    ahead = [
        ask(centre, queue, enqueue=True)["inputs"]["ahead"] for queue in ["support"] * 2 + ["sales"]
    ]
    assert ahead == [0, 1, 0]


@pytest.mark.parametrize("route", ["announcements", "routing"])
@pytest.mark.parametrize(
    ("names", "field", "choices"),
    [
        ({"queue": "billing", "class": "A"}, "queue", "sales, support"),
        ({"class": "A"}, "queue", "sales, support"),
        ({}, "queue", "sales, support"),
        ({"queue": "sales"}, "class", "A, B"),
        ({"queue": "sales", "class": "Z"}, "class", "A, B"),
    ],
)
def test_names_that_settle_no_class_get_the_choices(centre, route, names, field, choices):
    response = centre.post(f"{centre.base}/{route}", {"call_id": "c", **names})
    (error,) = response.json()["errors"]
    assert (response.status_code, error["field"]) == (400, field)
    assert choices in error["detail"]


def test_either_name_may_be_left_out_where_the_other_settles_it(centre, centre_site):
    centre_site.classes.get(queue__name="support", name="B").delete()
    for names in ({"queue": "support"}, {"class": "B"}):
        centre.post(f"{centre.base}/announcements", {"call_id": str(names), **names})
    logged = Announcement.objects.order_by("pk")
    assert list(logged.values_list("call_class__queue__name", "call_class__name")) == [
        ("support", "A"),
        ("sales", "B"),
    ]


@pytest.mark.parametrize("estimator", ["auto", "erlang"])
def test_a_ready_agent_and_nobody_ahead_mean_no_wait(centre, estimator):
    Policy.objects.update(estimator=estimator)
    centre.send(within("sales", answered_calls(30, wait=200)))
    centre.send_agents(agents([1], "paused", 60))
    assert ask(centre)["status"] == "estimate"
    centre.send_agents(agents([1], "ready"))
    assert ask(centre, all_agents_busy=True)["status"] == "estimate"
    assert ask(centre, enqueue=True)["status"] == "no_wait"
    assert Announcement.objects.last().agents_free == 1


def test_nobody_logged_in_means_no_figure_for_that_queue_alone(centre):
    centre.send_agents(agents([1], "ready", 900) + agents([2], "ready", 900, "support"))
    centre.send(within("sales", answered_calls(30, wait=1)))
    centre.send_agents(agents([1], "offline"))
    assert [ask(centre, queue)["status"] for queue in ("sales", "support")] == [
        "unavailable",
        "no_wait",
    ]
    assert Announcement.objects.first().agents_logged_in == 0


def test_routing_acts_on_agents_too(centre):
    def route(queue):
        return centre.post(f"{centre.base}/routing", {"queue": queue, "class": "A"}).json()

    centre.send(within("sales", answered_calls(30, wait=200)))
    centre.send_agents(agents([1], "ready") + agents([2], "offline", queue="support"))
    assert route("sales")["ranking"][0]["expected_wait_seconds"] == 0
    assert route("sales")["ranking"][0]["expected_wait_seconds"] > 0  # the agent is spoken for
    assert route("support")["skipped"] == [{"site": "centre", "reason": "not_answering"}]


def test_callers_who_took_a_callback_stand_ahead(api):
    api.send(answered_calls(30, wait=300, every=30))
    alone = api.ask("first")["estimate_seconds"]
    for number in range(10):
        joined = 300 - 30 * number
        api.send(
            [
                event(f"back{number}", "queued", joined),
                event(f"back{number}", "callback", joined - 20),
            ]
        )
    reply = api.ask("second")
    assert reply["inputs"]["ahead"] == 10
    assert max(alone, 280) < reply["estimate_seconds"] < 600


def test_when_ten_agents_become_three_the_next_figure_triples_and_falls_on_their_return(centre):
    centre.send_agents(agents(range(10), "ready", 4000))
    events = within("sales", answered_calls(190, wait=100, every=18) + waiting_calls(5, ago=50))
    for number, answer in enumerate(events[1:380:2]):
        answer["agent"] = f"a{number % 10}"
    centre.send(events)
    ten = ask(centre)["estimate_seconds"]
    centre.send_agents(agents(range(3, 10), "offline", 1))
    assert 2.5 < ask(centre)["estimate_seconds"] / ten < 4
    centre.send_agents(agents(range(3, 10), "ready"))
    assert ask(centre, all_agents_busy=True)["estimate_seconds"] < 1.25 * ten


def test_the_log_and_the_call_s_story_name_a_limit_that_decides_the_figure(centre):
    centre.send_agents(agents(range(6), "ready", 4000))
    centre.send(within("sales", answered_calls(100, wait=1, every=18)))
    centre.send_agents(agents(range(6), "paused"))
    # 1.2 times four minutes, at γ = 0.8.
    assert ask(centre)["estimate_seconds"] == pytest.approx(290, abs=2)
    assert Announcement.objects.get().limited_by == "pause"
    assert "while every agent is paused" in " ".join(reasons(Announcement.objects.get()))
