"""A report as a mail: its opening in the body, and its files attached."""

import re
from collections.abc import Sequence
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
from announcements.reports.rendering.narration import Narration
from announcements.reports.rendering.page import render
from sites.models import Site

_ATTACHED = ("html", "xlsx")
# Of our own pages, where all of a user's text is escaped.
_RELATIVE_LINK = re.compile(r'<a href="(/[^"]*)">(.*?)</a>')
_RELATIVE_LINK_BAR = re.compile(r'<nav [^>]*><a href="/.*?</nav>')
_TONE_COLOURS = {"bad": "#dc2626", "warn": "#d97706", "good": "#16a34a", "none": "#848c99"}


def report_message(report: Report, user: Any) -> EmailMultiAlternatives:
    files = [as_file(report, extension) for extension in _ATTACHED]
    return _message(
        str(report), {"findings": report.findings} | (report.opening or {}), files, user
    )


def all_sites_message(period: Period, user: Any) -> EmailMultiAlternatives:
    summary = all_sites.summary_of_sites(Site.objects.visible_to(user), period)
    files = [all_sites.as_file(summary, extension) for extension in _ATTACHED]
    return _message(f"{all_sites.SUBJECT}, {period_name(*map(str, period))}", summary, files, user)


def as_mail_html(opening: Narration, title: str, closing: Sequence[str]) -> str:
    passages = [
        (one, _TONE_COLOURS.get(one.tone), [(line, _TONE_COLOURS[line.tone]) for line in one.lines])
        for one in opening.passages
    ]
    return render("mail.html", passages=passages, title=title, closing=closing)


def paragraphs(opening: Narration) -> list[str]:
    """As plain text, for a program that shows no HTML. It has no columns to keep aligned."""
    return ["\n".join(filter(None, (one["title"], *one["text"]))) for one in opening.as_data()]


def _without_dead_links(file: File) -> File:
    """A page that was built with no public address has links that work only on the server."""
    if file.media_type != "text/html":
        return file
    page = file.content.decode()
    if settings.PUBLIC_URL:
        page = page.replace('<a href="/', f'<a href="{settings.PUBLIC_URL}/')
    else:
        page = _RELATIVE_LINK.sub(_in_words, _RELATIVE_LINK_BAR.sub("", page))
    return file._replace(content=page.encode())


def _in_words(link: re.Match[str]) -> str:
    return f"{link[2]} in the admin." if link[2].startswith("Open ") else link[2]


def _message(title: str, opening: Summary, files: list[File], user: Any) -> EmailMultiAlternatives:
    narration = Narration(opening)
    closing = ["The full report is attached, as a page and as a spreadsheet."]
    if settings.PUBLIC_URL:
        page = address("announcements_subscription_changelist")
        closing.append(f"Change what you are mailed: {page}")
    else:
        closing.append("To change what you are mailed, open Reports by mail in the admin.")
    message = EmailMultiAlternatives(
        subject=" ".join(f"Holdcast report: {title}".split()),
        body="\n\n".join([*paragraphs(narration), *closing]) + "\n",
        to=[user.email],
        attachments=[_without_dead_links(file) for file in files],
        headers={"Auto-Submitted": "auto-generated"},
    )
    message.attach_alternative(as_mail_html(narration, title, closing), "text/html")
    return message
