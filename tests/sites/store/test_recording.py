import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection, transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sites.records.calls import Calls
from sites.records.events import EVENT_TYPES, Event, Outcome
from sites.store import call_events
from sites.store.cache import LiveSite
from sites.store.call_columns import load_calls
from sites.store.call_events import NOW, EventError, record_events
from sites.store.directory import Directory
from sites.store.provisioning import create_queue, create_site
from sites.store.rebuilds import rebuild
from tests.support.api_client import SiteClient, event, eventually, iso
from tests.support.stored import T, stored


def test_a_call_keeps_its_queue_callback_agent_and_end(centre_site):
    steps = [
        {"type": "queued", "queue": "Support", "class": "B"},
        {"type": "callback"},
        {"type": "answered", "agent": "ann", "class": "B"},
        {"type": "ended", "queue": "support"},
    ]
    for n, step in enumerate(steps):
        SiteClient(centre_site).send([{"call_id": "x", "at": iso(T + 60 * n)} | step])
    call = centre_site.calls.get()
    times = [at.timestamp() - T for at in (call.callback_at, call.exited_at, call.ended_at)]
    assert (call.call_class.queue.name, call.agent, times) == ("support", "ann", [60, 120, 180])


def test_an_end_of_an_unknown_call_is_kept_until_the_call_comes(site):
    assert record_events(site, [Event("x", "ended", T + 90)]) == (1, 0)
    assert not site.calls.exists()
    record_events(site, [Event("x", "queued", T, "A"), Event("x", "answered", T + 9)])
    assert site.calls.get().ended_at.timestamp() == T + 90


@pytest.mark.parametrize("kind", ["answered", "abandoned"])
def test_an_exit_from_a_clock_a_few_seconds_slow_ends_the_wait(api, site, kind):
    api.ask("x", enqueue=True)
    api.send([event("x", kind, 5)])
    assert (site.calls.get().outcome, site.calls.get().wait_seconds) == (Outcome[kind.upper()], 0)


@pytest.mark.parametrize(
    "twins",
    [
        [("queued", "A", "sales"), ("queued", "B", "sales"), ("queued", "A", "support")],
        [("answered",), ("answered", "", "support"), ("answered", "A", "support")],
        [("answered",), ("answered", "", "", "ann"), ("answered", "", "", "bo")],
    ],
)
def test_events_of_one_instant_that_disagree_give_one_result_in_any_order(centre_site, twins):
    results = []
    for order in itertools.permutations(Event("x", kind, T, *names) for kind, *names in twins):
        with transaction.atomic():
            for one in order:
                record_events(centre_site, [one])
            assert record_events(centre_site, order) == (0, 3)
            results.append(stored(centre_site)[0])
            transaction.set_rollback(True)
    assert results[0]
    assert results == results[:1] * 6


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.builds(
            Event,
            st.just("x"),
            st.sampled_from(EVENT_TYPES),
            st.integers(0, 5).map(lambda step: T + 20.0 * step),
            st.sampled_from("AB"),
            st.sampled_from(["sales", "support"]),
            st.sampled_from(["", "ann"]),
        ),
        min_size=3,
        max_size=8,
    )
)
def test_events_stored_one_by_one_give_the_calls_of_the_pairing_rule(centre_site, events):
    with transaction.atomic():
        taken = []
        for one in events:
            try:
                record_events(centre_site, [one])
            except EventError:
                continue
            taken.append(one if one.type in ("answered", "ended") else one._replace(agent=""))
        loaded = load_calls(centre_site, ids=True)
        paired = Calls.from_events(loaded.classes, taken, loaded.queues)
        assert sorted(loaded.events()) == sorted(paired.events())
        transaction.set_rollback(True)


def test_an_id_sent_for_every_call_is_refused_at_a_bound(api, site, monkeypatch):
    monkeypatch.setattr(call_events, "MAX_EVENTS_OF_A_CALL", 6)
    batch = [event("same", "queued", 100 * n) for n in range(7)]
    api.send(batch[:6])
    reply = api.post_events([event("other", "queued", 1), batch[6]]).json()
    assert reply["errors"][0]["field"] == "events[1].call_id"
    assert "at most 6 events" in reply["detail"]
    asked = api.post(
        f"{api.base}/announcements", {"call_id": "same", "class": "B", "enqueue": True}
    )
    assert asked.json()["errors"] == [reply["errors"][0] | {"field": "call_id"}]
    assert api.send([*batch[:6], event("other", "queued", 1)]) == {"accepted": 1, "duplicates": 6}


def test_a_new_call_takes_one_statement_and_its_exit_two(site, django_assert_num_queries):
    record_events(site, [Event("first", "queued", NOW, "A")])
    live = LiveSite.of(site)
    assert live.latest_visit("x", time.time()) is None
    record_events(site, [Event("meanwhile", "queued", NOW, "A")])
    with django_assert_num_queries(1):
        live.record([Event("x", "queued", NOW, "B")])
        assert live.latest_visit("x", time.time()).rank == 1
    with django_assert_num_queries(2):
        live.record([Event("x", "abandoned", NOW)])
    assert live.latest_visit("x", time.time()).outcome == Outcome.ABANDONED
    assert LiveSite.of(site).latest_visit("meanwhile", time.time())


def test_a_request_that_began_before_a_queue_was_added_keeps_its_calls_in_it(centre_site):
    earlier = Directory.of(centre_site).classes
    create_queue(centre_site, "claims", {"gold": 1})
    record_events(centre_site, [Event("x", "queued", T, "gold")])
    record_events(centre_site, [Event("x", "answered", T + 5)], classes=earlier)
    assert list(centre_site.calls.values_list("call_class__name", "outcome")) == [("gold", 1)]


@pytest.mark.parametrize("meanwhile", ["an echo", "a copy", "a rebuild"])
def test_a_writer_that_waited_for_the_lock_sees_what_was_done_meanwhile(
    transactional_db, meanwhile
):
    site = create_site("main", ["A"])
    record_events(site, [Event("old", "queued", T)])
    late = Event("old", "answered", T + 9) if meanwhile == "a rebuild" else Event("x", "queued", T)

    def write():
        try:
            return record_events(site, [late])
        finally:
            connection.close()

    def is_waiting():
        with connection.cursor() as cursor:
            cursor.execute("SELECT count(*) FROM pg_locks WHERE NOT granted")
            return cursor.fetchone()[0]

    with ThreadPoolExecutor() as pool, transaction.atomic():
        if meanwhile == "a rebuild":
            rebuild(site)
        else:
            record_events(site, [late._replace(at=T + (meanwhile == "an echo"))])
        waiting = pool.submit(write)
        eventually(is_waiting)

    assert waiting.result().accepted == (meanwhile != "a copy")
    call = site.calls.get(call_id=late.call_id)
    assert (call.queued_at.timestamp(), call.outcome) == (T, meanwhile == "a rebuild")
