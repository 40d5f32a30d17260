from dataclasses import replace
from datetime import date
from io import StringIO

import pytest
from django.core.management import CommandError, call_command

from announcements.models.reports import Report
from sites.models import Import
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event
from sites.store import snapshots
from sites.store.agents import record_agent_events
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from sites.store.imports import import_calls
from sites.store.provisioning import create_site
from sites.store.undo import undo_import
from tests.support.api_client import iso
from tests.support.stored import T, awkward_centre, stored


@pytest.fixture(autouse=True)
def _refits_stay_queued(monkeypatch):
    monkeypatch.setattr("announcements.tasks.calibration.run_job", lambda _: None)


def test_an_undo_leaves_the_site_as_if_the_import_had_never_been(db, monkeypatch):
    monkeypatch.setattr("sites.store.undo._EVENTS_PER_BATCH", 200)
    site, twin = (create_site(s, ["A", "B", "C"], ["sales"], add_queues=True) for s in ("a", "b"))
    logins = (AgentEvent("ann", "ready", T - 900), AgentEvent("bo", "ready", T, ("support",)))
    calls = replace(awkward_centre(["sales", "support"]), agent_events=logins)
    own = [event for event in calls.events() if event.queue == "sales"]
    before = [event for event in own if event.type == "queued"][::3]
    after = [event._replace(at=event.at + 1) for event in own if event.type == "left"]
    other_file = Calls.from_rows(["A"], [("other", 0, T + 50, T + 60, 1)], ["sales"])

    for each in (site, twin):
        record_events(each, before)
        record_agent_events(each, logins[:1])
    imported = import_calls(site, calls)
    for each in (site, twin):
        record_events(each, after)
        import_calls(each, other_file)
        snapshots.take(each, [T + 300])
    assert site.queues.count() == 2

    assert undo_import(Import.objects.get(pk=imported.import_id)) == imported.accepted

    assert stored(site) == stored(twin)
    assert site.queues.get().name == "sales"
    assert site.snapshots.get().waiting == twin.snapshots.get().waiting


def test_a_site_that_got_all_its_queues_from_the_import_is_new_again(db):
    site = create_site("new", add_queues=True)
    rows = [("x", 0, T, T + 5, 1), ("y", 1, T, T + 5, 1)]
    import_calls(site, Calls.from_rows(["all", "all"], rows, ["sales", "support"]))
    assert site.queues.count() == 2
    undo_import(site.imports.get())
    assert list(site.classes.values_list("queue__name", "name")) == [("", "all")]


def test_web_processes_forget_the_calls_of_an_undone_import(site):
    calls = Calls.from_events(["A"], [Event("x", "queued", T, "A")])
    import_calls(site, calls)
    assert LiveSite.of(site).latest_visit("x", T + 5)
    undo_import(site.imports.get())
    assert LiveSite.of(site).latest_visit("x", T + 5) is None


def run(*arguments):
    call_command(*map(str, arguments), stdout=(output := StringIO()))
    return output.getvalue()


def test_the_command_lists_and_undoes_and_has_reports_and_fits_redone(site, other_site, tmp_path):
    path = tmp_path / "march.csv"
    path.write_text(f"queued_at,wait,outcome\n{iso(T)},5,answered\n")
    printed, number = run("import_calls", "main", path), site.imports.get().pk
    assert f"holdcast undo_import main {number}\n" in printed
    assert "2 events from march.csv" in run("undo_import", "main")
    Report.objects.create(site=site, first_day=date(2020, 1, 1), last_day=date(2020, 1, 1))
    site.reports.update(status="ready")
    site.jobs.all().delete()
    for year in (2020, 2024):
        site.fits.create(estimator="calibrated", last_day=date(year, 1, 1), numbers={})
    with pytest.raises(CommandError, match=f"no import {number} at this site"):
        run("undo_import", "other", number)

    assert "Removed 2 events" in run("undo_import", "main", number)

    reports = dict(site.reports.values_list("first_day", "status"))
    assert reports == {date(2020, 1, 1): "ready"}
    assert site.jobs.get().kind == "refit"
    assert site.fits.get().last_day.year == 2020
    assert "undone already" in run("undo_import", "main", number)
    assert "2 events are new" in run("import_calls", "main", path)
