from datetime import timedelta

import pytest
import time_machine
from allauth.mfa.models import Authenticator
from django.contrib.auth.models import User
from django.core.management import CommandError, call_command
from django.test import Client
from django.urls import get_resolver
from django.utils import timezone

from sites.login import urls
from sites.models import AuditEntry, CacheEntry
from sites.roles import Role
from tests.sites.admin.test_access import PAGES, address
from tests.sites.login.conftest import code_of, failures, is_in, with_password
from tests.support.rows import add_rows
from tests.support.users import PASSWORD, POLICIES, make_user, text

CODE, SET_UP = "/admin/login/code/", "/admin/second-factor/set-up/"


@pytest.fixture
def ann(site):
    return make_user("ann", Role.SUPERVISOR, site)


def set_up(client):
    """Returns the app's secret and the recovery codes."""
    secret = client.get(SET_UP).context["form"].secret
    page = client.post(SET_UP, {"code": code_of(secret)}, follow=True)
    return secret, page.context["unused_codes"]


def with_code(code):
    client = with_password("ann")
    client.page = client.post(CODE, {"code": code})
    return client


def later(**span):
    return time_machine.travel(timezone.now() + timedelta(**span))


def test_with_nothing_configured_a_password_is_all_it_takes(ann, client):
    form = {"username": "ann", "password": PASSWORD}
    assert client.post(f"/admin/login/?next={POLICIES}", form).url == POLICIES
    assert not list(client.get("/admin/").context["messages"])
    assert Client().post("/admin/login/?next=//elsewhere.example", form).url == "/admin/"
    with later(days=13):
        client.get(f"{POLICIES}?site=main")  # a session that is written to lives on
    with later(days=26):
        assert is_in(client)


def test_a_password_then_needs_a_code_which_works_once(ann):
    secret, _ = set_up(with_password("ann"))
    waiting = with_password("ann")
    assert not is_in(waiting)
    assert waiting.post(CODE).url == CODE
    assert not is_in(with_code(code_of(secret, 5)))
    code = code_of(secret)
    assert is_in(with_code(code))
    assert CacheEntry.objects.filter(cache_key__contains=code).exists()  # so every process knows
    assert not is_in(with_code(code))
    assert failures() == [("ann", "The password was right, and the code was wrong.")] * 2
    logins = AuditEntry.objects.filter(action="Logged in").order_by("pk")
    assert [each.after["with"] for each in logins] == ["password", "password and second factor"]


def test_a_code_is_no_use_without_the_password(ann, client):
    secret, _ = set_up(with_password("ann"))
    with_password("ann", "wrong", client)
    assert client.post(CODE, {"code": code_of(secret)}).url == "/admin/login/"
    assert not is_in(client)


def test_recovery_codes_are_shown_once_work_once_and_can_be_replaced(ann):
    client = with_password("ann")
    _, codes = set_up(client)
    assert len(set(codes)) == 10
    assert codes[0] not in text(client.get("/admin/second-factor/codes/"))
    assert [is_in(with_code(codes[0])) for _ in range(2)] == [True, False]
    assert AuditEntry.objects.filter(action="Used a recovery code", username="ann").count() == 1
    new = client.post("/admin/second-factor/codes/new/", follow=True).context["unused_codes"]
    assert [is_in(with_code(code)) for code in (codes[1], new[1])] == [False, True]


def test_five_wrong_codes_block_even_the_right_one_for_a_while(ann):
    secret, _ = set_up(with_password("ann"))
    for _ in range(5):
        with_code("abc")
    blocked = with_code(code_of(secret))
    assert not is_in(blocked)
    assert "Too many failed" in text(blocked.page)
    with later(minutes=16):
        assert is_in(with_code(code_of(secret)))


def test_where_it_is_required_no_page_opens_without_it(site, settings):
    user = make_user("ann", Role.ADMINISTRATOR)
    add_rows(site, [0])
    client, second = with_password("ann"), with_password("ann")
    settings.SECOND_FACTOR = "required"
    for name, (_, method, *_) in PAGES.items():
        assert getattr(client, method)(address(name, site, user)).url == SET_UP, name
    assert client.get("/admin/second-factor/codes/new/").url == SET_UP
    assert client.post(SET_UP, {"code": "000"}).status_code == 200
    assert not is_in(client)
    set_up(client)
    assert is_in(client)
    # A session that never gave a code can neither go on nor take the factor away.
    assert second.post("/admin/second-factor/remove/").url.startswith("/admin/login/")
    assert "is required here" in text(client.post("/admin/second-factor/remove/"))
    assert Authenticator.objects.count() == 2


def test_allauth_has_no_page_but_those_that_we_chose(db):
    names = {name for name in get_resolver().reverse_dict if isinstance(name, str)}
    of_allauth = {name for name in names if name.startswith(("account", "social", "mfa", "openid"))}
    assert of_allauth == {
        *("account_login", "account_reauthenticate", "openid_connect_callback", "mfa_index"),
        *("mfa_authenticate", "mfa_activate_totp", "mfa_deactivate_totp"),
        *("mfa_view_recovery_codes", "mfa_generate_recovery_codes"),
    }
    for pattern in urls.urlpatterns[3:]:
        assert Client().post(f"/admin/{pattern.pattern}").url.startswith("/admin/login/?next=")


def test_a_change_long_after_the_login_needs_the_password_again(ann):
    client = Client(enforce_csrf_checks=True)

    def post(page, **form):
        token = {"csrfmiddlewaretoken": client.cookies["csrftoken"].value}
        return client.post(page, form | token)

    client.get("/admin/login/")
    post("/admin/login/", username="ann", password=PASSWORD)
    secret = client.get(SET_UP).context["form"].secret
    with later(hours=1):
        again = post(SET_UP, code=code_of(secret)).url
        assert post(again, password="wrong").status_code == 200
        assert not Authenticator.objects.exists()
        post(again, password=PASSWORD)
        assert Authenticator.objects.exists()
    with later(hours=2):
        post(post("/admin/second-factor/remove/").url, password=PASSWORD)
    assert not Authenticator.objects.exists()


def test_a_lost_factor_is_reset_in_the_admin_or_the_shell(ann, administrator):
    set_up(with_password("ann"))
    administrator.post(f"/admin/auth/user/{ann.pk}/second-factor/")
    set_up(with_password("ann"))
    call_command("reset_mfa", "ann")
    assert is_in(with_password("ann"))
    by = AuditEntry.objects.filter(action="Removed the second factor").order_by("pk")
    assert [entry.username[:6] for entry in by] == ["admini", "(shell"]
    root = User.objects.create_superuser("root")
    assert administrator.post(f"/admin/auth/user/{root.pk}/second-factor/").status_code == 403
    with pytest.raises(CommandError, match="no user “nobody”"):
        call_command("reset_mfa", "nobody")


def test_a_login_ends_on_time_however_busy_it_is(ann, settings):
    client = with_password("ann")
    settings.SESSION_MINUTES = 60
    with later(minutes=59):
        assert client.get(f"{POLICIES}?site=main").status_code == 200
    with later(minutes=61):
        assert client.get("/admin/login/").status_code == 200
        assert not is_in(client)
        assert is_in(with_password("ann", client=client))
