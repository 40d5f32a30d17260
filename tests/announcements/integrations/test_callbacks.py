"""A callback is one visit, from the first call's arrival to the conversation."""

import time
from urllib.parse import parse_qs, urlsplit

import pytest

from announcements.models.phones import TwilioAccount
from announcements.models.wording import ClassWording
from sites.models import Call, CallEvent
from tests.announcements.experiments.test_live import begin
from tests.announcements.integrations import test_amazon_connect as amazon
from tests.announcements.integrations.test_taskrouter import START, report
from tests.announcements.integrations.test_twilio import TOKEN, follow, send
from tests.support.api_client import answered_calls, iso, waiting_calls

SERVE = "serve?agent=kim&dialler=https://example.com/ring"


@pytest.fixture(autouse=True)
def _account(site):
    TwilioAccount.objects.create(site=site, secret=TOKEN)


def take(api, call_id, queued_at, seconds_later=20):
    times = {"queued": queued_at, "callback": queued_at + seconds_later}
    api.send([{"call_id": call_id, "type": t, "class": "A", "at": iso(times[t])} for t in times])


def kinds(call_id):
    return set(CallEvent.objects.filter(call_id=call_id).values_list("type", flat=True))


def test_twilio_s_key_gets_a_promise_and_keeps_the_place(api, erlang):
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    ClassWording.objects.update(callback_after_seconds=60, callback_key="2")
    query = "class=A&callbacks=1&next=https://example.com"
    follow(f"wait?{query}", QueueTime=0)
    assert [verb.tag for verb in follow(f"wait?{query}", Digits="2")] == ["Say", "Leave"]
    assert follow(f"action?{query}", QueueResult="leave", QueueTime=5)[0].tag == "Redirect"
    assert kinds("CA1") == {"queued", "callback"}


def test_twilio_takes_the_key_where_only_an_experiments_arm_offers_a_callback(api, site, erlang):
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    begin(site, wording={"callback_after_seconds": 60})
    query = "class=A&callbacks=1&next=https://example.com"
    follow(f"wait?{query}", QueueTime=0)
    assert [verb.tag for verb in follow(f"wait?{query}", Digits="1")] == ["Say", "Leave"]


@pytest.mark.parametrize(("status", "result"), [("completed", "reached"), ("busy", "unreached")])
def test_one_twilio_agent_rings_back_when_the_turn_comes(api, status, result):
    send("wait", CallSid="earlier", QueueTime=200)
    take(api, "CA1", time.time() - 100)
    send("wait", CallSid="later", QueueTime=10)
    (dial,) = follow(SERVE)
    follow(dial[0].get("url"), CallSid="earlier", QueueTime=200)
    (redirect,) = follow(SERVE)
    asked = parse_qs(urlsplit(redirect.text).query)
    assert (asked["call_id"], follow(SERVE)[0].tag) == (["CA1"], "Dial")
    assert follow(asked["action"][0], DialCallStatus=status)[0].tag == "Dial"
    assert kinds("CA1") == {"queued", "callback", "dialled", "answered", result, "ended"}
    assert Call.objects.get(call_id="CA1").agent == "kim"


def test_a_callback_s_task_carries_on_the_first_call(api):
    take(api, "CA1", START)
    report("task.canceled", 25, TaskCanceledReason="hangup")
    task = {"task": {"call_sid": None, "holdcast_callback_for": "CA1"}}
    report("task-queue.entered", 26, **task)
    report("reservation.accepted", 300, WorkerSid="WK1", **task)
    send("callback", "call_id=CA1", CallStatus="initiated")
    send("callback", "call_id=CA1", CallStatus="in-progress", AnsweredBy="machine_start")
    report("task.deleted", 500, **task)
    assert Call.objects.get().wait_seconds == 300
    assert kinds("CA1") == {"queued", "callback", "answered", "dialled", "unreached"}


@pytest.mark.parametrize(
    ("agent", "ending"),
    [
        ({"connectedToAgentTimestamp": iso(amazon.START + 320)}, {"answered", "ended"}),
        ({}, {"unreached", "left"}),
    ],
)
def test_amazon_s_callback_contact_carries_on_the_first_call(api, agent, ending):
    start = amazon.START
    take(api, "c1", start)
    queue = {"queueArn": amazon.QUEUE_ARN + "q-9", "enqueueTimestamp": iso(start + 50)}
    link = {"previousContactId": "c1", "initiationMethod": "CALLBACK", "queueInfo": queue}
    over = {"connectedToSystemTimestamp": iso(start + 300), "disconnectTimestamp": iso(start + 400)}
    for message in (
        amazon.message("DISCONNECTED", disconnectTimestamp=iso(start + 25)),
        amazon.message("QUEUED", "c2", **link),
        amazon.message("DISCONNECTED", "c2", **link, **over, agentInfo=agent),
    ):
        assert amazon.deliver(api, message, "queue=q-1:A").status_code == 200
    assert Call.objects.get().call_id == "c1"
    assert kinds("c1") == {"queued", "callback", "dialled"} | ending
