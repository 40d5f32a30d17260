"""Whether an experiment's intervals can be trusted, and what its analysis costs.

`experiments.py [RUNS]` simulates that many experiments at each size, with callers whose reactions
are assumed. The real calls are those of VANAD, and of Guedj and Mandelbaum's Anonymous Bank.
"""

import runpy
import sys
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from announcements.experiments.conclusion import harms
from announcements.experiments.effects import HOLD, METRICS, Comparison
from announcements.experiments.schedule_file import read_schedule
from announcements.measures.outcomes import Outcomes
from announcements.measures.schedule import Rotation, Schedule
from benchmarks.backtest import DATA
from benchmarks.harness.timed import holdcast
from sites.feeds.history.reader import ReadOptions, read_history
from sites.state.moment import QueueRules

_AGENTS = (6, 12, 20, 40)
_JUDGED = ("abandoned_share", "hold_seconds", "service_level")
_REAL = ("bank-1999-02.csv", "bank-1999-03.csv", "vanad-2014-04.csv.gz", "vanad-2014-05.csv.gz")
_SCHEDULES, _SPAN_SECONDS = 100, 28 * 86400


def _outcomes(path: Path) -> Outcomes:
    return Outcomes.of(read_history([path], ReadOptions(all_queues=True)).calls, QueueRules())


def _four_weeks(outcomes: Outcomes, seed: int) -> Schedule:
    start = outcomes.queued_at[0] // 86400 * 86400
    return Rotation(start, 1800, 2, seed).schedule(["a", "b"], start + _SPAN_SECONDS)


def known_effects(folder: Path, runs: int) -> None:
    simulate = runpy.run_path(str(DATA.parent / "reacting_callers.py"))["main"]
    for agents in _AGENTS:
        found = []
        for seed in range(1, runs + 1):
            truth = simulate(folder, seed, agents)
            schedule = read_schedule(folder / "schedule.csv", ReadOptions())
            control = schedule.arms.index("silent")
            comparison = Comparison(_outcomes(folder / "calls.csv"), schedule, control)
            effects = {name: comparison.effect(1 - control, METRICS[name]) for name in _JUDGED}
            bounds = {name: effect.bounds() for name, effect in effects.items() if effect}
            held = [low <= truth[name] <= high for name, (low, high) in bounds.items()]
            found.append([*held, bounds[HOLD.name][1] < 0])
        *shares, detected = np.mean(found, axis=0)
        holds = ", ".join(
            f"{name} {share:.0%}" for name, share in zip(_JUDGED, shares, strict=True)
        )
        print(
            f"{agents} agents: interval holds the truth: {holds}; shorter hold seen {detected:.0%}"
        )


def no_effect() -> None:
    for name in _REAL:
        outcomes, found = _outcomes(DATA / name), []
        for seed in range(_SCHEDULES):
            comparison = Comparison(outcomes, _four_weeks(outcomes, seed))
            effects = (comparison.effect(1, METRICS[each]) for each in _JUDGED)
            alarms = [low > 0 or high < 0 for low, high in (e.bounds() for e in effects if e)]
            found.append([float(np.mean(alarms)), float(bool(harms(comparison, HOLD)))])
        alarms_share, harms_share = np.mean(found, axis=0)
        print(f"{name}: false alarms {alarms_share:.1%}, alerts of harm {harms_share:.1%}")


def cost(folder: Path) -> None:
    schedule = _four_weeks(_outcomes(calls := DATA / _REAL[-1]), seed=1)
    lines = ["start,end,arm,group"]
    for *times, arm, group in zip(
        schedule.starts, schedule.ends, schedule.arm, schedule.group, strict=True
    ):
        start, end = (datetime.fromtimestamp(at, UTC).isoformat() for at in times)
        lines.append(f"{start},{end},{schedule.arms[arm]},{group}")
    (path := folder / "schedule.csv").write_text("\n".join(lines))
    usage = holdcast("compare", calls, "--schedule", path, "--control=a", "--out", folder / "out")
    print(f"Four weeks of VANAD: {usage}")


def main(runs: str = "25") -> None:
    if not DATA.exists():
        sys.exit("Skipped: the calls are not in ../shared/data.")
    with TemporaryDirectory() as folder:
        known_effects(Path(folder), int(runs))
        no_effect()
        cost(Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:2])
