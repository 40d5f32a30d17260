"""After an undo, a site equals a twin that never had the import."""

import random
import threading
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from importlib import import_module

import pytest
from django.apps import apps
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse
from django.utils import timezone

from announcements.models import Policy
from announcements.models.calibrations import AutoChoice, CalibrationVersion, CoverageCorrection
from announcements.models.trials import ClassTrial
from sites.background.jobs import run_job
from sites.models import CallClass, Closure, Import, OpeningHours
from sites.models.imports import EventCopies
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event
from sites.store import imports
from sites.store.agents import record_agent_events
from sites.store.call_events import NOW, record_events
from sites.store.imports import ImportStopped, import_calls
from sites.store.provisioning import create_site
from sites.store.undo import plan_undo, start_undo, undo_import
from tests.sites.admin.test_setting_up import upload
from tests.sites.admin.test_upload_choices import finish
from tests.support.stored import T, stored
from tests.support.users import text

QUEUES = ("sales", "support", "billing")


@pytest.fixture(autouse=True)
def _refits_stay_queued(monkeypatch):
    monkeypatch.setattr("announcements.tasks.calibration.run_job", lambda _: None)


def new_site(slug):
    return create_site(slug, ["A"], ["sales"], add_queues=True)


def queue_of(number):
    return QUEUES[number // 4 % 3]


def file_of(numbers, agents=True, late=0):
    """Call n queues at T + 100 n, and its agent logs in just before."""
    events = []
    for n in numbers:
        at, where = T + 100 * n + late, ("A", queue_of(n))
        events += [Event(f"c{n}", "queued", at, *where)]
        events += [Event(f"c{n}", "answered", at + 9, *where, f"agent{n}" * agents)]
    logins = tuple(AgentEvent(f"agent{n}", "ready", T + 100 * n, (queue_of(n),)) for n in numbers)
    return replace(Calls.from_events(["A"] * 3, events, QUEUES), agent_events=logins * agents)


def load(site, calls):
    import_calls(site, calls, entry=(entry := Import(site=site)))
    return entry


def draw_step(draw):
    start = draw.randrange(12)
    numbers = range(start, min(start + draw.randint(1, 6), 12))
    calls = file_of(numbers, draw.random() < 0.6, draw.choice([0, 0, 0, 3600]))
    if draw.random() < 0.6:
        return "import", calls
    events = [event for event in calls.events() if draw.random() < 0.8]
    bare = [e if e.type == "queued" else e._replace(call_class="", queue="") for e in events]
    return "live", (draw.choice([events, bare]), calls.agent_events[:2])


def take(site, kind, given):
    if kind == "import":
        return load(site, given)
    record_events(site, given[0])
    record_agent_events(site, given[1])


def outline(site):
    """An event that says less than another is stored only if it came first, so is left out."""
    calls, _, logins = stored(site)
    events = set(site.events.values_list("call_id", "type", "at"))
    agents = set(site.events.exclude(agent="").values_list("call_id", "at", "agent"))
    return sorted(calls, key=str), events, agents, logins, {q.name for q in site.queues.all()}


@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_imports_live_events_and_undos(db, monkeypatch, seed):
    monkeypatch.setattr("sites.store.undo._EVENTS_PER_BATCH", 5)
    monkeypatch.setattr("sites.store.imports.calls_imported.send", lambda *_, **__: None)
    monkeypatch.setattr("sites.store.undo.import_undone.send", lambda *_, **__: None)
    draw, site, done = random.Random(seed), new_site("site"), []
    for turn in range(14):
        undoable = [step for step in done if step[1] and step[1].pk]
        if undoable and draw.random() < (0.25 if turn < 9 else 0.9):
            step = draw.choice(undoable)
            done = [each for each in done if each is not step]
            promised = plan_undo(step[1]).going[0]
            assert promised.startswith(f"the {undo_import(step[1])} event")
            twin = new_site(f"twin{turn}")
            for kept, _ in done:
                take(twin, *kept)
            assert outline(site) == outline(twin)
        else:
            step = draw.choice(done)[0] if done and draw.random() < 0.2 else draw_step(draw)
            done.append((step, take(site, *step)))


def test_what_the_feed_sent_again_stays_as_the_feed_sent_it(db):
    site, twin = new_site("site"), new_site("twin")
    entry = load(site, file_of([0, 1]))
    sent = [Event("c0", "queued", T, "A", "sales"), Event("c0", "answered", T + 9)]
    assert record_events(site, sent) == (0, 2)
    record_events(twin, sent)
    undo_import(entry)
    assert stored(site) == stored(twin)
    assert not site.events.exclude(added_by=None).exists()


def test_a_retry_without_a_time_keeps_the_imported_event_that_it_was_taken_for(db):
    site = new_site("site")
    entry = load(site, Calls.from_events(["A"], [Event("x", "queued", T, "A")]))
    now = datetime.fromtimestamp(T + 5, UTC)
    assert record_events(site, [Event("x", "queued", NOW, "A")], now=now) == (0, 1)
    undo_import(entry)
    assert site.calls.get().call_id == "x"


def test_a_copy_of_an_imported_event_costs_no_more_queries_than_any_duplicate(db):
    site, counts = new_site("site"), []
    load(site, file_of([0]))
    record_events(site, list(file_of([1]).events()))
    for number in (0, 1):
        with CaptureQueriesContext(connection) as queries:
            assert record_events(site, list(file_of([number]).events())) == (0, 2)
        counts.append(len(queries))
    assert counts[0] == counts[1]


def own(model, **values):
    return lambda queue: model.objects.filter(call_class__queue=queue).update(**values)


def rename(queue):
    queue.name = "Support"
    queue.save()


def experiment(queue):
    plan = {"weeks": 1, "block_minutes": 30, "seed": 1, "ends_at": timezone.now()}
    queue.site.experiments.create(name="e", started_at=timezone.now(), **plan).queues.add(queue)


DAY = date(2040, 1, 1)
USES = {
    "opening hours": lambda q: OpeningHours.objects.create(site=q.site, queue=q),
    "closures": lambda q: Closure.objects.create(site=q.site, queue=q, first_day=DAY, last_day=DAY),
    "policies": own(Policy, alpha=7),
    "trials": own(ClassTrial, on_trial=True),
    "experiments": experiment,
    "webhook": lambda q: q.site.webhook_mappings.create(name="genesys", queue_names="7 = support"),
    "its name": rename,
    "its classes": lambda q: CallClass.objects.create(queue=q, name="B", priority=2),
}


@pytest.mark.parametrize("use", USES)
def test_a_queue_stays_if_somebody_has_done_anything_with_it(db, use):
    site = new_site("site")
    entry = load(site, file_of([4, 8]))
    USES[use](site.queues.get(name="support"))
    plan = plan_undo(entry)
    assert use in plan.staying[0]
    assert "“billing”" in plan.going[1]
    undo_import(entry)
    assert [queue.name.lower() for queue in site.queues.all()] == ["sales", "support"]


def test_the_only_queue_loses_its_name_and_keeps_the_hours_that_it_had_before(db):
    site = create_site("new", ["A"], add_queues=True)
    USES["opening hours"](site.queues.get())
    undo_import(load(site, file_of([0, 4])))
    assert OpeningHours.objects.get().queue.name == ""


def test_what_was_learned_from_the_import_is_withdrawn_and_older_fits_stay(site, api, supervisor):
    def fit(version, fitted_at):
        stored = site.fits.create(estimator="calibrated", last_day=DAY, numbers={})
        days = {"first_day": DAY, "last_day": DAY, "fitted_at": fitted_at}
        return first.calibrations.create(version=version, calls=1, numbers={}, fit=stored, **days)

    first, now = site.classes.first(), timezone.now()
    api.ask("live", "A")
    old = fit(1, now - timedelta(days=1))
    entry = load(site, Calls.from_rows(["A"], [("x", 0, T, T + 5, 1)]))
    fit(2, now := timezone.now()), fit(3, now)
    site.announcements.update(asked_at=now, calibration_version=2)
    AutoChoice.objects.create(call_class=first, estimator="paper", changed_at=now, compared_at=now)
    CoverageCorrection.objects.update_or_create(site=site, defaults={"as_of": now, "numbers": {}})

    undo_import(entry)

    assert site.fits.get() == old.fit
    rows = supervisor.get(reverse("admin:announcements_calibrationversion_changelist"))
    assert {row.version: row.latest for row in rows.context["cl"].result_list} == {
        1: True,
        2: False,
    }
    assert CalibrationVersion.objects.get(version=2).numbers["withdrawn"]
    assert (AutoChoice.objects.count(), CoverageCorrection.objects.count()) == (0, 0)


def test_reports_that_used_the_calls_go_or_lose_their_figures_until_redone(db):
    site = new_site("site")
    record_events(site, list(file_of([0], late=86400).events()))
    entry = load(site, Calls.from_events(["A"], [Event("x", "queued", T, "A")]))
    entry.last_at += timedelta(days=1)
    entry.save()
    site.reports.update(status="ready", calls=9, html="stale", evaluated_at=timezone.now())
    undo_import(entry)
    left = site.reports.values_list("first_day", "status", "calls", "html")
    assert list(left) == [(date(2023, 11, 15), "pending", None, "")]


def test_an_undo_stops_an_import_that_is_running(transactional_db, monkeypatch):
    monkeypatch.setattr(imports, "_CALLS_PER_BATCH", 2)
    site = new_site("site")
    entry = Import(site=site)

    def undo():
        run_job(site.jobs.get(kind="undo").pk)
        connection.close()

    def progress(share):
        start_undo(Import.objects.get())
        worker.start()

    monkeypatch.setattr("sites.background.jobs.send_after_commit", lambda *_, **__: None)
    monkeypatch.setattr("sites.background.jobs._TURN_SECONDS", 600.0)
    worker = threading.Thread(target=undo)
    with pytest.raises(ImportStopped):
        import_calls(site, file_of(range(8)), progress, entry)
    worker.join()
    assert site.jobs.get(kind="undo").message == "Removed 4 events."
    assert outline(site) == outline(new_site("twin"))
    assert not site.reports.exists()


def test_overlapping_imports_of_an_earlier_release_are_told_from_other_queues(db):
    site = new_site("site")
    first, _ = load(site, file_of([0, 1, 2])), load(site, file_of([1, 2, 3]))
    other = load(site, file_of([4, 6])), load(site, file_of([1, 2], late=350))
    EventCopies.objects.all().delete()
    site.imports.update(notes_copies=False, queue_digests={})
    import_module("sites.migrations.0013_undo_keeps_others_work").note_overlaps(apps, None)
    assert "earlier release" in plan_undo(site.imports.get(pk=first.pk)).doubt
    undo_import(first), undo_import(other[1]), undo_import(other[0])
    assert sorted(site.calls.values_list("call_id", flat=True)) == ["c1", "c2", "c3"]
    assert site.queues.get().name == "sales"


def test_uploads_show_their_true_state_and_a_second_click_does_nothing(administrator, site):
    uploads, listed = (reverse(f"admin:centres_{n}_changelist") for n in ("upload", "import"))
    upload(administrator, site, b"what,ever\n1,2\n")
    finish()
    assert "Refused" in text(administrator.get(uploads))
    assert not site.imports.exists()
    page = upload(administrator, site, b"queued_at,wait,talk\n2025-03-18 09:00:01,5,90\n").url
    finish()
    assert "Imported" in text(administrator.get(uploads))
    assert "Stored" in text(administrator.get(listed))
    undo = reverse("admin:import_undo", args=[site.imports.get().pk])
    for _ in range(2):
        assert "Being undone" in text(administrator.post(undo, follow=True))
    finish()
    assert "has been undone" in text(administrator.post(undo, follow=True))
    assert site.jobs.filter(kind="undo").count() == 1
    for shown in map(text, map(administrator.get, (uploads, page, listed))):
        assert "Undone" in shown
        assert "Imported" not in shown
        assert "Stored" not in shown
