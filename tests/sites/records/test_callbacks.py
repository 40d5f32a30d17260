"""A callback is one visit, from the first arrival to the conversation."""

from itertools import permutations

import pytest

from sites.records.callbacks import callback_result
from sites.records.events import Event
from sites.records.visits import pair_visits


def visits(story):
    """From steps such as `dialled@300`, or `queued@320/sales/B`, after a callback at 20 s."""
    events = [Event("c", "queued", 1000, "A", "help"), Event("c", "callback", 1020)]
    for step in story.split():
        kind, at, queue, name = [*step.replace("@", "/").split("/"), "", ""][:4]
        events.append(Event("c", kind, 1000 + int(at), name, queue))
    found = pair_visits(events)
    assert all(pair_visits(each) == found for each in list(permutations(events))[::7])
    return found


@pytest.mark.parametrize(
    ("story", "result", "attempts"),
    [
        ("", "pending", 0),
        ("dialled@300 unreached@330", "pending", 1),
        ("dialled@300 dialled@302 reached@310", "reached", 1),
        ("answered@300", "reached", 0),
        ("dialled@300 queued@320/help/B answered@330", "reached", 1),
        ("dialled@300 queued@320/help/A answered@320", "reached", 1),
        ("reached@318 queued@320/help/A abandoned@400", "reached", 1),
        ("queued@90000/help/A answered@90010", "reached", 1),
        ("unreached@300 unreached@400 left@400", "not_reached", 2),
        ("unreached@300 dialled@400 answered@420", "reached", 2),
        ("answered@300 dialled@300 unreached@340 ended@341", "not_reached", 1),
        ("reached@300 callback@330", "pending", 1),
        ("queued@25/help/A", "pending", 0),
        ("left@100 reached@5000", "not_reached", 0),
    ],
)
def test_the_result(story, result, attempts):
    (visit,) = visits(story)
    assert (visit.arrival.at, visit.arrival.call_class, visit.callback_at) == (1000, "A", 1020)
    assert callback_result(visit.outcome, visit.attempts.latest) == result
    assert visit.attempts.number == attempts


def test_a_caller_put_through_to_another_queue_was_reached():
    first, second = visits("dialled@300 queued@320/sales/A")
    assert callback_result(first.outcome, first.attempts.latest) == "reached"
    assert (second.arrival.queue, second.attempts.number) == ("sales", 0)
