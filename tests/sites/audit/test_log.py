import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
import time_machine
from django.apps import apps
from django.contrib import admin
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import Group, User
from django.core.management import call_command
from django.db import DatabaseError, transaction
from django.db.models.signals import post_save, pre_delete, pre_save
from django.test import Client
from django.utils import timezone

from announcements.models import Policy
from announcements.models.phones import TwilioAccount
from announcements.models.policies import PolicyChange
from sites.admin.audit import detail_lines
from sites.admin.base import AuditedAdmin, ScopedAdmin
from sites.audit import watched_models
from sites.audit.log import prune_audit_log, record
from sites.audit.watched_models import WATCHES
from sites.models import ApiKey, AuditEntry, Job, OpeningHours
from sites.models.audit import Topic
from sites.roles import Role
from tests.support.rows import add_rows
from tests.support.users import PASSWORD, POLICIES, make_user, policy_form, text

LOG = "/admin/centres/auditentry/"


@pytest.fixture
def news(site, supervisor, administrator):
    """What has been recorded since the last look: who, what, and the details."""
    seen = [AuditEntry.objects.latest("pk").pk]

    def read():
        entries = list(AuditEntry.objects.filter(pk__gt=seen[0]).order_by("pk"))
        seen[0] = entries[-1].pk if entries else seen[0]
        return [(e.username.partition(":")[0], str(e), *detail_lines(e)) for e in entries]

    return read


def listed(client, **query):
    return list(client.get(LOG, query).context["cl"].result_list)


def downloaded(client, **query):
    content = client.get(f"{LOG}download/", query).getvalue().decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(content)))


def test_logins_failures_and_logouts(news):
    client = Client(REMOTE_ADDR="192.0.2.7")
    for password in ("guess-1", PASSWORD):
        client.post("/admin/login/", {"username": "supervisor", "password": password})
    client.post("/admin/logout/")
    assert [entry[:2] for entry in news()] == [
        ("(not logged in)", "Login failed: supervisor"),
        ("supervisor", "Logged in: User “supervisor”"),
        ("supervisor", "Logged out: User “supervisor”"),
    ]
    assert AuditEntry.objects.first().address == "192.0.2.7"


def test_opening_hours_have_a_history_that_a_supervisor_reads(news, site, supervisor):
    week = "/admin/centres/openinghours/week/?site=main"
    for monday in ("9-17", "9-17", "8-18"):
        supervisor.post(week, {"monday": monday})
    supervisor.post(week, {"remove": ""})
    day = {"first_day": "2099-01-01", "last_day": "2099-01-01", "reason": "Party"}
    supervisor.post("/admin/centres/openinghours/?site=main", day)
    *hours, closure = news()
    assert hours == [
        ("supervisor", "Added: Opening hours “main”", "Monday: 09:00-17:00"),
        ("supervisor", "Changed: Opening hours “main”", "Monday: 09:00-17:00 → 08:00-18:00"),
        ("supervisor", "Deleted: Opening hours “main”", "Monday: 08:00-18:00"),
    ]
    assert "Reason: Party" in closure
    labels = "centres.openinghours,centres.closure"
    assert len(listed(supervisor, site__id__exact=site.pk, model_label__in=labels)) == 4
    assert not LogEntry.objects.exists()


def test_a_policy_s_change_is_there_once_and_outlives_its_class(news, site, supervisor):
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}))
    (entry,) = news()
    assert entry[:3] == ("supervisor", "Changed: Policy “Class A”", "α: 4 → 9")
    assert AuditEntry.objects.first().batch == PolicyChange.objects.get().batch
    site.classes.get(name="A").delete()
    assert not PolicyChange.objects.exists()
    assert [str(each) for each in listed(supervisor)] == ["Changed: Policy “Class A”"]


def test_users_roles_and_sites_by_any_means(other_site, news, site, administrator):
    user = User.objects.get(username="supervisor")
    form = {"username": "supervisor", "roles": ["Supervisors", "Analysts"], "sites": [site.pk]}
    administrator.post(f"/admin/auth/user/{user.pk}/change/", form)
    other_site.members.add(user)
    Group.objects.get(name=Role.ANALYST).user_set.clear()
    user.refresh_from_db()
    user.set_password("another one")
    user.save(update_fields=["password"])
    assert [(who, *lines) for who, _, *lines in news()] == [
        ("administrator", "Active: yes → no"),
        ("administrator", "Roles: Supervisors → Analysts, Supervisors"),
        ("(shell", "Sites: main → main, other"),
        ("(shell", "Roles: Analysts, Supervisors → Supervisors"),
        ("(shell", "Password: (hidden) → (changed)"),
    ]


def test_keys_imports_and_undos_from_the_shell(news, tmp_path):
    call_command("create_key", "main", "--name", "PBX", "--scopes", "events")
    key = ApiKey.objects.get()
    call_command("revoke_key", key.prefix)
    assert [entry[1] for entry in news()] == [f"{a}: API key “{key}”" for a in ("Added", "Revoked")]
    (tmp_path / "may.csv").write_text(
        "call_id,class,queued_at,wait,outcome\n1,A,2025-05-05 09:00:00,60,answered"
    )
    call_command("import_calls", "main", tmp_path / "may.csv")
    number = key.site.imports.get().pk
    call_command("undo_import", "main", number)
    added, undone = news()
    assert added == ("(shell", f"Added: Import {number}", "Files: may.csv")
    assert undone[1] == f"Undone: Import {number}"


def test_downloads_of_calls(news, supervisor, api):
    news()
    days = {"first_day": "2025-05-05", "last_day": "2025-05-06"}
    supervisor.get("/admin/announcements/report/calls/", days | {"download": ""}).getvalue()
    api.get(f"{api.base}/calls.csv", days).getvalue()
    lines = ("Downloaded: Calls", "Last day: 2025-05-06", "First day: 2025-05-05")
    assert news() == [("supervisor", *lines), (f"(key {api.key})", *lines)]


def test_no_secret_is_recorded(site, api, administrator):
    account = TwilioAccount.objects.create(site=site, secret="first-" + "s" * 20)
    account.secret = "second-" + "s" * 20
    account.save()
    site.alert_destinations.create(name="Ops", address="https://example.com/hook/" + "s" * 20)
    everything = str(downloaded(administrator))
    assert "Twilio account" in everything
    for secret in ("s" * 20, api.token, api.key.digest, User.objects.get().password):
        assert secret not in everything


def test_every_page_and_every_table_of_settings_is_on_record():
    assert all(isinstance(page, AuditedAdmin) for page in admin.site._registry.values())
    cached = {
        model._meta.label
        for model in apps.get_models()
        if any(trigger.name == "restamp_site" for trigger in getattr(model._meta, "triggers", ()))
        and model not in WATCHES
    }
    learned = {"SiteFit", "CalibrationVersion", "AutoChoice"}  # nobody sets these
    assert cached == {f"announcements.{name}" for name in learned}


def test_a_page_that_is_added_later_needs_no_line(news, site):
    ScopedAdmin(Job, admin.site)
    try:
        job = Job.objects.create(site=site, kind="gadget")
        job.kind = "gizmo"
        job.save()
        assert news()[-1][2:] == ("Kind: gadget → gizmo",)
    finally:
        del WATCHES[Job]
        pre_save.disconnect(watched_models._before_save, Job)
        post_save.disconnect(watched_models._after_save, Job)
        pre_delete.disconnect(watched_models._before_deletion, Job)


def test_the_work_of_a_day_adds_nothing(news, api):
    news()
    api.ask("1")
    api.send([{"call_id": "1", "type": "queued", "class": "A"}])
    assert news() == []


def test_nobody_can_edit_it(site, admin_client):
    entry = AuditEntry.objects.first()
    for page in ("add/", f"{entry.pk}/change/", f"{entry.pk}/delete/"):
        assert admin_client.post(LOG + page, {"post": "yes", "action": "x"}).status_code == 403
    for attempt in (entry.save, entry.delete):
        with pytest.raises(DatabaseError, match="Cannot update or delete"), transaction.atomic():
            attempt()


def test_entries_outlive_their_site_and_their_user(news, site, supervisor, administrator):
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}))
    before = downloaded(administrator)
    administrator.post(f"/admin/auth/user/{site.members.get().pk}/delete/", {"post": "yes"})
    administrator.post(f"/admin/centres/site/{site.pk}/delete/", {"post": "yes"})
    assert not Policy.objects.exists()
    assert downloaded(administrator)[: len(before)] == before
    assert "Deleted" in text(administrator.get(LOG, {"q": "main"}))
    entry = AuditEntry.objects.get(subject="Policy “Class A”")
    assert administrator.get(f"{LOG}{entry.pk}/change/").status_code == 200


def test_others_read_only_the_settings_that_they_can_see(site, other_site, supervisor):
    add_rows(site, [0])
    add_rows(other_site, [1])
    rows = downloaded(supervisor)
    assert {row["site"] for row in rows} == {"main"}
    kinds = {row["subject"].partition(" “")[0] for row in rows}
    settings = {"Policy", "Wording", "Opening hours", "Closure", "Trial", "Experiment"}
    assert kinds == {*settings, "Notice to main"}


def test_filters_and_the_download_agree(site, other_site, administrator):
    for day, topic, where in [
        (1, Topic.KEY, site),
        (2, Topic.KEY, other_site),
        (3, Topic.USER, site),
    ]:
        record(
            topic, f"Day{day}", site=where, changed_at=datetime(2020, 5, day, 23, 59, tzinfo=UTC)
        )
    for query, days in [
        ({"to": "2020-05-02"}, "12"),
        ({"from": "2020-05-02", "to": "2020-05-03"}, "23"),
        ({"to": "2020-12-31", "topic__exact": "key", "site__id__exact": site.pk}, "1"),
        ({"q": "day3", "from": "nonsense"}, "3"),
    ]:
        expected = [f"Day{day}" for day in days]
        assert [entry.action for entry in listed(administrator, **query)] == expected[::-1]
        assert [row["action"] for row in downloaded(administrator, **query)] == expected
    assert administrator.get(f"{LOG}download/", {"colour": "red"}).status_code == 400


def test_a_stranger_s_text_stays_text(administrator, client):
    for name in ("=HYPERLINK(1)", "<script>x</script>"):
        client.post("/admin/login/", {"username": name, "password": "x"})
    record(Topic.OTHER, "Odd", "a\0\ud800\n" * 500, after={"x": "\0", "y": float("nan")})
    assert "<script>x" not in text(administrator.get(LOG))
    assert downloaded(administrator, topic__exact="failed_login")[0]["subject"] == "'=HYPERLINK(1)"


def test_the_history_button_opens_the_log(site, administrator):
    hours = OpeningHours.objects.create(site=site, monday="9-17")
    page = administrator.get(f"/admin/centres/openinghours/{hours.pk}/history/", follow=True)
    assert [str(each) for each in page.context["cl"].result_list] == ["Added: Opening hours “main”"]


def test_old_entries_are_pruned(db, settings):
    make_user("old", Role.ANALYST)
    with time_machine.travel(timezone.now() + timedelta(days=401)):
        kept = record(Topic.OTHER, "New")
        settings.AUDIT_RETENTION_DAYS = 0
        prune_audit_log()
        assert AuditEntry.objects.count() > 1
        settings.AUDIT_RETENTION_DAYS = 400
        prune_audit_log()
    assert list(AuditEntry.objects.all()) == [kept]
    with pytest.raises(DatabaseError):
        kept.delete()
