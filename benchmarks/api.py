"""The IVR's routes beside a plain DRF view, on one server and one database.

Both go through the same middleware and the same database backend.
"""

import argparse
import gc
import itertools
import time
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import psutil

from benchmarks.harness import load
from benchmarks.harness.client import Client, batch
from benchmarks.harness.stack import Server, cpu_seconds, database_processes, scratch_database
from sites.records.events import Event

if TYPE_CHECKING:
    from benchmarks.harness.traffic import BusySite

ROUNDS = 20
BATCH_EVENTS = 1000
_numbers = itertools.count()


def baseline(client: Client) -> None:
    client.post("baseline", {"call_id": f"asks-{next(_numbers)}", "class": "A"}).json()


def announcement(client: Client, **more: bool) -> str:
    number = next(_numbers)
    question = {"call_id": f"asks-{number}", "class": "ABC"[number % 3], "all_agents_busy": True}
    reply = client.post("announcements", question | more).json()
    if reply["estimator"] != "calibrated":
        raise RuntimeError(f"Not the calibrated estimator: {reply}")
    return f"asks-{number}"


class Enqueueing:
    """Announcements with `enqueue`. Their callers leave after each round, to end the line."""

    def __init__(self) -> None:
        self._waiting: list[str] = []

    def __call__(self, client: Client) -> None:
        self._waiting.append(announcement(client, enqueue=True))

    def empty_the_line(self, clients: load.Connect) -> None:
        client, events = clients(), [{"call_id": each, "type": "left"} for each in self._waiting]
        for start in range(0, len(events), BATCH_EVENTS):
            client.post("events", {"events": events[start : start + BATCH_EVENTS]}).json()
        self._waiting.clear()
        # The next round should not pay for each process's reading of those exits.
        load.per_second(clients, announcement, 0.1)


class Round(NamedTuple):
    per_second: float
    web_cpu_ms: float  # for each request
    database_cpu_ms: float


class Ratios(NamedTuple):
    announcement: float
    enqueue: float


def connect(server: Server, busy: "BusySite") -> load.Connect:
    return partial(Client, server.port, busy.site.slug, busy.key)


def one_round(
    server: Server, clients: load.Connect, request: load.Request, seconds: float
) -> Round:
    made = itertools.count()

    def counted(client: Client) -> None:
        request(client)
        next(made)

    groups = server.web_workers(), database_processes()
    before = [cpu_seconds(group) for group in groups]
    per_second = load.per_second(clients, counted, seconds)
    used = [cpu_seconds(group) - start for group, start in zip(groups, before, strict=True)]
    count = next(made)
    return Round(per_second, *(1000 * each / count for each in used))


def throughput(server: Server, busy: "BusySite", label: str, seconds: float) -> Ratios:
    """The median ratio of rounds in turn, which cancels a machine's drift."""
    clients, enqueueing = connect(server, busy), Enqueueing()
    requests: dict[str, load.Request] = {
        "baseline": baseline,
        "announcement": announcement,
        "with enqueue": enqueueing,
    }
    rounds: dict[str, list[Round]] = {name: [] for name in requests}
    for length in [min(seconds, 2), *[seconds / 4] * ROUNDS]:
        for name, request in requests.items():
            rounds[name].append(one_round(server, clients, request, length))
        enqueueing.empty_the_line(clients)
    print(label)
    plain, ratios = np.array(rounds["baseline"][1:]), []  # the first round only warms up
    for name, taken in rounds.items():
        rate, web_ms, database_ms = np.array(taken[1:]).T
        ratios.append(float(np.median(rate / plain[:, 0])))
        print(
            f"  {name}: {np.median(rate):.0f}/s, ratio {ratios[-1]:.2f}; CPU for each request: "
            f"{web_ms.mean():.2f} ms in the web server, {database_ms.mean():.2f} ms in PostgreSQL"
        )
    return Ratios(*ratios[1:])


def latency(clients: load.Connect, label: str, seconds: float, rounds: int) -> None:
    """In turn, so that both routes meet the same noise."""
    gc.freeze()  # a full collection in this process would count as 200 ms of the server's
    before = psutil.cpu_times()
    taken: dict[load.Request, list[float]] = {announcement: [], baseline: []}
    for request in list(taken) * rounds:
        taken[request] += load.latencies_ms(clients, request, 50, 3 * seconds)
    real, plain = (np.quantile(milliseconds, [0.5, 0.99]) for milliseconds in taken.values())
    after = psutil.cpu_times()
    # On a virtual machine, time that the host gave to others sets the slowest requests.
    stolen = getattr(after, "steal", 0) - getattr(before, "steal", 0)
    print(
        f"50 requests/s, {label}: median {real[0]:.1f} ms, p99 {real[1]:.1f} ms "
        f"(baseline {plain[0]:.1f} and {plain[1]:.1f}; "
        f"{stolen / (sum(after) - sum(before)):.0%} of CPU time stolen)"
    )


def latency_beside_work(server: Server, busy: "BusySite", seconds: float) -> None:
    from django.utils import timezone

    from announcements.evaluation.refits import start_refit
    from announcements.reports.orders import request_reports
    from announcements.reports.periods import Period
    from simulations.models import Study
    from simulations.runner.completion import end_study
    from simulations.runner.orders import start_study
    from simulations.studies.options import StudyOptions
    from sites.models import Job

    site, today = busy.site, timezone.localdate()
    study = start_study(site, StudyOptions(name="table2"))
    start_refit(site)
    days = [today - timedelta(days=back) for back in range(1, 9)]
    request_reports(site, [Period(day, days[0]) for day in days])
    while not (site.jobs.filter(status="running") and site.studies.filter(status="running")):
        time.sleep(0.2)
    latency(connect(server, busy), "while a study and an evaluation run", seconds, rounds=2)
    if not site.jobs.filter(status__in=Job.UNFINISHED):
        print("  (the evaluation ended before the measurement did)")
    end_study(study.pk, Study.Status.CANCELLED)


def batching(server: Server) -> None:
    from sites.models import ApiKey
    from sites.store.provisioning import create_site

    client = Client(server.port, "batches", ApiKey.issue(create_site("batches", ["A"]))[1])

    def seconds_per_event(size: int, calls: int) -> float:
        ids, now = [f"call-{next(_numbers)}" for _ in range(calls)], time.time()
        events = [Event(call_id, "queued", now - 60, "A") for call_id in ids]
        events += [Event(call_id, "answered", now - 30, "A") for call_id in ids]
        bodies = [batch(*events[start : start + size]) for start in range(0, len(events), size)]
        start = time.perf_counter()
        for body in bodies:
            client.post("events", body).json()
        return (time.perf_counter() - start) / len(events)

    seconds_per_event(1, 20)
    single, batched = seconds_per_event(1, 300), seconds_per_event(BATCH_EVENTS, 10 * BATCH_EVENTS)
    print(
        f"an event: {single * 1e3:.2f} ms alone, {batched * 1e3:.3f} ms in a batch of "
        f"{BATCH_EVENTS}, ratio {single / batched:.0f}"
    )


def memory(server: Server) -> None:
    largest = max(worker.memory_info().rss for worker in server.web_workers())
    print(f"the largest web worker: {largest / 1e6:.0f} MB resident")


def serve(*arguments: str) -> Server:
    return Server(*arguments, DJANGO_SETTINGS_MODULE="benchmarks.harness.baseline_settings")


def measure_usual_site(seconds: float, only_throughput: bool) -> Ratios:
    from benchmarks.harness.traffic import BusySite

    busy = BusySite("usual", calls_a_day=50_000, history_calls=100_000)
    with serve("--only", "web") as server:
        stop_events = busy.start_events(server.port)
        ratio = throughput(server, busy, "50,000 calls a day", seconds)
        if not only_throughput:
            latency(connect(server, busy), "events flowing", seconds, rounds=7)
            batching(server)
            with serve("--only", "worker"):
                latency_beside_work(server, busy, seconds)
        stop_events.set()
    return ratio


def measure_large_site(seconds: float, stored_calls: int) -> Ratios:
    from benchmarks.harness.traffic import BusySite

    busy = BusySite("large", calls_a_day=500_000, history_calls=50_000)
    busy.add_old_calls(stored_calls)
    with serve("--only", "web") as server:
        stop_events = busy.start_events(server.port)
        label = f"500,000 calls a day, {stored_calls:,} stored"
        ratio = throughput(server, busy, label, seconds)
        latency(connect(server, busy), "events flowing at that site", seconds, rounds=4)
        memory(server)
        stop_events.set()
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="scales each measurement")
    parser.add_argument("--stored", type=int, default=5_000_000, help="0 skips the large site")
    parser.add_argument("--quick", action="store_true", help="only the usual site's throughput")
    options = parser.parse_args()
    with scratch_database():
        from django.db import connection

        from benchmarks.harness.baseline import Note

        with connection.schema_editor() as editor:
            editor.create_model(Note)
        usual = measure_usual_site(options.seconds, options.quick)
        if options.stored and not options.quick:
            large = measure_large_site(options.seconds, options.stored)
            print(f"large/usual {large.announcement / usual.announcement:.2f}")
    print(f"with enqueue/baseline {usual.enqueue:.2f}")
    print(f"announcements/baseline {usual.announcement:.2f}")


if __name__ == "__main__":
    main()
