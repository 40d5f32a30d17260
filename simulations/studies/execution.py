"""Runs shares of a study: one, for a worker, or all of them on this machine."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from simulations.simulator import replicate
from simulations.studies.design import Design
from simulations.studies.rounds import Share, Totals, calls_done, calls_expected, next_round


def run_share(design: Design, seed: int, share: Share) -> Totals:
    # Once glibc has freed a block this large, it keeps freed memory for the next replication.
    # Faulting it in anew each time is a third of the analysis.
    np.empty(30_000_000, np.uint8)
    experiment, totals = design.experiments[share.experiment], Totals()
    wanted = [np.array(states) for states in share.wanted]
    for replication in range(share.first, share.first + share.replications):
        run = replicate(experiment.scenario, (seed, share.experiment, replication))
        tallies = {
            number: measure.tally(run, wanted[number]) * wanted[number][:, None]
            for number, measure in enumerate(experiment.measures)
            if wanted[number].any()
        }
        totals.record(share.experiment, replication, tallies)
    return totals


def run_study(
    design: Design, seed: int, workers: int = 1, progress: Callable[[float], None] | None = None
) -> Totals:
    """`progress` gets the share done. Threads will do: the simulator and NumPy free the GIL."""
    totals = Totals()
    with ThreadPoolExecutor(workers) as pool:
        while shares := next_round(design, totals):
            expected = calls_expected(design, totals)
            # `map` keeps the order, on which the last digits of a sum depend.
            for part in pool.map(partial(run_share, design, seed), shares):
                totals.add(part)
                if progress:
                    progress(calls_done(design, totals) / expected)
    return totals
