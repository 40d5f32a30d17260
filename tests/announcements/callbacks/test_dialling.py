"""When to ring a caller, and who may."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection
from scipy.stats import gamma

from announcements.models.wording import ClassWording
from sites.models import OpeningHours
from sites.models.hours import WEEKDAYS
from tests.announcements.callbacks.conftest import claim, pending, seconds_until
from tests.support.api_client import SiteClient, answered_calls, event


def hang_up(api, count):
    api.send([event(f"held-A{n}", "abandoned", 0) for n in range(count)])


@pytest.fixture
def due(busy, api):
    api.ask(take_callback=True)
    hang_up(api, 29)


def test_dial_at_is_a_fractile_that_moves_with_the_line(busy, api):
    api.ask(take_callback=True)
    assert seconds_until(pending(api)[0]["dial_at"]) == pytest.approx(gamma.ppf(0.2, 30) * 20 - 20)
    hang_up(api, 20)
    ClassWording.objects.update(callback_dial_fractile=0.5, callback_lead_seconds=30)
    assert seconds_until(pending(api)[0]["dial_at"]) == pytest.approx(gamma.ppf(0.5, 10) * 20 - 30)
    state = claim(api, "one", call_id="new")
    assert (state["state"], state["dial_in_seconds"], state["results"]) == ("wait", 164, [])


def test_a_long_list_is_in_order_and_near_each_caller_s_own_time(busy, api):
    api.send([event(f"b{n}", kind, 0) for n in range(200) for kind in ("queued", "callback")])
    rows = pending(api)
    assert [row["call_id"] for row in rows] == [f"b{n}" for n in range(200)]
    expected = [gamma.ppf(0.2, 30 + n) * 20 - 20 for n in range(100)]
    assert [seconds_until(row["dial_at"]) for row in rows[:100]] == pytest.approx(expected, 0.01)


def test_one_dialler_gets_each_attempt(due, api, report, clock):
    assert [row["call_id"] for row in claim(api, "one")["results"]] == ["new"]
    assert claim(api, "one") == claim(api, "two") == {"results": []}
    assert [claim(api, name, call_id="new")["state"] for name in ("one", "two")] == [
        "dial",
        "taken",
    ]
    report("new", "dialled")
    assert pending(api)[0]["claimed"]
    clock.shift(30)
    report("new", "unreached")
    assert claim(api, "one", call_id="new")["dial_in_seconds"] == 60
    clock.shift(60)
    assert claim(api, "two")["results"][0]["attempts"] == 1
    report("new", "reached")
    done = claim(api, "one", call_id="new")
    assert (done["state"], done["result"]) == ("done", "reached")
    assert claim(api, "one", call_id="nobody")["state"] == "unknown"


def test_a_dead_dialler_s_callback_is_handed_on(due, api, clock):
    claim(api, "dead")
    clock.shift(179)
    assert not claim(api, "two")["results"]
    clock.shift(2)
    assert claim(api, "two")["results"]


def test_diallers_that_race_ring_nobody_twice(transactional_db, site, api):
    ids = [f"b{n}" for n in range(12)]
    api.send([event(each, kind, 5000) for each in ids for kind in ("queued", "callback")])

    def poll(client):
        try:
            return [row["call_id"] for row in claim(client, client.token[-20:], limit=4)["results"]]
        finally:
            connection.close()

    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(poll, [SiteClient(site) for _ in range(6)]))
    assert sorted(each for own in found for each in own) == sorted(ids)


def test_a_callback_outlasts_closing_and_waits_for_the_opening(site, due, api, clock):
    site.timezone = "UTC"
    site.save()
    OpeningHours.objects.create(site=site, **dict.fromkeys(WEEKDAYS, "08:00-10:00"))
    clock.shift(5 * 3600)
    assert pending(api)[0]["dial_at"] == "2026-03-03T08:00:00Z"
    assert not claim(api, "one")["results"]
    clock.shift(18 * 3600)
    assert claim(api, "one")["results"]


def test_those_left_overnight_are_not_all_rung_at_the_opening(site, busy, api, clock):
    site.timezone = "UTC"
    site.save()
    OpeningHours.objects.create(site=site, **dict.fromkeys(WEEKDAYS, "08:00-10:00"))
    api.send([event(f"b{n}", kind, 0) for n in range(40) for kind in ("queued", "callback")])
    clock.shift(23 * 3600 + 600)
    api.send(answered_calls(30, every=19, prefix="morning"))
    # With 20 s between answers, only the first two have a 0.2-fractile within the 20 s of lead.
    assert [row["call_id"] for row in claim(api, "one")["results"]] == ["b0", "b1"]


def test_mistakes_are_named(site, other_site, centre_site, api):
    centre = SiteClient(centre_site)
    assert "dialler" in api.post(f"{api.base}/callbacks/claim", {}).content.decode()
    assert centre.get(f"{centre.base}/callbacks", {"queue": "nope"}).status_code == 400
    assert SiteClient(site, scopes=["status"]).get(f"{api.base}/callbacks").status_code == 403
    assert SiteClient(other_site).get(f"{api.base}/callbacks").status_code in (403, 404)
