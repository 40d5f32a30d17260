"""Each miswiring is named within three minutes of traffic, and a sound feed raises nothing."""

import time

import pytest

from announcements.health.verdicts import untrusted_spans
from announcements.models.health import FeedProblem
from tests.announcements.health.phone_system import problems
from tests.support.api_client import answered_calls, event

EXITS = ("answered", "abandoned")


@pytest.mark.parametrize(
    "wiring",
    [{}, {"heartbeats": True}, {"classes": "AB"}, {"enqueue": True, "slow_seconds": 4}],
    ids=str,
)
def test_a_sound_feed_and_the_quiet_night_after_it_raise_nothing(phones, api, wiring):
    system = phones(**wiring)
    system.play(600)
    system.play(600, has_callers=False)
    assert (problems(api), FeedProblem.objects.count()) == ({}, 0)
    assert {reply["status"] for reply in system.heard[5:]} == {"estimate"}


@pytest.mark.parametrize(
    ("wiring", "code", "words", "withholds"),
    [
        ({"sends": ("queued", "answered")}, "missing_exits", "no hang-up", False),
        ({"sends": ("queued", "abandoned")}, "missing_exits", "no answer", True),
        ({"sends": EXITS}, "missing_arrivals", "never arrived", True),
        ({"slow_seconds": 1800}, "clock", "30 min slow", False),
        ({"slow_seconds": -120}, "clock", "2 min fast", False),
        ({"slow_seconds": -3600}, "clock", "1 h fast", True),
        ({"slow_seconds": -3600, "heartbeats": True}, "clock", "1 h fast", True),
        ({"slow_seconds": -7200, "enqueue": True}, "clock", "2 h fast", True),
        ({"slow_seconds": 1800, "enqueue": True, "sends": EXITS}, "clock", "30 min slow", True),
        ({"asks_under": "leg-{}"}, "unmatched_announcements", "none of them can be scored", False),
        ({"class_sent": "Z"}, "refused_requests", "no class “Z”", True),
        ({"classes": "BA"}, "priority_order", "A is ranked above B", False),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_miswiring_is_named_within_three_minutes(phones, api, wiring, code, words, withholds):
    system = phones(**wiring)
    system.play(180)
    problem = problems(api)[code]
    assert {spell.code for spell in FeedProblem.objects.all()} == {code}
    assert (words in problem["detail"], problem["withholds"]) == (True, withholds)
    assert problem["cause"]
    assert problem["remedy"]
    system.play(20)
    last = system.heard[-1]
    assert last["status"] == ("unavailable" if withholds else "estimate")
    assert withholds or code == "priority_order" or 30 <= last["estimate_seconds"] <= 150


@pytest.mark.parametrize("heartbeats", [True, False])
def test_a_dead_follower_stops_the_figures_until_it_is_back(phones, api, site, heartbeats):
    system = phones(heartbeats=heartbeats)
    system.play(300)
    system.is_down, died_at = True, time.time()
    system.play(180)
    assert (list(problems(api)), system.heard[-1]["status"]) == (["silent"], "unavailable")
    system.is_down = False
    system.play(30)
    assert (problems(api), system.heard[-1]["status"]) == ({}, "estimate")
    ((start, end),) = untrusted_spans(site)
    assert (start, end) == pytest.approx((died_at, died_at + 180), abs=30)


def test_a_line_that_really_stands_still_is_no_fault_of_the_feed(phones, api, time_machine):
    api.send(answered_calls(60))
    for number in range(30):
        time_machine.shift(15)
        api.send([event(f"stuck{number}", "queued", 0)])
    assert problems(api) == {}


def test_a_backlog_sent_late_is_no_wrong_clock(phones, api, time_machine):
    events = sorted(answered_calls(300, every=6), key=lambda each: each["at"])
    for start in range(0, len(events), 20):
        time_machine.shift(4)
        api.send(events[start : start + 20])
    assert (problems(api), FeedProblem.objects.count()) == ({}, 0)
