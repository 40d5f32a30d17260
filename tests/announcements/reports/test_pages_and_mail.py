"""What the pages of reports and their mail say of sites, days and links."""

import re
from datetime import date

import pytest

from announcements.models.reports import Delivery, Report, Subscription
from announcements.reports.mail import request_mail
from announcements.reports.messages import all_sites_message, report_message
from announcements.reports.orders import request_report
from announcements.reports.periods import Period
from sites.models import Site
from tests.announcements.reports.nights import run_jobs
from tests.announcements.reports.test_all_sites import (  # noqa: F401
    LIST,
    SUBSCRIBE,
    admin_pages,
    west,
)

pytestmark = pytest.mark.usefixtures("west")


@pytest.fixture
def pages(request):
    return request.getfixturevalue("admin_pages")


def test_the_empty_choice_of_site_is_named(pages):
    for address in (f"{LIST}add/", SUBSCRIBE):
        assert re.search(r'<option value=""[^>]*>All my sites<', pages.get(address).text)


def test_a_subscription_s_page_has_its_last_mail_in_the_site_s_time(site, analyst, pages):
    Site.objects.update(timezone="Asia/Tokyo")
    pk = Subscription.objects.create(site=site, user=analyst, frequency="daily").pk
    report = Report.objects.create(site=site, first_day="2025-03-09", last_day="2025-03-09")
    Delivery.objects.create(report=report, user=analyst, attempts=1, sent_at="2025-03-09T15:20Z")
    assert "10 Mar 2025, 00:20:00 JST" in pages.get(SUBSCRIBE.replace("add", f"{pk}/change")).text


def test_last_mail_is_the_subscription_s_own(site, analyst, pages):
    for frequency in ("daily", "weekly"):
        Subscription.objects.create(site=site, user=analyst, frequency=frequency)

    def last_mails_after(first_day, last_day, error):
        report = Report.objects.create(site=site, first_day=first_day, last_day=last_day)
        Delivery.objects.create(report=report, user=analyst, attempts=1, error=error)
        rows = pages.get(SUBSCRIBE.removesuffix("add/")).context["cl"].result_list
        return {row.frequency: row.error for row in rows}

    assert last_mails_after("2025-03-09", "2025-03-09", "day") == {"daily": "day", "weekly": None}
    both = {"daily": "day", "weekly": "week"}
    assert last_mails_after("2025-03-03", "2025-03-09", "week") == both
    assert last_mails_after("2025-02-01", "2025-02-28", "month") == both


@pytest.mark.parametrize("was_mailed", [False, True])
def test_mail_to_me_leaves_a_subscription_s_last_mail_alone(site, analyst, pages, was_mailed):
    Subscription.objects.create(site=site, user=analyst)
    report = Report.objects.create(site=site, first_day="2025-03-09", last_day="2025-03-09")
    if was_mailed:
        Delivery.objects.create(report=report, user=analyst, attempts=1, error="own", due_at=None)
    request_mail(report, analyst)
    assert Delivery.objects.exclude(due_at=None).update(attempts=1, error="asked for") == 1
    (row,) = pages.get(SUBSCRIBE.removesuffix("add/")).context["cl"].result_list
    assert row.error == ("own" if was_mailed else None)


def test_the_page_of_all_sites_says_why_it_opens_on_an_earlier_day(clock, request):
    clock("2025-03-11T03:00Z")  # the evening before in Phoenix
    pages = request.getfixturevalue("admin_pages")
    page = pages.get(f"{LIST}all-sites.html").text
    assert "10 March is not over yet at &lt;West&gt;." in page
    assert 'name="first_day" value="2025-03-09"' in page
    picked = pages.get(f"{LIST}all-sites.html?first_day=2025-03-10&last_day=").text
    assert 'value="2025-03-10"' in picked
    assert "not over yet" not in picked
    assert "Ask for the missing reports" in picked


def test_an_attached_page_has_no_dead_link(site, analyst, clock, settings):
    clock("2025-03-11T09:00Z")
    settings.PUBLIC_URL, day = "", Period(date(2025, 3, 10), date(2025, 3, 10))
    request_report(site, day)
    run_jobs()
    report = site.reports.get()
    assert 'href="/admin/' in report.html
    for message in (report_message(report, analyst), all_sites_message(day, analyst)):
        assert "/admin/" not in message.attachments[0].content + message.body
    settings.PUBLIC_URL = "https://hc.example.org"
    page = report_message(report, analyst).attachments[0].content
    assert page.count('href="https://hc.example.org/admin/') == report.html.count('href="/admin/')
