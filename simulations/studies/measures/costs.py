"""What each estimator costs on simulated callers, and its Δ (equations 2 and 16)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from announcements.evaluation.comparison import compared
from announcements.evaluation.like_calls import delta_tables
from announcements.evaluation.replay import Replay, replay
from announcements.measures.scoring import Row, cost
from announcements.reports.summary import GAMMAS
from simulations.scenario import Scenario
from simulations.studies.design import Measure, StudyFigure
from sites.records.calls import Floats, Mask
from sites.state.moment import QueueRules

if TYPE_CHECKING:
    from simulations.simulator import Run

ESTIMATORS = ("calibrated", "erlang", "normal", "robust", "mean")
_HISTORY_DAYS = 28


def with_history(scenario: Scenario, calls: int) -> Scenario:
    """Cut to its first `calls` calls, after a warm-up of as many for `calibrated` to learn from."""
    rates = scenario.period_rates()[scenario.warm_up_periods :].sum(axis=1)
    so_far = rates.cumsum() * scenario.period_minutes / (1 - scenario.retry_probability)
    periods = min(int(so_far.searchsorted(calls)) + 1, scenario.periods)
    history_minutes = calls / so_far[-1] * scenario.periods * scenario.period_minutes
    return replace(
        scenario,
        days=periods * scenario.period_minutes / 1440,
        warm_up_minutes=min(float(history_minutes), _HISTORY_DAYS * 1440),
    )


class Costs(Measure):
    """On answered callers who had to wait, wherever all the estimators are defined."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.states = [
            {"class": name, "gamma": gamma, "estimator": estimator}
            for name, gamma, estimator in product(classes, GAMMAS, ESTIMATORS)
        ]

    def tally(self, run: "Run", wanted: Mask) -> Floats:
        whole = replay(run.calls, QueueRules(ring_seconds=0.0), GAMMAS, since=0.0)
        told = {g: {name: whole.told_seconds[g][name] for name in ESTIMATORS} for g in GAMMAS}
        ours = replace(whole, told_seconds=told)
        deltas = {
            (row["class"], row["gamma"], row["estimator"]): (row["cells"], row["mean_delta"])
            for row in delta_tables(ours)["delta_by_gamma"]
        }
        scored, sums = compared(ours), []
        for state in self.states:
            cells, mean_delta = deltas.get(tuple(state.values()), (0, 0.0))
            sums.append((*_scores(ours, scored, state), cells, cells * mean_delta))
        return np.array(sums, float)

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        calls, cost_seconds, covered, cells, delta = totals
        yield StudyFigure("cost", "s", cost_seconds / calls)
        yield StudyFigure("coverage", "%", 100 * covered / calls)
        yield StudyFigure("delta", "%", 100 * delta / cells, signed=True)


def _scores(replayed: Replay, scored: Mask, state: Row) -> tuple[int, float, int]:
    """The count of calls, their cost in all, and how many waited no longer than told."""
    calls = replayed.calls
    rows = np.flatnonzero(scored & (calls.rank == calls.layout.labels.index(state["class"])))
    waits = calls.exited_at[rows] - calls.queued_at[rows]
    told = replayed.told_seconds[state["gamma"]][state["estimator"]][rows]
    return len(rows), cost(waits, told, state["gamma"]).sum(), (waits <= told).sum()
