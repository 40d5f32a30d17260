"""Against a real OpenID provider on loopback."""

import socket
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from allauth.socialaccount.models import SocialAccount
from django.contrib.auth.models import User
from django.db import connection
from django.test import Client

from config.paths import SetupError
from config.single_sign_on import read_provider
from sites.models import AuditEntry
from sites.roles import Role
from tests.sites.login.conftest import failures, is_in, with_password
from tests.support.users import PASSWORD, POLICIES, make_user, text

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of the provider's own

ANN = {"email": "ann@example.com", "email_verified": True, "preferred_username": "ann"}


def access(name):
    user = User.objects.get(username=name)
    return {group.name for group in user.groups.all()}, {site.slug for site in user.sites.all()}


def local_user(name, role, *sites):
    user = make_user(name, role, *sites)
    user.email = "Ann@example.com"
    user.save()
    return user


def test_groups_give_and_take_roles_and_sites_at_each_login(provider, site, other_site):
    first = provider.log_in("1", groups=["leads", "canteen", "CN=Other,OU=Sites"], **ANN)
    assert access("ann") == ({"Supervisors"}, {"main", "other"})
    provider.log_in("1", groups=["far-leads"], **ANN)
    assert access("ann") == ({"Supervisors"}, {"other"})
    assert first.get(POLICIES).context["sites"] == [other_site]
    provider.log_in("1", groups="numbers", **ANN)
    assert access("ann") == ({"Analysts"}, {"main", "other"})
    assert not is_in(provider.log_in("1", groups=["CN=Other,OU=Sites"], **ANN))
    assert access("ann") == (set(), set())
    assert not is_in(first)
    assert provider.log_in("1", groups=["it"], **ANN).get("/admin/auth/user/").status_code == 200
    assert not User.objects.get().is_superuser
    taken = AuditEntry.objects.get(before={"roles": ["Analysts"]}, after={"roles": []})
    assert (taken.username, taken.subject) == ("(single sign-on)", "User “ann”")


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ({"groups": ["canteen", "Leads", "leads2"]}, "None of your groups"),
        ({"groups": []}, "None of your groups"),
        ({"groups": [["leads"], {"leads": 1}]}, "None of your groups"),
        ({}, "did not send your groups"),
    ],
)
def test_an_account_at_the_provider_is_not_enough(provider, site, claims, cause):
    local_user("local", Role.SUPERVISOR, site)
    client = provider.log_in("1", **ANN, **claims)
    assert not is_in(client)
    assert cause in text(client.page)
    assert cause in dict(failures())["ann"]
    assert (User.objects.count(), SocialAccount.objects.count()) == (1, 0)
    assert access("local") == ({"Supervisors"}, {"main"})


@pytest.mark.parametrize("verified", [{"email_verified": False}, {"email_verified": "false"}, {}])
def test_an_unverified_address_opens_nobody_s_user(provider, site, verified):
    local_user("boss", Role.ADMINISTRATOR)
    client = provider.log_in("1", groups=["leads"], email=ANN["email"], **verified)
    assert not is_in(client)
    assert "has not verified" in text(client.page)
    assert access("boss") == ({"Administrators"}, set())
    assert not SocialAccount.objects.exists()


def test_an_operator_may_vouch_only_for_addresses_of_which_the_provider_says_nothing(
    provider, site
):
    provider.configure(TRUST_EMAIL="on")
    local_user("boss", Role.ADMINISTRATOR)
    claims = {"groups": ["leads"], "email": ANN["email"]}
    assert not is_in(provider.log_in("1", email_verified=False, **claims))
    assert provider.log_in("1", **claims).page.context["user"].username == "boss"


def test_a_verified_address_links_a_user_whose_password_then_stops(provider, site, settings):
    local_user("boss", Role.ADMINISTRATOR)
    earlier = with_password("boss")
    assert provider.log_in("1", groups=["leads"], **ANN).page.context["user"].username == "boss"
    assert access("boss") == ({"Supervisors"}, {"main"})
    assert not is_in(earlier)
    assert not is_in(with_password("boss"))
    assert failures() == [("boss", "This user must use single sign-on.")]
    settings.IDENTITY_PROVIDER = None
    assert is_in(with_password("boss"))


def test_no_like_name_address_or_subject_takes_over_a_user(provider, provider_address, site):
    root = User.objects.create_superuser("ann", ANN["email"], PASSWORD)

    def name_of(subject):
        return provider.log_in(subject, groups=["leads"], **ANN).page.context["user"].username

    assert [name_of("1"), name_of("2"), name_of("1")] == ["ann-2", "ann-3", "ann-2"]
    assert not root.groups.exists()
    assert is_in(with_password("ann"))
    User.objects.exclude(username="ann").update(email="")
    provider.configure(ISSUER=provider_address.replace("localhost", "127.0.0.1"))
    assert name_of("1") == "ann-4"


def test_a_user_who_is_switched_off_stays_out(provider, site):
    provider.log_in("1", groups=["leads"], **ANN)
    User.objects.update(is_active=False)
    client = provider.log_in("1", groups=["leads"], **ANN)
    assert not is_in(client)
    assert "switched off" in text(client.page)


def test_odd_claims_and_nested_groups(provider, site):
    provider.configure(GROUPS_CLAIM="realm_access.roles")
    claims = {"preferred_username": "Ö <b>" * 90, "given_name": "x" * 900, "email": "a@b.example"}
    assert is_in(provider.log_in("1", realm_access={"roles": ["leads"]}, phone="0123", **claims))
    user = User.objects.get()
    user.full_clean()
    assert user.email == ""  # it was not verified
    assert SocialAccount.objects.get().extra_data == {"issuer": provider.address, "subject": "1"}


def test_the_reply_works_once_and_only_in_the_browser_that_asked(provider, site):
    provider.knows("1", groups=["leads"], **ANN)
    own, other = Client(), Client()
    back = provider.way_back(own, {"sub": "1"}, next=POLICIES)
    other.get(back)
    assert not is_in(other)
    assert own.get(back).url == POLICIES
    own.post("/admin/logout/")
    own.get(back)
    assert not is_in(own)
    back = provider.way_back(own, {"sub": "1"}, next="https://elsewhere.example/")
    assert own.get(back).url == "/admin/"


def test_no_database_connection_is_held_while_the_provider_is_asked(
    transactional_db, provider, site, client, monkeypatch
):
    provider.knows("1", groups=["leads"], **ANN)
    back, send, held = provider.way_back(client, {"sub": "1"}), requests.Session.send, []
    monkeypatch.setattr(
        requests.Session,
        "send",
        lambda *a, **k: held.append(connection.connection) or send(*a, **k),
    )
    assert client.get(back).url == "/admin/"
    assert held == [None] * 3  # for its description, the tokens and the user info


def test_the_request_has_pkce_and_only_our_scopes(provider, client):
    there = client.post("/admin/login/sso/?scope=everything&process=connect").url
    query = parse_qs(urlsplit(there).query)
    assert set(query["scope"][0].split()) == {"openid", "profile", "email"}
    assert query["code_challenge_method"] == ["S256"]
    assert query["redirect_uri"] == ["http://testserver/admin/login/sso/callback/"]


def test_a_provider_that_denies_or_is_down_gives_a_sentence(provider, client):
    page = client.get(provider.way_back(client, {"action": "deny"}), follow=True)
    assert "Log in with" in text(page)
    assert len(failures()) == 1
    back = provider.way_back(client, {"sub": "1"})
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        provider.configure(ISSUER=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        for page in client.get(back, follow=True), client.post("/admin/login/sso/", follow=True):
            assert "did not answer as it should" in text(page)


@pytest.mark.parametrize(("passwords", "admitted"), [("off", []), ("superusers", ["root"])])
def test_passwords_can_be_turned_off(provider, site, settings, client, passwords, admitted):
    make_user("local", Role.ADMINISTRATOR)
    User.objects.create_superuser("root", password=PASSWORD)
    earlier = {name: with_password(name) for name in ("local", "root")}
    settings.PASSWORDS = passwords
    assert [name for name in earlier if is_in(earlier[name])] == admitted
    assert [name for name in earlier if is_in(with_password(name))] == admitted
    assert 'name="password"' not in text(client.get("/admin/login/"))
    assert ('name="password"' in text(client.get("/admin/login/?password=1"))) == bool(admitted)
    assert is_in(provider.log_in("1", groups=["leads"], **ANN))


def test_the_second_factor_is_left_to_the_provider(provider, site, settings):
    settings.SECOND_FACTOR = "required"
    client = provider.log_in("1", groups=["leads"], **ANN)
    assert is_in(client)
    assert client.get("/admin/second-factor/set-up/").url == "/admin/"
    assert AuditEntry.objects.get(topic="login").after == {"with": "single sign-on"}
    settings.IDENTITY_PROVIDER = None
    assert not is_in(client)


def test_the_admin_does_not_pretend_to_set_what_the_groups_set(provider, site, administrator):
    provider.log_in("1", groups=["leads"], **ANN)
    page = f"/admin/auth/user/{User.objects.get(username='ann').pk}/change/"
    form = {"username": "ann", "is_active": "on", "roles": [Role.ADMINISTRATOR.value]}
    assert administrator.post(page, form).status_code == 302
    assert access("ann") == ({"Supervisors"}, {"main"})


def test_without_settings_there_is_no_such_way_in(db, client):
    assert read_provider({}) is None
    assert "Log in with" not in text(client.get("/admin/login/"))
    assert client.post("/admin/login/sso/").status_code == 404
    assert client.get("/admin/login/sso/callback/?code=1&state=1").status_code == 404


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"CLIENT_SECRET": " "}, "also needs HOLDCAST_OIDC_CLIENT_SECRET"),
        ({"ISSUER": "http://login.example.com"}, "must look like https"),
        ({"ISSUER": "https://["}, "must look like https"),
        ({"GROUPS": "leads"}, "cannot take “leads”"),
        ({"GROUPS": "a=analyst;b=boss:main"}, "cannot take “b=boss:main”"),
        ({"GROUPS": "=analyst"}, "cannot take"),
        ({"GROUPS": "it=administrator:main"}, "has every site"),
        ({"TRUST_EMAIL": "perhaps"}, "on or off"),
    ],
)
def test_a_wrong_setting_is_named(provider, change, complaint):
    with pytest.raises(SetupError, match=complaint):
        provider.configure(**change)
