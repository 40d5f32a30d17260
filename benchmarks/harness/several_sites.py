"""Sites that share one stream of calls, under different rules for sharing it out."""

import heapq
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from announcements.routing.expected_wait import expected_wait
from sites.records.events import Outcome
from sites.state.live import LiveTimeline, LiveVisit
from sites.state.moment import QueueRules

HOUR_SECONDS = 3600.0


@dataclass(frozen=True)
class SiteGroup:
    """One class of callers, with exponential talk times and patience."""

    agents: tuple[tuple[int, ...], ...]  # for each site, those on duty in each hour
    calls_per_minute: float
    burst_size: int = 1  # calls that arrive together
    talk_seconds: float = 240.0
    patience_seconds: float = 600.0
    transfer_seconds: float = 5.0  # from the choice of a site to the arrival there


class RoutingResult(NamedTuple):
    mean_wait_seconds: float  # until answered or gone
    abandoned_share: float


@dataclass
class _Site:
    agents: tuple[int, ...]
    sent: int = 0
    on_the_way: int = 0
    busy: int = 0
    queue: deque[int] = field(default_factory=deque)
    timeline: LiveTimeline = field(default_factory=lambda: LiveTimeline(1, QueueRules(), {}))

    def expected_wait(self, now: float, on_the_way: int) -> float:
        with self.timeline.moment(0, now) as moment:
            return expected_wait(moment, on_the_way)


# Each scores a site at a time, and the lowest score gets the call.
RULES: dict[str, Callable[[_Site, float], float]] = {
    "round robin": lambda site, now: site.sent,
    "round robin by planned agents": lambda site, now: (site.sent + 1) / max(site.agents),
    "shortest queue": lambda site, now: len(site.queue) + site.on_the_way,
    "expected wait, blind to transfers": lambda site, now: site.expected_wait(now, 0),
    "expected wait": lambda site, now: site.expected_wait(now, site.on_the_way),
}


def simulate_routing(network: SiteGroup, rule: str, seed: int) -> RoutingResult:
    """One day. A seed gives every rule the same callers."""
    return _Day(network, RULES[rule], np.random.default_rng(seed)).run()


class _Day:
    def __init__(
        self, group: SiteGroup, score: Callable[[_Site, float], float], rng: np.random.Generator
    ) -> None:
        self.group, self.score, self.now = group, score, 0.0
        self.sites = [_Site(agents) for agents in group.agents]
        self.agenda: list[tuple[float, int, Callable[..., None], tuple[object, ...]]] = []
        self.sequence = count()
        hours = len(group.agents[0])
        bursts = rng.poisson(group.calls_per_minute * 60 * hours / group.burst_size)
        times = np.repeat(rng.uniform(0, hours * HOUR_SECONDS, bursts), group.burst_size)
        self.talk = rng.exponential(group.talk_seconds, len(times)).tolist()
        self.patience = rng.exponential(group.patience_seconds, len(times)).tolist()
        for call, at in enumerate(times.tolist()):
            self.plan(at, self.route, call)
        for hour in range(hours):
            for site in self.sites:
                self.plan(hour * HOUR_SECONDS, self.answer, site)

    def run(self) -> RoutingResult:
        while self.agenda:
            self.now, _, action, arguments = heapq.heappop(self.agenda)
            action(*arguments)
        visits = [visit for site in self.sites for visit in site.timeline.visits.values()]
        return RoutingResult(
            float(np.mean([visit.exited_at - visit.queued_at for visit in visits])),
            float(np.mean([visit.outcome == Outcome.ABANDONED for visit in visits])),
        )

    def plan(self, delay: float, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self.agenda, (self.now + delay, next(self.sequence), action, arguments))

    def route(self, call: int) -> None:
        site = min(self.sites, key=lambda site: (self.score(site, self.now), site.sent))
        site.sent += 1
        site.on_the_way += 1
        self.plan(self.group.transfer_seconds, self.arrive, site, call)

    def arrive(self, site: _Site, call: int) -> None:
        site.on_the_way -= 1
        site.queue.append(call)
        site.timeline.put((str(call), 0), LiveVisit(self.now, call, 0, inf, Outcome.WAITING))
        self.plan(self.patience[call], self.give_up, site, call)
        self.answer(site)

    def answer(self, site: _Site) -> None:
        on_duty = site.agents[min(int(self.now / HOUR_SECONDS), len(site.agents) - 1)]
        while site.queue and site.busy < on_duty:
            call = site.queue[0]
            self.leave(site, call, Outcome.ANSWERED)
            site.busy += 1
            self.plan(self.talk[call], self.hang_up, site)

    def hang_up(self, site: _Site) -> None:
        site.busy -= 1
        self.answer(site)

    def give_up(self, site: _Site, call: int) -> None:
        if call in site.queue:
            self.leave(site, call, Outcome.ABANDONED)

    def leave(self, site: _Site, call: int, outcome: Outcome) -> None:
        site.queue.remove(call)
        visit = site.timeline.visits[str(call), 0]
        site.timeline.put((str(call), 0), visit._replace(exited_at=self.now, outcome=outcome))
