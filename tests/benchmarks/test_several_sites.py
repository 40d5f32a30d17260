import pytest
from scipy.stats import poisson

from benchmarks.harness.several_sites import SiteGroup, simulate_routing


def test_a_single_site_waits_as_the_closed_form_says():
    # With patience as long as a call, the number in the system is Poisson.
    network = SiteGroup(((4,) * 40,), 4, talk_seconds=60, patience_seconds=60)
    mean_queue = sum((n - 4) * poisson.pmf(n, 4) for n in range(5, 40))
    result = simulate_routing(network, "round robin", seed=1)
    assert result.mean_wait_seconds == pytest.approx(mean_queue / 4 * 60, rel=0.1)
    assert result.abandoned_share == pytest.approx(mean_queue / 4, rel=0.1)


def test_expected_wait_beats_round_robin_without_knowing_the_staffing():
    network = SiteGroup(((14,) * 3, (4,) * 3), 4)
    ours, theirs = (simulate_routing(network, rule, 1) for rule in ("expected wait", "round robin"))
    assert ours.mean_wait_seconds < theirs.mean_wait_seconds / 3


def test_counting_callers_on_their_way_shortens_waits_in_bursts():
    network = SiteGroup(((10,) * 4,) * 2, 3, burst_size=10)
    rules = ("expected wait", "expected wait, blind to transfers")
    counting, blind = (simulate_routing(network, rule, 1) for rule in rules)
    assert counting.mean_wait_seconds < 0.8 * blind.mean_wait_seconds
