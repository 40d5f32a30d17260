"""Turns any state of the queue into something an IVR can use."""

import math
from typing import NamedTuple

from announcements.estimators.fallback import fallback
from announcements.estimators.paper import PAPER_ESTIMATORS
from sites.queue_state import Mark, Moment


class Estimate(NamedTuple):
    seconds: float
    estimator: str  # "fallback" where the one asked for had no usable value


def estimate_wait(moment: Moment, estimator: str, gamma: float) -> Estimate | None:
    """For one caller. None where nothing can be said."""
    seconds = float(PAPER_ESTIMATORS[estimator](moment.state(), gamma))
    if seconds <= moment.rules.max_wait_seconds:
        return Estimate(seconds, estimator)
    seconds = float(fallback(moment, gamma))
    return None if math.isnan(seconds) else Estimate(seconds, "fallback")


def answering_at_once(moment: Moment) -> bool:
    """Nobody waits, and the latest answer and most of the window's took only ring time."""
    everyone, window = moment.everyone, moment.rules.window_seconds
    if moment.waiting(everyone):
        return False
    last_held = min(moment.since_last(mark, everyone) for mark in (Mark.DELAYED, Mark.ABANDONED))
    answered, delayed = (moment.count(m, everyone, window) for m in (Mark.ANSWERED, Mark.DELAYED))
    return bool(moment.since_last(Mark.ANSWERED, everyone) < last_held and 2 * delayed <= answered)
