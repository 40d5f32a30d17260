import json
import random

import pytest

from sites.feeds.asterisk.queue_log import QueueLog
from sites.feeds.waits import CallTracker
from tests.support.traffic import NUMBER, START, as_queue_log, events_of, traffic, visits_of


def read(*lines):
    """Each line starts with its seconds from START."""
    log = QueueLog(CallTracker())
    for line in lines:
        seconds, rest = line.split("|", 1)
        log.read_line(f"{START + int(seconds)}|{rest}\n")
    visits = visits_of(events_of(log.waits))
    return [(call, label, a - START, b - START, outcome) for call, label, a, b, outcome in visits]


@pytest.mark.parametrize("seed", range(30))
def test_any_traffic_gives_its_true_visits(seed):
    steps, visits = traffic(seed)
    log = QueueLog(CallTracker())
    for line in as_queue_log(steps):
        log.read_line(line)
    assert visits_of(events_of(log.waits)) == visits
    assert not log.skipped


@pytest.mark.parametrize("seed", range(5))
def test_stopping_after_any_line_changes_no_event(seed):
    steady, stopped, changes = QueueLog(CallTracker()), QueueLog(CallTracker()), []
    for line in as_queue_log(traffic(seed, calls=15)[0]):
        steady.read_line(line)
        stopped.read_line(line)
        changes += stopped.waits.take()
        state = json.dumps(stopped.waits.dump())
        assert NUMBER not in state
        stopped = QueueLog(CallTracker())
        stopped.waits.load(json.loads(state))
    assert changes == steady.waits.take()


@pytest.mark.parametrize("seed", range(10))
def test_damaged_lines_cost_only_their_own_calls(seed):
    rng, (steps, visits) = random.Random(seed), traffic(seed)
    log = QueueLog(CallTracker())
    for line in as_queue_log(steps):
        log.read_line(line)
        stranger = f"{line[:10]}|x.{rng.random()}|other|NONE|ENTERQUEUE||{NUMBER}|1"
        log.read_line(stranger[: rng.randrange(len(stranger))])
        log.read_line(rng.randbytes(30).decode(errors="replace"))
    assert visits_of(e for e in events_of(log.waits) if e.call_id[0] != "x") == visits
    assert log.skipped["torn lines"] > len(steps)
    assert NUMBER not in str(log.skipped)


def test_a_caller_who_returns_to_the_same_place_makes_one_wait():
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1|4",
        "60|a|q|NONE|EXITWITHTIMEOUT|2|4|60",
        "62|vip|q|NONE|ENTERQUEUE||1|1",
        "63|vip|q|x|CONNECT|1",
        "68|a|q|NONE|ENTERQUEUE||1|3",
        "90|a|q|x|CONNECT|22",
    ) == [("a", "", 0, 90, "ANSWERED"), ("vip", "", 62, 63, "ANSWERED")]


@pytest.mark.parametrize(
    ("at", "entry"),
    [(68, "q|NONE|ENTERQUEUE||1|3"), (81, "q|NONE|ENTERQUEUE||1|2"), (68, "q|NONE|ENTERQUEUE||1")],
    ids=["further back", "too late", "position unknown"],
)
def test_any_other_return_is_a_new_visit(at, entry):
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1|4",
        "60|a|q|NONE|EXITWITHTIMEOUT|2|4|60",
        f"{at}|a|{entry}",
        f"90|a|q|x|CONNECT|{90 - at}",
    ) == [("a", "", 0, 60, "LEFT"), ("a", "", at, 90, "ANSWERED")]


def test_a_caller_who_hangs_up_during_a_repeat_has_abandoned():
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1|4",
        "60|a|q|NONE|EXITWITHTIMEOUT|2|4|60",
        "63|a|q|NONE|HOLDCAST_ABANDON|",
    ) == [("a", "", 0, 63, "ABANDONED")]


def test_an_answer_under_another_id_ends_the_visit_that_began_when_it_says():
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1|1",
        "10|b|q|NONE|ENTERQUEUE||1|2",
        "40|transferred|q|x|CONNECT|30|1.1|2",
        "50|a|q|NONE|ABANDON|1|1|50",
    ) == [("a", "", 0, 50, "ABANDONED"), ("b", "", 10, 40, "ANSWERED")]


def test_an_exit_logged_twice_does_not_end_the_wait_of_a_caller_who_came_in_that_second():
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1|1",
        "0|b|q|NONE|ENTERQUEUE||1|2",
        "9|a|q|NONE|EXITEMPTY|1|1|9",
        "9|a|q|NONE|ABANDON|1|1|9",
        "20|b|q|x|CONNECT|20",
    ) == [("a", "", 0, 9, "LEFT"), ("b", "", 0, 20, "ANSWERED")]


def test_a_restart_ends_waits_at_the_last_sign_of_life_even_after_a_torn_line():
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1|1",
        "5|NONE|NONE|NONE|CONFIGRELOAD|",
        "7|NONE|q|x|PAUSE|",
        f"8|b|q|NONE|ENTERQ{START + 900}|NONE|NONE|NONE|QUEUESTART|",
    ) == [("a", "", 0, 7, "LEFT")]


def test_old_layouts_have_fewer_fields():
    assert read(
        "0|a|q|NONE|ENTERQUEUE||1",
        "1|b|q|NONE|ENTERQUEUE",
        "2|c|q|NONE|ENTERQUEUE||1",
        "5|a|q|Agent/1|CONNECT|5",
        "6|b|q|NONE|EXITWITHTIMEOUT|1",
        "7|c|q|NONE|EXITWITHKEY|0|1",
    ) == [("a", "", 0, 5, "ANSWERED"), ("b", "", 1, 6, "LEFT"), ("c", "", 2, 7, "LEFT")]


def test_a_class_line_holds_for_its_own_queue():
    assert read(
        "0|a|q|NONE|CLASS|A",
        "0|a|q|NONE|ENTERQUEUE||1|1",
        "5|a|q|NONE|WITHDRAW|1|1|5|",
        "5|a|r|NONE|ENTERQUEUE||1|1",
        "9|a|r|x|SYSCOMPAT|",
    ) == [("a", "", 5, 9, "LEFT"), ("a", "A", 0, 5, "LEFT")]


def test_a_clock_set_back_never_puts_an_exit_before_its_arrival():
    lines = "10|a|q|NONE|ENTERQUEUE||1|1", "7|a|q|x|CONNECT|-3"
    assert read(*lines) == [("a", "", 10, 10, "ANSWERED")]


def test_calls_that_are_over_are_forgotten():
    log = QueueLog(CallTracker())
    for line in [*as_queue_log(traffic(0)[0]), f"{START + 9000}|NONE|q|x|PAUSE|"]:
        log.read_line(line)
    state = log.waits.dump()
    assert state["waits"] == state["held"] == state["labels"] == {}
