"""Harms a running Holdcast in many ways, under load, and checks that nothing is lost."""

import argparse
import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO
from uuid import uuid4

import psutil
from django.db import connection, transaction

from benchmarks.calls_file import write_file
from benchmarks.harness.callers import Callers, Ledger
from benchmarks.harness.client import Client, batch
from benchmarks.harness.stack import Server, database_processes, scratch_database
from benchmarks.harness.timed import holdcast
from benchmarks.harness.trial import Trial, wait_for
from config import paths
from config.runtime.embedded import postgres, valkey
from sites.records.events import Event

# As docs/operator/performance.md promises.
_KILLED_REPLY_SECONDS = 0.1
_FROZEN_REPLY_SECONDS = 2.0
_UNHINDERED_REPLY_SECONDS = 0.5
_RETURN_SECONDS = 2.0
_REPLACED_SECONDS = 12.0
_HELD_UP_REPLY_SECONDS = 16.0  # for a connection, a place in line for the row, and the row
_NEIGHBOUR_CLIENTS, _NEIGHBOUR_CALLS = 24, 50_000
_STALLED_CLIENTS = 200
_DISK_MEGABYTES = 400


@contextlib.contextmanager
def killed(service: str) -> Iterator[None]:
    """Down for as long as the block lasts: its keeper is paused, so cannot start it again."""
    children = psutil.Process().children()
    keeper = next(child for child in children if child.cmdline()[-2:-1] == [service])
    keeper.suspend()
    try:
        keeper.children()[0].kill()
        yield
    finally:
        keeper.resume()


def kill_web_worker(trial: Trial, ledger: Ledger) -> None:
    victim = max(trial.server.web_workers(), key=lambda worker: worker.memory_info().rss)
    count = len(trial.server.web_workers())
    victim.kill()
    workers = trial.server.web_workers
    replaced = wait_for(lambda: victim not in workers() and len(workers()) == count)
    trial.check("it is replaced", replaced)


def kill_celery_worker(trial: Trial, ledger: Ledger) -> None:
    trial.start_running_job()
    os.killpg(trial.server.child("jobs").pid, signal.SIGKILL)
    rerun = trial.site.jobs.filter(status="done", attempts__gt=1)
    trial.check("the job that it was running is redone", wait_for(rerun.exists))


def kill_broker(trial: Trial, ledger: Ledger) -> None:
    with killed("valkey"):
        start = len(ledger.replies)
        trial.start_job()
        time.sleep(4)
        trial.check("requests go on without it", set(ledger.statuses(start)) == {200})


def kill_postgresql(trial: Trial, ledger: Ledger) -> None:
    trial.start_running_job()
    start = len(ledger.replies)
    with killed("postgres"):
        time.sleep(8)
        check_outage(trial, ledger, start, _KILLED_REPLY_SECONDS)
    check_return(trial, ledger)


def freeze_postgresql(trial: Trial, ledger: Ledger) -> None:
    """As in a cut network, no connection is closed and none is answered."""
    trial.start_running_job()
    start, processes = len(ledger.replies), database_processes()
    try:
        _send_signal(processes, signal.SIGSTOP)
        check_outage(trial, ledger, start, _FROZEN_REPLY_SECONDS)
        time.sleep(8)
        check_outage(trial, ledger, start, _FROZEN_REPLY_SECONDS)
    finally:
        _send_signal(processes, signal.SIGCONT)
    check_return(trial, ledger)


def _send_signal(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def check_outage(trial: Trial, ledger: Ledger, start: int, limit_seconds: float) -> None:
    """The time of every request counts, from the outage's first instant."""
    question, form = "call_id=x&class=A", "application/x-www-form-urlencoded"
    expected = {
        "announcements": (503, b'"status":503'),
        "announcements?format=flat": (503, b"ok=0"),
        "routing?format=flat": (503, b"ok=0"),
        "voicexml": (503, b"<vxml"),
        "twilio/wait": (200, b"<Pause"),
    }

    def ask(route: str) -> tuple[bool, float]:
        began = time.monotonic()
        reply = trial.client().send("POST", route, question.encode(), form)
        status, mark = expected[route]
        return reply.status == status and mark in reply.body, time.monotonic() - began

    with ThreadPoolExecutor(len(expected)) as pool:
        in_format, seconds = zip(*pool.map(ask, expected), strict=True)
    trial.check("each of the IVR's routes refuses in its own format", all(in_format))
    wait_for(lambda: ledger.statuses(start).keys() - {200})
    trial.check("the callers get 503", ledger.statuses(start).keys() - {200} == {503})
    trial.check_time("every reply comes", max(*seconds, ledger.slowest(start)), limit_seconds)
    trial.check("/healthz stays up", trial.client().send("GET", "/healthz").status == 200)


def check_return(trial: Trial, ledger: Ledger) -> None:
    connection.close()
    wait_for(trial.site.jobs.count)
    began, start = time.monotonic(), len(ledger.replies)
    wait_for(lambda: ledger.statuses(start)[200] > 8)
    trial.check_time("service follows the database", time.monotonic() - began, _RETURN_SECONDS)


def stall_clients(trial: Trial, ledger: Ledger) -> None:
    head = f"POST {trial.client().base}/announcements HTTP/1.1\r\nHost: localhost\r\n"
    keyed = f"{head}Authorization: Bearer {trial.key}\r\nContent-Type: application/json\r\n"
    beginnings = [
        f"{keyed}Content-Length: 99\r\n\r\n{{",
        f"{keyed}Transfer-Encoding: chunked\r\n\r\n9\r\n{{",
        f"{head}Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 99\r\n\r\nkey=",
        f"{head}Author",
    ]
    start = len(ledger.replies)
    with contextlib.ExitStack() as stack:
        for number in range(_STALLED_CLIENTS):
            line = stack.enter_context(socket.create_connection(("127.0.0.1", trial.server.port)))
            line.sendall(beginnings[number % len(beginnings)].encode())
            time.sleep(0.01)
        time.sleep(3)
        trial.check("the others are served", set(ledger.statuses(start)) == {200})
        trial.check_time("every reply comes", ledger.slowest(start), _UNHINDERED_REPLY_SECONDS)
        trial.check("and so is a new client", trial.client().post("events", batch()).status == 200)


def freeze_web_worker(trial: Trial, ledger: Ledger) -> None:
    workers = trial.server.web_workers
    victim, count, began = workers()[0], len(workers()), time.monotonic()
    victim.suspend()
    wait_for(lambda: victim not in workers() and len(workers()) == count)
    trial.check_time("it is replaced", time.monotonic() - began, _REPLACED_SECONDS)


@contextlib.contextmanager
def neighbour(trial: Trial, slug: str) -> Iterator[Trial]:
    """Another site, whose phone system sends events on more connections than Holdcast has."""
    from sites.models import ApiKey
    from sites.store.provisioning import create_site

    site = create_site(slug, ["A", "B", "C"])
    other, stop = Trial(trial.server, site, ApiKey.issue(site)[1]), threading.Event()
    replies: list[tuple[int, float]] = []

    def send(client: Client) -> None:
        while not stop.wait(0.5):
            began, event = time.monotonic(), Event(uuid4().hex, "abandoned", time.time(), "A")
            replies.append((client.post("events", batch(event)).status, time.monotonic() - began))

    with ThreadPoolExecutor(_NEIGHBOUR_CLIENTS) as clients:
        for _ in range(_NEIGHBOUR_CLIENTS):
            clients.submit(send, other.client())
        try:
            wait_for(lambda: len(replies) > _NEIGHBOUR_CLIENTS)
            yield other
        finally:
            stop.set()
    own = Ledger(replies=replies)
    trial.check(f"its own events get {dict(own.statuses())}", set(own.statuses()) <= {200, 503})
    trial.check_time("each of those comes", own.slowest(0), _HELD_UP_REPLY_SECONDS)


@contextlib.contextmanager
def unhindered(trial: Trial, ledger: Ledger, during: str) -> Iterator[None]:
    start = len(ledger.replies)
    yield
    end = len(ledger.replies)
    wait_for(lambda: len(ledger.replies) > end + 20)  # with those that were under way
    trial.check(f"{during}: this site is served", set(ledger.statuses(start)) == {200})
    trial.check_time("  every reply comes", ledger.slowest(start), _UNHINDERED_REPLY_SECONDS)


def lock_neighbour(trial: Trial, ledger: Ledger) -> None:
    with neighbour(trial, "locked") as other:
        with unhindered(trial, ledger, "for comparison, with nothing locked"):
            time.sleep(12)
        for table, column in (("centres_feed", "site_id"), ("centres_site", "id")):
            during = f"while the other's row of {table} is locked"
            with unhindered(trial, ledger, during), transaction.atomic():
                connection.cursor().execute(
                    f"SELECT FROM {table} WHERE {column} = %s FOR UPDATE", [other.site.pk]
                )
                time.sleep(12)


def work_at_neighbour(trial: Trial, ledger: Ledger) -> None:
    path = paths.data_dir() / "calls.csv"
    write_file(path, calls=_NEIGHBOUR_CALLS)
    with neighbour(trial, "worked") as other:

        def run(*arguments: object) -> None:
            with unhindered(trial, ledger, f"during {arguments[0]}"):
                holdcast(*arguments)

        run("import_calls", "worked", path)
        other.site.calls.update(agent="wrong")  # so that the rebuild replaces every call
        run("rebuild", "worked")
        call = other.site.calls.earliest("queued_at")
        run("evaluate", "worked", "--date", call.queued_at.date())
        run("erase", "worked", "--call", call.call_id, "--noinput")
        run("backup", paths.data_dir() / "backup")
        run("undo_import", "worked", other.site.imports.get().pk)


def load_neighbour(trial: Trial, ledger: Ledger) -> None:
    from benchmarks.harness.estate import plain_day, working_site
    from sites.models import ApiKey

    site = working_site("large", plain_day(_NEIGHBOUR_CALLS, 0.9), seed=1, hours=4)
    other = Trial(trial.server, site, ApiKey.issue(site)[1])

    def ask(number: int) -> int:
        return other.client().post("announcements", {"call_id": number, "class": "A"}).status

    with unhindered(trial, ledger, "while it is read"), ThreadPoolExecutor(16) as clients:
        trial.check("its own callers are served", set(clients.map(ask, range(16))) == {200})


def fill_disk(trial: Trial, ledger: Ledger) -> None:
    filler, start = paths.data_dir() / "filler", len(ledger.replies)
    workers = set(trial.server.web_workers())
    with filler.open("wb", buffering=0) as file:
        _fill(file)
        trial.check("requests get 503", wait_for(lambda: ledger.statuses(start)[503] > 20))
        for route in ("estimates", "routing", "reports", "studies", "voicexml", "nothing"):
            trial.client().post(route, {})  # each is a new series in the metrics
        trial.check("no web worker crashes", set(trial.server.web_workers()) == workers)
        trial.check("no request is dropped", set(ledger.statuses(start)) <= {200, 503})
        for worker in workers:
            worker.kill()
        _fill(file)
        is_up = wait_for(lambda: trial.client().send("GET", "/healthz").status == 200)
        question = {"call_id": "full", "class": "A"}
        status = trial.client().post("routing", question).status
        trial.check("a worker that starts now answers too", is_up and status in (200, 503))
    filler.unlink()


def _fill(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):
        while True:
            file.write(bytes(1 << 16))


@contextlib.contextmanager
def small_disk() -> Iterator[str]:
    """A file system in memory, so that filling it harms nothing else."""
    with tempfile.TemporaryDirectory(prefix="holdcast-disk-") as folder:
        size = f"size={_DISK_MEGABYTES}m"
        subprocess.run(["mount", "-t", "tmpfs", "-o", size, "tmpfs", folder], check=True)
        try:
            yield folder
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def kill_launcher(trial: Trial, ledger: Ledger) -> None:
    trial.start_running_job()
    orphans = psutil.Process(trial.server.process.pid).children(recursive=True)
    trial.server.process.kill()
    trial.server.process.wait()
    trial.check("its processes end", wait_for(lambda: not any(map(_is_alive, orphans))))
    trial.server.start()


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


FAULTS = {
    "web-worker-killed": kill_web_worker,
    "web-worker-frozen": freeze_web_worker,
    "celery-worker-killed": kill_celery_worker,
    "broker-killed": kill_broker,
    "postgresql-killed": kill_postgresql,
    "postgresql-frozen": freeze_postgresql,
    "clients-stalled": stall_clients,
    "neighbour-locked": lock_neighbour,
    "neighbour-working": work_at_neighbour,
    "neighbour-first-load": load_neighbour,
    "disk-full": fill_disk,
    "launcher-killed": kill_launcher,
}


def inflict(trial: Trial, ledger: Ledger, name: str) -> None:
    print(name, flush=True)
    FAULTS[name](trial, ledger)
    start, served = time.monotonic(), len(ledger.announcements)
    back = wait_for(lambda: len(ledger.announcements) > served + 8)
    trial.check(f"calls flow again after {time.monotonic() - start:.1f} s", back)
    unfinished = trial.site.jobs.exclude(status="done")
    trial.check("every job finishes", wait_for(lambda: not unfinished.exists()))


def audit(trial: Trial, ledger: Ledger) -> None:
    from sites.store.rebuilds import rebuild

    print(f"Auditing {len(ledger.events):,} events and {len(ledger.announcements):,} announcements")
    site = trial.site
    events = site.events.filter(call_id__startswith="call-").values_list("call_id", "type")
    trial.check("each event is there once", sorted(events) == sorted(e[:2] for e in ledger.events))
    logged = sorted(site.announcements.values_list("call_id", "pk"))
    trial.check("each announcement is there once", logged == sorted(ledger.announcements.items()))
    trial.check("no request got a 500", set(ledger.statuses()) <= {0, 200, 503})
    trial.check("every report is ready", not site.reports.exclude(status="ready").exists())
    columns = ("call_id", "call_class", "queued_at", "exited_at", "outcome", "sequence")
    derived = sorted(site.calls.values_list(*columns))
    rebuild(site)
    trial.check("calls equal a rebuild", derived == sorted(site.calls.values_list(*columns)))


def compare_two_servers(trial: Trial) -> None:
    print("A second server and worker, given the first one's database and broker as their own")
    with Server(DATABASE_URL=postgres.url(), BROKER_URL=valkey.url()) as second:
        one, other = trial.client(), trial.client(second.port)
        agreed = 0
        for number in range(40):
            event = {"call_id": f"two-{number // 2}", "class": "A"}
            event["type"] = "answered" if number % 6 == 1 else "queued"
            (one, other)[number % 2].post("events", event).json()
            agreed += _agree(one, other, number)
        trial.check(f"they give the same answer {agreed} times of 40", agreed == 40)
        for _ in range(3):
            trial.start_running_job()
        unfinished = trial.site.jobs.exclude(status="done")
        trial.check("every job finishes", wait_for(lambda: not unfinished.exists()))


def _agree(one: Client, other: Client, number: int) -> bool:
    """A call may leave the window between two requests, so the first server asks twice."""
    before, theirs, after = (
        client.post("announcements", {"call_id": f"ask-{number}-{turn}", "class": "B"}).json()
        for turn, client in enumerate((one, other, one))
    )
    return all(
        min(before["inputs"][name], after["inputs"][name])
        <= value
        <= max(before["inputs"][name], after["inputs"][name])
        for name, value in theirs["inputs"].items()
    ) and (before["inputs"] != after["inputs"] or theirs["text"] == before["text"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=FAULTS, help="may be repeated")
    parser.add_argument("--small-disk", action="store_true", help="adds disk-full; needs root")
    options = parser.parse_args()
    names = options.only or [name for name in FAULTS if options.small_disk or name != "disk-full"]
    disk = small_disk() if "disk-full" in names else contextlib.nullcontext()
    with disk as folder, scratch_database(folder):
        from sites.models import ApiKey
        from sites.store.provisioning import create_site

        site = create_site("faults", ["A", "B", "C"])
        with Server() as server:
            trial = Trial(server, site, ApiKey.issue(site)[1])
            with Callers([trial.client() for _ in range(4)]) as ledger:
                wait_for(lambda: len(ledger.announcements) > 50)
                for name in names:
                    inflict(trial, ledger, name)
            audit(trial, ledger)
            if not options.only:
                compare_two_servers(trial)
    print(f"checks passed/checks made {sum(trial.checks) / len(trial.checks):.2f}")
    sys.exit(not all(trial.checks))


if __name__ == "__main__":
    main()
