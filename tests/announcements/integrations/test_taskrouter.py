import json
import time
from urllib.parse import parse_qs, urlsplit
from xml.etree import ElementTree

import pytest

from announcements.integrations.recipes import Wiring
from announcements.integrations.twilio.recipe import taskrouter_steps
from announcements.models import Announcement
from announcements.models.phones import TwilioAccount
from sites.models import Call, CallEvent
from sites.store.provisioning import create_site
from tests.announcements.integrations.test_twilio import TOKEN, send
from tests.support.api_client import SiteClient

START = int(time.time()) - 600


@pytest.fixture(autouse=True)
def centre(db):
    site = create_site("main", ["gold", "plain"], queues=["Sales", "Support"])
    TwilioAccount.objects.create(site=site, secret=TOKEN)
    return site


def report(kind, seconds, queue="Sales", query="", task=None, **more):
    attributes = json.dumps({"call_sid": "CA1", "from": "+15005550006"} | (task or {}))
    form = {"EventType": kind, "TimestampMs": (START + seconds) * 1000, "TaskQueueName": queue}
    return send("taskrouter", query, **form | {"TaskAttributes": attributes} | more)


def visits():
    return [
        (c.call_class.queue.name, c.call_class.name, c.get_outcome_display(), c.wait_seconds)
        for c in Call.objects.order_by("queued_at")
    ]


def test_a_task_s_life_is_a_call_with_its_agent():
    reply = report("task-queue.entered", 0, task={"holdcast_class": "gold"})
    assert (reply.status_code, reply["Content-Type"]) == (204, "application/json")
    report("reservation.timeout", 20, WorkerSid="WK1")
    for kind, seconds in (("accepted", 45), ("wrapup", 200), ("completed", 230)):
        report(f"reservation.{kind}", seconds, WorkerSid="WK2")
    report("task.deleted", 500)
    assert visits() == [("Sales", "gold", "answered", 45)]
    call = Call.objects.get()
    assert (call.agent, call.ended_at.timestamp(), CallEvent.objects.count()) == (
        "WK2",
        START + 230,
        3,
    )


@pytest.mark.parametrize(("reason", "outcome"), [("hangup", "abandoned"), ("Task TTL", "left")])
def test_a_move_between_task_queues_is_no_hang_up(reason, outcome):
    report("task-queue.entered", 0)
    report("task-queue.entered", 60, "Support")
    report("task.canceled", 90, "Support", TaskCanceledReason=reason)
    assert visits() == [("Sales", "plain", "left", 60), ("Support", "plain", outcome, 30)]


def test_a_queue_that_the_site_lacks_is_refused_unless_it_is_not_followed():
    refused = report("task-queue.entered", 0, "Voicemail")
    assert (refused.status_code, "Sales, Support" in refused.json()["detail"]) == (400, True)
    for seconds, queue in ((0, "Sales"), (60, "Voicemail")):
        report("task-queue.entered", seconds, queue, "queue=sales")
    report("reservation.accepted", 200, "Voicemail", "queue=sales", WorkerSid="WK1")
    assert visits() == [("Sales", "plain", "left", 60)]


def test_chats_outgoing_calls_and_unsigned_requests_store_nothing():
    report("task-queue.entered", 0, TaskChannelUniqueName="chat")
    report("task-queue.entered", 0, task={"direction": "outbound"})
    assert report("task-queue.entered", 0, token="f" * 32).status_code == 403
    assert report("task-queue.entered", 0, TaskAttributes="[").status_code == 400
    assert not CallEvent.objects.exists()


def test_activities_are_agent_states(centre):
    for seconds, name in enumerate(["Available", "Break", "Offline"]):
        report("worker.activity.update", seconds, WorkerSid="WK1", WorkerActivityName=name)
    report(
        "worker.activity.update", 5, query="ready=Frei", WorkerSid="WK1", WorkerActivityName="frei"
    )
    states = centre.agent_events.order_by("at").values_list("state", flat=True)
    assert list(states) == ["ready", "paused", "offline", "ready"]


def test_a_routed_caller_is_spoken_to_for_the_queue_that_took_the_call():
    (pause,) = ElementTree.fromstring(send("wait", "routed=1", QueueTime=0).content)
    assert (pause.get("length"), visits()) == ("1", [])
    report("task-queue.entered", 590, "Support")
    assert b"<Say" in send("wait", "routed=1", QueueTime=1).content
    assert Announcement.objects.get().call_class.queue.name == "Support"


def states(site, worker):
    events = site.agent_events.filter(agent=worker).order_by("at", "state")
    return [(event.state, event.at.timestamp() - START) for event in events]


def log_in(worker, seconds=0, **more):
    return report(
        "worker.activity.update", seconds, WorkerSid=worker, WorkerActivityName="Available", **more
    )


@pytest.mark.parametrize(
    "work",
    [
        {"task": {"direction": "outbound", "call_sid": None}},
        {"task": {"call_sid": None}},
        {"queue": "Billing"},
        {"queue": "Support", "query": "queue=sales"},
    ],
    ids=str,
)
def test_a_worker_on_a_call_that_is_not_ours_is_not_free(centre, work):
    def is_free():
        return SiteClient(centre).ask(f"new-{time.time()}", "gold", queue="Sales")["status"]

    log_in("WK1", 560)
    assert is_free() == "no_wait"
    report("reservation.accepted", 570, WorkerSid="WK1", **work)
    assert is_free() != "no_wait"
    report("reservation.completed", 590, WorkerSid="WK1", WorkerActivityName="Available", **work)
    assert (is_free(), visits()) == ("no_wait", [])


def test_other_work_ends_in_the_worker_s_activity_and_logs_nobody_in(centre):
    log_in("WK1")
    for worker in ("WK1", "WK2"):
        report("reservation.accepted", 5, WorkerSid=worker, TaskChannelUniqueName="chat")
        work = {"task": {"direction": "outbound"}, "WorkerSid": worker}
        report("reservation.accepted", 10, **work)
        report("reservation.completed", 90, WorkerActivityName="Offline", **work)
    assert states(centre, "WK1") == [("ready", 0), ("paused", 10), ("offline", 90)]
    assert states(centre, "WK2") == []


def test_a_transfer_to_a_second_worker_is_no_second_call(centre):
    log_in("WK1"), log_in("WK2")
    report("task-queue.entered", 0)
    for _ in range(2):
        report("reservation.accepted", 45, WorkerSid="WK1")
    report("reservation.accepted", 200, WorkerSid="WK2")
    report("reservation.completed", 230, WorkerSid="WK1")
    report("reservation.completed", 400, WorkerSid="WK2")
    assert visits() == [("Sales", "plain", "answered", 45)]
    assert Call.objects.get().ended_at.timestamp() == START + 230
    assert states(centre, "WK1") == [("ready", 0)]
    assert states(centre, "WK2") == [("ready", 0), ("paused", 200), ("ready", 400)]


def test_a_transfer_to_a_queue_is_a_second_wait():
    report("task-queue.entered", 0)
    report("reservation.accepted", 45, WorkerSid="WK1")
    report("task-queue.entered", 200, "Support")
    report("reservation.accepted", 260, "Support", WorkerSid="WK2")
    assert visits() == [("Sales", "plain", "answered", 45), ("Support", "plain", "answered", 60)]


def test_a_worker_is_free_only_for_the_queues_that_an_attribute_names(centre):
    log_in("WK1", 590, WorkerAttributes='{"holdcast_queues": ["support", "Billing"]}')
    log_in("WK2", 590, WorkerAttributes='{"holdcast_queues": []}')
    api = SiteClient(centre)
    heard = [api.ask(queue, "gold", queue=queue)["status"] for queue in ("Sales", "Support")]
    assert [status == "no_wait" for status in heard] == [False, True]
    assert log_in("WK3", WorkerAttributes='{"holdcast_queues": "sales"}').status_code == 400


def test_the_recipe_ranks_the_classes_and_asks_for_retries(centre):
    _, events, *queueing, _, _ = taskrouter_steps(Wiring.of(centre, "https://example.com"))
    tasks = [ElementTree.fromstring(step.code).find("Enqueue/Task") for step in queueing]
    ranked = {json.loads(task.text)["holdcast_class"]: int(task.get("priority")) for task in tasks}
    assert ranked["gold"] > ranked["plain"] >= 0
    assert "5xx" in parse_qs(urlsplit(events.code.strip()).fragment)["rp"][0].split(",")
