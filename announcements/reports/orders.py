"""Marks reports as wanted. A job then builds whichever of a site's are pending."""

from collections.abc import Iterable
from datetime import timedelta

from django.core.exceptions import ValidationError
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from announcements.models.reports import Report
from announcements.reports.periods import Period, check_period
from sites.background.jobs import start_job
from sites.models import Job, Site

EVALUATION_JOB = "evaluation"
MAX_PENDING_RANGES = 10
# For this long after a try, asking again means “is it ready?” and not “do it again”.
POLLING_MINUTES = 5


def listed(site: Site) -> QuerySet[Report]:
    """Without their content, which is large."""
    return site.reports.defer("summary", "html")


def pending(site: Site) -> QuerySet[Report]:
    return listed(site).filter(status=Report.Status.PENDING)


def mark_pending(site: Site, periods: Iterable[Period]) -> list[Report]:
    # In one order, so that two requests cannot deadlock.
    now, in_order = timezone.now(), sorted(set(periods))
    return Report.objects.bulk_create(
        [Report(site=site, requested_at=now, **period._asdict()) for period in in_order],
        batch_size=1000,
        update_conflicts=True,
        unique_fields=["site", "last_day", "first_day"],
        update_fields=["status", "error", "requested_at", "attempts"],
    )


def request_reports(site: Site, periods: Iterable[Period]) -> None:
    if mark_pending(site, periods):
        start_job(site, EVALUATION_JOB)


def check_request(site: Site, period: Period) -> None:
    """For what people and programs ask. Raises `ValidationError`."""
    check_period(site, period)
    others = pending(site).exclude(first_day=F("last_day")).exclude(**period._asdict())
    if period.first_day != period.last_day and others.count() >= MAX_PENDING_RANGES:
        raise ValidationError(
            f"{MAX_PENDING_RANGES} ranges are pending. Ask again when one is ready."
        )


def request_report(site: Site, period: Period) -> Report:
    """One that is pending, or ready and of finished days, is kept up to date already."""
    same = listed(site).filter(**period._asdict())
    complete = same.filter(status=Report.Status.READY, evaluated_at__gte=period.instants(site)[1])
    if not (complete | same.filter(status=Report.Status.PENDING)).exists():
        request_reports(site, [period])
    return same.get()


def poll_report(site: Site, period: Period) -> Report:
    """For a program that asks until it is ready. A report with today in it is never complete."""
    report = listed(site).filter(**period._asdict()).first()
    return report if report and _was_just_tried(site, report) else request_report(site, period)


def _was_just_tried(site: Site, report: Report) -> bool:
    """Counted from the end of its job, since a long range may take minutes."""
    lately = timezone.now() - timedelta(minutes=POLLING_MINUTES)
    is_ready = report.status == Report.Status.READY
    began_at = (is_ready and report.evaluated_at) or report.requested_at
    jobs = site.jobs.filter(kind=EVALUATION_JOB, created_at__lte=began_at)
    ended_lately = Q(finished_at__gt=lately) | Q(status=Job.Status.RUNNING)
    return began_at > lately or jobs.filter(ended_lately).exists()
