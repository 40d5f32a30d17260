"""Centres of one queue whose agents take call after call, until a crowd comes or the staff changes.

Waits run from none to hours. The queue model is right for these, and the prior must learn to tell.
"""

import numpy as np
from numpy.random import Generator

from simulations.agent_groups import REPORTS, AgentGroup
from simulations.centres.drawn.centre import AFTER_MINUTES, draw_arrivals
from simulations.centres.drawn.chance import log_uniform, spell
from simulations.scenario import Scenario
from simulations.simulator import Run, replicate

_CALLS = 2000  # that a run aims at


def draw_plain_run(random: Generator) -> Run:
    agents, talk_seconds = round(log_uniform(random, 0.8, 100)), log_uniform(random, 45, 1000)
    gap_seconds = talk_seconds * random.uniform(0.03, 0.7) * (random.random() < 0.35)
    is_swamped = random.random() < 0.15
    load = random.uniform(1.2, 3) if is_swamped else random.uniform(0.25, 1.2)
    per_minute = 60 * load * agents / (talk_seconds + gap_seconds)
    minutes = int(np.clip(_CALLS / per_minute, 90, 360)) + AFTER_MINUTES
    shares = random.dirichlet(np.full(random.choice([1, 1, 2, 3]), 4.0))
    staff = np.full(minutes, float(agents))
    for factor in (random.uniform(0.15, 0.7), random.uniform(1.3, 2.5)):
        staff *= spell(random, minutes, factor if random.random() < 0.25 else 1.0, 240)
    group = AgentGroup(
        agents=np.ceil(staff).astype(int).tolist(),
        mean_wrap_up_seconds=gap_seconds,
        pauses_for_wrap_up=bool(random.random() < 0.2),
        reports=str(random.choice(REPORTS, p=(0.2, 0.05, 0.3, 0.45))),
    )
    scenario = Scenario(
        classes=[f"c{rank}" for rank in range(len(shares))],
        rates_per_minute=(per_minute * shares).tolist(),
        groups=[group],
        mean_service_seconds=talk_seconds,
        service_cv=log_uniform(random, 0.35, 1.5),
        mean_patience_seconds=log_uniform(random, 250, 6000) * (1 + 15 * is_swamped),
        mean_ring_seconds=log_uniform(random, 0.3, 5),
        period_minutes=1,
        days=minutes / 1440,
    )
    offered = np.tile(per_minute * shares, (minutes, 1))
    for minute in random.integers(minutes - 3, size=random.poisson(1.2 * (load < 0.9))):
        length, crowd = int(random.integers(1, 4)), (agents + 3) * log_uniform(random, 0.7, 5)
        offered[minute : minute + length] += crowd / length * shares
    arrivals = draw_arrivals(random, offered, evenly=False, batches=0)
    wrap_ups = random.lognormal(0, log_uniform(random, 0.01, 0.4), len(arrivals.rank))
    arrivals = arrivals._replace(wrap_up_factor=wrap_ups)
    return replicate(scenario, int(random.integers(2**32)), arrivals)
