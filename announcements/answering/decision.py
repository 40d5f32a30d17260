"""The one way from a moment and a question to what the caller hears. No Django.

The API, the board, the policy preview, routing, the backtest and the nightly report all call
`hear`. Like a moment, it serves one caller or an array of them.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from announcements.answering.closed_hours import is_closed, is_still_served, next_opening
from announcements.estimators.base import Estimator, Forecast, Learned
from announcements.speech import Opening, Speech, Told, Wording, speak
from announcements.speech.rounding import ladder, round_to_step
from sites.state.agents import Agents
from sites.state.memo import cached_property
from sites.state.moment import Moment, Value

_DEFAULT_WORDING = Wording()
# The middles of equal slices of a distribution. Their mean is nearly its mean.
_SLICES = ((np.arange(10) + 0.5) / 10).tolist()


class Answer(IntEnum):
    ESTIMATE = 0
    NO_WAIT = 1
    UNAVAILABLE = 2
    DISABLED = 3
    CLOSED = 4

    @property
    def status(self) -> str:
        """As the API and the log spell it."""
        return _STATUSES[self]


_STATUSES = [answer.name.lower() for answer in Answer]
# Plain numbers, as an enumeration's members are slow to reach and to add.
_ESTIMATE, _NO_WAIT, _UNAVAILABLE, _, _CLOSED = map(int, Answer)


class Forecaster(NamedTuple):
    """An estimator, with what it has learned of the site."""

    estimator: Estimator
    learned: Learned | None = None
    version: int | None = None  # of the class's calibration: 0 for none yet


class Ask(NamedTuple):
    """All that bears on the answer, besides the state of the centre."""

    gamma: float
    wording: Wording = _DEFAULT_WORDING
    all_agents_busy: bool = False
    correction: Value = 1.0  # a factor on the figure; see `correction`
    withheld: Answer | None = None  # given whatever the forecast, as when the class is off


class Outlook:
    """A moment with its forecast, which is worked out once however often it is asked about."""

    def __init__(self, moment: Moment, forecaster: Forecaster) -> None:
        self.moment, self.forecaster = moment, forecaster
        self._fractiles: dict[tuple[float, bool], Value] = {}

    @cached_property
    def forecast(self) -> Forecast:
        return self.forecaster.estimator.forecast(self.moment, self.forecaster.learned)

    @cached_property
    def agents(self) -> Agents:
        return self.moment.agents()

    @cached_property
    def agent_is_free(self) -> Value:
        return self.moment.agent_is_free()

    def fractile(self, gamma: float, all_agents_busy: bool) -> Value:
        key = gamma, all_agents_busy
        if key not in self._fractiles:
            forecast = self.forecast
            self._fractiles[key] = _either(
                self.moment.has_held | all_agents_busy,
                lambda: forecast.seconds_if_waiting(gamma),
                lambda: forecast.seconds(gamma),
            )
        return self._fractiles[key]


class Heard(NamedTuple):
    outlook: Outlook
    ask: Ask
    answer: Value  # an `Answer`

    @property
    def status(self) -> str:
        """For one caller."""
        return _STATUSES[self.answer]

    def fractile(self, gamma: float) -> Value:
        """Of the remaining wait, corrected. It means something only where a figure is given."""
        moment, ask = self.outlook.moment, self.ask
        seconds = self.outlook.fractile(gamma, ask.all_agents_busy) * ask.correction
        return moment.smaller(seconds, moment.rules.max_wait_seconds)

    @property
    def estimate_seconds(self) -> Value:
        """Zero for no wait, and NaN where no figure is given."""
        return self._where_estimated(lambda: self.fractile(self.ask.gamma))

    @property
    def rounded_seconds(self) -> Value:
        """The estimate on the wording's steps, as a caller who has heard no figure yet hears it."""
        gamma, wording = self.ask.gamma, self.ask.wording
        steps = ladder(wording.steps_seconds, wording.floor_seconds, wording.ceiling_seconds)
        return self._where_estimated(
            lambda: round_to_step(self.fractile(gamma), gamma, self.fractile, steps)
        )

    @property
    def mean_seconds(self) -> Value:
        return sum(self.outlook.fractile(gamma, False) for gamma in _SLICES) / len(_SLICES)

    @property
    def limited_by(self) -> str:
        """For one caller with an estimate: the limit that decides it, if one does."""
        moment, ask = self.outlook.moment, self.ask
        if self.fractile(ask.gamma) >= moment.rules.max_wait_seconds:
            return "longest_wait"
        return self.outlook.forecast.limit(ask.gamma, moment.has_held or ask.all_agents_busy)

    @property
    def opening(self) -> Opening | None:
        """For one caller: the next, if they are told that the queue is closed."""
        return next_opening(self.outlook.moment) if self.answer == _CLOSED else None

    def speech(self, position: int | None = None, earlier: Sequence[Told] = ()) -> Speech:
        """For one caller. `earlier` is what they were told before in this wait."""
        return speak(
            self.ask.wording,
            self.status,
            self.ask.gamma,
            lambda gamma: float(self.fractile(gamma)),
            position=position,
            earlier=earlier,
            opening=self.opening,
        )

    def _where_estimated(self, seconds: Callable[[], Value]) -> Value:
        return _either(
            self.answer == _ESTIMATE,
            seconds,
            lambda: np.where(self.answer == _NO_WAIT, 0.0, np.nan),
        )


def hear(outlook: Outlook, ask: Ask) -> Heard:
    """Opening hours come first. A caller in line at closing time is not cut off by them alone."""
    closed = is_closed(outlook.moment)
    if not _any(closed):
        return Heard(outlook, ask, _while_open(outlook, ask))
    answer = _either(
        closed & np.logical_not(is_still_served(outlook.moment)),
        lambda: _for_all(outlook, _CLOSED),
        lambda: _while_open(outlook, ask),
    )
    in_vain = closed & (answer == _UNAVAILABLE)
    return Heard(outlook, ask, answer + (_CLOSED - answer) * in_vain)


def _while_open(outlook: Outlook, ask: Ask) -> Value:
    """What the agents themselves report comes before what is forecast."""
    if ask.withheld is not None:
        return _for_all(outlook, ask.withheld.value)
    may_find_agent = (outlook.moment.has_held | ask.all_agents_busy) ^ True
    nobody = outlook.agents.nobody_logged_in

    def by_forecast() -> Value:
        forecast = outlook.forecast
        no_wait = may_find_agent & (forecast.no_wait_chance >= ask.gamma)
        answer = _for_all(outlook, _ESTIMATE) + (_NO_WAIT - _ESTIMATE) * no_wait
        return _UNAVAILABLE + (answer - _UNAVAILABLE) * forecast.available

    return _either(
        nobody | (may_find_agent & outlook.agent_is_free),
        lambda: _NO_WAIT + (_UNAVAILABLE - _NO_WAIT) * nobody,
        by_forecast,
    )


def _for_all(outlook: Outlook, answer: int) -> Value:
    now = outlook.moment.now
    return np.full(len(now), answer) if _is_array(now) else answer


def _is_array(value: Value) -> bool:
    """For one caller, plain Python is ten times as quick as NumPy."""
    return isinstance(value, np.ndarray)


def _any(condition: Value) -> bool:
    return bool(condition.any() if _is_array(condition) else condition)


def _either(condition: Value, if_so: Callable[[], Value], if_not: Callable[[], Value]) -> Value:
    """Works out only what some caller needs."""
    if not _any(condition):
        return if_not()
    if not _is_array(condition) or condition.all():
        return if_so()
    return np.where(condition, if_so(), if_not())
