"""Calls per CPU second of the simulator, of a study's analysis, and of Ciw, on one scenario."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import ciw
import numpy as np

from simulations.agent_groups import AgentGroup
from simulations.scenario import Scenario
from simulations.simulator import replicate
from simulations.studies.measures.rates import CapacityError
from sites.records.calls import Mask
from sites.records.events import Outcome

RATES_PER_MINUTE, AGENTS, THETA = {"A": 50, "B": 40, "C": 30}, 121, 0.5
SCENARIO = Scenario(
    rates_per_minute=list(RATES_PER_MINUTE.values()),
    agents=AGENTS,
    mean_patience_seconds=60 / THETA,
)
TOLD_APART = replace(SCENARIO, agents=None, groups=[AgentGroup(agents=AGENTS)])
TABLE_2 = CapacityError(SCENARIO.classes, (0, 2, 4, 10))


def run_ciw(minutes: int) -> tuple[int, int]:
    """Calls, and how many of them abandoned."""
    exponential = ciw.dists.Exponential
    network = ciw.create_network(
        arrival_distributions={c: [exponential(rate)] for c, rate in RATES_PER_MINUTE.items()},
        service_distributions={c: [exponential(1)] for c in RATES_PER_MINUTE},
        reneging_time_distributions={c: [exponential(THETA)] for c in RATES_PER_MINUTE},
        priority_classes={c: rank for rank, c in enumerate(RATES_PER_MINUTE)},
        number_of_servers=[AGENTS],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(minutes)
    records = simulation.get_all_records()
    return len(records), sum(record.record_type == "renege" for record in records)


def run_ours(
    days: int, wanted: Mask | None = None, scenario: Scenario = SCENARIO
) -> tuple[int, int]:
    calls = abandoned = 0
    for seed in range(days):
        run = replicate(scenario, seed)
        calls += len(run.calls)
        abandoned += int(np.count_nonzero(run.calls.outcome == Outcome.ABANDONED.value))
        if wanted is not None:
            TABLE_2.tally(run, wanted)
    return calls, abandoned


def measure(name: str, work: Callable[[], tuple[int, int]]) -> float:
    start = time.process_time()
    calls, abandoned = work()
    rate = calls / (time.process_time() - start)
    print(f"{name:42} {rate:12,.0f} calls per CPU second ({abandoned / calls:.1%} abandon)")
    return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=200, help="that Holdcast simulates")
    parser.add_argument("--ciw-minutes", type=int, default=480, help="that Ciw simulates")
    options = parser.parse_args()
    for scenario in (SCENARIO, TOLD_APART):
        run_ours(1, scenario=scenario)  # compiles its event loop, or loads it
    ours = partial(run_ours, options.days)
    rarest = np.array([state == {"class": "A", "ahead": 10} for state in TABLE_2.states])
    theirs = measure("Ciw", partial(run_ciw, options.ciw_minutes))
    alone = measure("Holdcast", ours)
    measure("Holdcast, measuring Table 2's rarest state", partial(ours, rarest))
    measure("Holdcast, measuring all its states", partial(ours, np.ones_like(rarest)))
    by_agent = measure(
        "Holdcast, following each agent",
        partial(run_ours, options.days // 10 + 1, None, TOLD_APART),
    )
    print(f"following each agent/ciw {by_agent / theirs:.0f}")
    print(f"holdcast/ciw {alone / theirs:.0f}")


if __name__ == "__main__":
    main()
