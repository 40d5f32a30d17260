"""How well counts over a window stand for the true rates (sections 5.2.1 and 5.2.2)."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from announcements.measures.scoring import Row
from simulations.scenario import Scenario
from simulations.studies.design import Measure, StudyFigure
from simulations.studies.measures.callers import RULES, callers
from sites.records.calls import Calls, Floats, Ints, Mask
from sites.state.moment import Mark, QueueState
from sites.state.replay import Timeline

if TYPE_CHECKING:
    from simulations.simulator import Run

WINDOWS_MINUTES = (5, 10, 20, 30)
POSITIONS = {"beginning": 0.0, "middle": 0.5, "end": 1.0}


class ArrivalRateError(Measure):
    """λ̂ᵢ against λᵢ for the top two classes, averaged over replications before it is compared."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.states = [
            {"time_in_period": position, "window_minutes": window, "class": name}
            for position, window, name in product(POSITIONS, WINDOWS_MINUTES, scenario.classes[:2])
        ]

    def tally(self, run: "Run", wanted: Mask) -> Floats:
        timeline = Timeline(run.calls, RULES)
        return np.array([np.append(1.0, self._estimates(timeline, state)) for state in self.states])

    def _estimates(self, timeline: Timeline, state: Row) -> Floats:
        scenario, minutes = self.scenario, state["window_minutes"]
        periods = np.arange(scenario.periods) + POSITIONS[state["time_in_period"]]
        rank = scenario.classes.index(state["class"])
        moment = timeline.at(rank, periods * scenario.period_seconds)
        return moment.count(Mark.QUEUED, moment.own, minutes * 60.0) / minutes

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        scenario, estimates = self.scenario, totals[1:] / totals[0]
        rank = scenario.classes.index(state["class"])
        true = scenario.period_rates()[scenario.warm_up_periods :, rank, None]
        yield StudyFigure(
            "arrival_rate_error", "%", 100 * np.abs(estimates / true - 1).mean(axis=0)
        )


class CapacityError(Measure):
    """λ̂ against s(t)μ, as callers find them who find all agents busy.

    With `aheads`, a state is a class and a number of callers ahead; without, a class.
    """

    def __init__(
        self, classes: Sequence[str], aheads: Sequence[int] = (), sample_size: int = 0
    ) -> None:
        self.aheads, self.sample_size = np.array(aheads, int), sample_size
        queues = [{"ahead": ahead} for ahead in aheads] or [{}]
        self.states = [{"class": name} | queue for name in classes for queue in queues]

    def tally(self, run: "Run", wanted: Mask) -> Floats:
        wanted, found_busy = wanted.reshape(len(run.calls.classes), -1), run.found_busy
        sums = np.zeros((*wanted.shape, 2))
        for rank in np.flatnonzero(wanted.any(axis=1)).tolist():
            aheads = self.aheads[wanted[rank]] if self.aheads.size else None
            ahead, errors = _errors(run, *callers(run.calls, rank, found_busy, aheads))
            by_state = [errors[ahead == n] for n in self.aheads] or [errors]
            sums[rank] = [(len(some), some.sum()) for some in by_state]
        return sums.reshape(-1, 2)

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        yield StudyFigure("capacity_error", "%", 100 * totals[1] / totals[0])


def _errors(run: "Run", calls: Calls, state: QueueState) -> tuple[Ints, Floats]:
    """Callers ahead and the relative error, for those who came while some agent was on shift."""
    capacity = run.capacity_per_minute(calls.queued_at)
    staffed = capacity > 0
    errors = np.abs(state.service_rate_per_minute[staffed] / capacity[staffed] - 1)
    return state.ahead[staffed], errors
