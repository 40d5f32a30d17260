"""A centre of 20 queues and 300 agents, beside a site with one queue and as many calls."""

import argparse
import itertools
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from benchmarks.api import Round, connect, memory, one_round
from benchmarks.harness import load
from benchmarks.harness.client import Client
from benchmarks.harness.stack import Server, cpu_seconds, scratch_database
from benchmarks.harness.timed import holdcast
from benchmarks.night import announced
from simulations.agent_groups import AgentGroup
from simulations.centres.staffing import whole_agents
from simulations.history_split import split_at
from simulations.scenario import Scenario
from simulations.simulator import simulate

if TYPE_CHECKING:
    from benchmarks.harness.traffic import BusySite

QUEUES = [f"queue-{number}" for number in range(1, 21)]
CALLS_A_DAY, AGENTS, GROUPS = 50_000, 300, 10
BUSY_RATE_PER_MINUTE = CALLS_A_DAY / 10 / 60
ROUNDS, STATUS_REQUESTS, STATUS_CLIENTS = 20, 60, 50
_QUEUE_SHARES = 1 / np.arange(3, 23)  # the largest has seven times the calls of the smallest
_numbers = itertools.count()


def centre(shape: list[float], days: float) -> Scenario:
    """Each period has a share of the busy hour's calls and agents. Each group serves six queues."""
    shares = np.outer(_QUEUE_SHARES / _QUEUE_SHARES.sum(), [5 / 12, 4 / 12, 3 / 12]).ravel()
    groups = [
        AgentGroup(
            agents=whole_agents(np.array(shape) * AGENTS / GROUPS),
            skills=[QUEUES[(first + step) % len(QUEUES)] for step in (0, 1, 4, 10, 11, 17)],
            mean_wrap_up_seconds=20,
            pauses_for_wrap_up=True,  # two more agent events for each call
            mean_seconds_between_breaks=5400,
        )
        for first in range(GROUPS)
    ]
    return Scenario(
        classes=["A", "B", "C"] * len(QUEUES),
        queues=[queue for queue in QUEUES for _ in "ABC"],
        rates_per_minute=np.outer(shape, BUSY_RATE_PER_MINUTE * shares).tolist(),
        groups=groups,
        mean_service_seconds=180,
        mean_patience_seconds=600,
        days=days,
    )


def announcement(queues: list[str], client: Client) -> None:
    number = next(_numbers)
    question = {"call_id": f"asks-{number}", "class": "ABC"[number % 3], "all_agents_busy": True}
    if queues:
        question["queue"] = queues[number // 3 % len(queues)]
    reply = client.post("announcements", question).json()
    if reply["estimator"] != "calibrated":
        raise RuntimeError(f"Not the calibrated estimator: {reply}")


def compare(server: Server, sites: dict[str, "BusySite"], seconds: float) -> float:
    """The median ratio of rounds in turn, which cancels a machine's drift."""
    rounds: dict[str, list[Round]] = {name: [] for name in sites}
    for length in [max(seconds, 2), *[seconds / 4] * ROUNDS]:  # the first only warms up
        for name, busy in sites.items():
            request = partial(announcement, busy.queues)
            rounds[name].append(one_round(server, connect(server, busy), request, length))
    for name, taken in rounds.items():
        rate, web_ms, database_ms = np.array(taken[1:]).T
        print(
            f"{name}: {np.median(rate):.0f} announcements/s; CPU for each: "
            f"{web_ms.mean():.2f} ms in the web server, {database_ms.mean():.2f} ms in PostgreSQL"
        )
    one, many = (np.array(taken[1:])[:, 0] for taken in rounds.values())
    return float(np.median(many / one))


def add_calls(sites: list[Any]) -> None:
    """A call at each site, so that no page finds its counts up to date."""
    from sites.records.events import Event
    from sites.store.call_events import record_events

    call_id, now = f"new-{next(_numbers)}", time.time()
    for site in sites:
        queued = Event(call_id, "queued", now - 5, "A", QUEUES[0])
        record_events(site, [queued, Event(call_id, "answered", now)])


def status_cost(server: Server, site: Any) -> None:
    """`GET /status` of the centre: after a new call, and when many ask at once."""
    from sites.models import ApiKey

    key = ApiKey.issue(site, scopes=["status"])[1]
    clients = partial(Client, server.port, site.slug, key)
    client, forecasts = clients(), []

    def ask(client: Client) -> int:
        queues = client.send("GET", "status").json()["queues"]
        return sum(c["status"] == "estimate" for q in queues for c in q["classes"])

    for _ in range(2):  # each web process loads the site, and may turn others away meanwhile
        load.per_second(clients, lambda client: client.send("GET", "status"), 3)
    before = cpu_seconds(server.web_workers())
    for _ in range(STATUS_REQUESTS):
        add_calls([site])
        forecasts.append(ask(client))
    fresh_ms = 1000 * (cpu_seconds(server.web_workers()) - before) / STATUS_REQUESTS
    before, made = cpu_seconds(server.web_workers()), len(forecasts)
    load.per_second(clients, lambda client: forecasts.append(ask(client)), 8, STATUS_CLIENTS)
    shared_ms = 1000 * (cpu_seconds(server.web_workers()) - before) / (len(forecasts) - made)
    print(
        f"GET /status of 20 queues: {fresh_ms:.0f} ms of CPU after a new call, with a wait for "
        f"{np.mean(forecasts):.0f} classes; {shared_ms:.1f} ms each when {STATUS_CLIENTS} ask"
    )


def announcements(seconds: float, history_calls: int) -> float:
    """Both sites' events flow all the while."""
    from benchmarks.harness.traffic import BusySite

    sites = {
        "one queue": BusySite("plain", CALLS_A_DAY, history_calls),
        "20 queues": BusySite("centre", CALLS_A_DAY, history_calls, centre([1], 1)),
    }
    with Server("--only", "web") as server:
        stops = [busy.start_events(server.port) for busy in sites.values()]
        ratio = compare(server, sites, seconds)
        memory(server)
        status_cost(server, sites["20 queues"].site)
        for stop in stops:
            stop.set()
    return ratio


def nights(days: int) -> None:
    """`holdcast evaluate` makes a report and a fit. With no earlier fit, it needs two more."""
    from announcements.evaluation.refits import refit_site
    from announcements.models import Announcement
    from benchmarks.harness.traffic import store_history
    from sites.store.provisioning import create_site

    wave = (1 - 0.8 * np.cos(np.linspace(0, 2 * np.pi, 144, endpoint=False))) ** 2
    shape = wave / wave.mean() * CALLS_A_DAY / 1440 / BUSY_RATE_PER_MINUTE
    midnight = datetime.fromtimestamp(time.time() // 86400 * 86400, UTC)
    start, yesterday = midnight - timedelta(days), midnight - timedelta(1)
    calls = simulate(centre(shape.tolist(), days), 1, start=start.timestamp())
    ids = np.arange(len(calls)).astype(str).astype(object)
    site = create_site("night", ["A", "B", "C"], QUEUES)
    store_history(site, split_at(replace(calls, call_ids=ids), time.time())[0])
    class_ids = list(site.classes.values_list("pk", flat=True))
    log = (Announcement(site=site, **fields) for fields in announced(calls, class_ids, yesterday))
    Announcement.objects.bulk_create(log, batch_size=2000)
    print(f"{len(calls):,} calls and {len(calls.agent_events):,} agent events stored", flush=True)
    evaluate = partial(holdcast, "evaluate", site.slug, "--date", yesterday.date())
    print(f"a night with no earlier fit: {evaluate()}", flush=True)
    site.fits.all().delete()
    for ago in (3, 2, 1):
        refit_site(site, midnight.date() - timedelta(ago))
    print(f"a night after other nights: {evaluate()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="scales each round; 0 skips them")
    parser.add_argument("--history", type=int, default=50_000, help="calls to calibrate on")
    parser.add_argument("--days", type=int, default=29, help="before the night; 0 skips it")
    options = parser.parse_args()
    with scratch_database():
        if options.seconds:
            ratio = announcements(options.seconds, options.history)
            print(f"centre/one queue {ratio:.2f}", flush=True)
        if options.days:
            nights(options.days)


if __name__ == "__main__":
    main()
