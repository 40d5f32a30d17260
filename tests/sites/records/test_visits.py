from itertools import permutations
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites.records.events import EVENT_TYPES, Event, Outcome
from sites.records.visits import pair_visits


def event(text):
    """From "type time queue/class @agent", of which the last two are optional."""
    kind, at, *names = text.split()
    queue, _, name = next((n for n in names if n[0] != "@"), "").rpartition("/")
    return Event("x", kind, float(at), name, queue, next((n[1:] for n in names if n[0] == "@"), ""))


def told(visit):
    arrival = visit.arrival
    parts = [f"{arrival.queue}/{arrival.call_class}".strip("/"), f"{arrival.at:g}"]
    if visit.outcome is not Outcome.WAITING:
        parts += [visit.outcome.name.lower(), f"{visit.exited_at:g}"]
    parts += [f"@{visit.agent}"] * bool(visit.agent)
    times = {"ended": visit.ended_at, "callback": visit.callback_at}
    return " ".join([*parts, *(f"{name} {at:g}" for name, at in times.items() if at < inf)]).strip()


CASES = {
    # Echoes and moves
    "queued 0 A, queued 30 A, answered 50": "A 0 answered 50",
    "queued 0 A, queued 31 A": "A 0 left 31, A 31",
    "queued 0 A, queued 5 B": "A 0 left 5, B 5",
    "queued 0 s/A, queued 5 t/A": "s/A 0 left 5, t/A 5",
    "queued 0 s/A, queued 5 A": "s/A 0",
    "queued 0 A, answered 9, answered 39 @ann": "A 0 answered 9 @ann",
    "queued 0 A, answered 9 @ann, answered 12 @bob": "A 0 answered 9 @ann",
    "queued 0 A, answered 9, answered 40 @ann": "A 0 answered 9, 40 answered 40 @ann",
    "queued 0 A, abandoned 9 @ann, answered 12 @bob": "A 0 abandoned 9",
    "abandoned 5": "",
    # One instant
    "queued 0 A, answered 0": "A 0 answered 0",
    "queued 0 A, left 60, queued 60 A": "A 0 left 60, A 60",
    "queued 0 B, queued 0 A": "A 0",
    "queued 0, queued 0 B": "B 0",
    "queued 0 t/A, left 0 t/A, queued 0 s/A": "t/A 0 left 0, s/A 0",
    "queued 0 A, answered 5, answered 5 @ann, ended 5": "A 0 answered 5 @ann ended 5",
    "queued 0 A, queued 9 A, left 9 A, queued 9 B": "A 0 left 9, B 9",
    # Conversations
    "queued 0 A, answered 5 @ann, ended 90, ended 95": "A 0 answered 5 @ann ended 90",
    "queued 0 A, answered 5 @ann, ended 90, ended 150 @ann": "A 0 answered 5 @ann ended 90",
    "queued 0 A, answered 5 @ann, ended 90, ended 1891 @ann": "A 0 answered 5 @ann ended 90",
    "ended 90": "",
    "queued 0 A, abandoned 5, ended 90": "A 0 abandoned 5",
    "queued 0 A, ended 90": "A 0 left 90",
    "queued 0 A, ended 30": "A 0",
    "queued 0 A, answered 5, queued 60 B, ended 99": "A 0 answered 5 ended 99, B 60",
    "queued 0 A, answered 5 @ann, queued 60 B, answered 61 @bob, ended 62 @ann": (
        "A 0 answered 5 @ann ended 62, B 60 answered 61 @bob"
    ),
    "queued 0 A, answered 5, queued 60 B, answered 61, ended 99": (
        "A 0 answered 5, B 60 answered 61 ended 99"
    ),
    # Callbacks
    "queued 0 A, callback 20, callback 25": "A 0 callback 20",
    "queued 0 A, callback 40, ended 41": "A 0 callback 40",
    "queued 0 A, callback 20, answered 300": "A 0 answered 300 callback 20",
    "queued 0 A, abandoned 20, callback 300": "A 0 abandoned 20",
    # Slow clocks
    "abandoned 96, queued 100 A": "A 100 abandoned 100",
    "abandoned 70, queued 100 A": "A 100 abandoned 100",
    "abandoned 69, queued 100 A": "A 100",
    "answered 96 @ann, queued 100 A": "A 100 answered 100 @ann",
    "answered 96 @ann, queued 100 A, ended 200": "A 100 answered 100 @ann ended 200",
    "answered 96, ended 98, queued 100 A": "A 100 answered 100 ended 100",
    "callback 96, queued 100 A": "A 100 callback 100",
    "abandoned 96, queued 100 A, answered 150": "A 100 answered 150",
    "queued 0 A, left 90, left 96, queued 100 A": "A 0 left 90, A 100",
    "queued 95 A, answered 97, queued 100 A": "A 95 answered 97",
    "queued 95 A, abandoned 97, queued 100 A": "A 95 abandoned 97",
    "queued 95 A, left 97, queued 100 A": "A 95 left 97, A 100",
    "queued 95 A, answered 97, queued 100 B": "A 95 answered 97, B 100",
    "queued 89 A, answered 97, queued 100 A": "A 89 answered 97, A 100",
    "answered 95, queued 100 A, abandoned 200": "95 answered 95, A 100 abandoned 200",
    "queued 0 A, answered 0.1, queued 0.2 A": "A 0 answered 0.1, A 0.2",
    "queued 95 A, answered 97, queued 100 A, left 200": "A 95 answered 97, A 100 left 200",
}


@pytest.mark.parametrize(("events", "expected"), CASES.items())
def test_events_pair_into_visits_in_any_order(events, expected):
    for order in permutations(map(event, events.split(", "))):
        assert ", ".join(map(told, pair_visits(order))) == expected


events = st.builds(
    Event,
    st.just("x"),
    st.sampled_from(EVENT_TYPES),
    st.sampled_from([0.0, 4.0, 8.0, 40.0, 45.0, 100.0]),
    *(st.sampled_from(["", "a", "b"]) for _ in range(3)),
)


@given(st.lists(events, max_size=10), st.randoms())
def test_any_events_give_sound_visits_whatever_their_order_and_repeats(events, random):
    visits = pair_visits(events)
    assert pair_visits(random.sample(events * 2, 2 * len(events))) == visits
    times = [at for visit in visits for at in (visit.arrival.at, visit.exited_at)]
    assert times == sorted(times)
    for visit in visits:
        assert visit.ended_at >= visit.exited_at
        assert visit.callback_at == inf or visit.arrival.at <= visit.callback_at <= visit.exited_at
