import itertools
import time

import pytest
from django.db import ProgrammingError, connection, transaction
from django.utils import timezone
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sites.records.events import EVENT_TYPES, Event, Outcome
from sites.records.visits import pair_visits
from sites.store.call_events import EventError, record_events
from sites.store.rebuilds import rebuild
from tests.support.api_client import event, iso

T = 1_700_000_000


def visits(site):
    return sorted(
        (c.call_id, c.call_class.name, c.queued_at.timestamp() - T, c.wait_seconds, c.outcome)
        for c in site.calls.select_related("call_class")
    )


def history(*steps):
    return [Event("x", kind, T + at, name) for kind, at, name in steps]


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        pytest.param(
            [("queued", 0, "A"), ("left", 9, ""), ("queued", 9, "B"), ("answered", 30, "")],
            [("A", 0, 9, Outcome.LEFT), ("B", 9, 21, Outcome.ANSWERED)],
            id="overflow within a second",
        ),
        pytest.param(
            [("queued", 0, "A"), ("answered", 0, "")],
            [("A", 0, 0, Outcome.ANSWERED)],
            id="answered at once",
        ),
        pytest.param(
            [("queued", 0, "A"), ("queued", 4, "A"), ("abandoned", 50, ""), ("left", 51, "")],
            [("A", 0, 50, Outcome.ABANDONED)],
            id="arrival and exit each reported by two systems",
        ),
        pytest.param(
            [("queued", 0, "A"), ("queued", 400, "A"), ("abandoned", 420, "")],
            [("A", 0, 400, Outcome.LEFT), ("A", 400, 20, Outcome.ABANDONED)],
            id="first exit lost",
        ),
    ],
)
def test_every_order_of_delivery_gives_the_same_visits(site, steps, expected):
    for order in itertools.permutations(history(*steps)):
        with transaction.atomic():
            for one in (*order, *order):
                record_events(site, [one])
            assert [row[1:] for row in visits(site)] == expected
            transaction.set_rollback(True)


events = st.lists(
    st.builds(
        Event,
        st.sampled_from("xy"),
        st.sampled_from(EVENT_TYPES),
        st.integers(0, 8).map(lambda step: T + 20 * step),
        st.just("A"),
    ),
    max_size=10,
)


@given(events, st.randoms())
def test_pairing_ignores_order(events, random):
    one_call = list({e._replace(call_id="x"): None for e in events})
    assert pair_visits(random.sample(one_call, len(one_call))) == pair_visits(one_call)


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(events)
def test_calls_kept_in_step_equal_a_rebuild(site, events):
    with transaction.atomic():
        for one in events:
            try:
                record_events(site, [one])
            except EventError:
                continue
        kept = visits(site)
        rebuild(site)
        assert visits(site) == kept
        transaction.set_rollback(True)


def test_a_batch_sent_twice_counts_once(api, site):
    batch = [event("a", "queued", 30), event("a", "answered", 10)]
    assert api.send(batch + batch[:1]) == {"accepted": 2, "duplicates": 1}
    assert api.send(batch) == {"accepted": 0, "duplicates": 2}
    assert site.calls.get().wait_seconds == pytest.approx(20, abs=0.1)


def test_a_retry_without_times_counts_once(api, site):
    batch = [{"call_id": "a", "type": kind, "class": "A"} for kind in ("queued", "answered")]
    assert api.send(batch[:1]) == {"accepted": 1, "duplicates": 0}
    assert api.send(batch) == {"accepted": 1, "duplicates": 1}
    assert api.send(batch) == {"accepted": 0, "duplicates": 2}
    assert site.calls.get().outcome == Outcome.ANSWERED


def test_a_call_without_times_can_visit_twice(api, site):
    for kind in ("queued", "left", "queued", "answered"):
        api.send([{"call_id": "a", "type": kind, "class": "A"}])
    outcomes = site.calls.order_by("queued_at").values_list("outcome", flat=True)
    assert list(outcomes) == [Outcome.LEFT, Outcome.ANSWERED]


def test_one_event_may_stand_alone(api):
    response = api.post(f"{api.base}/events", event("a", "queued", 1))
    assert response.json() == {"accepted": 1, "duplicates": 0}


def test_an_empty_batch_is_a_sign_of_life(api, site):
    assert api.send([]) == {"accepted": 0, "duplicates": 0}
    assert site.feed.heard_at.timestamp() == pytest.approx(time.time(), abs=60)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"class": "Z"}, "class"),
        ({"class": None}, "class"),
        ({"type": "ringing"}, "type"),
        ({"type": ["queued"]}, "type"),
        ({"call_id": ""}, "call_id"),
        ({"call_id": "a\x00b"}, "call_id"),
        ({"call_id": "x" * 129}, "call_id"),
        ({"at": "2999-01-01T00:00:00Z"}, "at"),
        ({"at": "0001-01-01T00:00:00+05:00"}, "at"),
        ({"at": "2024-01-01T00:00:00"}, "at"),
        ({"at": 17}, "at"),
        ({"call_id": "good", "type": "answered", "at": iso(T)}, "at"),
    ],
)
def test_a_bad_event_is_named_and_its_batch_is_not_stored(api, site, change, field):
    response = api.post_events([event("good", "queued", 5), event("bad", "queued", 5) | change])
    assert response.status_code == 400
    assert response["Content-Type"] == "application/problem+json"
    assert response.json()["errors"][0]["field"] == f"events[1].{field}"
    assert not site.events.exists()


def test_an_answer_before_a_stored_arrival_is_refused(api):
    api.send([event("a", "queued", 10)])
    assert "before the call's arrival" in api.post_events([event("a", "answered", 60)]).text


def test_two_answered_visits_may_come_in_reverse(api, site, time_machine):
    time_machine.move_to(timezone.now(), tick=False)
    steps = [("queued", 400), ("answered", 390), ("queued", 100), ("answered", 70)]
    for kind, ago in reversed(steps):
        api.send([event("a", kind, ago)])
    assert sorted(round(call.wait_seconds) for call in site.calls.all()) == [10, 30]


@pytest.mark.parametrize("body", [b"{", b"[]", b"null", b"\xff", b'{"events": 1}', b"[" * 100_000])
def test_malformed_json_is_a_400(api, body):
    response = api.post(f"{api.base}/events", body, content_type="application/json")
    assert (response.status_code, response.json()["status"]) == (400, 400)


def test_events_cannot_be_rewritten(api, site):
    api.send([event("a", "queued", 5)])
    with pytest.raises(ProgrammingError, match="Cannot update"):
        site.events.update(call_id="b")


def test_a_site_newer_than_the_statistics_finds_its_calls_by_id(site, other_site):
    def record(where, kind, count):
        record_events(where, [Event(str(n), kind, T + n, "A") for n in range(count)])

    def rows_read():
        indexes = "SELECT indexrelid FROM pg_index WHERE indrelid = 'centres_call'::regclass"
        cursor.execute(
            f"SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM ({indexes}) i"
        )
        return cursor.fetchone()[0]

    with connection.cursor() as cursor:
        record(other_site, "queued", 5000)
        cursor.execute("ANALYZE centres_call, centres_callevent")
        record(site, "queued", 300)
        before = rows_read()
        record(site, "answered", 300)
        assert 300 <= rows_read() - before < 3000
