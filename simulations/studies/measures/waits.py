"""The waits of callers who find one state of the queue, against its approximations (5.2.3)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from announcements.estimators import paper
from announcements.measures.scoring import Row
from simulations.studies.design import Measure, StudyFigure
from simulations.studies.measures.callers import callers
from sites.records.calls import Floats, Mask
from sites.records.events import Outcome
from sites.state.moment import QueueState

if TYPE_CHECKING:
    from simulations.simulator import Run

_FRACTILES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_BIN_ENDS_SECONDS = np.geomspace(0.001, 1000, 400)  # each 3.5% beyond the last
_BAND_PER_MINUTE = 1.5  # either side of a rate


class Rates(NamedTuple):
    """The middles of the bands that λ̂ and λ̂ₕ must lie in."""

    service_per_minute: float
    higher_per_minute: float = 0.0


class _ConditionalWaits(Measure):
    """Of the answered callers who found all agents busy, n ahead and the class's `Rates`."""

    def __init__(self, rates: Mapping[str, Rates], aheads: Sequence[int], sample_size: int) -> None:
        self.rates, self.aheads, self.sample_size = rates, np.array(aheads), sample_size
        self.states = [{"class": name, "ahead": ahead} for name in rates for ahead in aheads]

    def _waits_seconds(self, run: "Run", wanted: Mask) -> Iterator[Floats]:
        """For each state in turn."""
        served = run.found_busy & (run.calls.outcome == Outcome.ANSWERED.value)
        for name, its in zip(self.rates, wanted.reshape(len(self.rates), -1), strict=True):
            rank = run.calls.classes.index(name)
            if not its.any():
                yield from np.empty((len(its), 0))
                continue
            calls, state = callers(run.calls, rank, served, self.aheads[its])
            waits = calls.wait_seconds
            distances = np.abs(np.array(state[1:]).T - self.rates[name])
            in_band = (distances <= _BAND_PER_MINUTE + 1e-9).all(axis=1)
            yield from (waits[in_band & (state.ahead == ahead)] for ahead in self.aheads)

    def _queue(self, state: Row) -> QueueState:
        return QueueState(state["ahead"], *self.rates[state["class"]])


class WaitMoments(_ConditionalWaits):
    """In minutes, as the paper has them."""

    def tally(self, run: "Run", wanted: Mask) -> Floats:
        minutes = [waits / 60.0 for waits in self._waits_seconds(run, wanted)]
        return np.array([(len(waits), waits.sum(), (waits**2).sum()) for waits in minutes])

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        mean, mean_square = totals[1:] / totals[0]
        queue, each = self._queue(state), np.ones_like(mean)
        simulated, formula = {"source": "simulated"}, {"source": "approximation"}
        yield StudyFigure("mean_wait", "min", mean, simulated)
        yield StudyFigure("mean_wait", "min", each * paper.mean(queue, 0.5) / 60.0, formula)
        deviation = np.sqrt(np.maximum(mean_square - mean**2, 0.0))
        yield StudyFigure("wait_deviation", "min", deviation, simulated)
        yield StudyFigure(
            "wait_deviation", "min", each * paper.standard_deviation(queue) / 60, formula
        )


class WaitFractiles(_ConditionalWaits):
    def tally(self, run: "Run", wanted: Mask) -> Floats:
        return np.array(
            [
                np.append(len(waits), np.sort(waits).searchsorted(_BIN_ENDS_SECONDS, "right"))
                for waits in self._waits_seconds(run, wanted)
            ],
            float,
        )

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        distributions = (totals[1:] / totals[0]).T
        for gamma in _FRACTILES:
            seconds = np.array([np.interp(gamma, cdf, _BIN_ENDS_SECONDS) for cdf in distributions])
            seconds[totals[0] == 0] = np.nan
            by_source = {"simulated": seconds} | {
                name: np.full_like(seconds, paper.PAPER_ESTIMATORS[name](self._queue(state), gamma))
                for name in ("erlang", "normal")
            }
            for source, values in by_source.items():
                yield StudyFigure("wait_fractile", "s", values, {"source": source, "gamma": gamma})
