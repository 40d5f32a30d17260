"""An estimate for when the paper's formulas are undefined or out of range."""

import numpy as np

from announcements.estimators.paper import erlang_fractile
from sites.state.moment import LOOKBACK_SECONDS, Mark, Moment, Value

# A lull with few answers shows a lack of callers, not of agents.
SLOWEST_RATE_PER_MINUTE = 0.5


def fallback(moment: Moment, gamma: float) -> Value:
    """Erlang on the gross rate of answers, and no less than those ahead have already held.

    The rate is the better of the window's and the last hour's. For a line that has stalled it is
    one answer a window, where Erlang left off, so that the figure does not drop as things get
    worse. NaN unless `is_staffed`.
    """
    window, hour = moment.state(), moment.state(LOOKBACK_SECONDS)
    rate = np.maximum(window.service_rate_per_minute, hour.service_rate_per_minute)
    rate = np.maximum(rate, SLOWEST_RATE_PER_MINUTE)
    rate = np.where(_stalled(moment), 60.0 / moment.rules.window_seconds, rate)
    seconds = erlang_fractile(window.ahead + 1, gamma) * 60.0 / rate
    seconds = np.maximum(seconds, moment.longest_wait(moment.own_and_higher))
    return np.where(is_staffed(moment), np.minimum(seconds, moment.reach_seconds()), np.nan)


def is_staffed(moment: Moment) -> Value:
    """A call was answered in the last hour, or the queue has only just opened."""
    answering = moment.count(Mark.ANSWERED, moment.everyone, LOOKBACK_SECONDS) > 0
    return answering | (moment.seconds_since_opening < moment.rules.window_seconds)


def _stalled(moment: Moment) -> Value:
    window = moment.rules.window_seconds
    held_long = moment.longest_wait(moment.own_and_higher) >= window / 2
    return held_long & (moment.count(Mark.ANSWERED, moment.own, window) <= 1)
