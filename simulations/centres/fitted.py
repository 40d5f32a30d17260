"""A scenario that behaves as a site's own calls did.

Rates, patience and handling times are read from the calls. The agents are inferred from the waits.
"""

from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simulations.centres.staffing import PoolWaits, staffed
from simulations.scenario import Scenario, ScenarioError
from sites.records.calls import NO_AGENT, Calls, Floats, Ints, Mask
from sites.records.events import Outcome
from sites.records.layout import Layout

FIT_DAYS = 28
SERVICE_SECONDS = 180.0  # where neither the analyst nor the calls give a handling time
FEWEST_CALLS, _FEWEST_WAITING = 200, 30
_PERIOD_SECONDS, _DAY_PERIODS = 1800, 48
_LONGEST_PATIENCE_SECONDS = 36_000.0
_FEWEST_ENDS = 30  # for a handling time
_REGULAR_SHARE = 0.1  # of an agent's calls, from a queue that they serve regularly


class FittedCentre(NamedTuple):
    scenario: Scenario
    calls: Calls  # those that it rests on


def fit_scenario(
    calls: Calls, zone: tzinfo, ring_seconds: float = 2.0, service_seconds: float | None = None
) -> FittedCentre:
    """From the last `FIT_DAYS` days: a week from Monday, or a day if they span less than a week."""
    calls = calls[calls.outcome != Outcome.WAITING]
    calls = calls[calls.queued_at > calls.queued_at.max(initial=0) - FIT_DAYS * 86400]
    waits = _held_seconds(calls, ring_seconds)
    _check_enough(len(calls), int(np.count_nonzero(waits)))
    period, seconds = _periods(calls, zone)
    counts = np.zeros((len(seconds), len(calls.classes)))
    np.add.at(counts, (period, calls.rank), 1)
    ranks = (calls.rank == rank for rank in range(len(calls.classes)))
    scenario = Scenario(
        classes=calls.classes,
        rates_per_minute=(60 * counts / seconds[:, None]).round(4).tolist(),
        agents=1,
        mean_service_seconds=service_seconds or _handling_seconds(calls),
        mean_patience_seconds=[_patience_seconds(calls[its], waits[its]) for its in ranks],
        balk_probability=_balk_probability(calls, waits),
        period_minutes=_PERIOD_SECONDS // 60,
        days=len(seconds) // _DAY_PERIODS,
        warm_up_minutes=120,
        **_arrangement(calls.layout),
        **_callbacks(calls),
    )
    pools = [_pool_waits(calls, waits, period, len(seconds), its) for its in _pools(calls)]
    scenario = staffed(scenario, pools, partial(_held_seconds, ring_seconds=ring_seconds))
    return FittedCentre(_reported_as(calls, scenario), calls)


def _reported_as(calls: Calls, scenario: Scenario) -> Scenario:
    """So that a study's estimators know no more of the agents than the site's do."""
    if not scenario.groups or calls.agent is None:
        return scenario
    reports = "answers" if calls.ended_at is None else "states" if calls.agent_events else "ends"
    return replace(scenario, groups=[replace(one, reports=reports) for one in scenario.groups])


def _arrangement(layout: Layout) -> dict[str, Any]:
    """The queues and priorities, where they are not one queue with strict priorities."""
    values: dict[str, Any] = {}
    if len(layout.queue_names) > 1:
        values["queues"] = [name or "(unnamed)" for name in layout.queues]
    if any(len(layout.level_of(rank)) > 1 for rank in range(len(layout))):
        # A site's numbers mean nothing between its queues, so each queue counts from one.
        levels = ([layout.priorities[rank] for rank in ranks] for ranks in layout.queue_ranks)
        values["priorities"] = [sorted(set(its)).index(p) + 1 for its in levels for p in its]
    return values


def _handling_seconds(calls: Calls) -> float | list[float]:
    """The mean length of a conversation: of each queue, if there are several."""
    if calls.ended_at is None or np.isfinite(calls.ended_at).sum() < _FEWEST_ENDS:
        return SERVICE_SECONDS
    talked = np.isfinite(calls.ended_at)
    seconds = (calls.ended_at - calls.exited_at)[talked].clip(0.1, 86400)
    queue = np.array(calls.layout.queue_index)[calls.rank[talked]]
    by_rank = (seconds[queue == index] for index in calls.layout.queue_index)
    means = [round(float((s if len(s) >= _FEWEST_ENDS else seconds).mean()), 1) for s in by_rank]
    return means if len(calls.layout.queue_names) > 1 else means[0]


def _callbacks(calls: Calls) -> dict[str, Any]:
    """As if each class were offered one at the median hold of those who took it."""
    took, held_seconds = calls.took_callback, calls.held_until - calls.queued_at
    if not took.any():
        return {}
    after, probability = np.zeros((2, len(calls.classes)))
    for rank in np.unique(calls.rank[took]):
        own = calls.rank == rank
        after[rank] = min(np.median(held_seconds[own & took]), 86400)
        probability[rank] = took[own & (took | (held_seconds > after[rank]))].mean()
    return {
        "callback_after_seconds": after.round(1).tolist(),
        "callback_probability": probability.round(4).tolist(),
    }


def _pools(calls: Calls) -> list[Mask]:
    """The classes of each set of queues that share agents. Without agents' ids, no queues do."""
    queue_of_rank = np.array(calls.layout.queue_index)
    pool = np.arange(len(calls.layout.queue_names))
    if calls.agent is not None:
        answers, known = np.zeros((len(pool), len(calls.agents))), calls.agent != NO_AGENT
        np.add.at(answers, (queue_of_rank[calls.rank[known]], calls.agent[known]), 1)
        regular = answers > _REGULAR_SHARE * answers.sum(axis=0)
        # A queue joins another if most of its calls go to that one's regular agents.
        joins = answers @ regular.T > answers.sum(axis=1, keepdims=True) / 2
        for one, other in np.argwhere(joins):
            pool[pool == pool[one]] = pool[other]
    return [pool[queue_of_rank] == number for number in dict.fromkeys(pool.tolist())]


def _pool_waits(calls: Calls, waits: Floats, period: Ints, periods: int, ranks: Mask) -> PoolWaits:
    its = ranks[calls.rank]
    calls, waits, period = calls[its], waits[its], period[its]
    # A second more in all, so that a period in which nobody waited gets a finite staff.
    totals = np.bincount(period, waits, periods) + 1.0
    by_period = totals / np.maximum(np.bincount(period, minlength=periods), 1)
    mean = float(waits.mean()) if len(waits) else 0.0
    return PoolWaits(ranks, by_period, mean, _patience_seconds(calls, waits))


def _check_enough(calls: int, waiting: int) -> None:
    if calls < FEWEST_CALLS or waiting < _FEWEST_WAITING:
        raise ScenarioError(
            f"A fit needs {FEWEST_CALLS} calls, of which {_FEWEST_WAITING} had to wait. "
            f"The last {FIT_DAYS} days of history have {calls:,}, of which {waiting:,} waited."
        )


def _periods(calls: Calls, zone: tzinfo) -> tuple[Ints, Floats]:
    """Each call's half-hour of the local week or day, and the seconds of history in each."""
    # Every time zone's offset is a multiple of a quarter of an hour.
    quarter = (calls.queued_at // 900).astype(np.int64)
    local = [datetime.fromtimestamp(q * 900, zone) for q in range(quarter[0], quarter[-1] + 1)]
    days = 7 if (local[-1].date() - local[0].date()).days >= 6 else 1
    period = np.array(
        [at.weekday() % days * _DAY_PERIODS + at.hour * 2 + at.minute // 30 for at in local]
    )
    seconds = 900.0 * np.bincount(period, minlength=days * _DAY_PERIODS)
    return period[quarter - quarter[0]], np.maximum(seconds, _PERIOD_SECONDS)


def _patience_seconds(calls: Calls, waits: Floats) -> float:
    """The maximum-likelihood mean of an exponential patience, which answers censor."""
    abandoned = (calls.outcome != Outcome.ANSWERED) & (waits > 0) & ~calls.took_callback
    held_seconds = np.minimum(waits, calls.held_until - calls.queued_at)
    seconds = held_seconds.sum() / abandoned.sum() if abandoned.any() else np.inf
    return float(np.clip(np.round(seconds, 1), 0.1, _LONGEST_PATIENCE_SECONDS))


def _held_seconds(calls: Calls, ring_seconds: float) -> Floats:
    """Each call's wait, but zero for an answer within ring time."""
    waits = calls.wait_seconds
    return np.where((calls.outcome != Outcome.ANSWERED) | (waits > ring_seconds), waits, 0.0)


def _balk_probability(calls: Calls, waits: Floats) -> float:
    """All classes find the agents busy as often, but ring time hides it least in the lowest."""
    balked = (calls.outcome != Outcome.ANSWERED) & (waits == 0)
    busy = balked | (waits > 0)
    lowest = {calls.layout.queues[rank]: rank for rank in np.unique(calls.rank)}
    share_busy = max(busy.mean(), busy[np.isin(calls.rank, list(lowest.values()))].mean())
    return round(min(float(balked.mean() / share_busy), 0.99), 4)
