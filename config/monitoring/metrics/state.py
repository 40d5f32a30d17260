"""The state of the sites and of the work, read from the database when Prometheus asks.

So it costs a caller nothing, and every server gives the same figures.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from celery import current_app
from django.db.models import Case, Count, F, Min, OuterRef, Subquery, Value, When
from kombu.exceptions import OperationalError as BrokerError
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from announcements.health.verdicts import problems_by_site
from announcements.measures.feed_problems import Code
from announcements.models import Announcement
from announcements.models.reports import Report
from sites.background.heartbeats import (
    QUEUES,
    SCHEDULE_LATE_AFTER,
    last_scheduled_work,
    silent_queues,
)
from sites.models import ApiKey, CallEvent, Job, Site

RECENT = timedelta(minutes=5)


def gauge(name: str, meaning: str, labels: Sequence[str], rows: Iterable[Sequence[Any]]) -> Metric:
    """A row holds its labels and then its value. One without a value is left out."""
    family = GaugeMetricFamily(f"holdcast_{name}", meaning, labels=labels)
    for *names, value in rows:
        if value is not None:
            family.add_metric(names, value.total_seconds() if type(value) is timedelta else value)
    return family


def collect(now: datetime) -> list[Metric]:
    return [
        *_feeds(now),
        *_feed_problems(now),
        _announcements(now),
        *_reports(),
        *_jobs(now),
        _keys(now),
        _workers(),
        _scheduler(now),
    ]


def broker_is_up() -> bool:
    try:
        with current_app.connection_for_write() as broker:
            broker.ensure_connection(max_retries=0)
    except (BrokerError, OSError):
        return False
    return True


def _feeds(now: datetime) -> Iterator[Metric]:
    newest = CallEvent.objects.filter(site=OuterRef("pk")).order_by("-at")
    delay = Subquery(newest.annotate(delay=F("received_at") - F("at")).values("delay")[:1])
    feeds = list(
        Site.objects.exclude(feed__heard_at=None).values_list("slug", "feed__heard_at", delay)
    )
    yield gauge(
        "feed_silence_seconds",
        "Time since the phone system last sent an event or a sign of life.",
        ["site"],
        ((slug, now - heard_at) for slug, heard_at, _ in feeds),
    )
    yield gauge(
        "feed_lag_seconds",
        "How long the newest event took to arrive, by the phone system's clock.",
        ["site"],
        ((slug, lag) for slug, _, lag in feeds),
    )


def _feed_problems(now: datetime) -> Iterator[Metric]:
    sites = Site.objects.select_related("feed")
    sites = sites.prefetch_related("opening_hours__queue", "closures__queue")
    problems = problems_by_site(sites, now)
    codes = {site.slug: {problem.code for problem in problems[site.pk]} for site in sites}
    yield gauge(
        "feed_problem",
        "Whether the site's feed has the problem of this code.",
        ["site", "code"],
        ((slug, code.value, code in found) for slug, found in codes.items() for code in Code),
    )
    yield gauge(
        "figures_withheld",
        "Whether a problem of the feed keeps callers from hearing a figure.",
        ["site"],
        ((site.slug, any(problem.withholds for problem in problems[site.pk])) for site in sites),
    )


def _announcements(now: datetime) -> Metric:
    # Naming the sites lets PostgreSQL use the index on site and time.
    sites = list(Site.objects.values_list("pk", flat=True))
    recent = Announcement.objects.filter(site__in=sites, asked_at__gt=now - RECENT)
    heard = Case(When(is_silent=True, then=Value("disabled")), default="status")
    groups = recent.values_list("site__slug", "call_class__name", heard, "estimator")
    return gauge(
        "recent_announcements",
        "Announcements in the last five minutes. Fallbacks have the estimator 'fallback'.",
        ["site", "class", "status", "estimator"],
        groups.annotate(Count("pk")).order_by(),
    )


def _reports() -> Iterator[Metric]:
    days = Report.objects.filter(site=OuterRef("pk"), first_day=F("last_day"))
    latest = days.exclude(evaluated_at=None).order_by("-last_day")
    for name, field, meaning in (
        ("coverage_ratio", "coverage", "Share of callers who waited no longer than they were told"),
        ("coverage_target_ratio", "gamma", "The share that the policies aimed at, γ"),
    ):
        rows = Site.objects.values_list("slug", Subquery(latest.values(field)[:1]))
        yield gauge(name, f"{meaning}, in the latest daily report.", ["site"], rows)
    failed = Report.objects.filter(status=Report.Status.FAILED).values_list("site__slug")
    counts = failed.annotate(Count("pk")).order_by()
    yield gauge("failed_reports", "Reports whose last attempt failed.", ["site"], counts)


def _keys(now: datetime) -> Metric:
    keys = ApiKey.objects.filter(revoked_at=None).exclude(expires_at=None)
    rows = keys.values_list("site__slug", "prefix", F("expires_at") - Value(now))
    meaning = "Time until a key that is not revoked expires. Negative once it has."
    return gauge("key_expiry_seconds", meaning, ["site", "key"], rows)


def _workers() -> Metric:
    silent = silent_queues()
    rows = ((queue, queue not in silent) for queue in QUEUES)
    return gauge("worker_up", "Whether the queue had a worker in the last minute.", ["queue"], rows)


def _scheduler(now: datetime) -> Metric:
    last = last_scheduled_work(Site.objects.all())
    is_up = now - last <= SCHEDULE_LATE_AFTER if last else not Site.objects.exists()
    meaning = "Whether scheduled work has run in the last three minutes."
    return gauge("scheduler_up", meaning, [], [[is_up]])


def _jobs(now: datetime) -> Iterator[Metric]:
    unfinished = Job.objects.filter(status__in=Job.UNFINISHED)
    failed = Job.objects.filter(status=Job.Status.FAILED, finished_at__gt=now - timedelta(days=1))
    rows = (unfinished | failed).values_list("kind", "status").annotate(Count("pk"))
    yield gauge(
        "jobs", "Jobs queued, running, or failed in the last day.", ["kind", "status"], rows
    )
    oldest = unfinished.aggregate(at=Min("created_at"))["at"] or now
    yield gauge("oldest_job_seconds", "Age of the oldest unfinished job.", [], [[now - oldest]])
