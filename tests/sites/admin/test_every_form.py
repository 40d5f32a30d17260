"""A second click, a reload and a colleague, on every form that the admin's links lead to."""

import base64
import re
import threading
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from django.contrib import admin
from django.contrib.auth.models import User
from django.contrib.messages import get_messages
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection, transaction
from django.urls import Resolver404, resolve, reverse

from announcements.experiments import lifecycle
from announcements.integrations.webhooks.recipe import EXAMPLE
from announcements.models.experiments import Arm, Experiment
from announcements.models.incidents import IncidentNotice
from simulations.runner.orders import start_study
from simulations.studies.options import StudyOptions
from sites import repeated_forms
from sites.models import ApiKey, CacheEntry, Job, Site
from sites.models.uploads import Upload
from sites.roles import Role
from sites.tasks import prune_cache
from tests.support.forms import form_at, form_on, read_page
from tests.support.rows import add_rows
from tests.support.users import POLICIES, client_of, policy_of, text

NEW_KEY = "/admin/centres/apikey/add/"
STALE = "Somebody else changed this after you opened the page"
_UNREAD = re.compile("manual|file|download|password")  # no form, or one that ends the session
# What a user would fill in, on whichever form has such a field.
ANSWERS = {
    "first_day": "2024-01-01",
    "code": "123456",
    "text": "We have a fault.",
    "username": "new",
    "password1": "a long pass phrase",
    "password2": "a long pass phrase",
    "address": "new@example.com",
    "name": "table3",
    "slug": "new",
    "secret": "1" * 32,
}
# The last step of a form that first shows what it would do.
_CONFIRMATIONS = {"erase", "start", "post", "seen"}
_REMOVALS = re.compile("delete|reopen|remove")


def choices(site, other_site):
    """What some forms need besides, if they are to store anything."""
    calls = b"call_id,class,queued_at,answered_at\nc1,A,2024-01-01 10:00:00,2024-01-01 10:01:00\n"
    return {
        "announcements_classwording_change": {"callback_key": "2"},
        "announcements_defaultwording_change": {"callback_key": "2"},
        "announcements_experiment_add": {"arm2-name": "More", "arm2-gamma": 90},
        "announcements_policy_changelist": {"default-alpha": 9},
        "announcements_routingtarget_add": {"target": other_site.pk},
        "announcements_subscription_add": {"frequency": "weekly"},
        "announcements_twilioaccount_add": {"site": other_site.pk},
        "announcements_webhookmapping_add": {"rules": EXAMPLE},
        "auth_user_add": {"roles": Role.ANALYST.value},
        "centres_openinghours_changelist": {"first_day": "2099-02-01"},
        "centres_upload_add": {"history": _Reread("calls.csv", calls)},
        "erase": {"identifier": "call0-A0"},
        "settings_copy": {"to": other_site.pk},
        "simulations_study_add": {"name": "table3", "quick": "on"},
    }


class _Reread(SimpleUploadedFile):
    def read(self):
        return self.file.getvalue()


def pages_of_other_states(site, other_site):
    """Their buttons are not on the first row's page."""
    plan = Experiment(site=other_site, name="Running", main_measure="hold_seconds", weeks=1)
    lifecycle.start(plan, other_site.queues.all(), [Arm(name="As now"), Arm(name="9", gamma=0.9)])
    study = start_study(site, StudyOptions(name="table3", quick=True))
    empty = Site.objects.create(slug="spare")
    empty.queues.get_or_create(name="")
    return [
        reverse("admin:announcements_experiment_change", args=[plan.pk]),
        reverse("admin:simulations_study_change", args=[study.pk]),
        reverse("admin:centres_site_delete", args=[empty.pk]),
        reverse("admin:centres_queue_delete", args=[empty.queues.create(name="spare").pk]),
        reverse("admin:second_factor_reset", args=[User.objects.latest("pk").pk]),
    ]


def route_of(address):
    return resolve(urlsplit(address).path).view_name.removeprefix("admin:")


def every_form(client, others):
    """One page of each route is read, and then the `others`."""
    waiting, routes, found = ["/admin/"], set(), {}

    def read(address):
        page = client.get(address, follow=True)
        if page.status_code == 200 and page["Content-Type"].startswith("text/html"):
            forms, links = read_page(page)
            waiting.extend(links)
            for form in forms:
                found.setdefault(route_of(form.address), form)

    while waiting:
        address = waiting.pop(0)
        try:
            route = route_of(address)
        except Resolver404:
            continue
        if route not in routes and address.startswith("/admin/") and not _UNREAD.search(route):
            routes.add(route)
            read(address)
    for address in others():
        read(address)
    return found


def ways_to_send(route, form, answers):
    """With its main button and any that removes or tests. A list, with each of its actions."""
    if "action" in form.choices:
        ticked = {"_selected_action": form.choices["_selected_action"][0]}
        for action in filter(None, form.choices["action"]):
            yield f"{route} {action}", ticked | {"action": action}
        return
    yield route, answers
    for button in form.buttons:
        for name in {"remove", "_test"} & {*button}:
            yield f"{route} {name}", answers | {"button": button}


def last_step(client, reply):
    """The form and button that confirm what `reply` has shown."""
    page = client.get(reply.url) if reply.status_code == 302 else reply
    for form in read_page(page)[0]:
        button = next((each for each in form.buttons if _CONFIRMATIONS & {*each}), None)
        if button or _CONFIRMATIONS & {*form.values}:
            return form, {"button": button}
    return None


@contextmanager
def undone():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


def writes(send):
    """The reply, and the tables that were written for it."""
    tables = set()

    def note(execute, sql, *others):
        tables.update(re.findall(r'(?:INSERT INTO|UPDATE|DELETE FROM) "(\w+)', str(sql)))
        return execute(sql, *others)

    with connection.execute_wrapper(note):
        return send(), tables - {"centres_cacheentry", "django_session"}


def result(client, reply):
    """What the user is shown. A browser drops the first click's reply, with its cookies."""
    client.cookies.pop("messages", None)
    said = [str(message) for message in get_messages(reply.wsgi_request)]
    return (reply.url, said) if reply.status_code == 302 else reply.content


def test_every_form_is_carried_out_once_and_every_edit_is_checked(
    site, other_site, administrator, settings, monkeypatch
):
    settings.MAIL_ENABLED = True
    monkeypatch.setattr("allauth.mfa.totp.internal.auth.validate_totp_code", lambda *_: True)
    User.objects.update(email="administrator@example.com")
    add_rows(site, [0])
    IncidentNotice.give(site, None, "Sorry.", False, site.calls.get().queued_at.replace(year=2099))
    forms = every_form(administrator, lambda: pages_of_other_states(site, other_site))
    chosen, acted, checked = choices(site, other_site), {}, set()
    for route, form in forms.items():
        empty = [name for name, values in form.values.items() if values == [""]]
        answers = {name: ANSWERS[name] for name in empty if name in ANSWERS}
        answers |= {"site": site.pk} if "site" in empty else {}
        for name, values in ways_to_send(route, form, answers | chosen.get(route, {})):
            with undone():
                acted[name] = is_carried_out_once(administrator, form, values, name)
        if route.endswith("_change") and form.typed:
            with undone():
                assert_stale_edit_is_refused(administrator, form, route)
                checked.add(route)
    # For a new form that is named here, add to ANSWERS or `choices`.
    assert [name for name, has_acted in acted.items() if not has_acted] == []
    assert {*acted} >= {
        *("centres_apikey_add", "key_revoke", "import_undo", "hours_reopen", "hours_week remove"),
        *("policy_revert", "wording_revert", "trial_revert", "notice_end", "experiment_adopt"),
        *("experiment_stop", "simulations_study_cancel", "centres_site_delete", *chosen),
        *("announcements_report_changelist mail_to_me", "axes_accessattempt_delete"),
    }
    assert checked >= {
        *("centres_site_change", "centres_queue_change", "centres_apikey_change"),
        *("auth_user_change", "announcements_alertdestination_change"),
        *("announcements_classwording_change", "announcements_defaultwording_change"),
    }
    assert all(one.change_form_before_template for one in admin.site._registry.values())


def is_carried_out_once(client, form, values, name, steps_left=2):
    """False if it stores nothing at all."""
    first, written = writes(lambda: form.send(client, **values))
    assert first.status_code in (200, 302), name
    shown = result(client, first)
    if not written:
        step = last_step(client, first)
        return bool(step and steps_left) and is_carried_out_once(
            client, *step, name, steps_left - 1
        )
    second, written_again = writes(lambda: form.send(client, **values))
    assert not written_again, name
    assert result(client, second) == shown, name
    # A colleague's page, or a second tab, has a token of its own.
    late = form.send(client, **values, csrfmiddlewaretoken="another")
    assert late.status_code in (200, 302), name
    told = result(client, late)
    if _REMOVALS.search(name):
        assert "already been removed" in str(told), name
    return True


def assert_stale_edit_is_refused(client, form, route):
    name = form.typed[0]
    theirs, mine = (7, 8) if form.values[name][0].isdigit() else ("10s", "15s")
    assert form_at(client, form.page).send(client, **{name: theirs}).status_code == 302, route
    refusal, written = writes(lambda: form.send(client, **{name: mine}))
    assert STALE in refusal.text, route
    assert not written, route
    again = form_on(refusal)
    assert again.values[name] == [str(mine)], route
    assert again.send(client).status_code == 302, route
    assert form_at(client, form.page).values[name] == [str(mine)], route


def issued(page):
    return re.search(r"hc_\w{10}_\w{48}", page.text)[0]


def test_a_new_key_s_page_reloads_with_the_same_key_which_is_not_stored(site, administrator):
    form = form_at(administrator, NEW_KEY)
    key, reloaded = issued(form.send(administrator)), form.send(administrator)
    assert (issued(reloaded), ApiKey.objects.count()) == (key, 1)
    assert "no-store" in reloaded["Cache-Control"]
    stored = base64.b64decode(CacheEntry.objects.get().value)
    assert b"gAAAA" in stored
    assert key[-48:].encode() not in stored
    assert issued(form_at(administrator, NEW_KEY).send(administrator)) != key
    assert issued(form.send(administrator, name="another")) != key


def test_a_reload_hours_later_says_so_and_shows_no_key(site, administrator, monkeypatch):
    form = form_at(administrator, NEW_KEY)
    form.send(administrator)
    later = time.time() + 2 * 3600
    monkeypatch.setattr(time, "time", lambda: later)
    page = administrator.get(form.send(administrator).url)
    assert "You sent this form 2 h ago. It was not carried out again." in page.text
    assert ApiKey.objects.count() == 1


def test_a_second_save_of_policies_says_once_what_the_first_did(site, supervisor):
    form, change = form_at(supervisor, POLICIES), {f"{policy_of(site).pk}-alpha": 9}
    form.send(supervisor, **change)
    page = text(supervisor.get(form.send(supervisor, **change).url))
    assert page.count("The next announcement uses it.") == 1
    assert "Nothing was" not in page


def test_a_form_that_failed_or_was_refused_is_tried_afresh(site, administrator, monkeypatch):
    form = form_at(administrator, NEW_KEY)
    with monkeypatch.context() as patch:
        patch.setattr(ApiKey, "issue", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            form.send(administrator)
    assert "Tick at least one" in form.send(administrator, scopes=[]).text
    assert not CacheEntry.objects.exists()
    assert issued(form.send(administrator))


def test_files_of_one_name_are_told_apart_by_their_content(site, administrator):
    form = form_at(administrator, "/admin/centres/upload/add/")
    for content in (b"call_id\n1\n", b"call_id\n1\n", b"call_id\n2\n"):
        form.send(administrator, history=SimpleUploadedFile("calls.csv", content))
    assert Upload.objects.count() == 2


def test_a_click_that_comes_while_the_first_is_under_way_waits_for_it(
    transactional_db, site, administrator, monkeypatch
):
    form, issue = form_at(administrator, NEW_KEY), ApiKey.issue
    begun, may_end, pages = threading.Event(), threading.Event(), []
    monkeypatch.setattr(ApiKey, "issue", lambda *a: (begun.set(), may_end.wait(30), issue(*a))[2])
    other = client_of(User.objects.get())

    def first_click():
        pages.append(form.send(other))
        connection.close()

    thread = threading.Thread(target=first_click)
    thread.start()
    assert begun.wait(30)
    with monkeypatch.context() as patch:
        patch.setattr(repeated_forms, "PATIENCE_SECONDS", 0)
        assert "This is still being done" in form.send(administrator).text
    monkeypatch.setattr(repeated_forms, "release_connection", may_end.set)
    second = form.send(administrator)
    thread.join()
    assert (issued(second), ApiKey.objects.count()) == (issued(pages[0]), 1)


def test_only_expired_outcomes_are_pruned(db):
    for name, year in (("old", 2000), ("new", 2200)):
        CacheEntry.objects.create(cache_key=name, expires=f"{year}-01-01T00:00Z")
    prune_cache()
    assert CacheEntry.objects.get().cache_key == "new"


def test_saving_again_keeps_what_a_colleague_changed_in_other_fields(site, administrator):
    address = reverse("admin:centres_site_change", args=[site.pk])
    mine, theirs = form_at(administrator, address), form_at(administrator, address)
    theirs.send(administrator, timezone="Europe/Paris", add_queues="on", **{"classes-0-name": "V"})
    refusal = mine.send(administrator, name="Leeds")
    assert "“Europe/Paris”" in refusal.text
    assert "Name: “V”" in refusal.text
    assert "The last to save it was administrator." in refusal.text
    assert form_on(refusal).send(administrator).status_code == 302
    site = Site.objects.get()
    assert (site.name, site.timezone, site.add_queues) == ("Leeds", "Europe/Paris", True)
    assert sorted(each.name for each in site.classes.all()) == ["B", "C", "V"]


def test_the_same_change_by_two_is_no_conflict(site, administrator):
    address = reverse("admin:centres_site_change", args=[site.pk])
    for form in (form_at(administrator, address), form_at(administrator, address)):
        assert form.send(administrator, name="Leeds").status_code == 302


def test_a_colleague_s_secret_is_not_shown_and_not_undone(site, administrator, settings):
    settings.MAIL_ENABLED = True
    row = site.alert_destinations.create(name="Ops", address="old@example.com")
    address = reverse("admin:announcements_alertdestination_change", args=[row.pk])
    mine = form_at(administrator, address)
    theirs = form_at(administrator, address).send(
        administrator, address="https://example.com/hidden"
    )
    assert theirs.status_code == 302, theirs.context["errors"]
    refusal = mine.send(administrator, address="https://example.com/mine")
    assert STALE in refusal.text
    assert "/hidden" not in refusal.text
    mine.send(administrator, name="Night")
    row.refresh_from_db()
    assert (row.name, row.address) == ("Night", "https://example.com/hidden")


def test_import_from_a_second_tab_shows_the_upload_as_it_is(site, administrator):
    job = Job.objects.create(site=site, kind="upload")
    upload = Upload.objects.create(site=site, names=["calls.csv"], job=job)
    page = administrator.post(f"/admin/centres/upload/{upload.pk}/change/", follow=True)
    assert "This history upload was dealt with after you opened the page" in page.text
    assert Job.objects.count() == 1


def test_a_site_that_is_unticked_after_the_review_is_not_changed(
    site, other_site, centre_site, administrator
):
    form_at(administrator, POLICIES + "?site=main").send(administrator, **{"default-alpha": 9})
    choosing = form_at(administrator, POLICIES + "copy/?site=main")
    asked = choosing.send(administrator, {"review": ""}, to=[other_site.pk, centre_site.pk])
    refusal = form_at(administrator, asked.url).send(administrator, to=[centre_site.pk])
    assert "are no longer those that you reviewed" in refusal.text
    assert form_on(refusal).send(administrator).status_code == 302
    assert policy_of(other_site).alpha == 4
    assert {each.policy.alpha for each in centre_site.classes.all()} == {9}


def test_in_a_browser(browser, live_server, site, other_site, centre_site, administrator):
    page = browser.new_page(base_url=live_server.url)
    session = administrator.cookies["sessionid"].value
    page.context.add_cookies([{"name": "sessionid", "value": session, "url": live_server.url}])
    page.goto(f"{NEW_KEY}?site={site.pk}")
    page.get_by_role("button", name="Issue key").click()
    key = page.locator("#key").inner_text()
    page.reload()
    assert (page.locator("#key").inner_text(), ApiKey.objects.count()) == (key, 1)

    form_at(administrator, POLICIES + "?site=main").send(administrator, **{"default-alpha": 9})
    page.goto(POLICIES + "copy/?site=main")
    page.get_by_role("button", name="Tick all sites").click()
    page.get_by_role("button", name="Show what would change").click()
    page.get_by_role("button", name="Make these changes").wait_for()
    page.get_by_role("checkbox", name="other", exact=True).uncheck()
    page.get_by_role("button", name="Make these changes").click()
    page.get_by_text("no longer those that you reviewed").wait_for()
    click_twice = "one => { one.click(); setTimeout(() => one.click(), 20); }"
    page.get_by_role("button", name="Make these changes").evaluate(click_twice)
    page.get_by_text("changed. The next announcement follows suit.").wait_for()
    assert policy_of(other_site).alpha == 4
    page.close()


@pytest.mark.parametrize(
    ("page", "gone"),
    [
        ("centres/queue/{queue}/change/", "queue"),
        ("centres/queue/{queue}/change/", "class"),
        ("centres/openinghours/week/?site=spare&queue={queue}", "queue"),
        ("announcements/incidentnotice/add/?site=spare", "site"),
    ],
)
def test_what_was_typed_for_a_deleted_row_is_given_back(site, administrator, page, gone):
    spare = Site.objects.create(slug="spare")
    queue = spare.queues.create(name="sales")
    rows = {"site": spare, "queue": queue, "class": queue.classes.create(name="A", priority=1)}
    form = form_at(administrator, "/admin/" + page.format(queue=queue.pk))
    rows[gone].delete()
    reply = form.send(administrator, name="<Long> text", secret="hush")
    assert "has been deleted since you opened the page" in reply.text
    assert ("Name:</b> &lt;Long&gt; text" in reply.text, "hush" in reply.text) == (True, False)
    assert "Long" not in administrator.post("/nowhere", {"name": "Long"}).text
