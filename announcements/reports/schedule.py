"""Finds the work of the night: finished days, missed nights, and days that late events changed."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from announcements.evaluation.refits import refit_if_upgraded, start_refit
from announcements.measures.days import day_start
from announcements.models.reports import NightlyMark, Report
from announcements.reports import mail
from announcements.reports.orders import (
    EVALUATION_JOB,
    listed,
    mark_pending,
    pending,
    request_reports,
)
from announcements.reports.periods import DAY, MAX_DAYS, Period, today
from sites.background.jobs import start_job
from sites.models import Feed, Job, Site
from sites.state.moment import LOOKBACK_SECONDS
from sites.store.sql import fetch

# Lets those who were holding at midnight be answered first.
_AFTER_MIDNIGHT = timedelta(minutes=15)
_RETRY_FAILED_FOR = 7 * DAY
_OVERVIEW = 28 * DAY
_OVERVIEW_CALLS = 200_000  # someone is waiting for it
_NO_CONTENT = {
    **dict.fromkeys(["evaluated_at", "calls", "coverage", "gamma", "opening"]),
    **{"findings": [], "summary": "", "html": ""},
}
# Every time zone's midnight falls between quarters of an hour.
_CHANGED_QUARTERS = """
    SELECT DISTINCT floor(date_part('epoch', queued_at) / 900) * 900 FROM centres_call
    WHERE site_id = %s AND version > %s AND version <= %s AND queued_at < to_timestamp(%s)
"""


@transaction.atomic
def plan(site: Site) -> None:
    """Cheap when nothing is due, and harmless to run at any time."""
    last_day = timezone.localdate(timezone.now() - _AFTER_MIDNIGHT, site.zone) - DAY
    marks = NightlyMark.objects.select_for_update()
    mark, _ = marks.get_or_create(site=site, defaults={"last_day": last_day})
    version = Feed.objects.filter(site=site).values_list("version", flat=True).first() or 0
    finished = [
        last_day - ago * DAY for ago in range(min((last_day - mark.last_day).days, MAX_DAYS))
    ]
    changed = _changed_quarters(site, mark.feed_version, version, last_day)
    refit_if_upgraded(site)
    if finished or changed:
        start_refit(site)
        mark_pending(site, _due(site, finished, changed))
        mail.owe_subscribers(site, finished)
    if finished or version != mark.feed_version:
        mark.last_day, mark.feed_version = max(last_day, mark.last_day), version
        mark.save()
    _ensure_job(site, EVALUATION_JOB, pending(site).exists())
    _ensure_job(site, mail.MAIL_JOB, mail.due(site).exists())


def plan_after_import(site: Site, since: float, until: float) -> None:
    """Also asks for a report on the last weeks imported, which says more than any one day."""
    with transaction.atomic():
        plan(site)
        last_day = min(_day_of(site, until), today(site))
        first_day = max(min(_day_of(site, since), last_day), last_day - _OVERVIEW + DAY)
        period = Period(first_day, last_day)
        request_reports(site, [period.narrowed(site, _OVERVIEW_CALLS)])


@transaction.atomic
def plan_after_undo(
    site: Site, since: float, until: float, imported_at: datetime | None = None
) -> None:
    """Deleted calls do not show as changed, so this redoes each report that could have used one.

    That includes reports on later days, through their fits and their comparisons with the past.
    """
    list(NightlyMark.objects.select_for_update().filter(site=site))  # waits for `plan`
    first_day, last_day = _day_of(site, since), _day_of(site, until + LOOKBACK_SECONDS)
    touched = listed(site).filter(last_day__gte=first_day)
    if imported_at:
        touched = touched.filter(
            Q(requested_at__gte=imported_at) | Q(evaluated_at__gte=imported_at)
        )
    held = touched.filter(first_day__lte=last_day)
    for report in held.filter(deliveries=None):
        # An older one may be all that is left of calls that were pruned.
        is_older = imported_at and report.evaluated_at and report.evaluated_at < imported_at
        if not is_older and _has_no_reason(site, Period.of(report)):
            report.delete()
    (held.filter(evaluated_at__gte=imported_at) if imported_at else held).update(**_NO_CONTENT)
    request_reports(site, map(Period._make, touched.values_list("first_day", "last_day")))


def _has_no_reason(site: Site, period: Period) -> bool:
    """Each day on which the site was running has a report, even if nobody called."""
    start, end = period.instants(site)
    is_nightly = period.first_day == period.last_day < today(site)
    calls = site.calls.filter(queued_at__gte=start, queued_at__lt=end).exists()
    told = site.announcements.filter(asked_at__gte=start, asked_at__lt=end).exists()
    return not (calls or told or (is_nightly and site.snapshots.filter(at__lt=end).exists()))


def _day_of(site: Site, at: float) -> date:
    return datetime.fromtimestamp(at, site.zone).date()


def _changed_quarters(site: Site, seen: int, version: int, last_day: date) -> list[float]:
    if version == seen:
        return []
    until = day_start(last_day + DAY, site.zone)
    return [at for (at,) in fetch(_CHANGED_QUARTERS, [site.pk, seen, version, until])]


def _due(site: Site, finished: list[date], changed: list[float]) -> Iterable[Period]:
    days = {*finished, *(_day_of(site, at) for at in changed)}
    yield from (Period(day, day) for day in days)
    # A call just before midnight is also part of what the next day's first callers found.
    touched = days | {_day_of(site, at + LOOKBACK_SECONDS) for at in changed}
    stored = listed(site).filter(last_day__gte=min(touched), first_day__lte=max(touched))
    for first, last in stored.values_list("first_day", "last_day"):
        if any(first + step * DAY in touched for step in range((last - first).days + 1)):
            yield Period(first, last)
    if finished:
        failed = listed(site).filter(
            status=Report.Status.FAILED, last_day__gte=finished[0] - _RETRY_FAILED_FOR
        )
        yield from map(Period._make, failed.values_list("first_day", "last_day"))


def _ensure_job(site: Site, kind: str, needed: bool) -> None:
    if needed and not site.jobs.filter(kind=kind, status__in=Job.UNFINISHED).exists():
        start_job(site, kind)
