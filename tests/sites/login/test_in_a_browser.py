from sites.roles import Role
from tests.sites.login.conftest import code_of
from tests.support.users import PASSWORD, POLICIES, make_user


def test_single_sign_on(transactional_db, provider, site, live_server, browser, settings):
    settings.PASSWORDS = "off"
    provider.configure(NAME="Example ID")

    def log_in(*groups):
        provider.knows("7", preferred_username="ann", groups=groups)
        # With cookies of its own: requests that an earlier page still makes would set them again.
        page = browser.new_page()
        # The provider's page names a stylesheet on the internet.
        page.route(lambda url: "//localhost" not in url, lambda route: route.abort())
        page.goto(live_server.url + POLICIES)
        assert not page.locator("[type=password]").count()
        page.get_by_role("button", name="Log in with Example ID").click()
        page.locator("input[name=sub]").first.fill("7")
        page.get_by_role("button", name="Authorize").click()
        return page

    page = log_in("leads")
    page.wait_for_url(live_server.url + POLICIES)
    page.close()
    page = log_in("canteen")
    page.get_by_text("None of your groups has a role").wait_for()
    assert page.url == f"{live_server.url}/admin/login/"


def test_a_required_second_factor(transactional_db, site, live_server, browser, settings):
    settings.SECOND_FACTOR = "required"
    make_user("ann", Role.SUPERVISOR, site)

    def log_in():
        page = browser.new_page()
        page.goto(live_server.url + POLICIES)
        page.fill("[name=username]", "ann")
        page.fill("[name=password]", PASSWORD)
        page.get_by_role("button", name="Log in").click()
        return page

    page = log_in()
    page.get_by_label("Code", exact=True).fill(code_of(page.inner_text("#secret")))
    page.keyboard.press("Enter")
    codes = page.inner_text("#codes").split()
    page.close()
    page = log_in()
    page.get_by_label("Code", exact=True).fill(codes[3])
    page.keyboard.press("Enter")
    page.wait_for_url(live_server.url + POLICIES)
