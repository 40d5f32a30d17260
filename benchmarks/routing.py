"""What ranking sites by expected wait gains over round robin, on simulated days."""

import argparse

import numpy as np
from scipy.special import stdtrit

from benchmarks.harness.several_sites import RULES, SiteGroup, simulate_routing


def day(*agents: int) -> tuple[tuple[int, ...], ...]:
    return tuple((number,) * 8 for number in agents)


# 12 calls of 4 minutes a minute keep 48 of the 51 agents busy.
NETWORKS = {
    "unequal sites": SiteGroup(day(30, 14, 7), 12),
    "one site loses 10 agents for 2 hours": SiteGroup(
        (*day(17, 17), (17, 17, 17, 7, 7, 17, 17, 17)), 12
    ),
    "bursts of 10 calls": SiteGroup(day(17, 17, 17), 12, burst_size=10),
    "a quiet day": SiteGroup(day(17, 17, 17), 9),
    "equal sites": SiteGroup(day(17, 17, 17), 12),
}


def compare(name: str, network: SiteGroup, days: int) -> float:
    """Prints each rule's figures, and returns our mean wait over round robin's."""
    print(f"{name:38} mean wait, s (95%)   abandoned")
    waits = {}
    for rule in RULES:
        results = np.array([simulate_routing(network, rule, seed) for seed in range(days)])
        waits[rule], abandoned = results.mean(axis=0)
        margin = stdtrit(days - 1, 0.975) * results[:, 0].std(ddof=1) / np.sqrt(days)
        print(f"  {rule:36} {waits[rule]:8.1f} ± {margin:4.1f} {abandoned:14.1%}")
    return waits["expected wait"] / waits["round robin"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=5, help="simulated for each figure")
    days = max(parser.parse_args().days, 2)
    ratios = {name: compare(name, network, days) for name, network in NETWORKS.items()}
    print(f"mean wait on equal sites, expected wait/round robin {ratios['equal sites']:.2f}")


if __name__ == "__main__":
    main()
