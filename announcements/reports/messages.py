"""A report as a mail: its opening in the body, and its files attached."""

from typing import Any

from django.conf import settings
from django.core.mail import EmailMultiAlternatives

from announcements.models.reports import Report
from announcements.reports import all_sites
from announcements.reports.circumstances import address
from announcements.reports.downloads import File, as_file
from announcements.reports.periods import Period
from announcements.reports.rendering.labels import Summary
from announcements.reports.rendering.labels import period as period_name
from announcements.reports.rendering.mail_body import as_mail_html, paragraphs
from announcements.reports.rendering.narration import Narration
from sites.models import Site

_ATTACHED = ("html", "xlsx")


def report_message(report: Report, user: Any) -> EmailMultiAlternatives:
    files = [as_file(report, extension) for extension in _ATTACHED]
    return _message(
        str(report), {"findings": report.findings} | (report.opening or {}), files, user
    )


def all_sites_message(period: Period, user: Any) -> EmailMultiAlternatives:
    summary = all_sites.summary_of_sites(Site.objects.visible_to(user), period)
    files = [all_sites.as_file(summary, extension) for extension in _ATTACHED]
    return _message(f"{all_sites.SUBJECT}, {period_name(*map(str, period))}", summary, files, user)


def _message(title: str, opening: Summary, files: list[File], user: Any) -> EmailMultiAlternatives:
    narration = Narration(opening)
    closing = ["The full report is attached, as a page and as a spreadsheet."]
    if settings.PUBLIC_URL:
        page = address("announcements_subscription_changelist")
        closing.append(f"Change what you are mailed: {page}")
    message = EmailMultiAlternatives(
        subject=" ".join(f"Holdcast report: {title}".split()),
        body="\n\n".join([*paragraphs(narration), *closing]) + "\n",
        to=[user.email],
        attachments=files,
        headers={"Auto-Submitted": "auto-generated"},
    )
    message.attach_alternative(as_mail_html(narration, title, closing), "text/html")
    return message
