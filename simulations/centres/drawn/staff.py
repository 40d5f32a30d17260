"""Draws who serves which queue, how many are at work in each minute, and what is told of them."""

from typing import Any

import numpy as np
from numpy.random import Generator

from simulations.agent_groups import REPORTS, AgentGroup
from simulations.centres.drawn.chance import drift, log_uniform, spell, steps
from sites.records.calls import Floats

_REPORT_ODDS = (0.41, 0.05, 0.32, 0.22)
_SMALL_LOAD = 12.0  # agents


def draw_groups(
    random: Generator, loads: Floats, service_seconds: float, opens: int, steady: bool
) -> list[AgentGroup]:
    """`loads` are the agents that talking needs, by minute and queue. None works before `opens`."""
    shares, skills = _skills(random, loads.shape[1])
    has_desk_work = loads.sum(axis=1).mean() < _SMALL_LOAD and random.random() < 0.5
    habits, slowdown = _habits(random, service_seconds, steady, has_desk_work)
    margin, spare = random.normal(0.35, 0.5), _spare_share(random)
    everyone = _upsets(random, len(loads))
    if steady:
        margin, everyone = min(margin, 0.0), everyone * _upsets(random, len(loads))
    everyone[:opens] = 0
    reports, groups = str(random.choice(REPORTS, p=_REPORT_ODDS)), []
    if steady and random.random() < 0.8:
        reports = "states"
    # Groups that help each other share their margin.
    pooled = len(skills) if sum(map(len, skills)) > loads.shape[1] else 1
    for load, its_skills in zip(shares @ loads.T * slowdown, skills, strict=True):
        needed = load * (1 + spare) + (margin + random.normal(0, 0.2)) * np.sqrt(load / pooled)
        agents = np.maximum(np.rint(_rostered(random, needed, steady)), 1) * everyone
        if len(skills) > 1 and random.random() < 0.15:
            agents *= _upsets(random, len(loads))
        agents[-1] = max(agents[-1], 1)
        told = reports if random.random() < 0.93 else str(random.choice(REPORTS))
        on_shift = np.ceil(agents - 0.3).astype(int).tolist()
        groups.append(AgentGroup(agents=on_shift, skills=its_skills, reports=told, **habits))
    return groups


def _skills(random: Generator, queues: int) -> tuple[Floats, list[dict[str, int]]]:
    """The share of each queue's load that each group is there for, and the groups' preferences."""
    teams = 1 if random.random() < 0.4 else int(random.integers(1, min(queues, 4) + 1))
    if queues == 1 and random.random() < 0.1:
        return np.array([[0.6], [0.4]]), [{"q0": 0}, {"q0": 0}]
    own = random.permutation(queues) % teams == np.arange(teams)[:, None]
    helps = random.random(own.shape) < random.choice([0, 0.6, 1])
    second = int(random.random() < 0.4)
    skills = [
        {f"q{queue}": 0 if first[queue] else second for queue in np.flatnonzero(first | also)}
        for first, also in zip(own, helps, strict=True)
    ]
    if teams == 1 or random.random() < 0.6:
        return own * 1.0, skills
    shared = random.uniform(0.2, 0.7)
    shares = np.vstack((own * (1 - shared), np.full(queues, shared)))
    return shares, [*skills, {f"q{queue}": 0 for queue in range(queues)}]


def _habits(
    random: Generator, service_seconds: float, steady: bool, has_desk_work: bool
) -> tuple[dict[str, Any], float]:
    """With the factor by which they raise the load. Desk work is many short breaks."""
    habits: dict[str, Any] = {}
    slowdown = 1.0
    if random.random() < 0.3:
        habits["overflow_after_seconds"] = log_uniform(random, 10, 180)
    if not steady and random.random() < 0.7:
        habits["mean_wrap_up_seconds"] = wrap_up = service_seconds * log_uniform(random, 0.01, 0.3)
        habits["pauses_for_wrap_up"] = bool(random.random() < 0.25)
        slowdown += wrap_up / service_seconds
    if not steady and (has_desk_work or random.random() < 0.75):
        lengths, shares = ((60, 600), (0.2, 0.8)) if has_desk_work else ((90, 900), (0.05, 0.35))
        habits["mean_break_seconds"] = length = log_uniform(random, *lengths)
        away = random.uniform(*shares)
        habits["mean_seconds_between_breaks"] = length / away
        slowdown *= 1 + 0.8 * away
    return habits, slowdown


def _spare_share(random: Generator) -> float:
    """Of agents beyond the load. Some centres are far short of them, and some have plenty."""
    least, most = random.choice([(-0.08, 0.08), (-0.6, 0), (0, 0.6)], p=[0.78, 0.14, 0.08])
    return float(random.uniform(least, most))


def _rostered(random: Generator, needed: Floats, steady: bool) -> Floats:
    if steady:
        return np.full(len(needed), needed.mean())
    spread, memory = log_uniform(random, 0.02, 0.25), log_uniform(random, 10, 120)
    present = drift(random, len(needed), spread, memory)
    if random.random() < 0.5:
        return steps(random, needed * present)
    # A change every few minutes, or small teams would flicker.
    return (steps(random, needed) * present)[np.arange(len(needed)) // 5 * 5]


def _upsets(random: Generator, minutes: int) -> Floats:
    """The share of agents left by meetings, outages and an early end of work, or help called in."""
    factors = np.ones(minutes)
    for odds, factor, median_minutes in (
        (0.25, random.uniform(0.15, 0.65), 35),
        (0.1, random.uniform(1.4, 3), 35),
        (0.15, 0.0, 3),
        (0.05, 0.0, 40),
    ):
        if random.random() < odds:
            factors *= spell(random, minutes, factor, median_minutes)
    return factors
