"""How the backtest's time grows with the calls: a centre ten times as large, for the same days."""

from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness.timed import Usage, holdcast
from benchmarks.night import simulated
from simulations.calls_file import write_calls


def backtest(calls_a_day: int, folder: Path) -> Usage:
    calls = simulated(calls_a_day, datetime(2025, 1, 1, tzinfo=UTC))
    write_calls(calls, folder / "history.csv")
    usage = holdcast("backtest", folder / "history.csv", "--out", folder / "out")
    print(f"{len(calls):,} calls: {usage}", flush=True)
    return usage


def main() -> None:
    with TemporaryDirectory() as folder:
        small, large = (backtest(calls_a_day, Path(folder)) for calls_a_day in (3_500, 35_000))
    print(f"Time for ten times the calls: {large.seconds / small.seconds:.2f}")


if __name__ == "__main__":
    main()
