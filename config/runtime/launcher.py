"""Runs the web server, the workers and beat until told to stop."""

import os
import socket
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from django.conf import settings
from django.db import connections

from config import paths
from config.runtime import pulses
from config.runtime.embedded import services
from config.runtime.processes import Child, StopRequest, stop_all
from sites.background.heartbeats import QUEUES, record_heartbeat

ROLES = ("web", "worker", "beat")
_CLIENTS_PER_WORKER = 900  # within the usual limit of 1,024 open files
_GRACE_SECONDS = 5  # a job that is cut short is queued again


def serve(
    host: str,
    port: int,
    *,
    roles: Sequence[str] = ROLES,
    on_ready: Callable[[str], None] = print,
    extra: Sequence[Child] = (),
) -> None:
    """`on_ready` gets the server's address once it answers. `extra` children run alongside."""
    web = [_web(host, port)] if "web" in roles else []
    others = _workers() if "worker" in roles else []
    others += [*([_beat()] if "beat" in roles else []), *extra]
    if web:
        require_free_port(host, port)
    stop = StopRequest()
    monitor = pulses.PulseMonitor(settings.WEB_WORKERS, settings.WEB_FROZEN_SECONDS)
    with closing(monitor), services.running() as embedded:
        try:
            for child in web:
                child.popen_options["env"][pulses.VARIABLE] = monitor.address
                child.start()
                _wait_until_answering(child, host, port, stop)
            if not stop:
                for child in others:
                    child.start()
                if "worker" in roles:
                    record_heartbeat(QUEUES)  # or the board calls them down while they start
                on_ready(_address(host, port))
            connections.close_all()
            while not stop:
                for child in web:
                    monitor.check(child)
                for child in (*web, *others):
                    child.restart_if_dead()
                for service in embedded:
                    service.ensure_keeper()
                time.sleep(0.25)
        finally:
            stop_all([*web, *others], _GRACE_SECONDS)


def require_free_port(host: str, port: int) -> None:
    # Granian shares a port with another Granian without complaint.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except (OSError, OverflowError) as error:
        raise paths.SetupError(
            f"Cannot listen on {host}:{port}: {error}. Choose another with --port."
        ) from error


def python_child(name: str, arguments: Sequence[object], niceness: int = 0) -> Child:
    # The processes already fill the cores; NumPy's own threads would only fight over them.
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
    environment["HOLDCAST_DATA_DIR"] = str(paths.data_dir())
    # Granian and Celery import from where they run, and the user's folder may have a config.py.
    command = [sys.executable, "-m", *arguments]
    return Child(name, command, niceness=niceness, env=environment, cwd=paths.ROOT)


def _web(host: str, port: int) -> Child:
    arguments = ["granian", "--interface", "wsgi", "--host", host, "--port", port, "--no-ws"]
    arguments += ["--workers", settings.WEB_WORKERS, "--backpressure", _CLIENTS_PER_WORKER]
    # A thread for each client that needs one, since one that stalls in mid-body keeps its thread.
    # The database's connections limit how many of them work at once.
    arguments += ["--blocking-threads", _CLIENTS_PER_WORKER]
    arguments += ["--respawn-failed-workers", "--respawn-interval", 1, "--log-level", "error"]
    arguments += ["--workers-kill-timeout", 3, settings.WSGI_APPLICATION.replace(".app", ":app")]
    return python_child("web server", arguments)


def _workers() -> list[Child]:
    """A worker per queue, so that long work holds up neither snapshots nor a caller."""
    plan = [("celery", 1, 5), ("jobs", 1, 15), ("studies", settings.STUDY_WORKERS, 19)]
    celery = ["celery", "--quiet", "--app", "config.celery", "worker", "--loglevel", "warning"]
    celery += ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    return [
        python_child(
            f"worker of the queue '{queue}'",
            [*celery, "--queues", queue, "--concurrency", size, "-n", f"{queue}-{os.getpid()}@%h"],
            niceness,
        )
        for queue, size, niceness in plan
    ]


def _beat() -> Child:
    # Every periodic task catches up by itself, so the schedule needs no file.
    arguments = ["celery", "--quiet", "--app", "config.celery", "beat", "--loglevel", "warning"]
    return python_child("scheduler", [*arguments, "--scheduler", "celery.beat:Scheduler"], 5)


def _reachable(host: str) -> str:
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def _address(host: str, port: int) -> str:
    host = _reachable(host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _wait_until_answering(web: Child, host: str, port: int, stop: StopRequest) -> None:
    while not stop:
        if web.has_died():
            raise paths.SetupError("The web server did not start; the cause is above.")
        probe = HTTPConnection(_reachable(host), port, timeout=2)
        try:
            probe.request("GET", "/healthz")
            probe.getresponse()
            return
        except (OSError, HTTPException):
            time.sleep(0.1)
        finally:
            probe.close()
