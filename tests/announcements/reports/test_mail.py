import smtplib

import pytest
from django.core.mail import EmailMessage

from announcements.models.reports import Subscription
from announcements.reports.mail import request_mail
from tests.announcements.reports.nights import record, run_jobs, run_night


@pytest.fixture(autouse=True)
def _mail_is_set_up(settings):
    settings.MAIL_ENABLED = True


def test_a_subscriber_gets_each_night_once(site, report, analyst, clock, mailoutbox):
    Subscription.objects.create(site=site, user=analyst)
    record(site, "2025-03-11T00:10Z")
    clock("2025-03-12T00:20Z")
    run_night()
    record(site, "2025-03-11T12:00Z")
    run_night()
    (message,) = mailoutbox
    assert (message.to, message.subject) == (
        ["ana@example.org"],
        "Holdcast report: main, 2025-03-11",
    )
    assert "How was the service?\nToo few to judge. " in message.body
    assert "Too few to judge." in message.alternatives[0].content
    assert [part.get_filename() for part in message.message().get_payload()[1:]] == [
        "main-2025-03-11.html",
        "main-2025-03-11.xlsx",
    ]


def test_a_weekly_mail_covers_monday_to_sunday(site, report, analyst, clock, mailoutbox):
    Subscription.objects.create(site=site, user=analyst, frequency="weekly")
    clock("2025-03-17T00:20Z")
    run_night()
    assert [m.subject for m in mailoutbox] == ["Holdcast report: main, 2025-03-10 to 2025-03-16"]


def test_mail_stops_with_access_to_the_site(site, report, analyst, mailoutbox):
    request_mail(report, analyst)
    site.members.clear()
    run_jobs()
    assert not mailoutbox
    assert "may no longer read" in site.jobs.get(status="failed").error


def test_a_refused_mail_is_shown_and_sent_later(
    site, report, analyst, clock, mailoutbox, monkeypatch
):
    def refuse(message):
        raise smtplib.SMTPServerDisconnected("busy")

    request_mail(report, analyst)
    with monkeypatch.context() as patch:
        patch.setattr(EmailMessage, "send", refuse)
        run_jobs()
    assert "busy" in site.jobs.get(status="failed").error
    run_night()
    assert not mailoutbox
    clock("2025-03-11T00:31Z")
    run_night()
    assert len(mailoutbox) == 1


def test_without_a_mail_server_the_job_says_what_to_set(
    site, report, analyst, settings, mailoutbox
):
    settings.MAIL_ENABLED = False
    request_mail(report, analyst)
    run_jobs()
    assert not mailoutbox
    assert "HOLDCAST_EMAIL_URL" in site.jobs.get(status="failed").error
