import re
import socket
import time
from itertools import permutations

import pytest

from announcements.integrations.amazon_connect.lambda_function import lambda_handler
from announcements.integrations.amazon_connect.recipe import steps
from announcements.integrations.recipes import Wiring
from sites.models import Call, CallEvent
from sites.store.provisioning import create_site
from tests.support.api_client import SiteClient, answered_calls, iso, waiting_calls

QUEUE_ARN = "arn:aws:connect:eu-west-2:111122223333:instance/i-1/queue/"
START = int(time.time()) - 600


def message(kind, contact_id="c1", queue="q-1", **more):
    queue_info = {"queueArn": QUEUE_ARN + queue, "enqueueTimestamp": iso(START)}
    detail = {"eventType": kind, "contactId": contact_id, "channel": "VOICE"}
    return {"source": "aws.connect", "detail": detail | {"queueInfo": queue_info} | more}


def deliver(api, body, query="class=A"):
    return api.post(f"{api.base}/amazon-connect/events?{query}", body, format="json")


def visits():
    calls = Call.objects.order_by("call_id")
    return [(c.call_class.name, c.get_outcome_display(), c.wait_seconds) for c in calls]


def test_events_in_any_order_or_with_one_lost_give_the_same_call(api):
    agent = {"agentInfo": {"connectedToAgentTimestamp": iso(START + 45)}}
    life = {"QUEUED": {}, "CONNECTED_TO_AGENT": agent}
    life["DISCONNECTED"] = agent | {"disconnectTimestamp": iso(START + 300)}
    deliveries = [*permutations(life, 3), *permutations(life, 2)]
    for number, kinds in enumerate(deliveries):
        for kind in kinds:
            assert deliver(api, message(kind, f"c{number}", **life[kind])).status_code == 200
    assert visits() == [("A", "answered", 45)] * 12


def test_a_disconnect_with_no_agent_is_a_hang_up(api):
    deliver(api, message("QUEUED"))
    assert visits() == [("A", "waiting", None)]
    deliver(api, message("DISCONNECTED", disconnectTimestamp=iso(START + 80)))
    assert visits() == [("A", "abandoned", 80)]


def test_unknown_types_other_channels_and_other_queues_are_skipped_and_counted(api):
    batch = [message("NOT_YET_INVENTED"), message("QUEUED", channel="CHAT"), 7, {"detail": None}]
    batch += [message("QUEUED", f"c{n}", f"q-{n}") for n in (1, 2, 3)]
    reply = deliver(api, batch, "queue=q-1:B&queue=q-2:A").json()
    assert reply == {"accepted": 2, "duplicates": 0, "skipped": 5}
    assert [name for name, _, _ in visits()] == ["B", "A"]


@pytest.mark.parametrize(
    ("bad", "query", "cause"),
    [
        (message("DISCONNECTED", disconnectTimestamp="x"), "", "Message 1: DisconnectTimestamp"),
        (message("QUEUED", contact_id="a\0"), "", "Message 1: ContactId"),
        (message("DISCONNECTED", "c2", disconnectTimestamp="2999-01-01"), "", "Contact c2"),
        (message("QUEUED"), "queue=q-1:Z", "queue: This site has no class “Z”"),
        (message("QUEUED"), "class=Z", "class: This site has no class “Z”"),
    ],
)
def test_a_bad_message_is_named_and_nothing_is_stored(api, bad, query, cause):
    response = deliver(api, [message("QUEUED"), bad], query)
    assert response.status_code == 400
    assert cause in response.json()["detail"]
    assert not CallEvent.objects.exists()


def invoke(parameters):
    contact = {"ContactId": "c1", "Queue": {"Name": "B"}}
    return lambda_handler({"Details": {"ContactData": contact, "Parameters": parameters}}, None)


def test_the_lambda_gives_the_flow_flat_strings_or_silence(erlang, api, live_server, monkeypatch):
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    for name, value in {"URL": live_server.url, "SITE": "main", "KEY": api.token}.items():
        monkeypatch.setenv(f"HOLDCAST_{name}", value)
    reply = invoke({"class": "A"})
    assert reply == invoke({"class": "A"})
    assert reply == {
        "ok": "true",
        "speak": "true",
        "status": "estimate",
        "text": "Your estimated wait is about 2 minutes.",
        "ssml": '<speak xml:lang="en-US"><s>Your estimated wait is about 2 minutes.</s></speak>',
        "announced_seconds": "120",
        "overdue": "false",
        "callback_offered": "false",
    }
    assert invoke({})["ok"] == "true"
    chat = {"ContactData": {"ContactId": "c2", "Channel": "CHAT"}, "Parameters": {"class": "A"}}
    assert lambda_handler({"Details": chat}, None)["speak"] == "false"
    assert api.key.site.announcements.count() == 2
    assert invoke({"class": "Z"}) == dict.fromkeys(reply, "") | {"ok": "false", "speak": "false"}


def test_the_lambda_goes_on_in_silence_when_holdcast_hangs(monkeypatch):
    monkeypatch.setattr(
        "announcements.integrations.amazon_connect.lambda_function.TIMEOUT_SECONDS", 0.1
    )
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        for name, value in {"URL": url, "SITE": "main", "KEY": "k"}.items():
            monkeypatch.setenv(f"HOLDCAST_{name}", value)
        assert invoke({"class": "A"})["speak"] == "false"


def test_the_address_gives_each_queue_its_place_in_a_centre(db):
    site = create_site("main", ["A", "B"], queues=["sales", "support"])
    batch = [message("QUEUED", f"c{n}", f"q-{n}") for n in (1, 2)]
    assert (
        deliver(SiteClient(site), batch, "queue=q-1:support/A&queue=q-2:sales").status_code == 200
    )
    places = Call.objects.order_by("call_id").values_list(
        "call_class__queue__name", "call_class__name"
    )
    assert list(places) == [("support", "A"), ("sales", "B")]


def test_a_move_to_another_queue_is_no_hang_up_whether_or_not_that_queue_is_followed(api):
    moved = {"queueInfo": {"queueArn": QUEUE_ARN + "q-2", "enqueueTimestamp": iso(START + 60)}}
    for call_id, query in (("c1", "queue=q-1:A"), ("c2", "queue=q-1:A&queue=q-2:B")):
        deliver(api, message("QUEUED", call_id), query)
        deliver(api, message("QUEUED", call_id, **moved), query)
        gone = message("DISCONNECTED", call_id, disconnectTimestamp=iso(START + 100), **moved)
        deliver(api, gone, query)
    assert sorted(visits()) == [("A", "left", 60), ("A", "left", 60), ("B", "abandoned", 40)]


@pytest.mark.parametrize("later_queue_info", [{"queueArn": QUEUE_ARN + "q-1"}, None])
def test_messages_without_their_own_times_are_dated_by_the_envelope(api, later_queue_info):
    queued = message("QUEUED", queueInfo={"queueArn": QUEUE_ARN + "q-1"})
    assert "neither queueInfo.enqueueTimestamp" in deliver(api, queued).json()["detail"]
    deliver(api, queued | {"time": iso(START)})
    deliver(
        api, message("CONNECTED_TO_AGENT", queueInfo=later_queue_info) | {"time": iso(START + 45)}
    )
    assert visits() == [("A", "answered", 45)]


def test_a_caller_who_hangs_up_before_any_queue_is_no_call(api):
    gone = message("DISCONNECTED", queueInfo=None, disconnectTimestamp=iso(START))
    assert deliver(api, gone).json() == {"accepted": 0, "duplicates": 0, "skipped": 1}


def moved_on(old, new, dropped_at, method="QUEUE_TRANSFER"):
    """A flow moves a caller after 60 seconds, who is answered 40 seconds later."""
    queue = {"queueArn": QUEUE_ARN + "q-2", "enqueueTimestamp": iso(START + 60)}
    link = {"previousContactId": old, "initiationMethod": method, "queueInfo": queue}
    agent = {"connectedToAgentTimestamp": iso(START + 100)}
    return [
        message("QUEUED", old),
        message("QUEUED", new, **link),
        message("DISCONNECTED", old, disconnectTimestamp=iso(START + dropped_at)),
        message("CONNECTED_TO_AGENT", new, **link, agentInfo=agent),
    ]


@pytest.mark.parametrize("dropped_at", [60, 61, 300])
def test_a_transfer_to_a_queue_is_no_hang_up_in_any_order(api, dropped_at):
    query = "queue=q-1:A&queue=q-2:B"
    for number, order in enumerate(permutations(range(3))):
        life = moved_on(f"{number}a", f"{number}b", dropped_at)
        for place in (*order, 3):
            deliver(api, life[place], query)
    deliver(api, moved_on("batch-a", "batch-b", dropped_at), query)
    assert visits() == [("A", "left", pytest.approx(60, abs=0.01)), ("B", "answered", 40)] * 7


@pytest.mark.parametrize("query", ["queue=q-1:A&queue=q-2:B", "queue=q-1:A"])
def test_a_transferred_caller_stands_in_one_line_at_a_time(api, query):
    for each in moved_on("a", "b", 60)[:2]:
        deliver(api, each, query)
    assert visits() == [("A", "left", 60), ("B", "waiting", None)][: query.count("queue=")]


def test_a_disconnect_that_comes_just_before_the_transfer_is_put_right(api):
    first, second, dropped, _ = moved_on("a", "b", 59.5)
    for each in (first, dropped, second):
        deliver(api, each, "queue=q-1:A")
    assert visits() == [("A", "left", pytest.approx(59.5, abs=0.01))]


def test_a_flow_that_runs_after_a_hang_up_changes_nothing(api):
    for each in moved_on("a", "b", 50, "DISCONNECT")[:3]:
        deliver(api, each, "queue=q-1:A")
    assert visits() == [("A", "abandoned", 50)]


@pytest.mark.parametrize("repeats_the_answer", [True, False])
def test_an_agent_is_busy_until_the_wrap_up_is_complete(api, site, repeats_the_answer):
    recipe = "".join(step.code for step in steps(Wiring.of(site, "https://example.com")))
    assert '"COMPLETED"' in recipe
    query = re.search(r"events\?(.*)", recipe)[1].replace("QUEUE_ID_1", "q-1")
    agent, over = {"agentArn": "agent/7"}, {"disconnectTimestamp": iso(START + 300)}
    answer = agent | {"connectedToAgentTimestamp": iso(START + 45)}
    deliver(api, message("DISCONNECTED", agentInfo=answer, **over), query)
    assert Call.objects.get().ended_at is None
    done = (answer if repeats_the_answer else agent) | {
        "afterContactWorkStartTimestamp": iso(START + 300),
        "afterContactWorkEndTimestamp": iso(START + 390),
    }
    deliver(api, message("COMPLETED", agentInfo=done, **over), query)
    assert Call.objects.get().ended_at.timestamp() == START + 390


def test_a_call_for_one_agent_stands_in_no_line(api):
    own = {"queueArn": QUEUE_ARN + "agent/7", "queueType": "AGENT", "enqueueTimestamp": iso(START)}
    assert deliver(api, message("QUEUED", queueInfo=own)).json()["skipped"] == 1


def test_the_flows_lead_nothing_into_loop_prompts_and_every_failure_onward(site):
    *_, inbound, waiting, _ = (step.code for step in steps(Wiring.of(site, "https://example.com")))
    assert "-> Loop prompts" not in waiting
    assert set(re.findall(r"Error +-> (.*)", waiting)) == {"End flow / Resume"}
    assert set(re.findall(r"Error +-> (.*)", inbound.partition("\nTransfer")[0])) == {
        "Transfer to queue"
    }
