"""Agents and bridges, in messages shaped as mod_callcenter's source writes them."""

import json

import pytest

from sites.feeds.follow.routes import Routes
from sites.feeds.freeswitch.event_socket import EventSocketSession
from sites.feeds.waits import CallTracker
from tests.support.feeds import agent_story, story
from tests.support.traffic import START, callcenter_event, socket_message


def hear(waits, *messages, seconds=0):
    session = EventSocketSession(waits, "ClueCon")
    asked = session.receive(b"".join(messages), START + seconds)
    assert not session.skipped
    return session, asked


def response(data, value):
    body = {"command": "any", "data": data, "status": "success", "response": value}
    return socket_message("api/response", json.dumps(body))


def listed(what, *rows):
    return response({"arguments": f"{what} list"}, rows)


def tiers(*pairs):
    return listed("tier", *({"agent": agent, "queue": queue} for agent, queue in pairs))


def agent(name, status="Available", state="Waiting", **more):
    return {"name": name, "status": status, "state": state} | more


def call(seconds, action, name="", **more):
    fields = {f"CC-{key.replace('_', '-')}": value for key, value in more.items()}
    return callcenter_event(START + seconds, action, "a", **{"CC-Agent": name}, **fields)


def change(seconds, name, field, value):
    fields = {"CC-Agent": name, f"CC-Agent-{field.title()}": value}
    return callcenter_event(START + seconds, f"agent-{field}-change", "", "", **fields)


JOIN = call(0, "member-queue-start")
FAILED_BRIDGE = call(10, "bridge-agent-start", "kim") + call(
    13, "bridge-agent-end", "kim", Agent_Bridged="false"
)


def test_a_caller_waits_on_when_a_bridge_fails():
    hear(
        waits := CallTracker(),
        JOIN + FAILED_BRIDGE,
        call(60, "bridge-agent-start", "lee"),
        change(62, "lee", "state", "In a queue call"),
        call(200, "bridge-agent-end", "lee", Agent_Bridged="true"),
        call(200, "member-queue-end", "lee", Cause="Terminated"),
    )
    assert story(waits) == [
        ("a", "queued", 0, ""),
        ("a", "answered", 62, "lee"),
        ("a", "ended", 200, "lee"),
    ]


@pytest.mark.parametrize(("reason", "outcome"), [("NONE", "abandoned"), ("TIMEOUT", "left")])
def test_a_caller_who_goes_before_the_bridge_holds_was_not_answered(reason, outcome):
    hear(
        waits := CallTracker(),
        JOIN + call(10, "bridge-agent-start", "kim"),
        call(11, "member-queue-end", Cause="Cancel", Cancel_Reason=reason),
        call(13, "bridge-agent-end", "kim", Agent_Bridged="false"),
    )
    assert story(waits) == [("a", "queued", 0, ""), ("a", outcome, 11, "")]


def test_a_bridge_of_which_no_more_is_heard_stands():
    hear(waits := CallTracker(), JOIN, call(10, "bridge-agent-start", "kim"))
    waits.advance(START + 45)
    assert [change.event_type for change in waits.take()] == ["queued", "answered"]


def test_status_and_state_hold_for_an_agent_s_tiers():
    hear(
        waits := CallTracker(),
        tiers(("kim", "sales"), ("kim", "support")),
        listed("agent", agent("kim", "Logged Out")),
        change(10, "kim", "status", "available (on demand)"),
        change(11, "kim", "status", "Available (On Demand)"),
        change(12, "kim", "state", "Receiving"),
        change(20, "kim", "state", "Idle"),
        change(30, "kim", "state", "Waiting"),
        change(40, "kim", "status", "On Break"),
        change(50, "kim", "status", "Logged Out"),
    )
    states = {10: "ready", 20: "paused", 30: "ready", 40: "paused", 50: "offline"}
    assert [event for event in agent_story(waits) if event[2] > 1] == [
        ("kim", state, at, "sales,support") for at, state in states.items()
    ]


def test_a_login_with_unknown_tiers_asks_for_them():
    _, asked = hear(
        CallTracker(), tiers(), listed("agent"), change(5, "new", "status", "Available")
    )
    assert b"tier list" in asked


def test_after_a_gap_the_lists_end_conversations_and_move_agents():
    answer = call(10, "bridge-agent-start", "kim") + change(10, "kim", "state", "In a queue call")
    hear(
        waits := CallTracker(), tiers(("kim", "sales")), listed("agent", agent("kim")), JOIN, answer
    )
    waits.staff.take()
    hear(
        waits,
        tiers(("kim", "support")),
        listed("agent", agent("kim", last_bridge_end=str(START + 70))),
        listed("member"),
        seconds=100,
    )
    assert story(waits)[-1] == ("a", "ended", 70, "kim")
    assert {(state, queues) for _, state, _, queues in agent_story(waits)} == {
        ("offline", "sales"),
        ("ready", "support"),
    }


@pytest.mark.parametrize(("value", "call_class"), [("A", "A"), ("_undef_", ""), ("-ERR No\n", "")])
@pytest.mark.parametrize("found_by", ["list", "bridge"])
def test_a_caller_who_joined_in_a_gap_keeps_its_class(found_by, value, call_class):
    row = {"session_uuid": "a", "queue": "sales", "state": "Waiting", "joined_epoch": START}
    bridge = call(30, "bridge-agent-start", "kim", Member_Joined_Time=START)
    waits = CallTracker()
    session, asked = hear(
        waits, listed("member", row) if found_by == "list" else bridge, seconds=30
    )
    question = json.loads(asked.removeprefix(b"api json "))
    assert question["data"] == {"cmd": "uuid_getvar", "arg": "a holdcast_class"}
    session.receive(response(question["data"], {"message": value}), START + 30)
    routes = Routes({"sales": "main"}, priorities={0: "C"})
    assert story(waits, routes)[0] == ("a", "queued", 0, call_class)


def test_a_call_that_joined_and_was_answered_in_a_gap_keeps_its_agent_busy():
    row = {"session_uuid": "a", "queue": "sales", "state": "Answered", "serving_agent": "kim"}
    members = listed("member", row | {"joined_epoch": START, "bridge_epoch": START + 20})
    session, asked = hear(waits := CallTracker(), members, seconds=300)
    waits.advance(START + 301)
    question = json.loads(asked.removeprefix(b"api json "))
    session.receive(response(question["data"], {"message": "A"}) + members, START + 301)
    session.receive(call(400, "bridge-agent-end", "kim", Agent_Bridged="true"), START + 400)
    assert story(waits) == [
        ("a", "queued", 0, "A"),
        ("a", "answered", 20, "kim"),
        ("a", "ended", 400, "kim"),
    ]
