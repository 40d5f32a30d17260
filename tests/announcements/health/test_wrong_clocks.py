"""A clock that is steadily wrong is named, and callers hear what a right clock would give them."""

import time

import pytest

from announcements.health.verdicts import untrusted_spans
from sites.models import Verdict
from sites.store import cache
from sites.store.provisioning import create_site
from tests.announcements.health.phone_system import PhoneSystem, problems
from tests.support.api_client import SiteClient, iso

WIRING = {"step_seconds": 15, "agents": 4}
BY_IVR = {"enqueue": True, "sends": ("answered", "abandoned")}


@pytest.fixture
def twins(phones, time_machine):
    """The same calls at two sites, of which the second always has a right clock."""

    def make(**wiring):
        right = SiteClient(create_site("right", ["A", "B", "C"]))
        return phones(**WIRING | wiring), PhoneSystem(right, time_machine, **WIRING | wiring)

    return make


def play(pair, seconds, has_callers=True):
    for _ in range(seconds // 15):
        pair[0].play(15, has_callers)
        pair[0].clock.shift(-15)
        pair[1].play(15, has_callers)


def assert_alike(pair):
    """Without the correction for coverage, which learns nothing from misdated calls."""
    ours, right = (system.api.key.site.announcements.order_by("-pk")[:6] for system in pair)
    assert [(e.status, e.ahead) for e in ours] == [("estimate", e.ahead) for e in right]
    seconds = [[each.estimate_seconds / each.correction for each in log] for log in (ours, right)]
    assert seconds[0] == pytest.approx(seconds[1], rel=0.01)


@pytest.mark.parametrize(
    ("slow_seconds", "wiring"),
    [
        (5 * 3600, {}),
        (-240, {}),
        (-120, BY_IVR),
        (90, {"enqueue": True, "asks_first": True}),
    ],
    ids=str,
)
def test_figures_are_those_of_a_right_clock(twins, api, site, slow_seconds, wiring):
    pair = twins(**wiring)
    pair[0].slow_seconds = slow_seconds
    play(pair, 300)
    assert_alike(pair)
    assert {code: each["withholds"] for code, each in problems(api).items()} == {"clock": False}
    assert untrusted_spans(site)  # the stored times are still wrong, so nothing is learned
    cache.forget()
    play(pair, 15)
    assert_alike(pair)


def test_calls_from_before_and_after_the_fault_keep_their_times(twins, api, site):
    pair = twins()
    play(pair, 150)
    for slow_seconds in (600, 0.02):  # with no delay at all, arrivals pass for undated
        play(pair, 90, has_callers=False)  # an answer dated before its arrival would be refused
        pair[0].slow_seconds = slow_seconds
        play(pair, 210)
        assert_alike(pair)
    assert problems(api) == {}
    pair[0].clock.shift(7 * 3600)
    problems(api)
    assert Verdict.objects.get(site=site).clock_offset is None


@pytest.mark.parametrize("is_dated", [True, False])
def test_agents_are_put_right_too(phones, api, is_dated):
    system = phones(**WIRING, slow_seconds=-240)
    system.play(120)
    for state, status in (("ready", "estimate"), ("offline", "unavailable")):
        system.clock.shift(1)
        at = iso(time.time() + 240) if is_dated else None
        api.send_agents([{"agent": "a", "state": state, "at": at}])
        assert api.ask(state, all_agents_busy=True)["status"] == status


def test_a_backlog_is_still_noticed(phones, api):
    system = phones(**WIRING, slow_seconds=600)
    system.play(300)
    system.is_down = True
    system.play(450)
    system.is_down, system.most_at_once = False, 8
    system.play(45)
    assert (list(problems(api)), system.statuses[-1]) == (["silent"], "unavailable")
    system.most_at_once = 500
    system.play(30)
    assert (list(problems(api)), system.statuses[-1]) == (["clock"], "estimate")


@pytest.mark.parametrize(("ring_seconds", "withholds"), [(30, True), (120, False)])
def test_it_withholds_only_where_answers_are_lost_to_it(phones, api, ring_seconds, withholds):
    """The IVR queues calls by the true clock, so a quick answer seems to come before its call."""
    system = phones(**WIRING | BY_IVR, slow_seconds=90, ring_seconds=ring_seconds)
    system.patience_seconds = (900,)
    system.play(330)
    assert problems(api)["clock"]["withholds"] == withholds


def test_a_feed_of_late_batches_that_stops_is_still_silent(phones, api):
    system = phones(step_seconds=20, batch_seconds=180)
    system.play(560)
    system.is_down = True
    system.play(240)
    assert system.statuses[-1] == "estimate"
    system.play(160)
    assert (list(problems(api)), system.statuses[-1]) == (["silent"], "unavailable")
