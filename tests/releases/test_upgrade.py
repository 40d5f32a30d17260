"""What each release stored and backed up opens, whole, in the present code."""

import hashlib
import io
import json
from types import SimpleNamespace

import openpyxl
import pytest
import time_machine
from django.contrib import admin
from django.contrib.auth.models import User
from django.urls import reverse
from rest_framework.test import APIClient

from announcements.models import Policy
from announcements.models.alerts import AlertMessage
from announcements.tasks.alerts import send_alerts
from simulations.models import Study
from simulations.runner.worker import run_step
from sites.background.jobs import run_job
from sites.models import Job, Site
from sites.store.rebuilds import rebuild
from tests.support.released import RELEASES, rows_by_table

BASE = "/api/v1/sites/main"
# What a migration may change, since no user put it there: a table, or `table.column`.
DERIVED = {
    "auth_group_permissions",  # set again from the roles
    "centres_site.stamp",  # only tells a process to load the settings again
}


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def sites(released):
    """The facts of each stored site, with its `site`, `base` and `api`."""
    released.base = BASE
    if not hasattr(released, "centre"):
        return [released]
    centre = SimpleNamespace(**released.centre, base="/api/v1/sites/centre")
    centre.site = Site.objects.get(slug="centre")
    centre.api = APIClient(HTTP_AUTHORIZATION=f"Bearer {centre.key}")
    return [released, centre]


def test_every_stored_value_is_still_there(released, sites):
    present = rows_by_table()
    assert len(released.rows["centres_call"]) == sum(one.calls for one in sites)
    for table in released.rows.keys() - DERIVED:
        if rows := released.rows[table]:
            columns = [name for name in rows[0] if f"{table}.{name}" not in DERIVED]
            old, new = (
                {json.dumps([row[name] for name in columns]) for row in each}
                for each in (rows, present[table])
            )
            assert not [row[:200] for row in old - new], table


def test_keys_work_as_they_did_and_a_retry_gets_its_first_reply(released, sites):
    for one in sites:
        for asked in one.asked:
            reply = one.api.post(f"{one.base}/announcements", asked["question"], format="json")
            assert {name: reply.json()[name] for name in asked["reply"]} == asked["reply"]
    released.api.credentials(HTTP_AUTHORIZATION=f"Bearer {released.revoked_key}")
    assert released.api.post(f"{BASE}/events", {"events": []}, format="json").status_code == 401


def test_a_new_caller_meets_the_stored_queue_policy_and_wording(released):
    def ask(call_class):
        question = {"call_id": f"new-{call_class}", "class": call_class}
        return released.api.post(f"{BASE}/announcements", question, format="json").json()

    # live-15 of class A, live-16 of B, and live-14 and live-17 of C are waiting.
    a, b, c = map(ask, "ABC")
    assert [reply["inputs"]["ahead"] for reply in (a, b, c)] == [1, 2, 4]
    assert (a["gamma"], a["estimator"], a["status"]) == (0.9, "calibrated", "estimate")
    assert (b["gamma"], b["estimator"], b["text"][:13]) == (0.6, "erlang", "Encore entre ")
    answer = {"call_id": "live-15", "type": "answered"}
    assert released.api.post(f"{BASE}/events", answer, format="json").json()["accepted"] == 1
    assert released.site.calls.get(call_id="live-15").exited_at


def test_the_stored_events_give_the_stored_calls(sites):
    columns = ("call_id", "call_class", "queued_at", "exited_at", "outcome", "callback_at")
    for one in sites:
        stored = set(one.site.calls.values_list(*columns))
        rebuild(one.site)
        assert set(one.site.calls.values_list(*columns)) == stored


def test_reports_and_studies_download_in_every_format(sites):
    downloads = [(one, *each) for one in sites for each in one.downloads.items()]
    for one, path, digest in downloads:
        response = one.api.get(path)
        assert response.status_code == 200, path
        if path.endswith(".xlsx"):
            book = openpyxl.load_workbook(io.BytesIO(response.content))
            cells = {cell for sheet in book for row in sheet.values for cell in row}
            assert cells >= set(one.report_findings)
        else:
            assert hashlib.sha256(response.content).hexdigest() == digest, path


def test_work_that_was_under_way_is_finished(released, release):
    while job := Job.objects.filter(status="queued").order_by("pk").first():
        run_job(job.pk)
    assert [job.kind for job in Job.objects.exclude(status="done")] == ["upload"]  # as stored
    assert released.site.calls.count() == released.calls + released.calls_in_waiting_upload
    assert {report.status for report in released.site.reports.all()} == {"ready"}
    assert (
        released.site.reports.get(first_day="2025-03-10").calls == released.calls_in_waiting_upload
    )
    begun = Study.objects.get(status="running")
    if release != RELEASES[0]:  # each later backup has that one's study, which takes a minute
        assert run_step(begun.pk)
        return
    while run_step(begun.pk):
        pass
    begun.refresh_from_db()
    assert (begun.status, begun.error) == ("done", "")


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
def test_a_stored_centre_keeps_its_hours_agents_and_alerts(sites, settings, mailoutbox):
    _, centre = sites
    question = {"call_id": "new", "class": "A", "queue": "sales"}
    reply = centre.api.post(f"{centre.base}/announcements", question, format="json").json()
    # live-14 and live-16 wait for sales.
    assert (reply["status"], reply["gamma"], reply["inputs"]["ahead"]) == ("estimate", 0.9, 2)
    assert centre.api.get(f"{centre.base}/status").json()["agents"]["logged_in"] == 3
    owed = set(AlertMessage.objects.values_list("title", flat=True))
    settings.MAIL_ENABLED = True
    send_alerts()
    assert {mail.subject for mail in mailoutbox} >= owed > set()
    with time_machine.travel("2025-03-14T10:00:00Z"):  # its closure
        status = centre.api.get(f"{centre.base}/status").json()
    assert [queue["open"] for queue in status["queues"]] == [False, False]


def test_users_log_in_with_their_rights_and_every_stored_row_has_its_page(
    released, client, settings
):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.PBKDF2PasswordHasher"]
    login = {"username": "administrator", "password": released.password}
    assert client.post("/admin/login/", login).status_code == 302
    for model in admin.site._registry:
        name = f"admin:{model._meta.app_label}_{model._meta.model_name}"
        pages = [reverse(f"{name}_changelist")]
        pages += [reverse(f"{name}_change", args=[row.pk]) for row in model.objects.all()[:2]]
        assert [client.get(page, follow=True).status_code for page in pages] == [200] * len(pages)
    supervisor, analyst = (User.objects.get(username=name) for name in ("supervisor", "analyst"))
    assert supervisor.has_perm("announcements.change_policy")
    assert not analyst.has_perm("announcements.change_policy")
    assert list(analyst.sites.all()) == [released.site]
    (change,) = Policy.objects.get(alpha=9, call_class__site=released.site).changes.all()
    assert (change.old_terms.gamma, change.new_terms.gamma) == (0.8, 0.9)
