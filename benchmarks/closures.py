"""A thousand closures on consecutive days, over a hundred: twin sites, in CPU time."""

import time
from collections.abc import Callable
from datetime import timedelta
from statistics import median
from typing import Any
from uuid import uuid4

import numpy as np

from benchmarks.harness.stack import scratch_database

COUNTS, TARGET, _TRIES = (100, 1000), 10, 15


def tasks(count: int, times: dict[str, str]) -> dict[str, Callable[[], Any]]:
    """On a site with office hours, which is closed from today."""
    from django.contrib.auth.models import User
    from django.test import Client
    from django.utils import timezone

    from benchmarks.harness.traffic import BusySite
    from sites.models import Closure, Site
    from sites.models.hours import WEEKDAYS

    busy = BusySite(f"closed-{count}-{len(times)}", 2000, 200)
    site, today = busy.site, timezone.localdate(timezone=busy.site.zone)
    week = site.opening_hours.create(**dict.fromkeys(WEEKDAYS, "09:00-17:00"))
    days = (today + timedelta(number) for number in range(count))
    Closure.objects.bulk_create(Closure(site=site, first_day=d, last_day=d, **times) for d in days)
    ivr, supervisor = (Client(headers={"Host": "localhost"}) for _ in range(2))
    supervisor.force_login(User.objects.create_superuser(site.slug))

    def announce() -> None:
        reply = ivr.post(
            f"/api/v1/sites/{site.slug}/announcements",
            {"call_id": uuid4().hex, "class": "A"},
            "application/json",
            headers={"Authorization": f"Bearer {busy.key}"},
        )
        if reply.json().get("status") != "closed":
            raise RuntimeError(f"Not closed: {reply.json()}")

    def announce_after_edit() -> None:
        week.save()  # the process then reads the site afresh
        announce()

    def page() -> None:
        reply = supervisor.get(f"/admin/centres/openinghours/?site={site.slug}")
        if f"of {count}" not in reply.text.replace(",", ""):
            raise RuntimeError(f"The page does not list the closures: {reply.status_code}")

    def replay() -> None:
        instants = np.linspace(0, 1000 * 86400, 100_000) + time.time()
        Site.objects.get(pk=site.pk).hours.of("").is_open(instants)  # type: ignore[union-attr]

    return {
        "An announcement": announce,
        "The first after an edit": announce_after_edit,
        "The page": page,
        "The hours of 100,000 calls in 1,000 days": replay,
    }


def cpu_ms(task: Callable[[], Any]) -> float:
    began = time.process_time()
    task()
    return 1000 * (time.process_time() - began)


def measure(kind: str, times: dict[str, str]) -> None:
    twins = [tasks(count, times) for count in COUNTS]
    print(f"{kind:42}{COUNTS[0]:>11}{COUNTS[1]:>11}  ratio, target at most {TARGET}")
    for name in twins[0]:
        tries = [[cpu_ms(twin[name]) for twin in twins] for _ in range(_TRIES)]
        few, many = map(median, zip(*tries, strict=True))
        print(f"{name:42}{few:8.1f} ms{many:8.1f} ms{many / few:7.2f}")


if __name__ == "__main__":
    with scratch_database():
        measure("Closures of whole days", {})
        measure("Closures from 08:00 to 18:00", {"from_time": "08:00", "until_time": "18:00"})
