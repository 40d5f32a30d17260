import itertools
from datetime import UTC, datetime

import pytest
from django.db import connection, transaction

from sites.records.agents import AgentEvent
from sites.records.events import Event
from sites.store import cache
from sites.store.agents import record_agent_events
from sites.store.call_columns import load_calls
from sites.store.call_events import record_events
from sites.store.retention import prune_agent_events
from tests.support.api_client import SiteClient, iso
from tests.support.stored import T


def told(agent, state, seconds, *queues):
    return AgentEvent(agent, state, T + seconds, queues)


def instant(seconds):
    return datetime.fromtimestamp(T + seconds, UTC)


def test_an_event_is_stored_once_however_it_spells_its_queues(centre_site):
    api, login = SiteClient(centre_site), {"agent": "ann", "state": "ready", "at": iso(T)}
    batch = [login | {"queues": q} for q in (["support", "sales"], ["Sales", "support", "sales"])]
    assert api.send_agents(batch) == {"accepted": 1, "duplicates": 1}
    assert api.post(f"{api.base}/agent-events", batch[0]).json()["duplicates"] == 1
    assert load_calls(centre_site).agent_events == (told("ann", "ready", 0, "sales", "support"),)
    assert centre_site.feed.heard_at


def test_events_without_times_keep_their_order_and_a_retry_counts_once(api, site):
    batch = [{"agent": "ann", "state": state} for state in ("ready", "paused", "ready")]
    assert api.send_agents(batch) == {"accepted": 3, "duplicates": 0}
    assert api.send_agents(batch) == {"accepted": 0, "duplicates": 3}
    assert api.send_agents(batch[1:2]) == {"accepted": 1, "duplicates": 0}
    assert [e.state for e in load_calls(site).agent_events] == ["ready", "paused"] * 2


def test_a_bad_event_is_named_and_its_batch_is_not_stored(centre_site):
    api, good = SiteClient(centre_site), {"agent": "ann", "state": "ready"}
    for field, value in [
        ("agent", ""),
        ("agent", "x" * 129),
        ("state", "busy"),
        ("queues", "sales"),
        ("at", "2999-01-01T00:00:00Z"),
        ("queues", ["billing"]),
    ]:
        reply = api.post_agent_events([good, good | {field: value}]).json()
        assert (reply["status"], reply["errors"][0]["field"]) == (400, f"events[1].{field}")
    assert "It has: sales, support." in reply["detail"]
    assert not centre_site.agent_events.exists()


def test_the_route_needs_the_events_scope(site):
    assert SiteClient(site, scopes=["announce"]).post_agent_events([]).status_code == 403


def test_a_period_starts_with_what_still_held_in_any_order_of_delivery(centre_site):
    superseded, later = told("ann", "paused", 0, "sales"), told("ann", "offline", 900)
    wanted = (told("ann", "ready", 10, "sales"), told("ann", "paused", 600))
    for order in itertools.permutations([superseded, *wanted, later]):
        with transaction.atomic():
            record_agent_events(centre_site, order)
            assert load_calls(centre_site, T + 500, T + 900).agent_events == wanted
            transaction.set_rollback(True)


def test_finding_old_logins_does_not_read_the_events_since(site):
    def rows_read():
        cursor.execute(
            "SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class "
            "WHERE relname LIKE '%agent_event%' OR relname LIKE '%agentevent%'"
        )
        return cursor.fetchone()[0]

    pauses = [told(f"a{n % 3}", "paused", n) for n in range(3000)]
    record_agent_events(site, [told("always", "ready", -5), *pauses])
    with connection.cursor() as cursor:
        before = rows_read()
        assert len(load_calls(site, T + 5000).agent_events) == 4
        assert 4 <= rows_read() - before < 50


def test_pruning_keeps_who_was_still_logged_in_and_what_was_imported_lately(site):
    old, login = told("bo", "ready", -30 * 86400), told("ann", "ready", -86400)
    imported = told("cy", "ready", -40 * 86400)
    record_agent_events(site, [old, login], now=instant(-5))
    record_agent_events(site, [imported], now=instant(5), live=False)
    assert prune_agent_events(site, instant(0)) == 1
    assert load_calls(site).agent_events == (imported, login)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_request_sees_every_agent_event_and_call_stored_so_far(
    centre_site, restarted, django_assert_max_num_queries
):
    def counts(seconds):
        if restarted:
            cache.forget()
        live = cache.LiveSite.of(centre_site)
        with (
            django_assert_max_num_queries(2 if restarted or seconds == 0 else 1),
            live.moment(live.resolve("support", "A"), T + seconds) as moment,
        ):
            return moment.agents().logged_in, moment.agents().busy, moment.agents().paused

    # Only an answer of three hours ago says which queue cy serves.
    earlier = [Event("old", "answered", T - 10800, "A", "support", "cy")]
    record_events(centre_site, [*earlier, Event("old", "ended", T - 10700)])
    logins = [told("ann", "ready", -7200, "support"), told("bo", "ready", -7200, "sales")]
    record_agent_events(centre_site, [*logins, told("cy", "ready", -60)])
    assert counts(0) == (2, 0, 0)
    with cache.LiveSite.of(centre_site).moment(0, T) as sales:
        assert sales.agents().logged_in == 1
    record_events(centre_site, [Event("x", "answered", T + 1, "A", "support", "ann")])
    record_agent_events(centre_site, [told("cy", "paused", 2)])
    assert counts(10) == (2, 1, 1)
    record_events(centre_site, [Event("x", "ended", T + 11)])
    record_agent_events(centre_site, [told("cy", "offline", 12)])
    assert counts(20) == (1, 0, 0)
