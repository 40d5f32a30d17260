"""The board with 40 sites, one of them of 20 queues, and what open wallboards cost callers."""

import argparse
import itertools
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import requests

from benchmarks.admin import logged_in
from benchmarks.centre import QUEUES, add_calls, centre, status_cost
from benchmarks.harness import load
from benchmarks.harness.client import Client
from benchmarks.harness.stack import Server, scratch_database

PAGE_SECONDS, WALLBOARDS = 0.3, 20
_numbers = itertools.count()


def fill(site_count: int, calls: int, hours: float) -> list[Any]:
    """The first is the centre, at 5,000 calls an hour. The others have `calls` a day."""
    from django.db import connection

    from announcements.tasks.board import count_calls
    from benchmarks.harness.estate import plain_day, working_site

    sites = [working_site("centre", centre([1], 1), 0, hours)]
    for n in range(1, site_count):
        sites.append(working_site(f"site-{n}", plain_day(calls, 0.8 + n % 10 / 25), n, hours))
    with connection.cursor() as cursor:
        cursor.execute("VACUUM ANALYZE")
    start = time.perf_counter()
    count_calls()
    print(f"The worker counted the whole day in {time.perf_counter() - start:.1f} s.", flush=True)
    return sites


def workers_minute(sites: list[Any]) -> None:
    from announcements.tasks.board import count_calls

    taken = []
    for _ in range(5):
        add_calls(sites)
        start = time.perf_counter()
        count_calls()
        taken.append(time.perf_counter() - start)
    print(f"The worker's count of a minute: median {statistics.median(taken):.2f} s.", flush=True)


def page_seconds(session: requests.Session, address: str, sites: list[Any]) -> list[float]:
    """A few times over 20 seconds, as an open page asks."""
    taken = []
    for _ in range(11):
        add_calls(sites)
        start = time.perf_counter()
        session.get(address).raise_for_status()
        taken.append(time.perf_counter() - start)
        time.sleep(1.5)
    return taken


@contextmanager
def wallboards(session: requests.Session, addresses: list[str]) -> Iterator[None]:
    from announcements.admin.wallboard import REFRESH_SECONDS

    stop, replies = threading.Event(), []

    def watch(address: str, delay_seconds: float) -> None:
        while not stop.wait(delay_seconds):
            with requests.Session() as screen:
                screen.trust_env, screen.cookies = False, session.cookies
                replies.append(screen.get(address).status_code)
            delay_seconds = REFRESH_SECONDS

    screens = [
        threading.Thread(target=watch, args=[address, REFRESH_SECONDS * n / len(addresses)])
        for n, address in enumerate(addresses)
    ]
    for screen in screens:
        screen.start()
    try:
        yield
    finally:
        stop.set()
        for screen in screens:
            screen.join()
    if set(replies) != {200}:
        raise RuntimeError(f"Wallboards got {replies}.")


def _announce(client: Client) -> None:
    number = next(_numbers)
    place = {"class": "ABC"[number % 3], "queue": QUEUES[number // 3 % len(QUEUES)]}
    client.post("announcements", {"call_id": f"asks-{number}", **place}).json()


def slowing(
    port: int, session: requests.Session, addresses: list[str], sites: list[Any], rounds: int
) -> float:
    """The share of announcements a second that is lost: the median of rounds with and without."""
    from announcements.admin.wallboard import REFRESH_SECONDS
    from sites.models import ApiKey

    connect = partial(Client, port, sites[0].slug, ApiKey.issue(sites[0])[1])
    ratios = []
    for _ in range(rounds + 1):  # the first only warms up
        add_calls(sites)
        alone = load.per_second(connect, _announce, REFRESH_SECONDS)
        with wallboards(session, addresses):
            ratios.append(load.per_second(connect, _announce, REFRESH_SECONDS) / alone)
    return 1 - statistics.median(ratios[1:])


def measure(server: Server, session: requests.Session, sites: list[Any], rounds: int) -> None:
    from django.urls import reverse

    origin, medians = f"http://127.0.0.1:{server.port}", []
    pages = {f"overview of {len(sites)} sites": "", "page of 20 queues": "?site=centre"}
    for name, query in pages.items():
        first, *rest = page_seconds(session, f"{origin}/admin/{query}", sites)
        medians.append(statistics.median(rest))
        figures = (1000 * each for each in (first, medians[-1], max(rest)))
        print("{}: first {:.0f} ms, median {:.0f}, slowest {:.0f}".format(name, *figures))
    print(f"slower page/300 ms {max(medians) / PAGE_SECONDS:.2f}", flush=True)
    status_cost(server, sites[0])
    wall = f"{origin}{reverse('admin:wallboard')}?tiles&site="
    slugs = itertools.islice(itertools.cycle(site.slug for site in sites), WALLBOARDS)
    for name, shown in {"the centre": ["centre"] * WALLBOARDS, "a site each": slugs}.items():
        if rounds:
            lost = slowing(server.port, session, [wall + slug for slug in shown], sites, rounds)
            print(f"{WALLBOARDS} wallboards of {name} slow announcements by {lost:.1%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=40)
    parser.add_argument("--calls", type=int, default=5000, help="a day, at each of the others")
    parser.add_argument("--hours", type=float, default=10, help="of calls so far today")
    parser.add_argument("--rounds", type=int, default=5, help="of 20 s each; 0 skips wallboards")
    options = parser.parse_args()
    with scratch_database():
        sites = fill(options.sites, options.calls, options.hours)
        workers_minute(sites)
        # The rate limit would cap the announcements with and without wallboards alike.
        server = Server("--only", "web", HOLDCAST_RATE_LIMIT_PER_SECOND="0")
        with server, logged_in() as session:
            measure(server, session, sites, options.rounds)


if __name__ == "__main__":
    main()
