"""Routes for load balancers and Prometheus, and the middleware that times every other request."""

import hmac
import logging
import os
from collections.abc import Callable, Iterable
from time import perf_counter

from django.db import InterfaceError, OperationalError, connection
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils import timezone
from django.utils.encoding import escape_uri_path
from django.views.decorators.cache import never_cache
from prometheus_client import Metric, generate_latest
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.registry import Collector

from config import paths
from config.monitoring.metrics import state, traffic
from sites.api.problems import problem_response

logger = logging.getLogger("holdcast.requests")

View = Callable[[HttpRequest], HttpResponse]


def metrics_token() -> str:
    return os.environ.get("HOLDCAST_METRICS_TOKEN") or paths.secret("metrics-token")


@never_cache
def healthz(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"status": "ok"})


@never_cache
def readyz(request: HttpRequest) -> HttpResponse:
    """The broker does not count: announcements go on without it."""
    if _database_is_up():
        return JsonResponse({"status": "ok"})
    return problem_response(503, "The database is not answering.", {"Retry-After": "1"})


@never_cache
def metrics(request: HttpRequest) -> HttpResponse:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    is_right = hmac.compare_digest(token.strip().encode(), metrics_token().encode())
    if not (is_right and scheme.lower() == "bearer"):
        detail = "Send the metrics token: Authorization: Bearer TOKEN."
        return problem_response(401, detail, {"WWW-Authenticate": "Bearer"})
    return HttpResponse(generate_latest(_Everything()), content_type=CONTENT_TYPE_PLAIN_0_0_4)


PROBES: dict[str, View] = {"/healthz": healthz, "/readyz": readyz, "/metrics": metrics}


def observe(get_response: View) -> View:
    metrics_token()  # so that the operator finds its file before the first scrape

    def middleware(request: HttpRequest) -> HttpResponse:
        # Probes come by IP address and without TLS, which later middleware would turn away.
        if probe := PROBES.get(request.path_info):
            return probe(request)
        started = perf_counter()
        response = get_response(request)
        # Without the query, where a key may travel.
        where, match = escape_uri_path(request.path), request.resolver_match
        pattern, seconds = match.route if match else "", perf_counter() - started
        note_request(request.method or "", where, pattern, response.status_code, seconds)
        return response

    return middleware


def note_request(method: str, where: str, pattern: str, status: int, seconds: float) -> None:
    traffic.timer(pattern, status).observe(seconds)
    is_refused = 400 <= status < 500 and where.startswith("/api/")
    if logger.isEnabledFor(level := logging.WARNING if is_refused else logging.INFO):
        fields = {"method": method, "path": where, "status": status, "seconds": round(seconds, 4)}
        logger.log(level, "%s %s %s", method, where, status, extra=fields)


class _Everything(Collector):
    def collect(self) -> Iterable[Metric]:
        yield from traffic.collect()
        is_up = {"database": _database_is_up(), "broker": state.broker_is_up()}
        yield state.gauge("service_up", "Whether it answers.", ["service"], is_up.items())
        if is_up["database"]:
            yield from state.collect(timezone.now())


def _database_is_up() -> bool:
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
    except (OperationalError, InterfaceError):
        return False
    return True
