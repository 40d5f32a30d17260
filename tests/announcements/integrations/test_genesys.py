import json
import re
import time
from itertools import permutations

import pytest

from announcements.integrations.genesys import recipe
from announcements.integrations.recipes import Wiring
from announcements.models.phones import WebhookMapping
from announcements.models.wording import ClassWording
from sites.models import Call, CallEvent
from tests.support.api_client import SiteClient, answered_calls, iso, waiting_calls

START = int(time.time()) - 600
NUMBER = "tel:+13175550142"


def envelope(topic, body, generic_topic=None):
    return {
        "version": "0",
        "detail-type": generic_topic or topic,
        "source": "aws.partner/genesys.com/cloud/org/holdcast",
        "time": iso(START + 599),
        "detail": {"topicName": topic, "version": "2", "eventBody": body},
    }


def conversation(topic, seconds, call_id="c1", **more):
    body = {"eventTime": (START + seconds) * 1000, "conversationId": call_id, "queueId": "q-1"}
    body |= {"mediaType": "VOICE", "direction": "INBOUND", "ani": NUMBER} | more
    name = "v2.detail.events.conversation.{}." + topic
    return envelope(name.format(call_id), body, name.format("{id}"))


def routing(status, seconds, user="u1"):
    body = {"routingStatus": {"status": status, "startTime": iso(START + seconds)}}
    return envelope(f"v2.users.{user}.routingStatus", body)


def answer(seconds, call_id="c1", **more):
    outcome = {"acdOutcome": "ANSWERED", "answeredUserId": "u1"}
    return conversation("acd.end", seconds, call_id, **outcome | more)


def deliver(api, *messages):
    for message in messages:
        response = api.post(f"{api.base}/webhooks/genesys", message)
        assert response.status_code == 200, response.content
    return response.json()


def visits():
    calls = Call.objects.order_by("call_id", "queued_at")
    return [(c.call_class.name, c.get_outcome_display(), c.wait_seconds) for c in calls]


def states(site):
    events = site.agent_events.order_by("at")
    return [(event.agent, event.state, event.at.timestamp() - START) for event in events]


def test_a_call_s_events_give_the_same_call_in_any_order(api):
    for number, order in enumerate(permutations(range(3))):
        call_id = f"c{number}"
        end = conversation("user.end", 300, call_id, userId="u1", interactingDurationMs=255_000)
        life = [conversation("acd.start", 0, call_id), answer(45, call_id), end]
        deliver(api, *(life[place] for place in order))
    assert visits() == [("C", "answered", 45)] * 6
    assert {(c.agent, c.ended_at.timestamp()) for c in Call.objects.all()} == {("u1", START + 300)}
    assert deliver(api, life[0]) == {"accepted": 0, "duplicates": 1, "skipped": 0}
    deliver(api, answer(45, "lost"), conversation("acw", 340, "lost", userId="u1"))
    assert Call.objects.get(call_id="lost").ended_at.timestamp() == START + 340


@pytest.mark.parametrize(
    ("outcome", "ours"), [("ABANDON", "abandoned"), ("FLOW_OUT", "left"), ("UNKNOWN", "left")]
)
def test_each_outcome(api, outcome, ours):
    deliver(api, [conversation("acd.start", 0), conversation("acd.end", 80, acdOutcome=outcome)])
    assert visits() == [("C", ours, 80)]


@pytest.mark.parametrize(
    "message",
    [
        conversation("acd.start", 0, mediaType="EMAIL"),
        conversation("acd.start", 0, direction="OUTBOUND"),
        conversation("acd.start", 0, mediaType=7),
        conversation("customer.end", 0),
        conversation("user.start", 0, userId="u1"),
        conversation("user.end", 0, userId="u1", alertingDurationMs=20_000),
        conversation("user.end", 0, userId="u1", interactingDurationMs=0),
        routing("INTERACTING", 0),
        {"detail": None},
        {},
        "text",
    ],
)
def test_a_message_of_no_interest_gets_a_200(api, message):
    assert deliver(api, message) == {"accepted": 0, "duplicates": 0, "skipped": 1}


def test_a_callback_holds_a_place_with_nobody_on_the_line(api):
    deliver(api, conversation("acd.start", 0, mediaType="CALLBACK", direction="OUTBOUND"))
    assert Call.objects.get().callback_at.timestamp() == START


def test_an_agent_is_not_free_in_wrap_up_or_on_other_work(api, site):
    deliver(
        api,
        routing("IDLE", 0),
        answer(45),
        conversation("user.end", 300, userId="u1", interactingDurationMs=255_000),
        routing("IDLE", 340),
        conversation("user.start", 400, "c2", userId="u1", direction="OUTBOUND"),
        routing("OFF_QUEUE", 500),
        conversation("user.start", 550, "c3", userId="u1", mediaType="CHAT"),
    )
    expected = [("ready", 0), ("paused", 300), ("ready", 340), ("paused", 400), ("offline", 500)]
    assert states(site) == [("u1", *each) for each in expected]


def test_the_recipe_s_names_place_calls_and_leave_out_the_rest_of_the_organisation(centre_site):
    steps = recipe.steps(Wiring.of(centre_site, "https://example.com"))
    WebhookMapping.objects.create(
        site=centre_site, name="genesys", queue_names=steps[3].code, class_priorities=steps[4].code
    )
    api = SiteClient(centre_site)
    deliver(
        api,
        conversation("acd.start", 0, "c1", queueId="QUEUE_ID_2", routingPriority=1005),
        conversation("acd.start", 0, "c2", queueId="QUEUE_ID_1", routingPriority=5),
        conversation("acd.start", 0, "c3", queueId="elsewhere"),
        routing("IDLE", 0, "stranger"),
        answer(45, queueId="QUEUE_ID_2"),
        conversation("acd.start", 60, "c2", queueId="elsewhere"),
        routing("IDLE", 300),
        answer(310, "c3", queueId="elsewhere"),
    )
    assert visits() == [("A", "answered", 45), ("B", "left", 60)]
    assert Call.objects.get(call_id="c1").call_class.queue.name == "support"
    assert states(centre_site) == [("u1", "ready", 300), ("u1", "paused", 310)]


def test_an_unnamed_id_is_refused_with_what_to_do(centre_site):
    api = SiteClient(centre_site)
    response = api.post(f"{api.base}/webhooks/genesys", conversation("acd.start", 0))
    assert response.status_code == 400
    assert "no queue “q-1”. It has: sales, support. Give its id a name" in response.json()["detail"]
    assert not CallEvent.objects.exists()


def call_data_action(api, site, **inputs):
    """With its templates filled in as Velocity would, for a flow that sets no queue."""
    action = recipe.data_action(Wiring.of(site, "http://testserver"))
    request, response = action["config"]["request"], action["config"]["response"]
    inputs |= {"conversationId": "c1", "callClass": "A"}
    body = re.sub(
        r'\$!esc\.jsonString\("\$!\{input\.(\w+)\}"\)',
        lambda match: inputs.get(match[1], ""),
        request["requestTemplate"],
    )
    body = re.sub(
        r"#if\(\$input\.(\w+)\)(\w+)#\{else\}(\w+)#end",
        lambda match: match[2 if inputs.get(match[1]) else 3],
        body,
    )
    reply = api.post(request["requestUrlTemplate"], json.loads(body)).json()
    found = {name: reply[path[2:]] for name, path in response["translationMap"].items()}
    output = re.sub(r"\$\{(\w+)\}", lambda m: json.dumps(found[m[1]]), response["successTemplate"])
    return json.loads(output)


def test_the_data_action_asks_a_question_that_holdcast_answers(api, site, erlang):
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    assert call_data_action(api, site) == {
        "callback_offered": False,
        "status": "estimate",
        "text": "Your estimated wait is about 2 minutes.",
    }


def test_a_callback_that_the_flow_takes_is_one_visit_with_a_promise(
    api, site, erlang, time_machine
):
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    ClassWording.objects.update(callback_after_seconds=60)
    assert call_data_action(api, site)["callback_offered"]
    assert call_data_action(api, site, takeCallback=True)["text"].startswith("We will call you")
    time_machine.move_to(time.time() + 12)
    seconds = round(time.time()) - START - 1
    deliver(api, conversation("acd.start", seconds, mediaType="CALLBACK", direction="OUTBOUND"))
    (row,) = api.get(f"{api.base}/callbacks").json()["results"]
    assert (row["call_id"], row["attempts"], bool(row["promised_by"])) == ("c1", 0, True)
    deliver(api, answer(seconds + 1, mediaType="CALLBACK", direction="OUTBOUND"))
    assert Call.objects.get(call_id="c1").get_outcome_display() == "answered"
