"""What callers would have heard on real calls with no history, and with the agents withheld.

`accuracy.py WORD` runs only the lines with that word in their name. `backtest.py` has the figures
with history and agents. The calls are those of VANAD, and of Guedj and Mandelbaum's Anonymous Bank.
"""

import sys
from datetime import UTC, datetime

import numpy as np

from announcements.evaluation.heard_scores import heard_tables
from announcements.evaluation.replay import replay
from announcements.measures.days import local_days
from announcements.reports.summary import GAMMAS
from benchmarks.backtest import DATA, show_heard
from sites.feeds.history.reader import ReadOptions, read_history
from sites.records.calls import Calls
from sites.state.moment import QueueRules

# Files, and the first day that is scored where there is history.
CENTRES = {"bank": ("bank-with-agents.csv.gz", "1999-02-01"), "VANAD": ("vanad-*", "2014-04-01")}
_LEAST_CALLS_A_DAY, _LEAST_CALLS = 500, 10_000


def first_days(name: str, calls: Calls) -> None:
    """Each day alone, as if the site were new that morning, at γ = 0.8."""
    found = []
    for _, rows in local_days(calls.queued_at, UTC):
        if rows.stop - rows.start >= _LEAST_CALLS_A_DAY:
            (row,) = heard_tables(replay(calls[rows], QueueRules(), [0.8], as_heard=True))["heard"]
            found.append((row["cost_over_best_tuned"], 100 * abs(row["coverage"] - 0.8)))
    costs, points = np.array(found).T
    print(
        f"{name}: {len(costs)} days cost {costs.mean():.2f} of the day's best tuned rule on "
        f"average and {costs.max():.2f} at worst, with coverage {points.mean():.1f} points from γ"
    )


def with_history(name: str, calls: Calls, first_day: str) -> None:
    since = datetime.fromisoformat(first_day).replace(tzinfo=UTC).timestamp()
    tables = heard_tables(replay(calls, QueueRules(), GAMMAS, since=since, as_heard=True))
    print(f"{name}:")
    show_heard(tables, _LEAST_CALLS)


def main(word: str = "") -> None:
    if not DATA.exists():
        sys.exit("Skipped: the calls are not in ../shared/data.")
    for centre, (pattern, first_day) in CENTRES.items():
        names = [
            f"{centre}, {what}" for what in ("first days", "first days, no agents", "withheld")
        ]
        if not any(word in name for name in names):
            continue
        calls = read_history(sorted(DATA.glob(pattern)), ReadOptions(all_queues=True)).calls
        for name, shown in zip(names, (calls, calls.without_agents()), strict=False):
            if word in name:
                first_days(name, shown)
        if word in names[-1]:
            with_history(names[-1], calls.without_agents(), first_day)


if __name__ == "__main__":
    main(*sys.argv[1:2])
