"""Who is owed which report by mail, and when it is ready for the outbox."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from announcements.models.reports import Delivery, NightlyMark, Report, Subscription
from announcements.reports.all_sites import reports_of
from announcements.reports.messages import all_sites_message, report_message
from announcements.reports.orders import mark_pending
from announcements.reports.periods import DAY, Period
from sites.background.jobs import JobError, start_job
from sites.background.outbox import Outbox, send_mail
from sites.models import Site

MAIL_JOB = "mail"

_MISSED_NIGHTS_MAILED = 7
_SUNDAY = 7
# Time zones are up to 26 hours apart. After this, a site that is stuck holds up no other's news.
_LONGEST_WAIT_FOR_SITES = timedelta(hours=28)


def obstacle(user: Any) -> str:
    """Why this user cannot be mailed, if so."""
    if not settings.MAIL_ENABLED:
        return "Mail is not set up. An operator must set HOLDCAST_EMAIL_URL."
    return lacks_address(user)


def lacks_address(user: Any) -> str:
    lack = f"The account {user} has no email address. An administrator can add one."
    return "" if user.email else lack


def owe_subscribers(site: Site, finished: Sequence[date]) -> None:
    """`finished` is newest first. A day that is only redone is not mailed again."""
    days = finished[:_MISSED_NIGHTS_MAILED]
    periods = {
        Subscription.Frequency.DAILY.value: [Period(day, day) for day in days],
        Subscription.Frequency.WEEKLY.value: [
            Period(day - 6 * DAY, day) for day in days if day.isoweekday() == _SUNDAY
        ],
    }
    for subscription in Subscription.objects.filter(site=site, user__is_active=True):
        for report in mark_pending(site, periods[subscription.frequency]):
            _owe(report, subscription.user_id)
    for subscription in (
        Subscription.objects.filter(site=None).select_related("user").order_by("pk")
    ):
        if site in Site.objects.visible_to(subscription.user).filter(pk=site.pk):
            for report in mark_pending(site, periods[subscription.frequency]):
                _owe_once(report, subscription)


@transaction.atomic
def _owe_once(report: Report, subscription: Subscription) -> None:
    """By the first site whose night comes. The lock keeps out another at the same moment."""
    if Subscription.objects.select_for_update().filter(pk=subscription.pk).first():
        Delivery.objects.get_or_create(
            user_id=subscription.user_id,
            all_sites=True,
            report__first_day=report.first_day,
            report__last_day=report.last_day,
            defaults={"report": report},
        )


def request_mail(report: Report, user: Any) -> None:
    _owe(report, user.pk, on_request=True)
    start_job(report.site, MAIL_JOB)


def _owe(report: Report, user_id: int, on_request: bool = False) -> None:
    afresh = {"due_at": timezone.now(), "attempts": 0, "error": "", "sent_at": None}
    Delivery.objects.update_or_create(
        report=report, user_id=user_id, all_sites=False, on_request=on_request, defaults=afresh
    )


def due(site: Site) -> QuerySet[Delivery]:
    owed = Delivery.objects.filter(report__site=site, due_at__lte=timezone.now())
    of_all = owed.filter(all_sites=True).select_related("user")
    complete = [one.pk for one in of_all if _has_every_site(one)]
    is_ready = Q(all_sites=False, report__status=Report.Status.READY) | Q(pk__in=complete)
    return owed.filter(is_ready).order_by("report__last_day", "pk")


def _has_every_site(delivery: Delivery) -> bool:
    if delivery.due_at and delivery.due_at < timezone.now() - _LONGEST_WAIT_FOR_SITES:
        return True
    sites, period = Site.objects.visible_to(delivery.user), _period(delivery)
    return bool(delivery.attempts) or not (
        NightlyMark.objects.filter(site__in=sites, last_day__lt=period.last_day).exists()
        or reports_of(sites, period).filter(status=Report.Status.PENDING).exists()
    )


def _period(delivery: Delivery) -> Period:
    days = Report.objects.values_list("first_day", "last_day")
    return Period(*days.get(pk=delivery.report_id))


def send_due(site: Site) -> list[Delivery]:
    """Returns those that it tried."""
    # The last try is ten hours after the first.
    outbox = Outbox(_send, first_pause=timedelta(minutes=10), max_attempts=7)
    return [delivery for delivery in due(site) if outbox.attempt(delivery)]


def _send(delivery: Delivery) -> None:
    user = delivery.user
    if cause := obstacle(user) or _lost_access(delivery):
        raise JobError(cause)
    if delivery.all_sites:
        send_mail(all_sites_message(_period(delivery), user), to=user)
    else:
        send_mail(report_message(delivery.report, user), to=user)


def _lost_access(delivery: Delivery) -> str:
    user = delivery.user
    visible = Report.objects.visible_to(user)
    visible = visible if delivery.all_sites else visible.filter(pk=delivery.report_id)
    allowed = visible.exists() and user.has_perm("announcements.view_report")
    return "" if allowed else f"The account {user} may no longer read this site's reports."
