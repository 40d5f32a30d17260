"""What a site's report takes from beyond its own calls: the week before, and the feed's health."""

import math
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.urls import reverse
from django.utils import timezone

from announcements.answering.outcome_store import load_outcomes
from announcements.callbacks.totals import report_rows
from announcements.measures.findings import ServiceGoal
from announcements.measures.scoring import Row
from announcements.models.reports import Report
from announcements.reports.overview.one_site import (
    LINE_TABLES,
    Circumstances,
    bare_lines,
    by_local_day,
)
from announcements.reports.periods import DAY, MAX_RANGE_CALLS, Period, today
from sites.models import Site
from sites.store.directory import Directory
from sites.store.retention import kept_since

_MINUTE = timedelta(minutes=1)


def circumstances(site: Site, period: Period) -> Circumstances:
    # Whole weeks, so that each weekday is set against its like, and the periods do not overlap.
    weeks = math.ceil(((period.last_day - period.first_day).days + 1) / 7)
    goal = site.service_level_percent
    before = Period(*(day - 7 * weeks * DAY for day in period))
    return Circumstances(
        # A part of today would be set against a whole day.
        _lines(site, before) if period.last_day < today(site) else (),
        "the week before" if weeks == 1 else f"{weeks} weeks before",
        _problems(site, period),
        ServiceGoal(site.service_level_seconds, goal and goal / 100),
        _links(site, period),
        callbacks=report_rows(site, *period.instants(site), timezone.now()),
    )


def address(page: str, *args: Any, **query: Any) -> str:
    """Of a page of the admin. It is only a path unless the operator has set the public address."""
    return settings.PUBLIC_URL + reverse(f"admin:{page}", args=args, query=query)


def _links(site: Site, period: Period) -> dict[str, str]:
    stored = site.reports.filter(**period._asdict()).values_list("pk", flat=True)
    return {
        extension.upper(): address("announcements_report_download", pk, extension)
        for pk in stored
        for extension in ("xlsx", "csv", "json")
    } | {
        "Policies": address("announcements_policy_changelist", site=site.slug),
        "Wording": address(
            "announcements_classwording_changelist", call_class__site__id__exact=site.pk
        ),
        "Connect": address("connect", site.slug),
        "Board": address("index", site=site.slug),
        "Reports": address("announcements_report_changelist", site__id__exact=site.pk),
        "Download calls": address("announcements_report_calls", site=site.pk, **period._asdict()),
    }


def _lines(site: Site, period: Period) -> list[Row]:
    """From that period's own report if it has one, which outlives its calls."""
    (start, end), kept = period.instants(site), kept_since(site)
    whole = site.reports.filter(status=Report.Status.READY, evaluated_at__gte=end)
    if stored := whole.filter(**period._asdict()).values_list("opening", flat=True).first():
        has_calls = stored["overview"][0]["calls"]
        return [row for table in LINE_TABLES for row in stored[table]] if has_calls else []
    if (kept and start < kept) or not 0 < period.count_calls(site) <= MAX_RANGE_CALLS:
        return []
    seen = by_local_day(load_outcomes(site, *period.seconds(site), repeats=False), site.zone)
    return bare_lines(seen.firsts(), Directory.of(site).layout)


def _problems(site: Site, period: Period) -> list[Row]:
    """Each spell, with the minutes of it that lie in the period."""
    start, end = period.instants(site)
    end = min(end, timezone.now())
    return [
        {
            "class": None,
            "code": spell.code,
            "problem": str(spell),
            "detail": spell.detail,
            "remedy": spell.remedy,
            "since": spell.since.astimezone(site.zone).isoformat(),
            "until": spell.until and spell.until.astimezone(site.zone).isoformat(),
            "minutes": round((min(spell.until or end, end) - max(spell.since, start)) / _MINUTE),
            "withheld": spell.withholds,
        }
        for spell in site.feed_problems.during(start, end)
    ]
