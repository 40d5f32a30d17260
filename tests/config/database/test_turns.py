"""Requests that are held up take no connection from another site, and none waits for ever."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from django.db import connection, transaction
from psycopg_pool import TooManyRequests

from config.database import turns as turns_module
from config.database.base import DatabaseWrapper
from config.database.turns import Lane, Turns, lane_of
from sites.store.rows import lock_feed
from tests.config.database.test_outages import QUESTION, SMALL
from tests.support.api_client import SiteClient, event, eventually

FEED, CALLERS, OTHER = Lane("a", "feed"), Lane("a", "callers"), Lane("b", "callers")


def poster(address):
    def post(api, route, body):
        headers = {"Authorization": f"Bearer {api.token}"}
        return requests.post(f"{address}{api.base}/{route}", json=body, headers=headers, timeout=90)

    return post


def waiting_for_locks():
    with connection.cursor() as cursor:
        cursor.execute("SELECT count(*) FROM pg_locks WHERE NOT granted")
        return cursor.fetchone()[0]


def test_a_held_lock_holds_up_only_the_requests_that_need_it(start_web, api, site, other_site):
    post = poster(start_web(**SMALL, HOLDCAST_WEB_WAIT_SECONDS="80")[0])
    other = SiteClient(other_site)
    with ThreadPoolExecutor(12) as clients:
        with transaction.atomic():
            lock_feed(site.pk)
            held = [clients.submit(post, api, "events", event(n, "queued", 0)) for n in range(12)]
            eventually(lambda: waiting_for_locks() == 2)
            assert post(other, "events", event("x", "queued", 0)).ok
            assert post(other, "announcements", QUESTION).ok
            assert post(api, "announcements", QUESTION).ok
            assert not any(each.done() for each in held)
        assert [each.result().status_code for each in held] == [200] * 12
    assert site.events.count() == 12


def test_no_request_waits_for_ever_for_a_lock_or_a_connection(start_web, api, site):
    post = poster(start_web(**SMALL, HOLDCAST_WEB_WAIT_SECONDS="1")[0])
    with ThreadPoolExecutor(8) as clients, transaction.atomic():
        lock_feed(site.pk)
        replies = list(clients.map(lambda n: post(api, "events", event(n, "queued", 0)), range(8)))
    assert {(r.status_code, r.headers["Retry-After"], r.json()["detail"]) for r in replies} == {
        (503, "1", "Other work has held this request up for too long. Try again.")
    }
    assert post(api, "events", event("x", "queued", 0)).ok


def test_nor_does_a_command_or_a_job(db):
    with connection.cursor() as cursor:
        cursor.execute("SHOW lock_timeout")
        assert cursor.fetchone() == ("2min",)


def test_each_lane_gets_one_spare_turn_while_any_is_left():
    turns = Turns(usual=2, spare=2, wait_seconds=0.1)
    first, *_ = map(turns.take, (FEED, FEED, CALLERS))
    for lane in (FEED, CALLERS):
        with pytest.raises(TooManyRequests):
            turns.take(lane)
    turns.take(OTHER)
    with pytest.raises(TooManyRequests):
        turns.take(Lane("c", "callers"))
    turns.give_back(first)
    assert turns.take(Lane("c", "callers"))


def test_a_flood_does_not_stand_before_another_sites_request():
    turns, order = Turns(usual=1, spare=0, wait_seconds=60), []

    def request(lane):
        turn = turns.take(lane)
        order.append(lane)
        turns.give_back(turn)

    first = turns.take(FEED)
    with ThreadPoolExecutor(6) as clients:
        for count, lane in enumerate([FEED] * 5 + [OTHER], 1):
            clients.submit(request, lane)
            eventually(lambda count=count: sum(map(len, turns._waiting.values())) == count)
        turns.give_back(first)
    assert order == [FEED, OTHER, *[FEED] * 4]


@pytest.mark.parametrize(
    ("method", "path", "is_stuck"),
    [
        ("POST", "/api/v1/sites/a/announcements", True),
        ("POST", "/api/v1/sites/a/webhooks/genesys", True),
        ("GET", "/api/v1/sites/a/calls.csv", False),
        ("POST", "/admin/centres/site/1/delete/", False),
    ],
)
def test_a_phone_systems_request_that_never_ends_stops_the_pulse(
    monkeypatch, method, path, is_stuck
):
    turns = Turns(usual=1, spare=0, wait_seconds=1)
    monkeypatch.setattr(DatabaseWrapper, "_lenders", {"": type("", (), {"turns": turns})})
    for seconds, expected in ((0, False), (59, False), (61, is_stuck)):
        monkeypatch.setattr(turns_module, "monotonic", lambda seconds=seconds: seconds)
        if not seconds:
            turns.take(lane_of(method, path))
        assert DatabaseWrapper.has_stuck_request() == expected
