"""Two supervisors with the same hours open."""

import pytest

from tests.support.forms import form_at, form_on

WEEK = "/admin/centres/openinghours/week/?site=main"


@pytest.mark.parametrize("has_hours", [False, True])
def test_neither_overwrites_the_other(site, supervisor, has_hours):
    if has_hours:
        form_at(supervisor, WEEK).send(supervisor)
    mine, theirs = form_at(supervisor, WEEK), form_at(supervisor, WEEK)
    theirs.send(supervisor, monday="08:00-16:00", friday="09:00-13:00")
    refusal = mine.send(supervisor, monday="10:00-18:00")
    assert "Monday: “08:00-16:00”" in refusal.text
    assert site.opening_hours.get().monday == "08:00-16:00"
    assert form_on(refusal).send(supervisor).status_code == 302
    hours = site.opening_hours.get()
    assert (hours.monday, hours.friday) == ("10:00-18:00", "09:00-13:00")


def test_hours_that_a_colleague_has_just_changed_are_not_removed_unseen(site, supervisor):
    form_at(supervisor, WEEK).send(supervisor)
    mine = form_at(supervisor, WEEK)
    form_at(supervisor, WEEK).send(supervisor, monday="08:00-16:00")
    refusal = mine.send(supervisor, {"remove": ""})
    assert site.opening_hours.exists()
    form_on(refusal).send(supervisor, {"remove": ""})
    assert not site.opening_hours.exists()


def test_hours_that_a_colleague_has_removed_are_not_said_to_be_removed_again(site, supervisor):
    form_at(supervisor, WEEK).send(supervisor, monday="08:00-16:00")
    mine = form_at(supervisor, WEEK)
    form_at(supervisor, WEEK).send(supervisor, {"remove": ""})
    page = supervisor.get(mine.send(supervisor, {"remove": ""}).url)
    assert "had already been removed" in page.text


def test_the_same_closure_by_two_is_stored_once(site, supervisor):
    for _ in range(2):
        page = supervisor.post(WEEK.replace("week/", ""), {"first_day": "2099-01-01"}, follow=True)
    assert "There is already a closure for Thu 1 Jan 2099" in page.text
    assert site.closures.count() == 1


def test_in_a_browser_one_answer_settles_every_like_day(browser, live_server, site, supervisor):
    page = browser.new_page(base_url=live_server.url)
    session = supervisor.cookies["sessionid"].value
    page.context.add_cookies([{"name": "sessionid", "value": session, "url": live_server.url}])
    page.goto(WEEK)
    page.get_by_label("Monday").fill("8.30-5")
    page.get_by_role("button", name="Copy Monday").click()
    page.locator("#id_friday_reading").get_by_role("button", name="8:30 am to 5 pm").click()
    for day in ("monday", "tuesday", "wednesday", "thursday", "friday"):
        page.locator(f"#id_{day}_reading .hc-help", has_text="8:30 am to 5 pm").wait_for()
    page.get_by_role("button", name="Save the hours").click()
    page.get_by_text("Monday to Friday: 8:30 am to 5 pm").wait_for()
    page.close()
