"""What a study is made of."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from announcements.measures.scoring import Row
from simulations.scenario import Scenario
from sites.records.calls import Floats, Mask

if TYPE_CHECKING:  # the web process reads designs, and must not load Numba
    from simulations.simulator import Run

# Replications are dealt into this many groups, whose differences give the confidence intervals.
JACKKNIFE_GROUPS = 10


class StudyFigure(NamedTuple):
    measure: str
    unit: str
    values: Floats  # an entry per entry of the totals that it came from
    parameters: Mapping[str, Any] = {}  # beyond those of its state
    signed: bool = False  # may be negative


class Measure(ABC):
    """Reduces each replication to sums, so that memory does not grow with their number."""

    states: Sequence[Row]  # the parameters of each row of a tally
    sample_size = 0  # replications go on until each state has this many samples

    @abstractmethod
    def tally(self, run: "Run", wanted: Mask) -> Floats:
        """A row of sums per state, the count of samples first. Rows not wanted may be wrong."""

    @abstractmethod
    def figures(self, state: Row, totals: Floats) -> Iterator[StudyFigure]:
        """From one state's summed tallies. Each of the sums in `totals` is an array."""


@dataclass(frozen=True)
class Experiment:
    parameters: Row
    scenario: Scenario
    measures: Sequence[Measure]
    replications: int
    most_replications: int = 0  # in pursuit of a sample size

    @property
    def limit(self) -> int:
        return max(self.replications, self.most_replications)


class Plot(NamedTuple):
    """A chart for each value of the `each` columns, with a series for each value of `series`."""

    measure: str
    x: str
    series: str
    each: tuple[str, ...] = ()
    only: Mapping[str, Any] = {}
    bars: bool = False


class Agreement(NamedTuple):
    """How close to the published values the cells picked by `only` should come."""

    label: str
    only: Mapping[str, Any]
    tolerance: float
    relative: bool = False  # in percent of the published value, not in points


@dataclass(frozen=True)
class Design:
    title: str
    about: Sequence[str]  # paragraphs
    experiments: Sequence[Experiment]
    plots: Sequence[Plot] = ()
    agreements: Sequence[Agreement] = ()
    # By the values of a cell's parameters, in order, and then its measure.
    published: Mapping[tuple, float] = field(default_factory=dict)
    observed: Sequence[Row] = ()  # cells that come from real calls, for comparison

    @property
    def most_calls(self) -> float:
        return sum(one.scenario.most_calls * one.limit for one in self.experiments)
