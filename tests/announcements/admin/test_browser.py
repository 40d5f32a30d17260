"""Each role's journey, in Chromium. Controls are found as a screen reader finds them."""

import os
import re
import time
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from announcements.reports.builder import build
from announcements.reports.orders import mark_pending
from announcements.reports.periods import Period
from sites.background.heartbeats import silent_queues
from sites.background.jobs import RESEND_AFTER, resend_lost_jobs
from sites.models import Job
from sites.roles import Role
from tests.announcements.admin.test_board import log_calls
from tests.support.api_client import answered_calls, eventually, iso, waiting_calls
from tests.support.users import PASSWORD, make_user, policy_of

DESKTOP, TABLET = {"width": 1440, "height": 900}, {"width": 820, "height": 1100}
PHONE = {"width": 390, "height": 844}
UNLABELLED = """[...document.querySelectorAll("#main :is(input, select, textarea)")]
    .filter((e) => e.checkVisibility() && !e.labels?.length && !e.ariaLabel && !e.title)
    .map((e) => e.name)"""

expect.set_options(timeout=30_000)


@pytest.fixture
def log_in(transactional_db, live_server, browser):
    """Also fails the test on a script error, a failed request, or a request to another host."""
    context, faults = browser.new_context(viewport=DESKTOP, base_url=live_server.url), []
    context.set_default_timeout(60_000)
    context.on("weberror", lambda error: faults.append(error.error))
    context.on(
        "request", lambda r: r.url.startswith((live_server.url, "data:")) or faults.append(r)
    )
    context.on("response", lambda r: r.status < 400 or faults.append(r))

    def as_role(role, *sites):
        make_user("someone", role, *sites)
        page = context.new_page()
        page.goto("/admin/")
        page.get_by_label("Username").fill("someone")
        page.keyboard.press("Tab")
        page.keyboard.type(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name="Live board")).to_be_visible()
        return page

    yield as_role
    context.close()
    assert faults == []


def look(page, name):
    """Nothing overflows or lacks a label. HOLDCAST_SCREENSHOTS names a folder for pictures."""
    for size in (TABLET, DESKTOP):
        page.set_viewport_size(size)
        page.wait_for_function("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("HOLDCAST_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{size['width']}.png")
    assert page.evaluate(UNLABELLED) == []


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()
    page.wait_for_load_state()  # its scripts too


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_a_supervisor_watches_tunes_explains_and_reverts(log_in, site, api):
    api.send(answered_calls(32))
    log_calls(site, [30, 30, 30, 90], at=datetime.now(UTC) - timedelta(seconds=100))
    page = log_in(Role.SUPERVISOR, site)
    charts = page.get_by_role("img", name="the average time told")
    waiting = page.get_by_role("row", name=re.compile("^B ")).locator("[data-label=Waiting]")
    expect(waiting).to_have_text("0")
    api.send(waiting_calls(3, "B"))
    expect(waiting).to_have_text("3")
    if datetime.now(UTC).timestamp() % 86400 > 300:  # else those callers were yesterday's
        expect(page.get_by_text("In time, estimated: 75%")).to_be_visible()
        assert charts.evaluate("(canvas) => Chart.getChart(canvas).data.datasets.length") == 2
    look(page, "board")

    follow(page, "Policies")
    card = page.get_by_role("group", name="Class A")
    alpha, slider = card.get_by_label("α, cost"), card.get_by_role("slider")
    card.get_by_label("β, cost").fill("4")
    expect(slider).to_have_value("50")
    slider.focus()
    for _ in range(10):
        page.keyboard.press("ArrowRight")
    expect(alpha).to_have_value("6")
    expect(card.get_by_text("Answer 6 in 10 callers")).to_be_visible()
    expect(card.get_by_role("columnheader", name="With your change")).to_be_visible()
    expect(card.get_by_role("img", name="The trade-off")).to_be_visible()
    look(page, "policies")
    assert policy_of(site).alpha == 4

    alpha.fill("six")
    press(page, "Save policies")
    expect(page.get_by_text("Nothing was saved")).to_be_visible()
    expect(alpha).to_have_value("six")
    expect(alpha).to_have_accessible_description(re.compile("Give a positive number"))
    alpha.fill("6")
    alpha.press("Enter")
    expect(page.get_by_text("The next announcement uses it")).to_be_visible()
    reply = api.ask("curious")
    assert reply["gamma"] == 0.6

    follow(page, "Look up a call")
    page.get_by_label("Call id").fill("curious")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name=f"Heard “{reply['text']}”")).to_be_visible()
    expect(page.get_by_text("α 6, β 4 (γ 0.6)")).to_be_visible()

    follow(page, "Policy history")
    look(page, "history")
    follow(page, "Revert")
    look(page, "revert")
    press(page, "Revert to α 4, β 1")
    expect(alpha).to_have_value("4")
    assert api.ask("later")["gamma"] == 0.8


def test_a_keyboard_reaches_the_menus_and_the_board_admits_being_cut_off(log_in, site):
    page = log_in(Role.SUPERVISOR, site)
    page.keyboard.press("Tab")
    expect(page.get_by_role("link", name="Skip the menu")).to_be_focused()
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("out of date")
    page.context.set_offline(False)

    page.set_viewport_size(TABLET)
    page.get_by_role("button", name="Menu").press("Enter")
    page.get_by_role("link", name="Calls", exact=True).press("Enter")
    page.get_by_role("button", name="Filters").press("Enter")
    expect(page.get_by_role("link", name="abandoned")).to_be_visible()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Menu").press("Enter")
    page.get_by_role("button", name="someone").press("Enter")
    page.get_by_role("button", name="Log out").press("Enter")
    expect(page).to_have_url(re.compile("/log(out|in)/"))


def test_a_phone_finds_a_site_and_shows_what_a_caller_would_hear(log_in, site, other_site, api):
    api.send(answered_calls(32) + waiting_calls(3))
    page = log_in(Role.SUPERVISOR, site, other_site)
    page.set_viewport_size(PHONE)
    page.get_by_role("searchbox").fill("mai")
    expect(page.get_by_role("link", name="other", exact=True)).to_have_count(0)
    follow(page, "main")
    expect(page.get_by_role("main").locator("q").first).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_a_wallboard_fills_the_screen_and_outlasts_outages(log_in, site, api, monkeypatch):
    monkeypatch.setattr("announcements.admin.wallboard.REFRESH_SECONDS", 0.3)
    monkeypatch.setattr("announcements.admin.wallboard._SHARED_SECONDS", 0)
    page = log_in(Role.ANALYST, site)
    follow(page, "Wallboard")
    assert page.evaluate("document.documentElement.scrollHeight") == DESKTOP["height"]
    alert, tile = page.get_by_role("alert"), page.locator(".tile", has_text="B")
    page.context.set_offline(True)
    expect(alert).to_contain_text("not answering")
    api.send(waiting_calls(3, "B"))
    page.context.set_offline(False)
    expect(tile.filter(has_text="3 waiting")).to_be_visible()
    expect(alert).to_be_hidden()
    page.route("**/*tiles*", lambda route: route.fulfill(body="A proxy's own page"))
    expect(alert).to_contain_text("not answering")
    page.unroute_all(behavior="wait")
    page.context.clear_cookies()
    expect(alert.get_by_role("link", name="Log in again")).to_be_visible()
    expect(tile.filter(has_text="3 waiting")).to_be_visible()


def test_an_administrator_goes_from_nothing_to_a_first_report(log_in, start_worker, tmp_path):
    start = (time.time() // 86400 - 2) * 86400 + 36000
    rows = (f"c{n},Regular,{iso(start + 30 * n)},{iso(start + 30 * n + 20)}," for n in range(60))
    file = tmp_path / "calls.csv"
    file.write_text("\n".join(["call_id,class,queued_at,answered_at,ended_at", *rows]))
    page = log_in(Role.ADMINISTRATOR)
    look(page, "empty")
    follow(page, "Create a site")
    page.get_by_label("Name", exact=True).press_sequentially("Lyon")
    expect(page.get_by_label("Short name")).to_have_value("lyon")
    page.get_by_label("Time zone").select_option("Europe/Paris")
    page.get_by_label("Classes").fill("VIP, Regular")
    press(page, "Save")
    expect(page.get_by_role("list", name="Next steps")).to_be_visible()
    look(page, "steps")

    follow(page, "Issue a key for the phone system")
    press(page, "Issue key")
    expect(page.get_by_text(re.compile(r"^hc_\w{59}$"))).to_be_visible()
    look(page, "key")
    follow(page, "Go to the live board")

    follow(page, "Upload past calls")
    page.get_by_label("Files").first.set_input_files(file)
    look(page, "upload")
    press(page, "Upload and import")
    expect(page.get_by_text("The worker for imports is down")).to_be_visible()
    expect(page.get_by_role("button", name="Import again")).to_have_count(0)
    look(page, "waiting")
    start_worker("jobs")  # with an empty broker, so the sweep has to find the job
    Job.objects.update(sent_at=datetime.now(UTC) - RESEND_AFTER)
    resend_lost_jobs()
    expect(page.get_by_text("Read 60 calls")).to_be_visible()
    assert silent_queues() == ["celery", "studies"]
    look(page, "imported")

    follow(page, "See the reports")
    eventually(lambda: page.reload() and page.get_by_role("link", name="Open").count(), 120)
    follow(page, "Sites and queues")
    follow(page, "Lyon")
    look(page, "site")


def test_an_analyst_reads_a_report_and_tries_policies(log_in, site, api):
    api.send(answered_calls(10))
    day = datetime.now(UTC) - timedelta(days=2)
    log_calls(site, [30, 30, 30, 90] * 10, at=day.replace(hour=12))
    build(site, mark_pending(site, [Period(day.date(), day.date())]), lambda share: None)
    page = log_in(Role.ANALYST, site)
    follow(page, "Reports")
    expect(page.get_by_text("75% (aim 80%)")).to_be_visible()
    look(page, "reports")
    with page.expect_download() as download:
        follow(page, "XLSX")
    assert download.value.path().read_bytes().startswith(b"PK")
    follow(page, "Open")
    page.get_by_role("heading", name="What callers were told").click()
    expect(page.get_by_role("table").nth(1)).to_be_visible()
    page.go_back()

    follow(page, "Policies")
    expect(page.get_by_role("img", name="The trade-off").first).to_be_visible()
    expect(page.get_by_role("button", name="Save policies")).to_have_count(0)
    follow(page, "Estimator choices")
    follow(page, "Studies")
    expect(page.get_by_text("Start a study: your own centre")).to_be_visible()
