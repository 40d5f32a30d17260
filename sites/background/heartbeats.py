"""Which queues have a worker. A thread reports it, so a worker busy with a long job still does."""

import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from celery.signals import worker_ready
from django.db import Error, connection
from django.db.models import Max, OuterRef, QuerySet, Subquery
from django.db.models.functions import Now

from sites.models import RateSnapshot, Site
from sites.models.heartbeats import Heartbeat

QUEUES = ("celery", "jobs", "studies")
SILENT_AFTER = timedelta(seconds=60)
SCHEDULE_LATE_AFTER = timedelta(minutes=3)
_EVERY_SECONDS = 15


def silent_queues() -> list[str]:
    alive = Heartbeat.objects.filter(at__gt=Now() - SILENT_AFTER).values_list("queue", flat=True)
    return [queue for queue in QUEUES if queue not in alive]


def last_scheduled_work(sites: QuerySet[Site]) -> datetime | None:
    """The scheduler has no heartbeat, but it has a snapshot of each site taken every minute."""
    latest = RateSnapshot.objects.filter(site=OuterRef("pk")).order_by("-at").values("at")[:1]
    return sites.aggregate(at=Max(Subquery(latest)))["at"]


def record_heartbeat(queues: Iterable[str]) -> None:
    # The database's clock, since workers and web servers may disagree on the time.
    rows = [Heartbeat(queue=queue, at=Now()) for queue in sorted(queues)]
    Heartbeat.objects.bulk_create(
        rows, update_conflicts=True, unique_fields=["queue"], update_fields=["at"]
    )


@worker_ready.connect
def _start_beating(sender: Any, **_: Any) -> None:
    queues = list(sender.app.amqp.queues.consume_from)
    threading.Thread(target=_beat, args=[queues], name="heartbeat", daemon=True).start()


def _beat(queues: list[str]) -> None:
    while True:
        with suppress(Error):  # the database is away; try again at the next beat
            record_heartbeat(queues)
        connection.close()  # the worker forks, and its children must not inherit it
        time.sleep(_EVERY_SECONDS)
