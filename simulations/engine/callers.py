"""Draws all that is random about each caller, for the loop that tells agents apart."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from simulations.engine.agent_loop import CALL, Records
from simulations.scenario import Scenario, ScenarioError
from sites.records.calls import NO_AGENT, Floats, Ints
from sites.records.events import Outcome

_RING_SHAPE = 4.0  # of a gamma distribution: hardly anyone picks up at once


class Arrivals(NamedTuple):
    """First tries, in any order. Times are seconds from the end of the warm-up."""

    queued_at: Floats
    rank: Ints
    patience_seconds: Floats | None = None  # None: as the scenario says
    wrap_up_factor: Floats | None = None  # times the group's mean. None: exponential


class Callers(NamedTuple):
    calls: Records  # first tries in order of arrival, then the retrials that may follow
    first_tries: int
    callback_seconds: Floats  # after which each takes a callback; infinite for never
    # Rows whose callback goes first. Each leaves its line, and one of the last rows stands in.
    moved: Ints | None = None


def poisson_arrivals(scenario: Scenario, random: Generator) -> Arrivals:
    counts = random.poisson(scenario.period_rates() * scenario.period_minutes)
    period, rank = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    periods = period - scenario.warm_up_periods + random.random(len(period))
    return Arrivals(periods * scenario.period_seconds, rank)


def draw_callers(scenario: Scenario, arrivals: Arrivals, random: Generator) -> Callers:
    if (arrivals.queued_at >= scenario.periods * scenario.period_seconds).any():
        raise ScenarioError("A call arrives after the scenario's last period. Raise days.")
    first_tries = len(arrivals.rank)
    caller, retry_row = _tries(np.argsort(arrivals.queued_at), scenario.retry_probability, random)
    calls, rank = np.zeros(len(caller), CALL), arrivals.rank[caller]
    calls["rank"], calls["retry_row"] = rank, retry_row
    calls["queued_at"] = calls["picked_at"] = inf
    calls["queued_at"][:first_tries] = arrivals.queued_at[caller[:first_tries]]
    calls["behind"], calls["agent"] = -1, NO_AGENT
    _draw_durations(calls, scenario, random)
    if arrivals.wrap_up_factor is not None:
        calls["wrap_up_factor"] = arrivals.wrap_up_factor[caller]
    means = scenario.per_class("mean_patience_seconds", inf)[rank]
    patience = means * _factors(scenario.per_class("patience_cv", np.nan)[rank], random)
    if arrivals.patience_seconds is not None:
        patience = arrivals.patience_seconds[caller]
    callers = Callers(calls, first_tries, _draw_exits(calls, patience, scenario, random))
    calls["unreachable_seconds"] = inf
    if scenario.callback_pick_up_probability is not None:
        chances = scenario.per_class("callback_pick_up_probability")[rank]
        misses = random.random(len(rank)) >= chances
        calls["unreachable_seconds"][misses] = callers.callback_seconds[misses]
    return _with_stand_ins(callers) if scenario.callbacks_go_first else callers


def _with_stand_ins(callers: Callers) -> Callers:
    """To the loop, such a caller hangs up and at once tries again, in a line of callbacks."""
    calls, seconds = callers.calls, callers.callback_seconds
    moved = np.flatnonzero(np.isfinite(seconds) & ~calls["balks"])
    stand_ins = calls[moved]
    stand_ins["queued_at"], stand_ins["retry_row"] = inf, -1
    stand_ins["unreachable_seconds"][np.isfinite(stand_ins["unreachable_seconds"])] = -1.0
    calls["limit_seconds"][moved], calls["retry_seconds"][moved] = seconds[moved], 0.0
    calls["outcome_at_limit"][moved] = Outcome.ABANDONED
    calls["retry_row"][moved] = len(calls) + np.arange(len(moved))
    return callers._replace(calls=np.concatenate([calls, stand_ins]), moved=moved)


def _tries(first: Ints, retry_probability: float, random: Generator) -> tuple[Ints, Ints]:
    """For each try that may be made: whose it is, and the row of the next, or -1."""
    callers, next_rows, rows = [first], [], len(first)
    while True:
        retries = random.random(len(callers[-1])) < retry_probability
        next_rows.append(np.where(retries, rows + retries.cumsum() - 1, -1))
        if not retries.any():
            return np.concatenate(callers), np.concatenate(next_rows)
        callers.append(callers[-1][retries])
        rows += len(callers[-1])


def _draw_durations(calls: Records, scenario: Scenario, random: Generator) -> None:
    rank, count = calls["rank"], len(calls)
    talk_factors = _factors(scenario.per_class("service_cv", np.nan)[rank], random)
    calls["talk_seconds"] = scenario.per_class("mean_service_seconds")[rank] * talk_factors
    ring_factors = random.gamma(_RING_SHAPE, 1 / _RING_SHAPE, count)
    calls["ring_seconds"] = scenario.per_class("mean_ring_seconds")[rank] * ring_factors
    calls["wrap_up_factor"] = random.standard_exponential(count)
    calls["retry_seconds"] = random.exponential(scenario.mean_retry_seconds, count)


def _draw_exits(calls: Records, patience: Floats, scenario: Scenario, random: Generator) -> Floats:
    """Settles how each caller would stop holding. Returns when they would take a callback."""
    rank = calls["rank"]
    timeout = scenario.per_class("timeout_seconds", inf)[rank]
    limit = np.minimum(patience, timeout)
    offered_after = scenario.per_class("callback_after_seconds")[rank]
    accepts = random.random(len(rank)) < scenario.per_class("callback_probability")[rank]
    accepts &= offered_after < limit
    calls["balks"] = random.random(len(rank)) < scenario.balk_probability
    calls["limit_seconds"] = np.where(accepts, inf, limit)
    calls["outcome_at_limit"] = np.where(timeout < patience, Outcome.LEFT, Outcome.ABANDONED)
    return np.where(accepts, offered_after, inf)


def _factors(cv: Floats, random: Generator) -> Floats:
    """With a mean of one: lognormal with this deviation, or exponential where it is NaN."""
    variance = np.log1p(cv**2)
    lognormal = np.exp(np.sqrt(variance) * random.standard_normal(len(cv)) - variance / 2)
    return np.where(np.isnan(cv), random.standard_exponential(len(cv)), lognormal)
