import numpy as np

from announcements.reports.overview.incumbent import incumbent_tables
from sites.records.layout import Layout
from tests.announcements.measures.conftest import MONDAY, told


def winner(ours, theirs, waits, every_seconds=120.0):
    seen = told(ours, MONDAY + every_seconds * np.arange(len(waits)), waits)
    return incumbent_tables(seen, theirs, Layout.of(["A"]))["incumbent"][0]["winner"]


def test_an_incumbent_that_is_a_tenth_better_for_every_caller_wins():
    waits = 20 + np.random.default_rng(1).exponential(60, 200)
    assert winner(waits + 50, waits + 45, waits) == "incumbent"
    assert winner(waits + 45, waits + 50, waits) == "holdcast"
    assert winner(waits + 3.1, waits + 2.9, waits) == ""  # both would be shown as 3 s


def test_a_large_gap_shows_within_an_hour():
    waits = 20 + np.random.default_rng(1).exponential(60, 200)
    assert winner(waits + 50, waits + 5, waits, every_seconds=10.0) == "incumbent"


def test_of_two_like_figures_one_seldom_wins():
    def once(random):
        waits = 20 + random.exponential(60, 400)
        ours, theirs = waits * random.lognormal(0, 0.5, (2, 20)).repeat(20, axis=1)
        return winner(ours, theirs, waits)

    assert sum(bool(once(np.random.default_rng(seed))) for seed in range(100)) <= 8


def test_one_bad_quarter_of_an_hour_names_no_winner():
    waits = 20 + np.random.default_rng(1).exponential(60, 200)
    theirs = waits + 45
    theirs[:5] += 3000
    assert winner(waits + 46, theirs, waits) == ""
