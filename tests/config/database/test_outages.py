"""A real server whose database stops answering. `benchmarks/faults.py` times the replies."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import requests
from django.db import connection, transaction

from config.runtime.embedded import postgres
from tests.support.api_client import eventually

SMALL = {"HOLDCAST_WEB_WORKERS": "1", "HOLDCAST_WEB_THREADS": "2"}
QUESTION = {"call_id": "x", "class": "A"}


@contextmanager
def frozen_database():
    """This test process's own server."""
    server = psutil.Process(int((postgres.cluster_dir() / "postmaster.pid").read_text().split()[0]))
    server.suspend()
    processes = [server]
    try:
        for child in server.children():
            child.suspend()
            processes.append(child)
        yield
    finally:
        for process in processes:
            process.resume()


def test_a_silent_database_gets_each_route_its_own_refusal_and_a_slow_one_does_not(start_web, api):
    address, _ = start_web(**SMALL, HOLDCAST_WEB_WAIT_SECONDS="60")
    options = {"headers": {"Authorization": f"Bearer {api.token}"}, "timeout": 30}

    def post(route):
        return requests.post(f"{address}{api.base}/{route}", QUESTION, **options)

    with ThreadPoolExecutor(8) as clients:
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute("LOCK announcements_announcement")
            waiting = [clients.submit(post, "announcements") for _ in range(4)]
            assert requests.get(f"{address}/healthz", timeout=30).ok
            cursor.execute("SELECT pg_sleep(2.5)")
        assert [each.result().status_code for each in waiting] == [200] * 4

        routes = ["announcements", "announcements?format=flat", "voicexml", "twilio/wait"]
        with frozen_database():
            plain, flat, voicexml, twilio, *others = clients.map(post, routes * 2)
            assert requests.get(f"{address}/healthz", timeout=30).ok
            assert requests.get(f"{address}/readyz", timeout=30).status_code == 503
    assert [reply.status_code for reply in others] == [503, 503, 503, 200]
    assert plain.json()["detail"] == "The database is not answering. Try again."
    assert flat.text.endswith("ok=0")
    assert "<vxml" in voicexml.text
    assert "<Pause" in twilio.text
    eventually(lambda: post("announcements").ok)

    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity"
            " WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
    # The first request to find its connection dead has all of them replaced.
    post("announcements")
    assert [post("announcements").status_code for _ in range(3)] == [200] * 3
