import io

import openpyxl
import pytest

from announcements.models.reports import Subscription
from announcements.tasks.nightly import plan_nights
from sites.records.events import Event
from sites.store.call_events import record_events
from sites.store.provisioning import create_site
from tests.announcements.reports.nights import at, run_jobs, run_night, summary

LIST, SUBSCRIBE = "/admin/announcements/report/", "/admin/announcements/subscription/add/"


def calls(site, start, count, wait, hang_up_every=0):
    events = []
    for number in range(count):
        name, queued_at = f"{start}-{number}", at(start) + 60 * number
        end = "abandoned" if hang_up_every and number % hang_up_every == 0 else "answered"
        events += [Event(name, "queued", queued_at, "A"), Event(name, end, queued_at + wait)]
    record_events(site, events)


@pytest.fixture
def west(site, analyst, clock, settings):
    """The analyst's second site. Its night comes seven hours after the first's."""
    settings.MAIL_ENABLED, settings.PUBLIC_URL = True, "https://hc.example.org"
    west = create_site("west", ["A"], name="<West>", timezone="America/Phoenix")
    west.members.add(analyst)
    calls(site, "2025-03-10T10:00Z", 40, wait=10)
    calls(west, "2025-03-10T16:00Z", 120, wait=50, hang_up_every=3)
    return west


@pytest.fixture
def admin_pages(client, analyst):
    client.force_login(analyst, backend="django.contrib.auth.backends.ModelBackend")
    return client


def test_one_report_covers_the_users_sites_and_no_other(west, other_site, admin_pages, clock):
    clock("2025-03-11T09:00Z")
    page = admin_pages.post(f"{LIST}add/", {"site": "", "first_day": "2025-03-10"}, follow=True)
    assert (page.text.count("Being prepared"), page["Refresh"]) == (2, "5")
    assert "No site has a report on this yet." in page.text
    assert not other_site.reports.exists()
    run_jobs()
    found = admin_pages.get(f"{LIST}all-sites.json").json()
    assert found["verdict"]["word"] == "1 of 2 sites needs a look"
    assert [row["site"] for row in found["overview_by_site"]] == ["<West>", "main"]
    (total,) = found["overview"]
    assert (total["calls"], total["hung_up"]) == (160, pytest.approx(40 / 160))
    assert total["mean_wait_seconds"] == pytest.approx((40 * 10 + 80 * 50) / 120)
    page = admin_pages.get(f"{LIST}all-sites.html").text
    assert "&lt;West&gt;: 33% of callers hung up" in page
    link = found["actions"][0]["link"]
    assert link.startswith("https://hc.example.org/admin/announcements/classwording/")
    book = openpyxl.load_workbook(io.BytesIO(admin_pages.get(f"{LIST}all-sites.xlsx").content))
    assert book["Overview, by site"]["A2"].value == "<West>"
    assert b"overview_by_site" in admin_pages.get(f"{LIST}all-sites.csv").content
    assert admin_pages.get(f"{LIST}all-sites.html?first_day=soon").status_code == 400
    wrong = admin_pages.get(f"{LIST}all-sites.html?first_day=2025-03-10&last_day=2025-03-01").text
    assert "before the first.</strong> The latest day is shown instead." in wrong


def test_one_mail_comes_when_the_last_sites_night_is_done(
    west, other_site, analyst, admin_pages, clock, mailoutbox
):
    for _ in range(2):
        admin_pages.post(SUBSCRIBE, {"site": "", "frequency": "daily"})
    assert Subscription.objects.get().site is None
    plan_nights()
    clock("2025-03-11T00:20Z")
    run_night()
    assert not mailoutbox
    clock("2025-03-11T07:20Z")
    for _ in range(3):
        run_night()
    (message,) = mailoutbox
    assert message.subject == "Holdcast report: All your sites, 2025-03-10"
    assert "service?\n1 of 2 sites needs a look. <West>: 33% of callers hung up." in message.body
    html = message.alternatives[0].content
    assert "&lt;West&gt;" in html
    assert 'href="https://hc.example.org/admin/announcements/classwording/' in html
    (row,) = admin_pages.get("/admin/announcements/subscription/").context["cl"].result_list
    assert row.sent_at


def test_a_site_whose_report_failed_is_named_and_holds_up_nothing(
    site, west, analyst, clock, mailoutbox
):
    Subscription.objects.create(user=analyst)
    plan_nights()
    clock("2025-03-11T07:20Z")
    plan_nights()
    for one in (site, west):
        one.reports.update(status="failed")
    run_night()
    assert "main. Report failed" in mailoutbox[0].body


def test_a_user_with_no_address_cannot_subscribe(site, analyst, admin_pages):
    analyst.email = ""
    analyst.save()
    page = admin_pages.post(SUBSCRIBE, {"site": site.pk, "frequency": "daily"})
    assert "has no email address" in page.text
    assert not Subscription.objects.exists()


def test_a_day_is_set_against_the_same_weekday_with_or_without_its_report(site, clock, api):
    calls(site, "2025-03-03T10:00Z", 50, wait=25)
    calls(site, "2025-03-10T10:00Z", 40, wait=10)
    clock("2025-03-11T09:00Z")

    def changes():
        site.reports.filter(first_day="2025-03-10").delete()
        api.post(f"{api.base}/reports", {"first_day": "2025-03-10"})
        run_jobs()
        (total,) = summary(site, "2025-03-10")["overview"]
        return total["calls_change"], total["wait_change_seconds"]

    assert changes() == (-10, -15)
    api.post(f"{api.base}/reports", {"first_day": "2025-03-03"})
    run_jobs()
    site.calls.filter(queued_at__lt="2025-03-04T00:00Z").delete()
    assert changes() == (-10, -15)
