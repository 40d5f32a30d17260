"""The log as reports of earlier releases read it. They now read `Outcomes`."""

import math
from datetime import datetime
from typing import Any

from announcements.compat.log_entries import LogEntries, LogEntry, as_log
from announcements.reports.periods import Period
from sites.models import Site
from sites.records.events import Outcome


def load_log(site: Site, period: Period, repeats: bool = True) -> LogEntries:
    since, until = period.instants(site)
    ranks = {pk: rank for rank, pk in enumerate(site.classes.values_list("pk", flat=True))}
    log = site.announcements.all() if repeats else site.announcements.filter(repeat=0)
    rows = (
        log.filter(asked_at__gte=since, asked_at__lt=until)
        .with_visit()
        .values_list(
            *("call_class_id", "asked_at", "repeat", "status", "estimator", "alpha", "beta"),
            *("ahead", "estimate_seconds", "announced_seconds"),
            *("visit_queued_at", "visit_exited_at", "visit_outcome", "visit_callback_at"),
            named=True,
        )
    )
    return as_log(_entry(row, ranks[row.call_class_id]) for row in rows.iterator(5000))


def _entry(row: Any, rank: int) -> LogEntry:
    spoken = math.nan if row.announced_seconds is None else row.announced_seconds
    return LogEntry(
        rank=rank,
        at=row.asked_at.timestamp(),
        repeat=row.repeat > 0,
        status=row.status,
        estimator=row.estimator,
        alpha=row.alpha,
        beta=row.beta,
        ahead=row.ahead,
        estimate_seconds=spoken if row.estimate_seconds is None else row.estimate_seconds,
        spoken_seconds=spoken,
        queued_at=_seconds(row.visit_queued_at),
        exited_at=_seconds(row.visit_exited_at),
        outcome=row.visit_outcome or Outcome.WAITING,
        took_callback=row.visit_callback_at is not None,
    )


def _seconds(moment: datetime | None) -> float:
    return moment.timestamp() if moment else math.nan
