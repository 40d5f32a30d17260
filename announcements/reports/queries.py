"""Reads from the database what a site's report rests on."""

from datetime import date, timedelta

from django.db.models import F
from django.utils import timezone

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
