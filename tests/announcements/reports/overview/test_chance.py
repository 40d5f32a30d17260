"""A sound centre is right on average. Its days differ by chance, and its callers fare alike."""

from datetime import UTC

import numpy as np
import pytest

from announcements.evaluation.days import local_days
from announcements.reports.overview.callers import TOLD, Ends, Experience, FirstWords, take
from announcements.reports.overview.one_site import Circumstances, opening
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.state.moment import QueueRules

DAYS = 150


@pytest.fixture(scope="module")
def centre():
    scenario = Scenario(
        rates_per_minute=[0.5] * 3,
        agents=6,
        mean_service_seconds=180,
        mean_patience_seconds=2400,
        days=DAYS,
    )
    return simulate(scenario, 1, start=0)


def openings(calls, fractile):
    """Each class is always told that fractile of its waits: errors then come in long runs."""
    ends = Ends.of(calls, QueueRules())
    ends = take(ends, ends.held)
    waited = ends.wait_seconds > 2
    figures = [
        np.quantile(ends.wait_seconds[waited & (ends.rank == r)], fractile) for r in range(3)
    ]
    told, ones = np.array(figures)[ends.rank] * waited, np.ones(len(waited))
    words = FirstWords(*ends[:3], ends.answered, 0.8 * ones, told, told, ones > 0)
    for _, rows in local_days(ends.at, UTC):
        seen = Experience.of(TOLD, take(ends, rows), take(words, rows), QueueRules())
        yield opening(seen, calls.layout, UTC, False, Circumstances())


def test_chance_gives_a_sound_centre_nothing_to_do(centre):
    days = list(openings(centre, 0.8))
    assert sum(bool(day["actions"]) for day in days) <= 0.02 * DAYS

    def seems_off(row):  # as if callers were independent
        return abs(row["spoken_coverage"] - 0.8) > max(0.05, 2 * (0.16 / row["told_calls"]) ** 0.5)

    assert sum(any(map(seems_off, day["overview_by_class"])) for day in days) > 0.3 * DAYS


def test_a_real_fault_is_found_on_most_days(centre):
    found = [[action["code"] for action in day["actions"]] for day in openings(centre, 0.45)]
    assert found.count(["told_too_little"]) > 0.85 * DAYS
