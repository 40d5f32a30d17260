"""`holdcast import_calls` on a million calls, against PostgreSQL alone copying the same rows.

The only argument, if any, is another number of calls.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psycopg
from calls_file import CALLS, write_file

from config import paths
from config.embedded import postgres, services


def holdcast(*arguments: str | Path) -> tuple[float, float, float]:
    """Seconds on the clock, the command's own seconds of CPU, and its peak megabytes."""
    start = time.perf_counter()
    command = subprocess.Popen([sys.executable, paths.ROOT / "manage.py", *arguments])
    _, status, usage = os.wait4(command.pid, 0)
    assert status == 0
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def copy_in_the_database(calls: int) -> float:
    """The floor: the same rows into tables with the same indexes, with nothing read or checked."""
    with psycopg.connect(postgres.url(), autocommit=True) as database:
        start = time.perf_counter()
        for table, rows in (("centres_call", calls), ("centres_callevent", 2 * calls)):
            database.execute(f"CREATE TABLE {table}_2 (LIKE {table} INCLUDING ALL)")
            assert database.execute(f"INSERT INTO {table}_2 TABLE {table}").rowcount == rows
        return time.perf_counter() - start


def stored_bytes() -> int:
    size = "pg_total_relation_size('centres_call') + pg_total_relation_size('centres_callevent')"
    with psycopg.connect(postgres.url()) as database:
        return database.execute(f"SELECT {size}").fetchall()[0][0]


def main(calls: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HOLDCAST_DATA_DIR"] = folder
        for name in ("DATABASE_URL", "BROKER_URL"):
            os.environ.pop(name, None)
        path = Path(folder, "calls.csv")
        write_file(path, calls=calls)
        with services.running():
            holdcast("create_site", "big", "--classes", "A,B,C")
            runs = {name: holdcast("import_calls", "big", path) for name in ("first", "again")}
            floor, size = copy_in_the_database(calls), stored_bytes()
    for name, (seconds, cpu_seconds, megabytes) in runs.items():
        print(f"{name}: {seconds:.1f} s, its own CPU {cpu_seconds:.1f} s, {megabytes:.0f} MB")
    print(f"PostgreSQL alone: {floor:.1f} s; {size / calls:.0f} bytes a call on disk")
    print(f"import/PostgreSQL alone {runs['first'][0] / floor:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else CALLS)
