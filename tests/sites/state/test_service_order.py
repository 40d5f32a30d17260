"""Who is ahead, and who will overtake, follows the order that the calls show."""

from heapq import heappop, heappush
from itertools import count
from random import Random

import pytest

from sites.records.events import Event
from tests.sites.state.stories import HOUR, NOW, read_classes

ORDERS = {
    "A first": lambda call: (call["class"], call["at"]),
    "B first": lambda call: (call["class"] == "A", call["at"]),
    "arrival": lambda call: call["at"],
    "callbacks first": lambda call: (not call["callback"], call["at"]),
    "callbacks last": lambda call: (call["callback"], call["at"]),
}
_ids = count()


def served(order, classes="AB", callbacks=0.0, agents="abc", named=True, seed=1):
    """Two hours of a busy line, which has emptied five minutes before now."""
    random, at, calls = Random(seed), NOW - 2.5 * HOUR, []
    while (at := at + random.expovariate(1 / 31)) < NOW - 0.5 * HOUR:
        calls.append({"at": at, "class": random.choice(classes), "id": str(next(_ids))})
        calls[-1]["callback"] = random.random() < callbacks
    events, line, free = [], [], [(calls[0]["at"], agent) for agent in agents]
    while calls or line:
        at, agent = heappop(free)
        at = at if line else max(at, calls[0]["at"])
        while calls and calls[0]["at"] <= at:
            line.append(calls.pop(0))
        line.remove(call := min(line, key=ORDERS[order]))
        heappush(free, (ended := at + random.uniform(40, 140), agent))
        events += [
            Event(call["id"], "queued", call["at"], call["class"]),
            *[Event(call["id"], "callback", call["at"] + 0.5)] * call["callback"],
            Event(call["id"], "answered", at + 1, agent=agent * named),
            Event(call["id"], "ended", ended),
        ]
    assert max(event.at for event in events) < NOW - 300
    return events


def waiting(name, number, callback=False):
    ids = [str(next(_ids)) for _ in range(number)]
    taken = [Event(each, "callback", NOW - 10) for each in ids] * callback
    return [Event(each, "queued", NOW - 20, name) for each in ids] + taken


def found(history, asking, priorities=(1, 2), line=None):
    """The paper's count, the count in turn, and the last minute's arrivals who would overtake."""

    def reading(moment):
        return [moment.ahead(), moment.in_turn().ahead(), moment.overtaking(60)]

    line = line or [waiting("A", 3), waiting("B", 4)]
    return read_classes([history, *line], reading, asking, priorities)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("order", "priorities", "of_a", "of_b"),
    [
        ("A first", (1, 2), [3, 3, 0], [7, 7, 3]),
        ("arrival", (1, 2), [3, 7, 0], [7, 7, 0]),
        ("B first", (1, 2), [3, 7, 4], [7, 4, 0]),
        ("arrival", (1, 1), [7, 7, 0], [7, 7, 0]),
        ("A first", (1, 1), [7, 3, 0], [7, 7, 3]),
    ],
)
def test_classes_stand_in_the_order_in_which_they_are_served(order, priorities, of_a, of_b, seed):
    history = served(order, seed=seed)
    assert [found(history, name, priorities) for name in "AB"] == [of_a, of_b]


def test_without_evidence_the_priorities_hold():
    assert [found([], name) for name in "AB"] == [[3, 3, 0], [7, 7, 3]]


def test_evidence_from_after_the_question_is_not_used():
    later = [event._replace(at=event.at + 2.5 * HOUR) for event in served("B first")]
    assert [found(later, name) for name in "AB"] == [[3, 3, 0], [7, 7, 3]]


def test_classes_with_their_own_teams_do_not_stand_in_each_other_s_way():
    history = served("arrival", "A") + served("arrival", "B", agents="xyz", seed=2)
    assert [found(history, name) for name in "AB"] == [[3, 3, 0], [7, 4, 0]]


def test_a_line_that_stands_while_another_class_is_answered_is_not_ahead_of_it():
    stuck = [Event(f"a{n}", "queued", NOW - 900 + n, "A") for n in range(8)]
    quick = [
        [Event(f"b{n}", "queued", NOW - 60 * n, "B"), Event(f"b{n}", "answered", NOW - 60 * n + 1)]
        for n in (1, 2, 3)
    ]
    assert [found(stuck, "B", line=quick[:n]) for n in (1, 3)] == [[8, 8, 0], [8, 0, 0]]


def test_a_free_agent_of_another_team_is_no_free_agent():
    history = served("arrival", "A") + served("arrival", "B", agents="xyz", seed=2)
    for agent in "abc":
        history += [
            Event(agent, "queued", NOW - 31, "A"),
            Event(agent, "answered", NOW - 30, agent=agent),
        ]

    def free_in_team(moment):
        return moment.per_agent(lambda roster: [(roster.is_ready & roster.is_in_team).sum(0)])

    assert [read_classes([history], free_in_team, name) for name in "AB"] == [[0], [3]]


@pytest.mark.parametrize("order", ["A first", "arrival"])
@pytest.mark.parametrize("name", "AB")
@pytest.mark.parametrize("waited", [1, 3000, 86400])
def test_one_call_out_of_order_changes_nothing(order, name, waited):
    history = served(order)
    odd = [Event("x", "queued", NOW - 2400 - waited, name), Event("x", "answered", NOW - 2400)]
    for asking in "AB":
        assert found(history + odd, asking) == found(history, asking)


@pytest.mark.parametrize(
    ("order", "expected"),
    [("arrival", [7, 7, 0]), ("callbacks first", [7, 7, 4]), ("callbacks last", [7, 3, 0])],
)
def test_callbacks_keep_their_place_or_go_first_or_last(order, expected):
    line = [waiting("A", 3), waiting("A", 4, callback=True)]
    assert found(served(order, "A", callbacks=0.3), "A", line=line) == expected


def test_callbacks_that_are_left_for_later_hold_nobody_up():
    history = served("arrival", "A")
    for n in range(5):
        at = NOW - 3500 + 60 * n
        history += [Event(f"x{n}", "queued", at, "A"), Event(f"x{n}", "callback", at + 9)]
    line = [waiting("A", 3), waiting("A", 4, callback=True)]
    assert found(history, "A", line=line) == [12, 3, 0]
