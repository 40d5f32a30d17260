"""A minute's rate snapshots for many sites, shared out to Celery workers.

The arguments, if any, are other numbers of sites and of workers.
"""

import subprocess
import sys
import time

import psutil
from django.db import connection

from benchmarks.harness.stack import cpu_seconds, database_processes, scratch_database
from benchmarks.harness.trial import wait_for
from sites.records.events import Event

_CALLS = 500  # in the last hour at each site, as growth.md assumes
_COPY_CALLS = """
    INSERT INTO centres_call (site_id, call_class_id, {0})
    SELECT class.site_id, class.id, {0} FROM centres_call, centres_callclass AS class
    WHERE class.name = 'A' AND class.site_id <> centres_call.site_id
"""


def make_sites(count: int) -> None:
    from sites.store.call_events import record_events
    from sites.store.provisioning import create_site

    first, *_ = (create_site(f"site-{number}", ["A", "B", "C"]) for number in range(count))
    now = time.time()
    events = [
        Event(str(number), kind, now - 3600 * number / _CALLS - seconds_earlier, "A")
        for number in range(_CALLS)
        for kind, seconds_earlier in (("queued", 30), ("answered", 0))
    ]
    record_events(first, events)
    fields = (field.column for field in first.calls.model._meta.concrete_fields)
    copied = ", ".join(sorted(set(fields) - {"id", "site_id", "call_class_id"}))
    with connection.cursor() as cursor:
        cursor.execute(_COPY_CALLS.format(copied) + "; ANALYZE")


def main(sites: int = 1000, workers: int = 2) -> None:
    with scratch_database():
        from config.celery import app
        from sites.models import RateSnapshot
        from sites.tasks import take_snapshots

        make_sites(sites)
        command = [sys.executable, "-m", "celery", "-q", "-A", "config.celery", "worker"]
        worker = subprocess.Popen([*command, "-Q", "celery", "-c", str(workers), "-l", "error"])
        try:
            wait_for(lambda: app.control.ping(limit=1))
            processes = psutil.Process(worker.pid).children()
            began, cpu = time.monotonic(), cpu_seconds([*processes, *database_processes()])
            taken, ticks = RateSnapshot.objects.values("site").distinct(), 0
            while taken.count() < sites:
                if time.monotonic() - began >= 15 * ticks:  # as the scheduler does
                    take_snapshots.delay()
                    ticks += 1
                time.sleep(0.5)
            seconds = time.monotonic() - began
            cpu = cpu_seconds([*processes, *database_processes()]) - cpu
            rounds = RateSnapshot.objects.values("site", "at").count()
        finally:
            worker.terminate()
            worker.wait()
    print(f"{sites:,} sites, {workers} workers: {rounds:,} snapshots in {seconds:.1f} s")
    print(f"CPU time, with the database's: {cpu:.1f} s")
    print(f"CPU time/one minute {cpu / 60:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
