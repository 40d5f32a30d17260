"""The calibrated estimator on simulated centres of several kinds, and its time per caller.

`calibrated.py WORD` runs only the centres with that word in their name.
"""

import sys
import time
from dataclasses import replace
from datetime import UTC, date
from functools import partial
from typing import NamedTuple

import numpy as np

from announcements.estimators.archive import queued_between
from announcements.estimators.calibrated.history import TrainingWindow
from announcements.estimators.calibrated.site_fit import fit
from announcements.estimators.estimate import calibrated_quantile
from announcements.evaluation.heard_scores import heard_tables
from announcements.evaluation.replay import replay
from announcements.reports.summary import GAMMAS
from benchmarks.backtest import worst
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.records.calls import Calls
from sites.state.live import LiveTimeline, LiveVisit
from sites.state.moment import QueueRules

DAY = 86400
# Demand by hour, as a share of the peak's.
HOURS = np.interp(range(24), [0, 6, 10, 13, 16, 21, 23], [0.03, 0.05, 1, 0.75, 0.9, 0.2, 0.05])


class Centre(NamedTuple):
    scenario: Scenario
    scored_days: int  # the last ones
    ring_seconds: float = 2.0
    unseen_class: str = ""  # shares the agents, and is missing from the feed

    def calls(self) -> Calls:
        calls = simulate(self.scenario, seed=2015)
        if not self.unseen_class:
            return calls
        unseen = calls.classes.index(self.unseen_class)
        classes = tuple(name for name in calls.classes if name != self.unseen_class)
        seen = calls[calls.rank != unseen]
        return replace(seen, classes=classes, rank=seen.rank - (seen.rank > unseen))


def daytime(peak_rates_per_minute: list[float], days: int, utilisation: list[float]) -> Scenario:
    return Scenario(
        rates_per_minute=np.outer(HOURS, peak_rates_per_minute).tolist(),
        utilisation=utilisation,
        period_minutes=60,
        mean_service_seconds=270,
        service_cv=1.1,
        mean_patience_seconds=480,
        days=days,
    )


def rising_fivefold() -> Scenario:
    """After a week. The staff follows, and falls short."""
    quiet = daytime([0.6, 0.9, 0.5], 14, [1.0])
    days = np.repeat([1.0] * 7 + [5.0] * 7, 24)
    rates = np.tile(quiet.rates_per_minute, (14, 1)) * days[:, None]
    loads = rates.sum(axis=1) * 270 / 60 * np.random.default_rng(1).lognormal(0, 0.1, len(days))
    agents = np.ceil(loads * np.where(days > 1, 0.85, 1.1)).astype(int)
    return replace(quiet, rates_per_minute=rates.tolist(), utilisation=None, agents=agents.tolist())


CENTRES = {
    "fivefold rise after a week": Centre(rising_fivefold(), scored_days=7),
    "two agents": Centre(
        Scenario(
            classes=["A"], rates_per_minute=[0.1], agents=2, mean_service_seconds=600, days=120
        ),
        scored_days=60,
    ),
    "20 agents, three classes": Centre(daytime([1.5, 1.5, 1.5], 21, [0.85, 1, 1.1]), 5),
    "250 agents, shared": Centre(daytime([15, 20, 20], 10, [0.95, 1, 1.1]), 3, unseen_class="B"),
    "always busy, one class": Centre(
        Scenario(
            classes=["A"], rates_per_minute=[31], agents=30, mean_patience_seconds=3600, days=4
        ),
        scored_days=2,
    ),
    "always busy, the paper's": Centre(
        Scenario(rates_per_minute=[50, 40, 30], agents=115, mean_patience_seconds=600, days=3),
        scored_days=1,
        ring_seconds=0.0,
    ),
}


def compare(name: str, centre: Centre) -> None:
    """Figures as heard are the worst over γ."""
    calls, rules = centre.calls(), QueueRules(ring_seconds=centre.ring_seconds)
    since = (centre.scenario.days - centre.scored_days) * DAY
    tables = heard_tables(replay(calls, rules, GAMMAS, since=since, as_heard=True))
    repeats = [
        row for row in tables["heard_repeats"] if (row["queue"], row["gamma"]) == (None, 0.8)
    ]
    first_day = heard_tables(replay(queued_between(calls, 0, DAY), rules, [0.8], as_heard=True))
    print(f"{name}, {tables['heard'][0]['calls'] / centre.scored_days:,.0f} calls a day:")
    print(f"  first: {worst(tables['heard'])}")
    print(f"  repeats at γ = 0.8: {worst([row for row in repeats if row['calls'] >= 100])}")
    print(f"  first day at γ = 0.8: {worst(first_day['heard'])}", flush=True)


def live_milliseconds(calls_a_day: int) -> float:
    """CPU time of the inputs and one estimate, with an hour of calls in memory."""
    rate, rules = calls_a_day / 1440 / 3, QueueRules()
    scenario = Scenario(
        rates_per_minute=[rate] * 3, utilisation=1.1, mean_patience_seconds=600, days=0.1
    )
    calls, now = simulate(scenario, seed=1), 0.09 * DAY
    days = TrainingWindow(partial(queued_between, calls), rules, UTC).before(date(1970, 1, 2))
    calibration, recent = fit(days, 3)[1], queued_between(calls, now - 3600, now)
    columns = recent.queued_at, recent.rank, recent.exited_at, recent.outcome
    rows = enumerate(zip(*(column.tolist() for column in columns), strict=True))
    timeline = LiveTimeline(3, rules, {("", n): LiveVisit(at, n, *rest) for n, (at, *rest) in rows})
    times = []
    for _ in range(500):
        start = time.thread_time()
        with timeline.moment(1, now) as moment:
            quantile = calibrated_quantile(moment, calibration)
            assert quantile is not None
            quantile(0.8)
        times.append(time.thread_time() - start)
    return 1000 * float(np.median(times))


def main(word: str = "") -> None:
    for calls_a_day in (5_000, 500_000):
        print(f"One caller at {calls_a_day:,} calls a day: {live_milliseconds(calls_a_day):.2f} ms")
    for name, centre in CENTRES.items():
        if word in name:
            compare(name, centre)


if __name__ == "__main__":
    main(*sys.argv[1:2])
