"""What a centre's callers get: waits and abandonment, class by class."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from announcements.measures.scoring import Row
from simulations.studies.design import Measure, StudyFigure
from sites.records.calls import Calls, Floats, Mask
from sites.records.events import Outcome

if TYPE_CHECKING:
    from simulations.simulator import Run

_SERVICE_LEVEL_SECONDS = 20.0


class _ByClass(Measure):
    def __init__(self, classes: Sequence[str]) -> None:
        self.states = [{"class": name} for name in classes]

    def _sums(self, calls: Calls, *columns: Floats | Mask) -> Floats:
        """Each class's count of calls, and its sum of each column."""
        size = len(self.states)
        return np.array([np.bincount(calls.rank, one, size) for one in (None, *columns)], float).T


class Abandonment(_ByClass):
    """The paper's P_ab, to which a caller who balks does not add."""

    def tally(self, run: "Run", wanted: Mask) -> Floats:
        calls = run.measured
        gave_up = (calls.outcome == Outcome.ABANDONED.value) & (calls.wait_seconds > 0)
        return self._sums(calls, gave_up)

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        yield StudyFigure("abandonment", "%", 100 * totals[1] / totals[0])


class ServiceMeasure(_ByClass):
    def tally(self, run: "Run", wanted: Mask) -> Floats:
        scenario = run.scenario
        return self.tally_calls(run.measured, scenario.periods * scenario.period_seconds / 86400)

    def tally_calls(self, calls: Calls, days: float) -> Floats:
        """Real calls will do too."""
        answered = calls.outcome == Outcome.ANSWERED.value
        waits = np.where(answered, calls.wait_seconds, 0.0)
        in_time = answered & (waits <= _SERVICE_LEVEL_SECONDS)
        sums = self._sums(calls, answered, waits, in_time)
        return np.column_stack((sums, np.full(len(sums), days)))

    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        calls, answered, wait_seconds, in_time, days = totals
        yield StudyFigure("volume", "calls a day", calls / days)
        yield StudyFigure("mean_wait", "s", wait_seconds / answered)
        yield StudyFigure("service_level", "%", 100 * in_time / calls)
        yield StudyFigure("unanswered", "%", 100 * (1 - answered / calls))
