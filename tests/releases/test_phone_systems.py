"""A phone system that got figures from a release still gets them, however oddly it is wired.

Each of these was played against the release that it is listed under.
"""

from datetime import UTC, datetime

import pytest

from tests.announcements.health.phone_system import PhoneSystem

EXITS = ("answered", "abandoned")
QUIET = {"step_seconds": 30, "call_every_steps": 7, "ring_seconds": 30}
WIRINGS = {
    "a3d8aa7": {
        "as the manual says": {"classes": "AB", "heartbeats": True},
        "two classes in order of arrival": {"classes": "AB", "serves": "in turn"},
        "a team for each class": {"classes": "AB", "serves": "by teams"},
        "priorities the other way round": {"classes": "BA"},
        "no times on events": {"is_dated": False},
        "arrivals only by enqueue": {"enqueue": True, "sends": EXITS},
        "arrivals from both the IVR and the feed": {"enqueue": True, "slow_seconds": 4},
        "asks under another id, before queueing": {"asks_under": "ivr-{}", "asks_first": True},
        "no hang-ups": {"sends": ("queued", "answered")},
        "hang-ups from call records": {"late_seconds": {"abandoned": 90}},
        "a clock 45 s slow": {"slow_seconds": 45},
        "a clock 45 s fast": {"slow_seconds": -45},
        "a clock 90 s slow": {"slow_seconds": 90},
        "a clock 10 min slow": {"slow_seconds": 600, "heartbeats": True},
        "a clock 4 min fast": {"slow_seconds": -240},
        "a clock 2 min fast, and enqueue": {"slow_seconds": -120, "enqueue": True, "sends": EXITS},
        "a quiet desk that asks first": QUIET | {"asks_first": True},
    },
    "d1044ff": {
        "with the ends of calls": {"sends": ("queued", *EXITS, "ended"), "heartbeats": True},
        "ends from call records": {
            "sends": ("queued", *EXITS, "ended"),
            "late_seconds": {"ended": 90},
        },
        "a quiet desk with heartbeats": QUIET | {"heartbeats": True, "asks_first": True},
        "a quiet desk with late hang-ups": QUIET
        | {"late_seconds": {"abandoned": 90}, "patience_seconds": (15, 15, 900)},
    },
}


@pytest.fixture
def phones(api, time_machine):
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    return lambda wiring: PhoneSystem(api, time_machine, **{"step_seconds": 10} | wiring)


@pytest.mark.parametrize(
    "wiring",
    [
        pytest.param(wiring, id=f"{release}: {name}")
        for release, wirings in WIRINGS.items()
        for name, wiring in wirings.items()
    ],
)
def test_it_gets_figures(phones, wiring):
    system = phones(wiring | {"agents": 6})
    system.play(50 * system.step_seconds)
    answered_by_then = 10 // system.call_every_steps + 1
    assert set(system.statuses[answered_by_then:]) <= {"estimate", "no_wait"}


@pytest.mark.parametrize(
    "wiring",
    [
        {"batch_seconds": 300},
        {"batch_seconds": 180, "late_seconds": dict.fromkeys(("queued", *EXITS), 100)},
        {"batch_seconds": 240, "heartbeats": True, "heartbeat_seconds": 240},
        {"batch_seconds": 240, "enqueue": True, "sends": EXITS},
    ],
    ids=str,
)
def test_a3d8aa7_late_batches_are_neither_a_backlog_nor_a_silence(phones, wiring):
    system = phones(wiring | {"agents": 4, "step_seconds": 20, "talk_seconds": 20})
    system.play(620)
    del system.heard[:]
    for _ in range(3):  # a batch that ends in a lull seems to have a hole after it
        system.play(180)
        system.play(160, has_callers=False)
    assert set(system.statuses) <= {"estimate", "no_wait"}


def test_a3d8aa7_a_heartbeat_every_five_minutes_is_soon_taken_as_its_pace(phones):
    system = phones(QUIET | {"heartbeats": True, "heartbeat_seconds": 300, "asks_first": True})
    system.play(210)
    system.play(900, has_callers=False)
    system.play(2100)
    assert set(system.statuses[1:]) <= {"estimate", "no_wait"}
