import gzip
import io
import json
import pickle
import time
from datetime import date

import pytest
from django.apps import apps
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError, call_command
from django.db import DatabaseError, connection, transaction
from django.utils import timezone

from announcements.models.phones import Transfer
from announcements.models.reports import Report
from sites import erasure
from sites.background.jobs import run_job
from sites.models import AuditEntry, Job, Upload
from sites.store import cache
from sites.store.cache import LiveSite
from tests.support.api_client import SiteClient, answered_calls, event, iso
from tests.support.rows import add_rows
from tests.support.users import text

CALL, AGENT = "1712345678.4021", "PJSIP/zoë&co-7"
ERASE = "/admin/erase/"


def tables_with(identifier):
    """Every table of the database, whatever made it. Bytes are searched too."""
    spellings = [identifier, identifier.encode().hex(), json.dumps(identifier)[1:-1]]
    spellings.append(identifier.replace("&", "&amp;"))
    found = set()
    with connection.cursor() as cursor:
        for table in connection.introspection.table_names():
            cursor.execute(f'SELECT row_to_json(t)::text FROM "{table}" AS t')
            if any(each in row for (row,) in cursor.fetchall() for each in spellings):
                found.add(table)
    return found


def erase(*arguments):
    out = io.StringIO()
    call_command("erase", "main", *arguments, "--noinput", stdout=out)
    return out.getvalue()


def handled(api, call_id, agent, ago=100):
    ready = {"agent": agent, "state": "ready", "at": iso(time.time() - ago - 60)}
    api.send_agents([ready])
    api.send([event(call_id, "queued", ago)])
    api.ask(call_id, request_id=f"{call_id}-1")
    kinds = {"answered": ago - 30, "ended": ago - 60}
    api.send([event(call_id, kind, at) | {"agent": agent} for kind, at in kinds.items()])


def upload(client, site, content, name="calls.csv"):
    file = SimpleUploadedFile(name, content)
    client.post("/admin/centres/upload/add/", {"site": site.pk, "history": [file]})
    return Upload.objects.latest("pk")


def calls_file(call_id, agent):
    return f"call_id,class,agent,queued_at,wait\n{call_id},A,{agent},01/02/2024 09:00:00,x\n"


def calls_of(site):
    fields = ("call_id", "queued_at", "exited_at", "ended_at", "outcome", "agent")
    return set(site.calls.values_list(*fields))


@pytest.fixture
def everywhere(site, api, administrator):
    """Both ids, in each place that they can reach."""
    add_rows(site, [0])
    handled(api, CALL, AGENT)
    handled(api, "bystander", "other", ago=200)
    site.callback_claims.create(call_id=CALL, dialler="pbx", attempt=1, expires_at=timezone.now())
    site.incumbents.create(call_id=CALL, queued_at=timezone.now(), seconds=60)
    Transfer.objects.create(
        site=site, call_class=site.classes.first(), call_id=CALL, sent_at=timezone.now()
    )
    api.post_events([event("x", "queued", 1, call_class=AGENT)])  # a miswired sender
    run_job(upload(administrator, site, calls_file(CALL, AGENT).encode()).job_id)
    said = f"Call {CALL} was answered by {AGENT}."
    site.feed_problems.update(detail=said)
    site.alert_destinations.get().messages.update(body=said)
    Job.objects.create(site=site, kind="other", status="failed", error=said, arguments={"x": said})
    summary, html = json.dumps({"notes": [said], "calls": 4021}), said.replace("&", "&amp;")
    site.reports.update(summary=summary, html=html, findings=[said], opening={"text": said})


@pytest.mark.parametrize(("flag", "identifier"), [("--call", CALL), ("--agent", AGENT)])
def test_no_table_holds_the_id_afterwards_nor_after_a_rebuild(everywhere, site, flag, identifier):
    column = {"--call": "call_id", "--agent": "agent"}[flag]
    with_column = {
        model._meta.db_table
        for model in apps.get_models()
        if any(field.name == column for field in model._meta.fields)
    }
    quoting = {"announcements_report", "centres_upload", "centres_uploadpart", "centres_job"}
    # For a new table with such a column, put a row in the fixture.
    assert tables_with(identifier) >= with_column | quoting
    erase(flag, identifier)
    assert tables_with(identifier) == set()
    calls = calls_of(site)
    call_command("rebuild", "main")
    assert (tables_with(identifier), calls_of(site)) == (set(), calls)
    assert json.loads(site.reports.get().summary)["calls"] == 4021
    assert site.calls.get(call_id="bystander").agent == "other"


def test_an_id_can_be_only_in_a_column_that_erasure_knows():
    """Erasure goes by the names `call_id` and `agent`. Another name would be passed over."""
    suspects = {
        f"{model._meta.label}.{field.name}"
        for model in apps.get_models()
        for field in model._meta.fields
        if ("call_id" in field.name or "agent" in field.name)
        and field.get_internal_type() in ("CharField", "TextField", "ArrayField", "JSONField")
        and field.name not in ("call_id", "agent", "user_agent")
    }
    assert suspects == set()


class WithClosures(pickle.Pickler):
    def reducer_override(self, value):
        if "<locals>" not in getattr(value, "__qualname__", ""):
            return NotImplemented
        return list, (), None, (cell.cell_contents for cell in value.__closure__ or ())


@pytest.mark.parametrize(("flag", "identifier"), [("--call", CALL), ("--agent", AGENT)])
def test_a_web_process_forgets_it_at_its_next_request(site, api, flag, identifier):
    def is_in_memory():
        api.ask("next")
        WithClosures(memory := io.BytesIO()).dump(vars(cache._memories[site.pk].calls))
        return identifier.encode() in memory.getvalue()

    handled(api, CALL, AGENT)
    assert is_in_memory()
    erase(flag, identifier)
    assert not is_in_memory()


def test_a_caller_who_is_erased_while_holding_leaves_the_line(site, api):
    api.send([*answered_calls(5), event(CALL, "queued", 10)])
    assert api.ask("a")["inputs"]["ahead"] == 1
    erase("--call", CALL)
    assert api.ask("b")["inputs"]["ahead"] == 0
    assert LiveSite.of(site).latest_visit(CALL, time.time()) is None


def test_an_agent_s_calls_stay_and_events_stay_protected(site, api):
    handled(api, CALL, AGENT)
    before = calls_of(site)
    assert "call events (2)" in erase("--agent", AGENT)
    assert calls_of(site) == {(*call[:-1], "") for call in before}
    assert site.announcements.count() == 1
    with pytest.raises(DatabaseError), transaction.atomic():
        site.events.update(agent="x")


def test_like_ids_other_sites_and_settings_are_left_alone(site, other_site, api):
    for call_id in ("1", "10", "A"):
        handled(api, call_id, "A")
    handled(SiteClient(other_site), "1", "A")
    day = date(2024, 1, 1)
    summary = json.dumps({"class": "A", "calls": 1, "note": "1 call of class A; call 10; 1.5"})
    Report.objects.create(site=site, first_day=day, last_day=day, summary=summary)
    job = Job.objects.create(
        site=site, kind="x", error="Line 1: the call “1” of agent A ends early."
    )
    erase("--call", "1")
    erase("--agent", "A")
    job.refresh_from_db()
    assert job.error == "Line 1: the call “[erased]” of agent [erased] ends early."
    assert site.reports.get().summary == summary
    assert {call.call_id for call in site.calls.all()} == {"10", "A"}
    assert (other_site.calls.get().agent, other_site.agent_events.count()) == ("A", 1)
    assert site.classes.filter(name="A").exists()


def test_waiting_files_go_only_if_they_may_hold_the_id(site, administrator, monkeypatch):
    monkeypatch.setattr("sites.store.uploads._PART_BYTES", 7)  # so that the id is split
    own, other = calls_file(CALL, "x"), calls_file("another", "x")
    contents = [own.encode(), own.encode("utf-16"), gzip.compress(own.encode()), other.encode()]
    uploads = [upload(administrator, site, content) for content in contents]
    Job.objects.filter(pk=uploads[3].job_id).update(status="running")
    with pytest.raises(CommandError, match="Wait until it ends"):
        erase("--call", CALL)
    Job.objects.filter(pk=uploads[3].job_id).update(status="queued")
    erase("--call", CALL)
    assert [each.parts.exists() for each in uploads] == [False, False, False, True]
    page = administrator.get(f"/admin/centres/upload/{uploads[0].pk}/change/")
    assert "The files were discarded" in text(page)


def test_the_shell_asks_first_and_tells_a_slip_from_a_repeat(site, api, monkeypatch):
    handled(api, CALL, AGENT)
    monkeypatch.setattr("sys.stdin", io.StringIO("no\n"))
    for complaint in ("Nothing was erased.$", "add --noinput"):
        with pytest.raises(CommandError, match=complaint):
            call_command("erase", "main", "--call", CALL)
    for arguments, complaint in [
        (["--call", CALL[:-1]], "holds no call"),
        (["--agent", CALL], "holds no agent"),
        (["--agent", " "], "Give the agent's id"),
        (["--call", "a\0b"], "Give the call's id"),
        (["--call", CALL, "--agent", AGENT], "not allowed with"),
        ([], "is required"),
    ]:
        with pytest.raises(CommandError, match=complaint):
            erase(*arguments)
    assert site.calls.exists()
    monkeypatch.setattr("sys.stdin", io.StringIO("yes\n"))
    call_command("erase", "main", "--call", CALL)
    assert "was erased on" in erase("--call", CALL)
    assert AuditEntry.objects.filter(topic="erasure").count() == 1


def test_the_admin_shows_what_would_go_and_the_log_proves_that_it_went(site, api, administrator):
    handled(api, CALL, AGENT)
    form = {"site": "main", "kind": "call", "identifier": f" {CALL} "}
    assert "Call events: 3" in text(administrator.post(ERASE, form))
    assert site.calls.exists()
    page = administrator.post(ERASE, form | {"erase": "yes"}, follow=True)
    assert "announcements (1)" in text(page)
    assert "was erased on" in text(administrator.post(ERASE, form))
    found = administrator.get("/admin/centres/auditentry/", {"q": CALL}).context["cl"].result_list
    assert [(entry.username, str(entry)) for entry in found] == [
        ("administrator", "Erased: One call")
    ]
    administrator.get("/admin/centres/auditentry/download/", {"q": CALL}).getvalue()
    assert tables_with(CALL) == set()


def test_one_that_is_cut_short_is_completed_by_the_next(site, api, monkeypatch):
    for number in range(3):
        handled(api, f"call-{number}", AGENT, ago=300 - 80 * number)
    derive = erasure.derive_again
    with monkeypatch.context() as patch:
        patch.setattr(erasure, "BATCH_ROWS", 1)
        patch.setattr(erasure, "derive_again", lambda s, ids: derive(s, ids) / (ids != ["call-1"]))
        with pytest.raises(ZeroDivisionError):
            erase("--agent", AGENT)
    assert sorted(call.agent for call in site.calls.all()) == ["", AGENT, AGENT]
    erase("--agent", AGENT)
    assert (tables_with(AGENT), site.calls.count()) == (set(), 3)
