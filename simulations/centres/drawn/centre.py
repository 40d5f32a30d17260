"""Draws a centre's queues, callers and staff, and simulates a few hours of it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from simulations.centres.drawn.chance import drift, log_uniform, spell
from simulations.centres.drawn.staff import draw_groups
from simulations.engine.callers import Arrivals
from simulations.scenario import Scenario
from simulations.simulator import Run, replicate
from sites.records.calls import Floats, Ints

_CALLS = 1200  # that a run aims at
# Calls go on arriving this long after the feed ends, since they may be served first.
AFTER_MINUTES = 30


class _Classes(NamedTuple):
    """By rank."""

    queue: Ints
    priority: Ints
    share: Floats  # of the calls
    service_seconds: Floats


def draw_run(random: Generator, is_large: bool = False) -> Run:
    """A large one has dozens of agents or more, and several queues."""
    clockwork = not is_large and random.random() < 0.12  # even arrivals, and calls of even length
    service_seconds = _service_seconds(random, clockwork)
    load = log_uniform(random, 2, 80) if random.random() < 0.7 else log_uniform(random, 0.05, 400)
    load = min(log_uniform(random, 25, 200) if is_large else load, 2.0 * service_seconds)
    calls = _CALLS * (1 + is_large)
    minutes = int(np.clip(calls * service_seconds / load / 60, 80, 480)) + AFTER_MINUTES
    classes = _classes(random, service_seconds, is_large)
    wander = drift(random, minutes, random.uniform(0, 0.1 if clockwork else 0.5), 180)
    per_minute = load * 60 / (classes.share @ classes.service_seconds)
    planned = np.outer(wander * per_minute, classes.share)
    loads = (planned * classes.service_seconds / 60) @ np.eye(classes.queue[-1] + 1)[classes.queue]
    opens = int(random.integers(2, 25)) if random.random() < 0.12 else 0
    scenario = Scenario(
        classes=[f"c{rank}" for rank in range(len(classes.queue))],
        queues=[f"q{queue}" for queue in classes.queue],
        priorities=classes.priority.tolist(),
        rates_per_minute=planned[0].tolist(),
        groups=draw_groups(random, loads, service_seconds, opens, steady=clockwork),
        mean_service_seconds=classes.service_seconds.tolist(),
        service_cv=random.uniform(0.02, 0.4) if clockwork else random.uniform(0.5, 1.3),
        period_minutes=1,
        days=minutes / 1440,
        **_habits(random),
    )
    offered = _surprises(random, planned)
    offered[:opens] *= random.uniform(0.2, 1)
    arrivals = draw_arrivals(random, offered, clockwork, batches=1.0 if clockwork else 0.3)
    if random.random() < 0.12:
        patience = draw_patience(random, len(arrivals.rank), spread=random.uniform(0.2, 1))
        arrivals = arrivals._replace(patience_seconds=patience)
    return replicate(scenario, int(random.integers(2**32)), arrivals)


def draw_textbook_run(random: Generator) -> Run:
    """The paper's kind of centre: large, steady and always busy. Erlang is right there."""
    agents, service_seconds = int(log_uniform(random, 15, 400)), log_uniform(random, 40, 400)
    per_minute = agents * 60 / service_seconds * random.uniform(0.98, 1.15)
    shares = random.dirichlet(np.full(random.choice([1, 1, 2, 3]), 4.0))
    scenario = Scenario(
        classes=[f"c{rank}" for rank in range(len(shares))],
        rates_per_minute=(per_minute * shares).tolist(),
        agents=agents,
        mean_service_seconds=service_seconds,
        mean_patience_seconds=log_uniform(random, 300, 6000),
        period_minutes=1,
        days=(150 + AFTER_MINUTES) / 1440,
    )
    offered = np.tile(per_minute * shares, (150 + AFTER_MINUTES, 1))
    arrivals = draw_arrivals(random, offered, evenly=False, batches=0)
    return replicate(scenario, int(random.integers(2**32)), arrivals)


def _service_seconds(random: Generator, clockwork: bool) -> float:
    if clockwork:
        return log_uniform(random, 5, 400)
    return float(np.clip(random.lognormal(np.log(220), 0.6), 30, 1200))


def _classes(random: Generator, service_seconds: float, is_large: bool) -> _Classes:
    queues = 1 if random.random() < 0.5 else int(random.choice([2, 2, 3, 3, 4, 6, 8]))
    queues += int(random.integers(1, 6)) if is_large else 0
    odds = [0.35, 0.35, 0.22, 0.08] if queues == 1 else [0.75, 0.2, 0.05, 0.0]
    sizes = random.choice([1, 2, 3, 4], queues, p=odds)
    queue = np.repeat(np.arange(queues), sizes)
    priority = np.concatenate([np.cumsum(random.random(size) < 0.9) for size in sizes])
    priority -= priority[sizes.cumsum() - sizes][queue]
    if random.random() < 0.2:
        priority += random.integers(3, size=queues)[queue]
    within = random.gamma(3.0, size=len(queue))
    share = (random.dirichlet(np.ones(queues)) + 0.005)[queue] * within
    share /= np.bincount(queue, within)[queue]
    lengths = service_seconds * random.lognormal(0, random.uniform(0, 0.4), queues)[queue]
    return _Classes(queue, priority, share / share.sum(), lengths)


def _habits(random: Generator) -> dict[str, Any]:
    """Of the callers and the phone system."""
    habits: dict[str, Any] = {
        "mean_patience_seconds": log_uniform(random, 100, 2000 if random.random() < 0.85 else 1e5),
        "balk_probability": float(random.choice([0, 0, 0.03, 0.1])),
    }
    if random.random() < 0.55:
        habits["head_start_seconds"] = log_uniform(random, 20, 300) * (random.random() < 0.75)
    if random.random() < 0.4:
        habits["patience_cv"] = log_uniform(random, 0.2, 3)
    if random.random() < 0.6:
        slow = random.random() < 0.35
        habits["mean_ring_seconds"] = log_uniform(random, *((3, 20) if slow else (0.3, 2)))
    if random.random() < 0.12:
        habits["timeout_seconds"] = log_uniform(random, 30, 600)
    if random.random() < 0.08:
        habits["callback_probability"] = random.uniform(0.1, 0.9)
        habits["callback_after_seconds"] = log_uniform(random, 10, 120)
    return habits


def _surprises(random: Generator, planned: Floats) -> Floats:
    """The calls a minute that come, by minute and class: with floods and lulls."""
    minutes, ranks = planned.shape
    offered = planned * drift(random, minutes, random.uniform(0, 0.2), 20)[:, None]
    if random.random() < 0.2:
        offered *= spell(random, minutes, log_uniform(random, 1.3, 4), 12)[:, None]
    if random.random() < 0.2:
        flood = spell(random, minutes, 2.0, 20) - 1.0
        offered[:, random.integers(ranks) // 2] += flood * planned.sum(1) * random.uniform(0.3, 1.2)
    if random.random() < 0.15:
        offered *= spell(random, minutes, random.uniform(0, 0.2), 10)[:, None]
    return offered


def draw_patience(random: Generator, count: int, spread: float) -> Floats:
    """Some callers give up after much the same time, and the others hold on."""
    seconds = log_uniform(random, 30, 600) * random.lognormal(0, spread, count)
    return np.where(random.random(count) < random.uniform(-0.8, 1.3), seconds, 1e5)


def draw_arrivals(random: Generator, per_minute: Floats, evenly: bool, batches: float) -> Arrivals:
    """`per_minute` is by minute and class. `batches` is the mean number of sudden crowds."""
    seconds, times = 60.0 * np.arange(len(per_minute) + 1), []
    for rates in per_minute.T:
        due = np.concatenate(([0.0], rates.cumsum()))
        scattered = random.uniform(0, due[-1], random.poisson(due[-1]) + 1)
        counts = np.arange(random.random(), due[-1]) if evenly else scattered
        times.append(np.interp(counts, due, seconds))
    for _ in range(random.poisson(batches)):
        rank, size = random.integers(len(times), size=2).min(), int(log_uniform(random, 3, 40))
        batch = random.uniform(0, seconds[-1] - 60) + random.uniform(
            0, log_uniform(random, 0.1, 60), size
        )
        times[rank] = np.concatenate((times[rank], batch))
    ranks = np.repeat(np.arange(len(times)), [len(each) for each in times])
    return Arrivals(np.concatenate(times), ranks)
