"""Reads from the database what a site's report rests on."""

import math
import sys
from datetime import date, datetime, timedelta
from typing import Any

from django.db.models import F
from django.utils import timezone

from announcements.evaluation.log_scores import LogEntries, LogEntry, as_log
from announcements.models import Policy
from announcements.reports.periods import DAY, Period
from sites.models import Site
from sites.records.events import Outcome

# Δ looks back until it has this many scored calls, but within these limits of days and work.
_DELTA_SCORED_CALLS = 10_000
_DELTA_MAX_CALLS = 100_000
_DELTA_MAX_DAYS = 28


def policy_gammas(site: Site) -> list[float]:
    """By rank."""
    policies = Policy.objects.filter(call_class__site=site).order_by("call_class")
    return [min(max(round(policy.gamma, 3), 0.001), 0.999) for policy in policies]


def delta_first_day(site: Site, period: Period) -> date:
    """The period's own first day, unless it has too few calls to fill cells."""
    if not period.count_calls(site):
        return period.first_day
    longest = Period(period.last_day - (_DELTA_MAX_DAYS - 1) * DAY, period.last_day)
    since, until = longest.instants(site)
    calls = site.calls.filter(queued_at__gte=since, queued_at__lt=until)
    ring_end = F("queued_at") + timedelta(seconds=site.ring_seconds)
    arrivals = calls.order_by("-queued_at").values_list("queued_at", flat=True)
    scored = arrivals.filter(outcome=Outcome.ANSWERED, exited_at__gt=ring_end)
    stops = [
        *arrivals.reverse()[:1],
        *arrivals[_DELTA_MAX_CALLS - 1 : _DELTA_MAX_CALLS],
        *scored[_DELTA_SCORED_CALLS - 1 : _DELTA_SCORED_CALLS],
    ]
    return min(period.first_day, timezone.localdate(max(stops, default=until), site.zone))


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
        status=sys.intern(row.status),
        estimator=sys.intern(row.estimator),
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
