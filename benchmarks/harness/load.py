"""Two ways to load a route: as fast as it answers, and at a fixed rate."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness.client import Client

Request = Callable[[Client], object]
Connect = Callable[[], Client]


def per_second(connect: Connect, request: Request, seconds: float, clients: int = 8) -> float:
    start = time.perf_counter()

    def run(_: int) -> int:
        client, count = connect(), 0
        while time.perf_counter() - start < seconds:
            request(client)
            count += 1
        return count

    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(run, range(clients))) / (time.perf_counter() - start)


def latencies_ms(connect: Connect, request: Request, rate: float, seconds: float) -> list[float]:
    """Counted from when each request was due, so that a stall is not hidden."""
    start, turns = time.perf_counter() + 0.2, itertools.count()

    def run(_: int) -> list[float]:
        client, taken = connect(), []
        while (due := start + next(turns) / rate) < start + seconds:
            time.sleep(max(due - time.perf_counter(), 0))
            request(client)
            taken.append(1000 * (time.perf_counter() - due))
        return taken

    with ThreadPoolExecutor(8) as pool:
        return [each for taken in pool.map(run, range(8)) for each in taken]
