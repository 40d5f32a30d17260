"""A cross-section reads of each class just what the class's own moment reads."""

from dataclasses import replace
from datetime import UTC
from random import Random

import numpy as np
import pytest

from announcements.estimators.calibrated.features import inputs
from simulations.centres.drawn import large_report, random_report
from sites.records.hours import SiteHours, Span, Timetable
from sites.state import cross_section
from sites.state.live import LiveMoment, LiveTimeline
from sites.state.moment import QueueRules
from tests.sites.state.centres import START, random_centre, visits_known
from tests.sites.state.test_centre import BUSY, DAYS, HOURS, MINUTES, SURGE, everything

_MINUTE = int(START % 86400 // 60)
PART_TIME = SiteHours(by_queue={"s": Timetable(UTC, ((Span(_MINUTE + 1, _MINUTE + 9),),) * 7)})


@pytest.fixture(autouse=True)
def however_few(monkeypatch):
    monkeypatch.setattr(cross_section, "FEWEST_CLASSES", 1)


def moments_at(calls, rules, now):
    known = visits_known(calls, now, range(calls.queued_at.searchsorted(now, "right")))
    events = [event for event in calls.agent_events if event.at <= now]
    timeline = LiveTimeline(len(calls.classes), rules, known, calls.layout, events)
    with timeline.moment(0, now):
        return [LiveMoment(timeline, rank, now, None) for rank in range(len(calls.classes))]


def check(calls, rules, now):
    """Each side has a timeline of its own, so that neither reads what the other has kept."""
    alone = moments_at(calls, rules, now)
    for section in cross_section.cross_sections(moments_at(calls, rules, now)):
        found = np.column_stack([*np.broadcast_arrays(*everything(section)), inputs(section)])
        expected = [[*everything(alone[r]), *inputs(alone[r])] for r in section.callers_rank]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("times", [MINUTES, BUSY, HOURS, SURGE, DAYS])
def test_at_small_centres_with_ties_callbacks_and_lost_events(times):
    for seed in range(4):
        random = Random(seed)
        calls = random_centre(random, *times, most=90)
        # A second queue of the first one's shape, and so sections that span both.
        shape = {"queues": tuple("sssttt"), "priorities": (1, 2, 2, 1, 1, 2)}
        calls = replace(calls, classes=tuple("ABCABC"), **shape) if seed % 2 else calls
        rules = QueueRules(hours=PART_TIME) if seed > 1 else QueueRules()
        for _ in range(2):
            check(calls, rules, random.choice(calls.queued_at.tolist()) + random.choice([0, 70]))


@pytest.mark.parametrize("seed", range(10))
def test_at_simulated_centres_with_any_habits_and_feed(seed):
    random = np.random.default_rng(seed)
    calls = (large_report if seed % 2 else random_report)(random).calls
    check(calls, QueueRules(), float(random.choice(calls.queued_at)) + 1.0)
