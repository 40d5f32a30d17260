"""Traffic as a dialler or somebody's test script makes it: even, until something suddenly changes.

It is simulated as one agent at a fixed pace, on a clock that runs as fast as calls are answered.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simulations.centres.drawn.centre import AFTER_MINUTES, draw_arrivals, draw_patience
from simulations.centres.drawn.chance import log_uniform, spell
from simulations.engine.callers import Arrivals
from simulations.scenario import Scenario
from simulations.simulator import Run, replicate
from sites.records.calls import Calls, Floats
from sites.records.events import Outcome

_MINUTES = 90 + AFTER_MINUTES
_FAR_SECONDS = 1e7


def draw_scripted_run(random: Generator) -> Run:
    per_minute = log_uniform(random, 0.4, 15 if random.random() < 0.85 else 150)
    class_count = int(random.choice([1, 1, 2, 2, 3]))
    answers = per_minute * _speeds(random)
    offered = per_minute * _demand(random, class_count)
    queued_at, rank, *_ = draw_arrivals(random, offered, evenly=True, batches=1.5)
    backlog = int(log_uniform(random, 1, 10 + 10 * per_minute)) * (random.random() < 0.75)
    queued_at = np.append(queued_at, random.uniform(0, 120, backlog))
    rank = np.append(rank, np.full(backlog, class_count - 1))
    patience = draw_patience(random, len(rank), spread=random.uniform(0, 0.3))
    # After the end, calls are answered at the usual pace.
    seconds = np.append(60.0 * np.arange(_MINUTES + 1), _FAR_SECONDS)
    due = np.cumsum([0, *answers, per_minute * (_FAR_SECONDS / 60 - _MINUTES)])
    service_seconds = min(seconds[_MINUTES] / due[_MINUTES], 3600.0)
    clock = due * service_seconds
    came, gone = (np.interp(at, seconds, clock) for at in (queued_at, queued_at + patience))
    scenario = _scenario(random, class_count, service_seconds)
    run = replicate(scenario, int(random.integers(2**32)), Arrivals(came, rank, gone - came))
    lag_seconds = log_uniform(random, 0.5, 25) * (random.random() < 0.4)
    run = _on_real_clock(run, clock, seconds, lag_seconds)
    return _with_own_team(run, random) if class_count > 1 and random.random() < 0.25 else run


def _speeds(random: Generator) -> Floats:
    factors = np.ones(_MINUTES)
    for odds, factor in ((0.6, random.uniform(0.12, 0.6)), (0.15, random.uniform(1.5, 4))):
        if random.random() < odds:
            factors *= spell(random, _MINUTES, factor, 45)
    if random.random() < 0.35:
        factors *= spell(random, _MINUTES, 1e-4, 20)
    if random.random() < 0.15:
        factors[: random.integers(2, 25)] = 1e-4  # before opening
    return factors


def _demand(random: Generator, class_count: int) -> Floats:
    """By minute and class, as a share of the usual rate of answers."""
    shares = random.dirichlet(np.ones(class_count))
    if random.random() < 0.4:
        shares = np.eye(class_count)[-1]
    loads = [1.0, log_uniform(random, 0.05, 0.9), random.uniform(1.1, 4)]
    demand = np.tile(shares * random.choice(loads, p=[0.55, 0.3, 0.15]), (_MINUTES, 1))
    if random.random() < 0.3:
        demand[:, 0] += (spell(random, _MINUTES, 2.0, 45) - 1.0) * random.uniform(0.5, 1.3)
    if random.random() < 0.3:
        demand *= spell(random, _MINUTES, 0.0, 12)[:, None]
    return demand


def _scenario(random: Generator, class_count: int, service_seconds: float) -> Scenario:
    return Scenario(
        classes=[f"c{rank}" for rank in range(class_count)],
        rates_per_minute=[1.0] * class_count,
        agents=1,
        mean_service_seconds=service_seconds,
        service_cv=log_uniform(random, 0.002, 0.4),
        period_minutes=1,
        days=_MINUTES / 1440,
    )


def _with_own_team(run: Run, random: Generator) -> Run:
    """From some time on, other agents answer a further stream of one class's calls at once."""
    calls, end = run.calls, 60.0 * _MINUTES
    assert run.would_answer_at is not None
    at = np.arange(max(random.uniform(-0.5, 0.7) * end, 0), end, log_uniform(random, 3, 120))
    rank = np.full(len(at), random.integers(len(calls.classes) - 1))
    others = run.scenario.calls(rank, at, at, np.full(len(at), Outcome.ANSWERED))
    order = np.argsort(np.append(calls.queued_at, at), kind="stable")
    would_answer_at = np.append(run.would_answer_at, at)[order]
    return replace(run, calls=Calls.joined([calls, others]), would_answer_at=would_answer_at)


def _on_real_clock(run: Run, clock: Floats, seconds: Floats, lag_seconds: float) -> Run:
    """Every answer also takes `lag_seconds` of ringing."""
    calls = run.calls
    assert run.would_answer_at is not None
    queued_at, exited_at, would_answer_at = (
        np.interp(at, clock, seconds)
        for at in (calls.queued_at, calls.exited_at, run.would_answer_at)
    )
    exited_at += lag_seconds * (calls.outcome == Outcome.ANSWERED)
    calls = replace(calls, queued_at=queued_at, exited_at=exited_at)
    return replace(run, calls=calls, would_answer_at=would_answer_at + lag_seconds)
