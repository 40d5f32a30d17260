"""The backtest on the calls of Guedj and Mandelbaum's Anonymous Bank: its time and its costs."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness.timed import holdcast
from config.paths import ROOT


def main() -> None:
    files = sorted((ROOT.parent / "shared" / "data").glob("bank-1999-*.csv"))
    if not files:
        sys.exit("Skipped: the bank's calls are not in ../shared/data.")
    with TemporaryDirectory() as out:
        holdcast("backtest", "--help")  # warms the caches
        print(f"January: {holdcast('backtest', files[0], '--out', out)}")
        usage = holdcast("backtest", *files, "--score-from", "1999-02-01", "--out", out)
        headline = json.loads((Path(out) / "summary.json").read_text())["headline"]
    print(f"February to April, learning from January on: {usage}")
    for row in headline:
        print(
            f"γ = {row['gamma']}: calibrated costs {row['cost_over_erlang']:.3f} of Erlang and "
            f"{row['cost_over_best_tuned']:.3f} of the best tuned rule, "
            f"with coverage {row['coverage_distance_points']:.2f} points from γ"
        )
    worst = max(row["cost_over_best_tuned"] for row in headline)
    print(f"Calibrated over the best tuned rule, at the worst γ: {worst:.3f}")


if __name__ == "__main__":
    main()
