"""A running Holdcast to do harm to, and the checks made on it."""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from django.db import Error, connection
from django.utils import timezone

from benchmarks.harness.client import Client
from benchmarks.harness.stack import Server

_PATIENCE_SECONDS = 180


class Trial:
    def __init__(self, server: Server, site: Any, key: str) -> None:
        self.server, self.site, self.key = server, site, key
        self.checks: list[bool] = []
        self._days_back = 0

    def client(self, port: int | None = None) -> Client:
        return Client(port or self.server.port, self.site.slug, self.key)

    def check(self, claim: str, holds: object) -> None:
        self.checks.append(bool(holds))
        print(f"  {'ok    ' if holds else 'FAILED'} {claim}", flush=True)

    def check_time(self, claim: str, seconds: float, limit_seconds: float) -> None:
        self.check(f"{claim} within {limit_seconds:g} s: {seconds:.2f} s", seconds <= limit_seconds)

    def start_job(self) -> None:
        from announcements.reports.orders import request_reports
        from announcements.reports.periods import Period

        self._days_back += 1
        today = timezone.localdate()
        request_reports(self.site, [Period(today - timedelta(days=self._days_back), today)])

    def start_running_job(self) -> None:
        self.start_job()
        wait_for(lambda: self.site.jobs.filter(status="running").exists())


def wait_for(condition: Callable[[], object]) -> bool:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            if condition():
                return True
        except Error:
            connection.close()
        time.sleep(0.05)
    return False
