import json

import pytest

from sites.feeds.errors import FeedError
from sites.feeds.follow.routes import Routes
from sites.feeds.freeswitch.event_socket import EventSocketSession
from sites.feeds.waits import CallTracker
from tests.support.traffic import (
    START,
    as_event_socket,
    callcenter_event,
    events_of,
    pieces,
    socket_message,
    traffic,
    visits_of,
)


def reply(text):
    return f"Content-Type: command/reply\nReply-Text: {text}\n\n".encode()


def members(*rows):
    names = "session_uuid", "state", "joined_epoch", "bridge_epoch"
    listed = [{"queue": "sales"} | dict(zip(names, map(str, row), strict=True)) for row in rows]
    return socket_message("api/response", json.dumps({"status": "success", "response": listed}))


@pytest.fixture
def session():
    return EventSocketSession(CallTracker(), "ClueCon")


@pytest.mark.parametrize("seed", range(15))
def test_any_traffic_cut_anywhere_gives_its_true_visits(session, seed):
    steps, visits = traffic(seed)
    for piece in pieces(as_event_socket(steps), seed):
        session.receive(piece, START)
    assert visits_of(events_of(session.waits)) == visits
    assert not session.skipped


def test_it_logs_in_subscribes_and_then_asks_who_waits(session):
    assert session.receive(b"Content-Type: auth/request\n\n", START) == b"auth ClueCon\n\n"
    subscription = session.receive(reply("+OK accepted"), START)
    assert (subscription, session.is_ready) == (b"event plain CUSTOM callcenter::info\n\n", False)
    assert b"member list" in session.receive(reply("+OK event listener enabled plain"), START)
    assert session.is_ready


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (reply("-ERR invalid"), "refused the password"),
        (socket_message("text/rude-rejection", "Access Denied"), "apply-inbound-acl"),
        (b"Content-Length: many\n\n", "not FreeSWITCH"),
    ],
)
def test_being_turned_away_says_why(session, data, message):
    with pytest.raises(FeedError, match=message):
        session.receive(data, START)


def test_a_caller_transferred_out_did_not_abandon(session):
    cancel = {"CC-Cause": "Cancel", "CC-Cancel-Reason": "BREAK_OUT", "Answer-State": "answered"}
    session.receive(callcenter_event(START, "member-queue-start", "a"), START)
    session.receive(callcenter_event(START + 9, "member-queue-end", "a", **cancel), START)
    assert visits_of(events_of(session.waits)) == [("a", "", START, START + 9, "LEFT")]


def test_after_a_gap_the_list_of_members_tells_what_became_of_each(session):
    for call_id in ("answered", "gone", "stays"):
        session.receive(callcenter_event(START, "member-queue-start", call_id), START)
    listed = members(
        ("answered", "Answered", START, START + 12),
        ("stays", "Trying", START, 0),
        ("new", "Waiting", START + 30, 0),
        ("earlier", "Answered", START - 90, START - 80),
        ("", "Abandoned", START, 0),
    )
    session.receive(listed, START + 60)
    for call_id in ("stays", "new"):
        session.receive(callcenter_event(START + 70, "bridge-agent-start", call_id), START + 70)
    assert visits_of(events_of(session.waits)) == [
        ("answered", "", START, START + 12, "ANSWERED"),
        ("gone", "", START, START, "LEFT"),
        ("new", "", START + 30, START + 70, "ANSWERED"),
        ("stays", "", START, START + 70, "ANSWERED"),
    ]


def test_what_cannot_be_read_is_counted_and_ends_no_wait(session):
    data = callcenter_event(START, "member-queue-start", "a", variable_cc_base_score=700)
    data += callcenter_event(START, "member-novelty", "a")
    data += callcenter_event(START, "members-count", "")
    session.receive(data, START)
    session.receive(socket_message("api/response", "-ERR json Command not found!"), START + 60)
    session.waits.release()
    routes = Routes({"sales": "main"}, priorities={1000: "A", 500: "B", 0: "C"})
    assert [*map(routes.event, session.waits.take())] == [
        ("main", ("a", "queued", START, "B", "sales", ""))
    ]
    assert session.skipped == {"member-novelty": 1, "unreadable lists of members": 1}
