"""Agents, conversations and callbacks, from the log and from the manager."""

import json
from collections import Counter
from math import inf

import pytest

from sites.feeds.asterisk.manager import ManagerSession
from sites.feeds.asterisk.queue_log import GUESSED_MEMBERS, QueueLog
from sites.feeds.follow.routes import Routes
from sites.feeds.history.reader import ReadOptions, read_history
from sites.feeds.waits import CallTracker
from sites.records.events import Outcome
from tests.support.feeds import agent_story, calls_of, duties_at, story
from tests.support.traffic import CAPTURES, START, ami_message, needs_captures, pieces

SHARED_AGENTS = CAPTURES / "shared-agents"
COMPLETE = ami_message(Event="QueueStatusComplete")


def captured(feed):
    if feed == "history":
        return read_history([SHARED_AGENTS / "queue_log"], ReadOptions(all_queues=True)).calls
    waits = CallTracker()
    if feed == "log":
        log = QueueLog(waits)
        for line in (SHARED_AGENTS / "queue_log").read_text().splitlines():
            log.read_line(line)
    else:
        session, data = (
            ManagerSession(waits, "holdcast", "secret"),
            (SHARED_AGENTS / "ami.txt").read_bytes(),
        )
        for piece in pieces(data, seed=0):
            session.receive(piece, 1797849851)
    return calls_of(waits)


@needs_captures
@pytest.mark.parametrize("feed", ["history", "log", "manager"])
def test_a_real_run_gives_its_true_counts(feed):
    calls = captured(feed)
    queues = [calls.queues[rank] for rank in calls.rank]
    assert Counter(zip(queues, calls.outcome.tolist(), strict=True)) == {
        ("sales", Outcome.ANSWERED): 11,
        ("sales", Outcome.ABANDONED): 1,
        ("support", Outcome.ANSWERED): 11,
        ("support", Outcome.ABANDONED): 2,
    }
    truth = {"1": (4, 0, 71), "2": (4, 0, 92), "3": (1, 3, 77), "4": (2, 3, 84), "5": (0, 5, 95)}
    for number, expected in truth.items():
        rows = [row for row in range(len(calls)) if calls.agent_id(row) == f"agent{number}"]
        taken = Counter(queues[row] for row in rows)
        talk_seconds = (calls.ended_at[rows] // 1 - calls.exited_at[rows] // 1).sum()
        assert (taken["sales"], taken["support"], talk_seconds) == expected
    pauses = Counter(e.agent for e in calls.agent_events if e.state == "paused" for _ in e.queues)
    assert pauses == {"agent2": 2, "agent3": 2, "agent4": 2}


@needs_captures
@pytest.mark.parametrize("feed", ["history", "log", "manager"])
@pytest.mark.parametrize(
    ("at", "free", "busy", "paused", "waiting"),
    [
        (1797849903.678, "", "1245", "3", [0, 1]),
        (1797849984.682, "1", "35", "24", [0, 0]),
        (1797850022.678, "", "234", "", [2, 1]),
    ],
    ids=["rush", "lull", "short-staffed"],
)
def test_a_real_run_gives_who_was_free(feed, at, free, busy, paused, waiting):
    calls = captured(feed)
    if feed != "manager" and waiting == [2, 1]:
        free = "1"  # only the manager tells of a phone that is unavailable
    truth = {"free": free, "busy": busy, "paused": paused}
    assert duties_at(calls, at) == {
        f"agent{number}": duty for duty, numbers in truth.items() for number in numbers
    }
    ranks = calls.rank[(calls.queued_at <= at) & (at < calls.exited_at)].tolist()
    assert [ranks.count(0), ranks.count(1)] == waiting


@needs_captures
def test_stopping_after_any_line_changes_no_agent_event():
    steady, stopped, changes = QueueLog(CallTracker()), QueueLog(CallTracker()), []
    for line in (SHARED_AGENTS / "queue_log").read_text().splitlines():
        steady.read_line(line)
        stopped.read_line(line)
        changes.append((stopped.waits.take(), stopped.waits.staff.take()))
        assert changes[-1] == (steady.waits.take(), steady.waits.staff.take())
        waits, members = json.loads(json.dumps((stopped.waits.dump(), stopped.members.dump())))
        stopped = QueueLog(CallTracker())
        stopped.waits.load(waits)
        stopped.members.load(members)
    assert sum(len(of_agents) for _, of_agents in changes) > 50


@needs_captures
def test_history_says_how_to_make_members_exact_and_can_hash_them():
    options = ReadOptions(all_queues=True, agent_secret="a secret of some length")
    history = read_history([SHARED_AGENTS / "queue_log"], options)
    assert GUESSED_MEMBERS in history.notes
    calls = history.calls
    assert len(calls.agents) == 5
    assert set(calls.agents) <= {event.agent for event in calls.agent_events}
    assert not any(word in event.agent for event in calls.agent_events for word in ("agent", "/"))


def logged(*lines):
    """Each line starts with its seconds from START."""
    log = QueueLog(CallTracker())
    for line in lines:
        seconds, rest = line.split("|", 1)
        log.read_line(f"{START + int(seconds)}|{rest}")
    assert not log.skipped
    return log.waits


def test_the_case_of_a_queue_does_not_count(tmp_path):
    lines = [
        "0|a|BILLING|NONE|CLASS|A",
        "0|a|Billing|NONE|ENTERQUEUE||1|1",
        "60|a|billing|NONE|EXITWITHTIMEOUT|1|1|60",
        "65|a|Billing|NONE|ENTERQUEUE||1|1",
        "70|a|billing|kim|CONNECT|5",
        "80|b|billing|NONE|ENTERQUEUE||1|1",
        "90|a|billing|kim|COMPLETEAGENT|5|20|1",
    ]
    routes = Routes({"biLLing": "main"}, class_map={"bILLING": "B"})
    assert story(logged(*lines), routes) == [
        ("a", "queued", 0, "A"),
        ("a", "answered", 70, "kim"),
        ("b", "queued", 80, "B"),
        ("a", "ended", 90, "kim"),
    ]
    path = tmp_path / "queue_log"
    path.write_text(
        "".join(f"17000000{line.zfill(len(line) + (line[1] == '|'))}\n" for line in lines)
    )
    calls = read_history([path], ReadOptions(class_map={"Billing": "B"})).calls
    assert (calls.wait_seconds.tolist(), calls.classes) == ([70, inf], ("A", "B"))


def test_an_end_finds_its_call_under_another_id_and_a_restart_ends_the_rest():
    waits = logged(
        "0|a|q|NONE|ENTERQUEUE||1|1",
        "1|b|q|NONE|ENTERQUEUE||1|2",
        "5|a|q|kim|CONNECT|5",
        "6|b|q|lee|CONNECT|5",
        "30|optimised|q|kim|ATTENDEDTRANSFER|APP|Queue|5|25|1",
        "40|unknown|q|sam|COMPLETECALLER|5|25|1",
        "900|NONE|NONE|NONE|QUEUESTART|",
    )
    assert story(waits)[4:] == [("a", "ended", 30, "kim"), ("b", "ended", 40, "lee")]


def test_an_agent_on_another_site_s_call_is_not_free():
    waits = logged(
        "0|CLI|sales|kim|ADDMEMBER|",
        "0|CLI|support|kim|ADDMEMBER|",
        "9|a|support|NONE|ENTERQUEUE||1|1",
        "10|a|support|kim|CONNECT|1",
        "70|a|support|kim|COMPLETEAGENT|1|60|1",
    )
    assert agent_story(waits, Routes({"sales": "main"})) == [
        ("kim", "ready", 0, "sales"),
        ("kim", "paused", 10, "sales"),
        ("kim", "ready", 70, "sales"),
    ]


@pytest.mark.parametrize("targets", [("main", "main"), ("main/line", "main/line")])
def test_in_queues_that_make_one_line_the_best_state_holds(targets):
    waits = logged("0|CLI|a|kim|ADDMEMBER|", "1|CLI|b|kim|ADDMEMBER|", "9|CLI|a|kim|REMOVEMEMBER|")
    routes = Routes(dict(zip("ab", targets, strict=True)))
    assert agent_story(waits, routes)[-1][1] == "ready"


def test_events_of_one_second_keep_their_order():
    waits = logged("0|CLI|q|kim|ADDMEMBER|PAUSED", "0|NONE|q|kim|UNPAUSE|", "0|NONE|q|kim|PAUSE|")
    events = agent_story(waits)
    assert [state for _, state, _, _ in events] == ["paused", "ready", "paused"]
    assert events[0][2] < events[1][2] < events[2][2] < 1


def test_a_ring_that_outlasts_a_logout_is_no_login():
    waits = logged(
        "0|CLI|q|PJSIP/1|ADDMEMBER|",
        "5|a|q|PJSIP/1|RINGNOANSWER|5000",
        "10|CLI|q|pjsip/1|REMOVEMEMBER|",
        "12|a|q|PJSIP/1|RINGNOANSWER|5000",
    )
    assert agent_story(waits) == [("PJSIP/1", "ready", 0, "q"), ("PJSIP/1", "offline", 10, "q")]


def test_a_static_member_who_goes_on_working_is_told_of_again():
    waits = logged(*(f"{hour * 3600}|a|q|kim|RINGNOANSWER|5000" for hour in range(10)))
    assert [at / 3600 for _, _, at, _ in agent_story(waits)] == [0, 4, 8]


def test_members_added_by_interface_count_once_and_a_wrong_guess_is_mended():
    calls = calls_of(
        logged(
            "0|CLI|sales|PJSIP/kim|ADDMEMBER|",
            "1|CLI|sales|PJSIP/lee|ADDMEMBER|",
            "10|a|sales|Lee|RINGNOANSWER|5000",
            "20|a|sales|Kim|RINGNOANSWER|5000",
            "30|CLI|sales|PJSIP/kim|REMOVEMEMBER|",
            "40|b|sales|Lee|RINGNOANSWER|5000",
            "50|CLI|sales|PJSIP/lee|REMOVEMEMBER|",
        )
    )
    assert [len(duties_at(calls, START + at)) for at in (5, 15, 25, 35, 45, 55)] == [
        2,
        2,
        2,
        1,
        1,
        0,
    ]
    assert duties_at(calls, START + 45) == {"Lee": "free"}


def test_a_restart_logs_out_those_who_were_added_and_keeps_the_rest():
    waits = logged(
        "0|CLI|sales|kim|ADDMEMBER|",
        "0|CLI|sales|PJSIP/9|ADDMEMBER|",
        "5|a|sales|PJSIP/1|RINGNOANSWER|5000",
        "60|NONE|NONE|NONE|QUEUESTART|",
    )
    assert duties_at(calls_of(waits), START + 70) == {"PJSIP/1": "free"}


def test_a_call_that_keeps_a_caller_s_place_is_the_same_wait():
    waits = logged(
        "0|a|q|NONE|ENTERQUEUE||1|3",
        "30|a|q|NONE|EXITWITHKEY|1|2|3|30",
        "33|keeper|q|NONE|HOLDCAST_CALLBACK|a",
        "33|keeper|q|NONE|ENTERQUEUE||1|2",
        "40|late|q|NONE|HOLDCAST_CALLBACK|long-gone",
        "40|late|q|NONE|ENTERQUEUE||1|3",
        "200|keeper|q|kim|CONNECT|167",
        "260|keeper|q|kim|COMPLETEAGENT|167|60|2",
    )
    assert story(waits) == [
        ("a", "queued", 0, ""),
        ("a", "callback", 30, ""),
        ("late", "queued", 40, ""),
        ("late", "callback", 40, ""),
        ("a", "answered", 200, "kim"),
        ("a", "ended", 260, "kim"),
    ]


def event(seconds, name, **fields):
    return ami_message(Event=name, Timestamp=START + seconds, Queue="sales", **fields)


def member(name, status=1, **fields):
    row = {"Name": name, "Location": f"PJSIP/{name}", "Status": status} | fields
    return ami_message(Event="QueueMember", Queue="sales", **row)


def connect(waits, seconds, *messages):
    session = ManagerSession(waits, "holdcast", "secret")
    return session, session.receive(b"".join(messages), START + seconds)


def test_after_a_gap_the_list_puts_agents_and_conversations_right():
    waits, names = CallTracker(), ("ann", "bob", "cy", "di", "ed")
    answers = [event(1, "AgentConnect", Uniqueid=n, MemberName=n, HoldTime=1) for n in names[:3]]
    connect(waits, 0, *map(member, names), COMPLETE, *answers)
    session, _ = connect(
        waits,
        100,
        member("ann", 2, InCall=1),
        member("bob", 2, InCall=1, LastCall=START + 40),  # has taken a call that we never saw
        member("di", Paused=1),
        member("ed", 5),
        member("flo"),
        member("gil", 2),  # on an outgoing call
        COMPLETE,
    )
    session.receive(event(130, "AgentComplete", Uniqueid="x", MemberName="bob"), START + 130)
    calls = calls_of(waits)
    assert (calls.ended_at - START).tolist() == [inf, 40, 1, 130]
    expected = {"ann": "busy", "bob": "busy", "di": "paused", "flo": "free", "gil": "paused"}
    assert duties_at(calls, START + 110) == expected
    assert not session.skipped


def test_an_end_with_no_caller_s_id_is_found_by_its_agent():
    answer = event(5, "AgentConnect", Uniqueid="a", MemberName="kim", HoldTime=5)
    connect(waits := CallTracker(), 0, answer, event(60, "AgentComplete", MemberName="kim"))
    assert story(waits)[-1] == ("a", "ended", 60, "kim")


def test_an_outgoing_call_counts_as_a_pause_and_a_second_phone_as_the_same_agent():
    def status(seconds, number, phone="PJSIP/kim"):
        return event(seconds, "QueueMemberStatus", MemberName="kim", Interface=phone, Status=number)

    waits = CallTracker()
    connect(waits, 0, status(0, 1), status(1, 5, "PJSIP/mobile"), status(10, 2), status(50, 1))
    assert agent_story(waits) == [
        ("kim", "ready", 0, "sales"),
        ("kim", "paused", 15, "sales"),
        ("kim", "ready", 50, "sales"),
    ]


@pytest.mark.parametrize(
    ("reply", "call_class"),
    [
        ({"Response": "Success", "Value": "A"}, "A"),
        ({"Response": "Error", "Message": "Permission denied"}, "B"),
        ({}, "B"),
    ],
)
def test_a_caller_found_waiting_is_asked_for_its_class(reply, call_class):
    waits = CallTracker()
    entry = ami_message(Event="QueueEntry", Queue="sales", Uniqueid="1.7", Wait=30, Priority=5)
    session, asked = connect(waits, 30, entry, COMPLETE)
    assert b"Channel: 1.7\r\nVariable: HOLDCAST_CLASS" in asked
    session.receive(ami_message(ActionID="class-1.7", **reply) if reply else b"", START + 30)
    waits.advance(START + 33)
    routes = Routes({"sales": "main"}, priorities={5: "B"})
    assert [routes.event(change)[1][:4] for change in waits.take()] == [
        ("1.7", "queued", START, call_class)
    ]


def test_the_manager_tells_of_a_call_that_keeps_a_place():
    waits = CallTracker()
    keeper = {"Uniqueid": "keeper", "ChanVariable": "HOLDCAST_CALLBACK_FOR=a", "Position": 2}
    connect(
        waits,
        0,
        event(0, "QueueCallerJoin", Uniqueid="a", Position=3),
        event(30, "QueueCallerLeave", Uniqueid="a", Position=2),
        event(31, "QueueCallerJoin", **keeper),
    )
    assert story(waits) == [("a", "queued", 0, ""), ("a", "callback", 30, "")]
