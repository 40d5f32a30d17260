"""Coverage in each arm of an experiment, through the live path, with callers who react.

The line is served in order of arrival, so each caller's wait, had they held on, is known at once.
"""

import argparse
import heapq
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from benchmarks.harness.stack import scratch_database

AGENTS, TALK_SECONDS, LOAD, PATIENCE_SECONDS = 6, 180.0, 1.2, 600.0
LONG_SECONDS, LEAVING, TAKING, KEY_SECONDS = 240.0, 0.3, 0.6, 10.0
ARMS: dict[str, dict[str, Any]] = {
    "control": {},
    "bolder": {"gamma": 0.6},
    "silent": {"is_silent": True},
    "callback": {"wording": {"callback_after_seconds": 60}},
}


def play(calls: int, seed: int) -> Iterator[tuple[Any, float]]:
    """Each caller's first announcement as logged, and their wait."""
    from announcements.answering.service import Question, announce
    from announcements.experiments import lifecycle
    from announcements.models.experiments import Arm, Experiment
    from sites.records.events import Event
    from sites.store.cache import LiveSite
    from sites.store.provisioning import create_site

    rng, site = random.Random(seed), create_site("centre", ["A"])
    gap_seconds = TALK_SECONDS / AGENTS / LOAD
    at = time.time() // 3600 * 3600 - 1.2 * calls * gap_seconds
    plan = {"name": "Arms", "main_measure": "hold_seconds", "weeks": 8, "seed": seed}
    experiment = Experiment(site=site, started_at=datetime.fromtimestamp(at, UTC), **plan)
    arms = [Arm(name=name, **values) for name, values in ARMS.items()]
    lifecycle.start(experiment, list(site.queues.all()), arms)
    site.refresh_from_db()
    live, free_at, coming = LiveSite.of(site), [at] * AGENTS, list[tuple[float, str, str]]()
    for call_id in map(str, range(calls)):
        at += rng.expovariate(1 / gap_seconds)
        now, events = datetime.fromtimestamp(at, UTC), [Event(call_id, "queued", at, "A")]
        while coming and coming[0][0] <= at:
            when, whose, kind = heapq.heappop(coming)
            events.append(Event(whose, kind, when))
        live.record(events, now)
        heard = announce(live, Question(call_id, "A"), now)
        wait, patience = max(free_at[0] - at, 0.0), rng.expovariate(1 / PATIENCE_SECONDS)
        if heard.callback_offered and min(wait, patience) > KEY_SECONDS and rng.random() < TAKING:
            heapq.heappush(coming, (at + KEY_SECONDS, call_id, "callback"))
            patience = wait
        elif (heard.announced_seconds or 0) >= LONG_SECONDS and rng.random() < LEAVING:
            patience = min(patience, KEY_SECONDS)
        if wait <= patience:
            heapq.heapreplace(free_at, at + wait + rng.lognormvariate(-0.32, 0.8) * TALK_SECONDS)
        kind = "answered" if wait <= patience else "abandoned"
        heapq.heappush(coming, (at + min(wait, patience), call_id, kind))
        yield heard.unspoken or heard, wait


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=24_000, help="the first fifth is not judged")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    by_arm = defaultdict(list)
    with scratch_database():
        for number, (told, wait) in enumerate(play(arguments.calls, arguments.seed)):
            if number >= arguments.calls / 5 and told.status == "estimate":
                figure, factor = told.estimate_seconds, told.correction
                by_arm[told.arm].append((told.gamma, wait <= figure, wait <= figure / factor))
    for arm, rows in sorted(by_arm.items()):
        gamma, corrected, plain = map(statistics.fmean, zip(*rows, strict=True))
        print(
            f"{arm}: γ = {gamma:.2f}, {len(rows):,} figures, coverage {corrected:.1%} "
            f"({plain:.1%} before the correction)"
        )


if __name__ == "__main__":
    main()
