"""Reports that earlier releases stored have one verdict, or none."""

import json

import pytest
from django.contrib.auth.models import User

from announcements.reports.mail import request_mail, send_due
from announcements.reports.rendering.report_page import as_html
from tests.support.released import RELEASES


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


def test_a_stored_report_is_listed_mailed_and_rendered(released, client, settings, mailoutbox):
    settings.MAIL_ENABLED = True
    report = released.site.reports.filter(status="ready", calls__gt=0).first()
    user = User.objects.create_superuser("reader", "reader@example.org")
    request_mail(report, user)
    send_due(released.site)
    (message,) = (one for one in mailoutbox if one.to == [user.email])
    assert message.body.startswith(report.verdict["word"] if report.verdict else report.findings[0])
    assert all(finding in message.body for finding in report.findings)
    assert len(message.attachments) == 2
    assert report.findings[0] in as_html(json.loads(report.summary))
    client.force_login(user, backend="django.contrib.auth.backends.ModelBackend")
    assert f"/{report.pk}/report.html" in client.get("/admin/announcements/report/").text
    days = {"first_day": report.first_day, "last_day": report.last_day}
    page = client.get("/admin/announcements/report/all-sites.html", days)
    assert (report.verdict["word"] if report.verdict else "Made before verdicts") in page.text
    assert client.get("/admin/announcements/report/all-sites.xlsx", days).status_code == 200
