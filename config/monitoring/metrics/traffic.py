"""This server's requests."""

import os
import re
from collections.abc import Iterable
from functools import cache

from prometheus_client import Histogram, Metric
from prometheus_client.multiprocess import MultiProcessCollector

from config.monitoring.metrics.multiprocess import VARIABLE

_REQUESTS = Histogram(
    "holdcast_request_seconds",
    "Time taken to answer a request, from when a thread took it up.",
    ["route", "status"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10),
    registry=None,
)


@cache
def timer(pattern: str, status: int) -> Histogram:
    """Labels come from URL patterns and never from paths, so no client can multiply them."""
    if pattern.startswith("api/"):
        route = "/" + re.sub(r"\(\?P<(\w+)>[^)]*\)|<(?:\w+:)?(\w+)>", r"{\1\2}", pattern)
    else:
        route = "admin" if pattern.startswith("admin/") else "other"
    return _REQUESTS.labels(re.sub(r"[\\^$]", "", route), status)


def collect() -> Iterable[Metric]:
    return MultiProcessCollector(None).collect() if VARIABLE in os.environ else _REQUESTS.collect()
