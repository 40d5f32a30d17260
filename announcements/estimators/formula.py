"""Makes an estimator of a formula on the paper's state of the queue."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from announcements.estimators.base import Estimator, Forecast, Learned
from announcements.estimators.fallback import fallback, is_staffed
from sites.state.moment import Mark, Moment, QueueState, Value

Rule = Callable[[QueueState, float], Value]


@dataclass
class Formula(Estimator):
    name: str
    label: str
    rule: Rule

    def forecast(self, moment: Moment, learned: Learned | None = None) -> "FormulaForecast":
        return FormulaForecast(moment, self.rule)


class FormulaForecast(Forecast):
    """A formula takes every agent as busy, so the chance of no wait is all or nothing."""

    def __init__(self, moment: Moment, rule: Rule) -> None:
        self._moment, self._rule, self._state = moment, rule, moment.state()

    @cached_property
    def no_wait_chance(self) -> Value:
        return 1.0 * answering_at_once(self._moment)

    @cached_property
    def available(self) -> Value:
        return is_staffed(self._moment)

    def seconds(self, gamma: float) -> Value:
        return self.seconds_if_waiting(gamma) * (1.0 - self.no_wait_chance)

    def seconds_if_waiting(self, gamma: float) -> Value:
        seconds = self.bare_seconds(gamma)
        usable = seconds <= self._moment.reach_seconds()
        return seconds if usable.all() else np.where(usable, seconds, fallback(self._moment, gamma))

    def is_fallback(self, gamma: float) -> Value:
        return ~(self.bare_seconds(gamma) <= self._moment.reach_seconds())

    def bare_seconds(self, gamma: float) -> Value:
        return self._rule(self._state, gamma)


def answering_at_once(moment: Moment) -> Value:
    """Nobody waits, and the latest answer and most of the window's took only ring time.

    That no longer holds once every agent has paused, or after a long silence.
    """
    everyone, window = moment.everyone, moment.rules.window_seconds
    since_held = moment.smaller(
        moment.since_last(Mark.DELAYED, everyone), moment.since_last(Mark.ABANDONED, everyone)
    )
    answered, delayed = (moment.count(m, everyone, window) for m in (Mark.ANSWERED, Mark.DELAYED))
    latest_at_once = moment.since_last(Mark.ANSWERED, everyone) < since_held
    agents = moment.agents()
    may_answer = ((agents.working > 0) | (agents.paused == 0)) & (moment.silence_seconds() == 0)
    return (moment.waiting(everyone) == 0) & latest_at_once & (2 * delayed <= answered) & may_answer
