"""One report on all of a user's sites. It is put together from their own reports when asked for."""

from collections.abc import Iterable
from typing import Any

from django.db.models import QuerySet

from announcements.models.reports import Report
from announcements.reports.circumstances import address
from announcements.reports.downloads import MEDIA_TYPES, File
from announcements.reports.overview.many_sites import SitePart, opening_of_sites
from announcements.reports.periods import Period
from announcements.reports.rendering import findings
from announcements.reports.rendering.exports import as_csv, as_json, as_xlsx
from announcements.reports.rendering.labels import Summary
from announcements.reports.rendering.narration import with_narration
from announcements.reports.rendering.report_page import as_page
from announcements.reports.summary import FORMAT_VERSION
from sites.models import Site

SUBJECT = "All your sites"
_ABSENCES: dict[str, str] = {
    Report.Status.PENDING: "Being prepared",
    Report.Status.FAILED: "Report failed",
    Report.Status.READY: "Made before verdicts",
}


def reports_of(sites: Iterable[Site], period: Period) -> QuerySet[Report]:
    return Report.objects.filter(site__in=sites, **period._asdict()).defer("summary", "html")


def summary_of_sites(sites: Iterable[Site], period: Period) -> dict[str, Any]:
    sites = list(sites)
    reports = {report.site_id: report for report in reports_of(sites, period)}
    simulated = [site.is_simulated for site in sites]
    which = "These" if all(simulated) else "Some of these"
    about = {
        "format_version": FORMAT_VERSION,
        "subject": SUBJECT,
        "first_day": period.first_day.isoformat(),
        "last_day": period.last_day.isoformat(),
        "timezone": "each site's own",
        "links": _links(period),
        "notes": [f"{which} calls are simulated."] * any(simulated),
    }
    opening = opening_of_sites([_part(site, reports.get(site.pk)) for site in sites])
    total = opening["overview"][0]
    about["findings"] = list(filter(None, (findings.counts(total), findings.estimate(total))))
    return with_narration(about | opening)


def as_file(summary: Summary, extension: str) -> File:
    render = {"xlsx": as_xlsx, "csv": as_csv, "json": as_json}.get(extension)
    content = render(summary) if render else as_page(summary).encode()
    days = Period(summary["first_day"], summary["last_day"]).name
    return File(f"all-sites-{days}.{extension}", content, MEDIA_TYPES[extension])


def _part(site: Site, report: Report | None) -> SitePart:
    if report is None:
        return SitePart(str(site), None, None, "No report")
    link = (
        address("announcements_report_download", report.pk, "html")
        if report.evaluated_at
        else address("announcements_report_change", report.pk)
    )
    return SitePart(str(site), link, report.opening, _ABSENCES[report.status])


def _links(period: Period) -> dict[str, str]:
    days = period._asdict()
    return {
        e.upper(): address("announcements_report_all_sites", e, **days) for e in MEDIA_TYPES
    } | {
        "Reports": address("announcements_report_changelist"),
        "Download calls": address("announcements_report_calls", **days),
    }
