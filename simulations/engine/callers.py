"""Draws all that is random about each caller, for the loop that tells agents apart."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from simulations.engine.agent_loop import CALL, Records
from simulations.scenario import Scenario, ScenarioError
from sites.records.calls import NO_AGENT, Floats, Ints
from sites.records.events import Outcome

_RING_SHAPE = 4.0  # of a gamma distribution: hardly anyone picks up at once
_ROWS_AT_ONCE = 4096
_LEFT, _ABANDONED = np.int8(Outcome.LEFT), np.int8(Outcome.ABANDONED)

_Columns = dict[str, Any]  # of `CALL`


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
    rank, queued_at = arrivals.rank[caller], arrivals.queued_at[caller]
    queued_at[first_tries:] = inf
    columns = {"rank": rank, "queued_at": queued_at, "retry_row": retry_row}
    columns |= _draw_durations(rank, scenario, random)
    if arrivals.wrap_up_factor is not None:
        columns["wrap_up_factor"] = arrivals.wrap_up_factor[caller]
    patience = _factors(_each(scenario, "patience_cv", rank, np.nan), len(rank), random)
    patience *= _each(scenario, "mean_patience_seconds", rank, inf)
    if arrivals.patience_seconds is not None:
        patience = arrivals.patience_seconds[caller]
    exits, callback_seconds = _draw_exits(rank, patience, scenario, random)
    if scenario.callback_pick_up_probability is not None:
        misses = random.random(len(rank)) >= _each(scenario, "callback_pick_up_probability", rank)
        columns["unreachable_seconds"] = np.where(misses, callback_seconds, inf)
    callers = Callers(_records(columns | exits), first_tries, callback_seconds)
    return _with_stand_ins(callers) if scenario.callbacks_go_first else callers


def _records(columns: _Columns) -> Records:
    """A few rows at a time, which stay in the processor's cache while each column is written."""
    blank = np.zeros(_ROWS_AT_ONCE, CALL)
    blank["picked_at"] = blank["unreachable_seconds"] = inf
    blank["behind"], blank["agent"] = -1, NO_AGENT
    calls = np.empty(len(columns["rank"]), CALL)
    for start in range(0, len(calls), _ROWS_AT_ONCE):
        part = calls[start : start + _ROWS_AT_ONCE]
        part.view(np.uint8)[:] = blank[: len(part)].view(np.uint8)
        for name, column in columns.items():
            part[name] = column[start : start + _ROWS_AT_ONCE]
    return calls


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


def _draw_durations(rank: Ints, scenario: Scenario, random: Generator) -> _Columns:
    count = len(rank)
    talk_seconds = _factors(_each(scenario, "service_cv", rank, np.nan), count, random)
    talk_seconds *= _each(scenario, "mean_service_seconds", rank)
    ring_seconds = random.gamma(_RING_SHAPE, 1 / _RING_SHAPE, count)
    ring_seconds *= _each(scenario, "mean_ring_seconds", rank)
    return {
        "talk_seconds": talk_seconds,
        "ring_seconds": ring_seconds,
        "wrap_up_factor": random.standard_exponential(count),
        "retry_seconds": random.exponential(scenario.mean_retry_seconds, count),
    }


def _draw_exits(
    rank: Ints, patience: Floats, scenario: Scenario, random: Generator
) -> tuple[_Columns, Floats]:
    """How each caller would stop holding, and when they would take a callback."""
    timeout = _each(scenario, "timeout_seconds", rank, inf)
    limit = np.minimum(patience, timeout)
    offered_after = _each(scenario, "callback_after_seconds", rank)
    accepts = random.random(len(rank)) < _each(scenario, "callback_probability", rank)
    accepts &= offered_after < limit
    limit[accepts] = inf
    columns = {
        "balks": random.random(len(rank)) < scenario.balk_probability,
        "limit_seconds": limit,
        "outcome_at_limit": np.where(timeout < patience, _LEFT, _ABANDONED),
    }
    return columns, np.where(accepts, offered_after, inf)


def _each(scenario: Scenario, name: str, rank: Ints, absent: float = 0.0) -> Floats:
    """A field's value for each caller, or just one where all classes are alike."""
    values = scenario.per_class(name, absent)
    return values[:1] if len(np.unique(values)) == 1 else values[rank]


def _factors(cv: Floats, count: int, random: Generator) -> Floats:
    """With a mean of one: lognormal with this deviation, or exponential where it is NaN."""
    normal, exponential = random.standard_normal(count), random.standard_exponential(count)
    if np.isnan(cv).all():
        return exponential
    variance = np.log1p(cv**2)
    return np.where(np.isnan(cv), exponential, np.exp(np.sqrt(variance) * normal - variance / 2))
