"""A supervisor plans, starts and stops an experiment in a browser, and adopts an arm."""

from playwright.sync_api import expect

from sites.roles import Role
from tests.support.users import PASSWORD, make_user, policy_of


def test_from_plan_to_adoption(transactional_db, live_server, site, browser):
    make_user("sue", Role.SUPERVISOR, site)
    with browser.new_page() as page:
        page.goto(f"{live_server.url}/admin/announcements/experiment/add/")
        page.get_by_label("Username").fill("sue")
        page.locator("#id_password").fill(PASSWORD)
        page.keyboard.press("Enter")
        page.locator("#id_name").fill("Tell more")
        page.locator("#id_arm2-name").fill("Ninety")
        page.locator("#id_arm2-gamma").fill("90")
        page.keyboard.press("Enter")
        expect(page.get_by_text("too little history")).to_be_visible()
        with page.expect_navigation():
            page.locator("#id_arm2-gamma").press("Enter")
        assert not site.experiments.exists()
        page.get_by_role("button", name="Start it now").click()
        page.get_by_role("button", name="Stop it for good").click()
        page.get_by_role("button", name="Adopt Ninety").click()
        expect(page.get_by_text("Adopted by sue")).to_be_visible()
    assert policy_of(site).gamma == 0.9
