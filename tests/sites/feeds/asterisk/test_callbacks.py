"""What the shipped dialplan reports of callbacks, and of callers who step out of the queue.

The two captures are of one run of Asterisk 22.10.1 with scripted callers. The manager's has lost
the headers that say nothing of a queue.
"""

import json
from collections import defaultdict
from pathlib import Path

import pytest

from sites.feeds.asterisk.manager import ManagerSession
from sites.feeds.asterisk.queue_log import QueueLog
from sites.feeds.history.reader import ReadOptions, read_history
from sites.feeds.waits import CallTracker
from sites.records.events import Outcome
from tests.sites.feeds.asterisk.test_agents import COMPLETE, connect, event, logged
from tests.support.feeds import call_events, story
from tests.support.traffic import START, ami_message

LOG, MANAGER = (Path(__file__).with_name(f"callbacks.{kind}") for kind in ("queue_log", "ami"))
# What each caller was scripted to do.
SCRIPTS = {
    "1798203634.3": "queued",
    "1798203635.7": "queued callback dialled reached answered ended",
    "1798203636.9": "queued callback dialled unreached dialled reached answered",
    "1798203637.11": "queued callback" + " dialled unreached" * 3 + " left",
    "1798203637.13": "queued callback dialled reached answered ended",
    "1798203643.19": "queued",
    "1798203643.21": "queued abandoned",
}
TAKEN = "0|a|q|NONE|ENTERQUEUE||1|1", "9|a|q|NONE|EXITWITHKEY|1|1|1|9"
TAKEN += ("9|a|q|NONE|HOLDCAST_CALLBACK|a",)


def types(waits):
    return " ".join(kind for _, kind, _, _ in story(waits))


def followed(feed, restarts):
    """With `restarts`, the follower is stopped and started after every line or message."""
    waits, events = CallTracker(), []
    parts = LOG.read_text().splitlines() if feed == "log" else MANAGER.read_text().split("\n\n")
    for part in parts:
        if feed == "log":
            QueueLog(waits).read_line(part)
        else:
            connect(waits, 0, f"{part}\n\n".replace("\n", "\r\n").encode())
        if restarts:
            state, before, waits = json.dumps(waits.dump()), waits, CallTracker()
            waits.load(json.loads(state))
            events += [(c.caller.call_id, c.event_type, c.at) for c in before.take()]
    return events + [event[:3] for event in call_events(waits)]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("feed", ["log", "manager"])
def test_each_caller_of_a_real_run_has_one_visit_under_their_first_id(feed, restarts):
    by_call = defaultdict(list)
    for call_id, kind, at in followed(feed, restarts):
        by_call[call_id].append((at, kind))
    assert {c: " ".join(kind for _, kind in events) for c, events in by_call.items()} == SCRIPTS
    # A busy line fails within the second, and the API orders events by their times.
    times = [at for at, _ in by_call["1798203637.11"]]
    assert times == sorted(set(times))


def test_an_import_of_that_run_keeps_classes_and_callbacks():
    calls = read_history([LOG], ReadOptions(all_queues=True)).calls
    taken = calls[calls.took_callback]
    assert [calls.classes[rank] for rank in taken.rank] == ["B", "B", "B", "A"]
    assert taken.outcome.tolist() == [Outcome.ANSWERED, Outcome.LEFT, *[Outcome.ANSWERED] * 2]
    assert len(calls) == 7


def test_a_pending_callback_outlasts_a_restart_of_asterisk_and_a_weekend():
    waits = logged(
        *TAKEN,
        "60|NONE|NONE|NONE|QUEUESTART|",
        "250000|a|q|NONE|HOLDCAST_DIALLED|",
        "250009|b|q|NONE|HOLDCAST_REACHED|a",
        "250009|b|q|NONE|ENTERQUEUE||1|4",
        "250020|b|q|kim|CONNECT|11",
    )
    assert story(waits) == [
        ("a", "queued", 0, ""),
        ("a", "callback", 9, ""),
        ("a", "dialled", 250000, ""),
        ("a", "reached", 250009, ""),
        ("a", "answered", 250020, "kim"),
    ]


def test_a_follower_that_missed_the_start_still_reports_under_the_first_id():
    waits = logged(
        "0|b|q|NONE|HOLDCAST_REACHED|a", "0|b|q|NONE|ENTERQUEUE||1|1", "5|b|q|kim|CONNECT|5"
    )
    assert story(waits) == [("a", "reached", 0, ""), ("a", "answered", 5, "kim")]


def test_what_a_hangup_handler_says_again_counts_once():
    hung_up, reached = "9|a|q|NONE|HOLDCAST_ABANDON|", "60|b|q|NONE|HOLDCAST_REACHED|a"
    waits = logged(*TAKEN, TAKEN[-1], hung_up, reached, reached, "61|b|q|NONE|HOLDCAST_ABANDON|")
    assert types(waits) == "queued callback reached abandoned"


@pytest.mark.parametrize(
    ("lines", "last"),
    [
        (["160|a|q|NONE|ENTERQUEUE||1|9", "170|a|q|kim|CONNECT|10"], ("answered", 170)),
        (["160|a|q|NONE|HOLDCAST_ABANDON|"], ("abandoned", 160)),
        (["160|a|q|NONE|HOLDCAST_GAVE_UP|"], ("left", 160)),
        (["9000|NONE|NONE|NONE|CONFIGRELOAD|"], ("left", 60)),
    ],
)
def test_a_caller_who_holds_beside_a_full_queue_is_in_the_same_wait(lines, last):
    out = "60|a|q|NONE|EXITWITHTIMEOUT|1|1|60", "60|a|q|NONE|HOLDCAST_AWAY|"
    waits = logged("0|a|q|NONE|ENTERQUEUE||1|1", *out, *lines)
    assert [row[1:3] for row in story(waits)] == [("queued", 0), last]


@pytest.mark.parametrize("leaving", ["WITHDRAW|2|3|30|why", "EXITWITHKEY|1|2|3|30"])
@pytest.mark.parametrize("position", [2, 7])
def test_a_dialplan_s_own_callback_is_the_same_wait_wherever_it_joins(leaving, position):
    waits = logged(
        "0|a|q|NONE|ENTERQUEUE||1|3",
        f"30|a|q|NONE|{leaving}",
        "33|keeper|q|NONE|HOLDCAST_CALLBACK|a",
        f"33|keeper|q|NONE|ENTERQUEUE||1|{position}",
        "200|keeper|q|kim|CONNECT|167",
    )
    expected = [("a", "queued", 0), ("a", "callback", 30), ("a", "answered", 200)]
    assert [row[:3] for row in story(waits)] == expected


def note(seconds, call_id, name, sender="Holdcast"):
    return event(seconds, "UserEvent", UserEvent=sender, Call=call_id, Note=name, Detail=call_id)


def test_after_a_gap_asterisk_s_database_says_which_callbacks_are_over():
    waits = CallTracker()
    notes = [note(1, call_id, "HOLDCAST_CALLBACK") for call_id in ("a", "b")]
    connect(waits, 0, COMPLETE, *notes, note(2, "c", "HOLDCAST_CALLBACK", sender="Other"))
    session = ManagerSession(waits, "holdcast", "secret")
    asked = session.receive(COMPLETE, START + 500).decode()
    # The keys are the starts of the MD5 sums of "a" and "b".
    assert "Variable: DB_EXISTS(holdcast/0/0cc175b9c0f1/HOLDCAST_CALL_ID)" in asked
    for key, value in (("0cc175b9c0f1", 0), ("92eb5ffee6ae", 1)):
        reply = ami_message(Response="Success", ActionID=f"callback-{key}", Value=value)
        session.receive(reply, START + 500)
    assert session.receive(COMPLETE, START + 530) == b""
    assert [row[:2] for row in story(waits)][2:] == [
        ("b", "queued"),
        ("b", "callback"),
        ("a", "left"),
    ]
    assert not session.skipped


@pytest.mark.parametrize("listed_wait", [40, None, 0], ids=["before", "while out", "after"])
@pytest.mark.parametrize("overtaken", range(5))
def test_a_roll_call_that_crosses_a_repeat_leaves_one_wait(listed_wait, overtaken):
    """Asterisk sends its list at once, and its events from a backlog."""
    caller = {"Uniqueid": "a", "Position": 2}
    repeat = [
        event(40.1, "QueueCallerAbandon", HoldTime=40, **caller),
        event(40.1, "QueueCallerLeave", **caller),
        note(40.2, "a", "HOLDCAST_AWAY"),
        event(40.7, "QueueCallerJoin", **caller),
    ]
    entry = ami_message(Event="QueueEntry", Queue="sales", Wait=listed_wait, **caller)
    repeat.insert(overtaken, COMPLETE if listed_wait is None else entry + COMPLETE)
    waits = CallTracker()
    session, _ = connect(waits, 0, event(0, "QueueCallerJoin", **caller))
    session.receive(b"".join(repeat), START + 41)
    session.receive(event(70, "AgentConnect", HoldTime=29, MemberName="kim", **caller), START + 70)
    assert types(waits) == "queued answered"
