"""The figure that a new caller hears, against the true wait, on simulated centres in trouble.

Each centre is frozen after three hours and played on many times. Every future keeps all that has
happened, and draws anew what has not: the rest of each conversation, each waiting caller's
patience, and the calls to come. The true figure is the 0.8-fractile of what one more caller waits.

A fitted site has first learned from a week of the same centre's ordinary days.
"""

import argparse
import math
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, date
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from announcements.answering.decision import Ask, Forecaster, Outlook, hear
from announcements.estimators.archive import Archive, queued_between
from announcements.estimators.table import PREFERRED
from simulations.agent_groups import REPORTS, AgentGroup
from simulations.centres.drawn.chance import log_uniform
from simulations.engine.agents import serve
from simulations.engine.callers import Arrivals, Callers, draw_callers, poisson_arrivals
from simulations.scenario import Scenario
from sites.records.agents import AgentEvent
from sites.records.calls import Calls, Floats, Ints
from sites.state.moment import QueueRules
from sites.state.replay import Timeline

KINDS = ("ordinary", "crowd", "walkout", "help", "wrap-up", "dead phone", "low class", "swamped")
GAMMA, NOW, FUTURES = 0.8, 3 * 3600.0, 120
_MINUTES, _FITTED_DAYS = 240, 7
_GRACE_SECONDS = 15.0  # so that short waits do not decide a ratio
_LOADS = {"crowd": (0.3, 0.75), "help": (1.1, 1.6), "swamped": (1.6, 2.8), "low class": (0.8, 1.1)}
_MOST_AGENTS = {"wrap-up": 8, "dead phone": 8, "swamped": 12}


class Case(NamedTuple):
    usual: Scenario  # the centre on an ordinary day
    calls: Calls  # up to `NOW`
    waits: Floats  # of a caller of the lowest class who comes then, in each future


def draw_case(kind: str, reports: str, random: Generator) -> Case:
    agents = round(log_uniform(random, 3 if kind == "walkout" else 1, _MOST_AGENTS.get(kind, 60)))
    talk_seconds = log_uniform(random, 80, 800)
    gap_seconds = talk_seconds * random.uniform(0.15, 0.6) * (kind == "wrap-up")
    capacity = 60 * agents / (talk_seconds + gap_seconds)
    shares = np.array(
        [share := random.uniform(0.15, 0.55), 1 - share] if kind == "low class" else [1]
    )
    group = AgentGroup(agents=agents, mean_wrap_up_seconds=gap_seconds, reports=reports)
    usual = Scenario(
        classes=["A", "B"][: len(shares)],
        rates_per_minute=(0.75 * capacity * shares).tolist(),
        groups=[group],
        mean_service_seconds=talk_seconds,
        service_cv=random.uniform(0.4, 1.4),
        mean_patience_seconds=log_uniform(random, 300, 4000) * (12 if kind == "swamped" else 1),
        mean_ring_seconds=1.0,
        period_minutes=1,
        days=_MINUTES / 1440,
    )
    load, changed = (
        random.uniform(*_LOADS.get(kind, (0.7, 1.15))),
        int(NOW / 60 - random.integers(1, 5)),
    )
    today = replace(usual, rates_per_minute=(load * capacity * shares).tolist())
    staff = np.full((_MINUTES, 1), agents)
    if kind in ("walkout", "help"):
        factor = random.uniform(0.2, 0.6) if kind == "walkout" else random.uniform(1.4, 2.2)
        staff[changed:] = math.ceil(agents * factor)
    crowd = random.uniform(
        60 * changed, NOW, int((agents + 3) * random.uniform(1, 4)) * (kind == "crowd")
    )
    callers = _callers(today, np.append(crowd, NOW), random)
    calls, _ = serve(today, staff, _copy(callers), random)
    # Agents say that they go as they are called away, and then finish their calls.
    leaving = (
        e._replace(at=60.0 * changed) if e.state == "offline" else e for e in calls.agent_events
    )
    calls = replace(calls, agent_events=tuple(leaving))
    if kind == "dead phone" and reports == "states":
        repeats = tuple(AgentEvent("dead", "ready", at) for at in np.arange(0, NOW, 240).tolist())
        calls = replace(calls, agent_events=calls.agent_events + repeats)
    futures = [_future(today, staff, callers, calls, random) for _ in range(FUTURES)]
    return Case(usual, calls[calls.queued_at < NOW], np.array(futures))


def _callers(scenario: Scenario, more_at: Floats, random: Generator) -> Callers:
    """With further callers of the lowest class. Every wrap-up is as long as the others."""
    queued_at, rank, *_ = poisson_arrivals(scenario, random)
    rank = np.append(rank, np.full(len(more_at), len(scenario.classes) - 1))
    arrivals = Arrivals(np.append(queued_at, more_at), rank, wrap_up_factor=np.ones(len(rank)))
    return draw_callers(scenario, arrivals, random)


def _copy(callers: Callers) -> Callers:
    return callers._replace(calls=callers.calls.copy())


def _future(
    scenario: Scenario, staff: Ints, callers: Callers, calls: Calls, random: Generator
) -> float:
    """The wait of the caller who comes at `NOW`. Rows of `callers` and `calls` are the same."""
    past = int(calls.queued_at.searchsorted(NOW))
    rows, exited_at = callers.calls[:past].copy(), calls.exited_at[:past]
    is_open = exited_at + rows["talk_seconds"] * (calls.outcome[:past] == 1) > NOW
    sigma = math.sqrt(math.log1p(scenario.per_class("service_cv")[0] ** 2))
    median = scenario.per_class("mean_service_seconds")[0] * math.exp(-(sigma**2) / 2)
    lasted = ndtr(np.log(np.maximum(NOW - exited_at[is_open], 1e-9) / median) / sigma)
    rows["talk_seconds"][is_open] = median * np.exp(sigma * ndtri(random.uniform(lasted, 1)))
    holds = exited_at > NOW
    patience = random.exponential(scenario.per_class("mean_patience_seconds")[0], holds.sum())
    rows["limit_seconds"][holds] = NOW - rows["queued_at"][holds] + patience
    later = _callers(scenario, np.array([NOW]), random).calls
    is_higher = later["rank"] < len(scenario.classes) - 1
    later = later[(later["queued_at"] == NOW) | ((later["queued_at"] > NOW) & is_higher)]
    rows = np.concatenate((rows, later), dtype=rows.dtype)
    unreported = replace(scenario.groups[0], reports="nothing")  # type: ignore[index]
    again = Callers(rows, len(rows), np.full(len(rows), np.inf))
    _, answered_at = serve(replace(scenario, groups=[unreported]), staff, again, random)
    return float(answered_at[past] - NOW)


def fitted(usual: Scenario, random: Generator) -> Forecaster:
    """On four hours of each day."""
    days, staff = [], np.full((_MINUTES, 1), usual.groups[0].agents)  # type: ignore[index]
    for start in 86400.0 * np.arange(_FITTED_DAYS):
        day, _ = serve(usual, staff, _callers(usual, np.zeros(0), random), random)
        times = {
            n: at + start
            for n in ("queued_at", "exited_at", "ended_at")
            if (at := getattr(day, n)) is not None
        }
        events = tuple(event._replace(at=event.at + start) for event in day.agent_events)
        days.append(replace(day, agent_events=events, **times))
    archive = Archive(partial(queued_between, Calls.joined(days)), QueueRules(), UTC)
    fit = PREFERRED.fit(archive, date(1970, 1, 1 + _FITTED_DAYS))
    return Forecaster(PREFERRED, fit and fit.learned)


def told_seconds(calls: Calls, forecaster: Forecaster) -> float:
    """Zero for no figure."""
    moment = Timeline(calls, QueueRules()).at(len(calls.classes) - 1, np.array([NOW]))
    return float(np.nan_to_num(hear(Outlook(moment, forecaster), Ask(GAMMA)).estimate_seconds[0]))


def judged(told: float, waits: Floats) -> tuple[float, bool]:
    """The cost over that of the true figure, and whether the figure is wrong by a factor of two."""
    truth = float(np.quantile(waits, GAMMA))

    def cost(seconds: float) -> float:
        late = waits - seconds
        return _GRACE_SECONDS + np.maximum(late * GAMMA / (1 - GAMMA), -late).mean()

    is_near = truth / 2 - _GRACE_SECONDS <= told <= 2 * truth + _GRACE_SECONDS
    return cost(told) / cost(truth), not is_near


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", type=int, default=12, help="cases of each kind")
    parser.add_argument("--reports", choices=REPORTS, default="states", help="of the agents")
    options, found = parser.parse_args(), defaultdict(list)
    random = np.random.default_rng(options.seed)
    for kind in KINDS * options.each:
        case = draw_case(kind, options.reports, random)
        while case.waits.max() < _GRACE_SECONDS and random.random() < 0.8:  # most callers must wait
            case = draw_case(kind, options.reports, random)
        sites = Forecaster(PREFERRED), fitted(case.usual, random)
        row = [judged(told_seconds(case.calls, site), case.waits) for site in sites]
        found[kind].append(row)
    print("Cost over the true figure's, and figures wrong by a factor of two")
    found["all"] = [row for rows in found.values() for row in rows]
    for kind, rows in found.items():
        new, old = (f"{cost:.2f}, {gross:.0%}" for cost, gross in np.mean(rows, axis=0))
        print(f"  {kind:11} new site {new:11} fitted site {old}")


if __name__ == "__main__":
    main()
