"""How soon `holdcast demo` answers and has reports and a study: from nothing, and run again."""

import argparse
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any

import requests

from benchmarks.harness.stack import free_port
from config.paths import ROOT

TARGET_SECONDS = 60
_PATIENCE_SECONDS = 900


def run_demo(data_dir: str, port: int) -> float:
    """Prints when each part was there, and returns when the last of them was."""
    environment = {k: v for k, v in os.environ.items() if k not in ("DATABASE_URL", "BROKER_URL")}
    environment["HOLDCAST_DATA_DIR"] = data_dir
    command = [sys.executable, str(ROOT / "manage.py"), "demo", "--port", str(port)]
    start = time.monotonic()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            keys = (re.search(r"Bearer (\w+)", line) for line in demo.stdout or ())
            if not (key := next(filter(None, keys), None)):
                sys.exit("The demo did not start.")
            for label, is_there in _parts(f"http://127.0.0.1:{port}", key[1]).items():
                while not is_there():
                    if time.monotonic() - start > _PATIENCE_SECONDS:
                        sys.exit(f"There is still no {label}.")
                    time.sleep(0.5)
                print(f"  {label} by {time.monotonic() - start:.1f} s", flush=True)
            return time.monotonic() - start
        finally:
            demo.send_signal(signal.SIGINT)


def _parts(address: str, key: str) -> dict[str, Callable[[], Any]]:
    session, site = requests.Session(), f"{address}/api/v1/sites/demo"
    session.trust_env = False
    session.headers["Authorization"] = f"Bearer {key}"
    question = {"call_id": "benchmark", "class": "B", "all_agents_busy": True}

    def statuses(path: str) -> list[str]:
        return [row["status"] for row in session.get(f"{site}/{path}").json()["results"]]

    return {
        "announcement": lambda: session.post(f"{site}/announcements", json=question).json()["text"],
        "finished study": lambda: "done" in statuses("studies"),
        "report": lambda: "ready" in statuses("reports"),
        "week of reports": lambda: statuses("reports").count("ready") >= 7,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=free_port())
    port = parser.parse_args().port
    with TemporaryDirectory(prefix="holdcast-benchmark-") as folder:
        print("First run")
        seconds = run_demo(folder, port)
        print("Second run")
        run_demo(folder, port)
    print(f"the whole demo in {seconds:.0f} s, over a minute {seconds / TARGET_SECONDS:.2f}")


if __name__ == "__main__":
    main()
