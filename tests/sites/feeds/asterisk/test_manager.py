from collections import Counter

import pytest

from sites.feeds.asterisk.manager import ManagerSession
from sites.feeds.asterisk.queue_log import QueueLog
from sites.feeds.errors import FeedError
from sites.feeds.follow.routes import Routes
from sites.feeds.waits import CallTracker
from tests.support.traffic import (
    CAPTURES,
    START,
    Step,
    ami_message,
    as_ami,
    events_of,
    needs_captures,
    pieces,
    traffic,
    visits_of,
)

ROUTES = Routes({"sales": "main"}, priorities={10: "A", 5: "B", 0: "C"})
COMPLETE = ami_message(Event="QueueStatusComplete")


def hear(waits, data, now=START):
    session = ManagerSession(waits, "holdcast", "secret")
    for piece in pieces(data, seed=len(data)):
        session.receive(piece, now)
    return session


def entry(call_id, wait):
    return ami_message(Event="QueueEntry", Queue="sales", Uniqueid=call_id, Wait=wait, Priority=0)


def step(seconds, what, call_id="a", waited=0):
    return as_ami([Step(START + seconds, call_id, "sales", what, waited)])


def sales_visits(waits):
    waits.release()
    return visits_of(event for _, event in filter(None, map(ROUTES.event, waits.take())))


def logged(*names):
    log = QueueLog(CallTracker())
    for name in names:
        for line in (CAPTURES / name).read_text().splitlines():
            log.read_line(line)
    return sales_visits(log.waits)


@pytest.mark.parametrize("seed", range(15))
def test_any_traffic_cut_anywhere_gives_its_true_visits(seed):
    (steps, visits), waits = traffic(seed), CallTracker()
    hear(waits, as_ami(steps))
    heard = visits_of(events_of(waits))
    # The manager cannot tell a time-out from a hang-up, unless the caller is soon seen again.
    ours, true = (Counter((*v[:4], v[4] == "ANSWERED") for v in vs) for vs in (heard, visits))
    assert ours == true
    assert {v for v in visits if v[4] == "ABANDONED"} <= set(heard)


@needs_captures
def test_the_manager_and_the_log_agree_on_real_calls_across_a_kill():
    waits = CallTracker()
    hear(waits, (CAPTURES / "ami-1-before-kill.raw").read_bytes())
    hear(waits, COMPLETE + (CAPTURES / "ami-2-after-restart.raw").read_bytes(), now=1797823410)
    heard, expected = sales_visits(waits), logged("queue_log.0", "queue_log")
    assert len(heard) == 80
    assert Counter(visit[4] for visit in heard)["ANSWERED"] == 44
    for ours, theirs in zip(heard, expected, strict=True):
        assert ours[:2] == theirs[:2]
        assert ours[2:4] == pytest.approx(theirs[2:4], abs=1)
        assert ours[4] == theirs[4] or (ours[4], theirs[4]) == ("ABANDONED", "LEFT")


@needs_captures
def test_a_late_login_finds_those_who_wait_and_their_priorities():
    waits = CallTracker()
    session = hear(waits, (CAPTURES / "ami-late-login.raw").read_bytes(), now=1797823538)
    heard, expected = sales_visits(waits), logged("queue_log.late-login")[2:]
    assert [(v[0], v[1], v[4]) for v in heard] == [(v[0], v[1], "ANSWERED") for v in expected]
    assert [v[2] for v in heard] == pytest.approx([v[2] for v in expected], abs=1)
    assert not session.skipped


def test_after_a_gap_those_gone_have_left_and_those_still_there_count_once():
    waits = CallTracker()
    hear(waits, step(0, "join", "gone") + step(5, "join", "stays"))
    data = entry("stays", 95) + entry("new", 40) + COMPLETE
    data += step(110, "answer", "stays", 105) + step(120, "hangup", "new", 60)
    hear(waits, data, now=START + 100)
    assert [(v[0], v[2] - START, v[3] - START, v[4]) for v in sales_visits(waits)] == [
        ("gone", 0, 5, "LEFT"),
        ("new", 60, 120, "ABANDONED"),
        ("stays", 5, 110, "ANSWERED"),
    ]


def test_a_list_that_overtakes_events_changes_nothing():
    waits = CallTracker()
    hear(waits, step(0, "join", "a"))
    data = entry("b", 0) + COMPLETE + step(30, "answer", "a", 30) + step(30, "join", "b")
    hear(waits, data + step(50, "answer", "b", 20), now=START + 30)
    assert [(v[0], v[2] - START, v[3] - START, v[4]) for v in sales_visits(waits)] == [
        ("a", 0, 30, "ANSWERED"),
        ("b", 30, 50, "ANSWERED"),
    ]


def test_a_listed_call_that_a_transfer_renamed_is_the_same_wait():
    waits = CallTracker()
    hear(waits, step(0, "join", "a"))
    hear(waits, entry("b", 30) + COMPLETE + step(50, "key", "b"), now=START + 30)
    assert sales_visits(waits) == [("a", "", START, START + 50, "LEFT")]


def test_an_abandon_that_turns_up_in_another_queue_was_a_time_out():
    waits = CallTracker()
    overflow = as_ami([Step(START + 20, "a", "support", "join")])
    hear(waits, step(0, "join") + step(20, "timeout", waited=20) + overflow)
    assert sales_visits(waits) == [("a", "", START, START + 20, "LEFT")]


def test_events_with_no_time_take_ours_and_odd_ones_are_counted():
    waits = CallTracker()
    data = ami_message(Event="QueueCallerJoin", Uniqueid="a", Queue="sales", Priority=10)
    data += ami_message(Event="Novelty") + ami_message(Event="AgentConnect") + b"\xff\r\n\r\n"
    session = hear(waits, data, now=START + 7)
    assert [ROUTES.event(change) for change in waits.take()] == [
        ("main", ("a", "queued", START + 7, "", "sales", ""))
    ]
    assert session.skipped == {"Novelty": 1, "incomplete AgentConnect": 1}


def test_a_refused_login_says_so():
    with pytest.raises(FeedError, match="refused the login: Authentication failed"):
        hear(CallTracker(), ami_message(Response="Error", Message="Authentication failed"))


def test_a_secret_cannot_add_a_line():
    with pytest.raises(FeedError, match="line break"):
        ManagerSession(CallTracker(), "holdcast", "x\r\nEvents: on")
