"""When a queue's agents will come free, from the age of each call and the gap after a call.

Talk times are taken as lognormal. A table gives the answers to expect of one agent by each of a few
times from now, and their sum over the agents is a clock on which answers come at an even rate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr, ndtr

from announcements.estimators.calibrated.network import PROBITS, Reals
from announcements.estimators.calibrated.queue_model import (
    Demand,
    Service,
    by_knot,
    gamma_fractiles,
    mean_and_variance,
)
from sites.records.calls import Floats, Ints, Mask
from sites.state.moment import Value

# Calls are counted in bands of age, each 1.28 times as old as the last, from 4 s to an hour.
_BAND_WIDTH, _YOUNGEST_SECONDS, _BANDS = 0.25, 4.0, 28
AGE_SECONDS = _YOUNGEST_SECONDS * np.exp(_BAND_WIDTH * np.arange(_BANDS))
# The table's axes: the deviation of the logarithm of a talk time, then the gap and the time from
# now, both in mean talk times.
_SPREADS, _GAPS = np.linspace(0.2, 1.1, 10), np.linspace(0.0, 1.5, 16)
_TIMES = np.array([0.0, 0.04, 0.12, 0.25, 0.45, 0.7, 1.0, 1.4, 2.0, 3.5, 6.0])
_STEP = 0.02  # of a mean talk time, in working out the table
_DRIFT = 0.03**2  # the least that is not known of the logarithm of the rate of answers


class Team(NamedTuple):
    """An agent who holds several chats counts once for each."""

    ages: Floats  # by caller and band of `AGE_SECONDS`: those on a call
    wrapping_up: Value
    soonest_seconds: Value  # until the first of those is done,
    latest_seconds: Value  # and the last
    others: Value  # at work. If the caller has to wait, nothing shows when they will answer.
    talk_seconds: Value  # the mean
    talk_spread: Value  # the deviation of its logarithm
    talks_seen: Value
    fixed_gap_seconds: Value  # that follows every call
    loose_gap_seconds: Value  # the mean of the rest of the gap

    @property
    def size(self) -> Value:
        return self.ages.sum(axis=-1) + self.wrapping_up + self.others

    @property
    def cycle_seconds(self) -> Value:
        return self.talk_seconds + self.fixed_gap_seconds + self.loose_gap_seconds

    @property
    def stage_seconds(self) -> Value:
        """Between two answers, on average. With nobody at work, somebody is taken to come."""
        return self.cycle_seconds / np.maximum(self.size, 0.5)


def count_by_age(age_seconds: Floats, is_on_call: Mask) -> Ints:
    """From a row for each agent, to a column for each band."""
    if age_seconds.shape != is_on_call.shape:
        age_seconds = np.broadcast_to(age_seconds, is_on_call.shape)
    ages = np.maximum(age_seconds[is_on_call], _YOUNGEST_SECONDS)
    bands = np.minimum(_band(ages), _BANDS - 1)
    if is_on_call.ndim == 1:
        return np.bincount(bands, minlength=_BANDS)
    callers = is_on_call.shape[1]
    cells = np.flatnonzero(is_on_call) % callers * _BANDS + bands
    return np.bincount(cells, minlength=callers * _BANDS).reshape(callers, _BANDS)


def wait_fractiles(team: Team, demand: Demand) -> Floats:
    """In seconds, by caller and knot. Those who are wrapping up take the first callers."""
    size, cycle_seconds = np.maximum(team.size, 0.5), team.cycle_seconds
    left = demand.ahead - team.wrapping_up
    ahead = np.maximum(left, 0.0)
    # Many agents answer as if at random, until each has had a turn and the talk times tell.
    variation = np.expm1(team.talk_spread**2) * (team.talk_seconds / cycle_seconds) ** 2
    variation += (team.loose_gap_seconds / cycle_seconds) ** 2
    losses_per_answer = demand.losses_per_second * team.stage_seconds
    answers = 1.0 + np.log1p(losses_per_answer * ahead) / losses_per_answer
    dispersion = 1.0 + np.expm1(-3.0 * answers / size) * (1.0 - 0.75 * variation)
    service = Service(team.stage_seconds, dispersion, variation / (team.talks_seen + 1) + _DRIFT)
    even_seconds = gamma_fractiles(*mean_and_variance(demand._replace(ahead=ahead), service))
    queued = _real_seconds(team, even_seconds / by_knot(service.stage_seconds), service)
    share = by_knot(np.minimum(np.maximum(left + 1.0, 0.0), 1.0))
    return share * queued + (1.0 - share) * _wrap_up_seconds(team, demand.ahead)


def _wrap_up_seconds(team: Team, ahead: Value) -> Floats:
    """Until the agent whose turn it is has finished wrapping up."""
    along = np.minimum(ahead / np.maximum(team.wrapping_up - 1.0, 1.0), 1.0)
    seconds = team.soonest_seconds + along * (team.latest_seconds - team.soonest_seconds)
    return by_knot(seconds) * np.exp(0.05 * np.minimum(PROBITS, 0.0))


def _real_seconds(team: Team, answers: Floats, service: Service) -> Floats:
    """By when the agents' present calls lead one to expect so many answers."""
    talk_seconds = team.talk_seconds + team.loose_gap_seconds
    gap = np.minimum(team.fixed_gap_seconds / talk_seconds, _GAPS[-1])
    by_age = _answers_table()[
        np.rint((team.talk_spread - _SPREADS[0]) / (_SPREADS[1] - _SPREADS[0])).astype(int),
        np.rint(gap / _GAPS[1]).astype(int),
        _BANDS - 1 - np.minimum(np.maximum(_band(talk_seconds), 0), _BANDS - 1),
    ]
    expected = (by_age @ team.ages[..., None].astype(np.float32))[..., 0]
    expected = expected + by_age[..., 0] * by_knot(team.wrapping_up)
    expected += _TIMES * by_knot(team.others * talk_seconds / team.cycle_seconds + 1e-3)
    begun = answers[..., None] - expected[..., None, :-1]
    begun /= np.diff(expected)[..., None, :]
    talks = np.minimum(np.maximum(begun, 0.0, out=begun), 1.0, out=begun) @ np.diff(_TIMES)
    beyond = np.maximum(answers - expected[..., -1:], 0.0) * by_knot(service.stage_seconds)
    return by_knot(team.fixed_gap_seconds) + talks * by_knot(talk_seconds) + beyond


def _band(seconds: Value) -> Value:
    return np.rint(np.log(seconds / _YOUNGEST_SECONDS) / _BAND_WIDTH).astype(int)


@cache
def _answers_table() -> Reals:
    """By spread, gap, band of the mean talk time (from the last), time, and band of age."""
    edges = np.arange(0.0, _TIMES[-1] + 1.5 * _STEP, _STEP)
    ages = np.exp(_BAND_WIDTH * np.arange(1 - _BANDS, _BANDS))[:, None]
    steps_left = np.rint(_TIMES / _STEP).astype(int) - np.arange(1, len(edges))[:, None]
    table = np.empty((len(_SPREADS), len(_GAPS), len(_TIMES), len(ages)), np.float32)
    for row, spread in enumerate(_SPREADS):
        log_lasting = log_ndtr(-np.log(ages + edges) / spread - spread / 2)
        ends = -np.diff(np.exp(log_lasting - log_lasting[:, :1]))
        talks = np.maximum(edges + _STEP / 2 - _GAPS[:, None], 1e-9)
        cycles = np.diff(ndtr(np.log(talks) / spread + spread / 2), prepend=0.0)
        # The renewal equation: an answer at step 0, and one more after each cycle.
        answers = np.zeros_like(cycles)
        answers[:, 0] = 1.0
        for step in range(1, len(edges)):
            answers[:, step] = np.vecdot(cycles[:, step:0:-1], answers[:, :step])
        so_far = answers.cumsum(axis=1)[:, steps_left] * (steps_left >= 0)
        table[row] = (ends @ so_far).transpose(0, 2, 1)
    return sliding_window_view(table, _BANDS, axis=-1).transpose(0, 1, 3, 2, 4)
