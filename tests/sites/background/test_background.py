from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from django.db import connections
from django.utils import timezone

from config.celery import app
from sites.background import jobs
from sites.background.attempts import MAX_ATTEMPTS
from sites.background.jobs import JobError, handles, resend_lost_jobs, run_job, start_job
from sites.background.locks import Lock
from sites.models import Import, Job
from sites.models.heartbeats import Heartbeat
from sites.records.events import Event
from sites.store import snapshots
from sites.store.call_events import record_events
from sites.store.provisioning import create_site
from sites.tasks import take_snapshots
from tests.support.api_client import answered_calls, eventually, waiting_calls

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)


def test_a_worker_takes_a_snapshot_sent_through_the_broker(start_worker, api, site):
    api.send(answered_calls(20, newest_ago=200) + waiting_calls(2, "B", ago=200))
    start_worker()
    take_snapshots.delay()
    snapshot = eventually(site.snapshots.first)
    assert snapshot.at.second == 0
    assert snapshot.service_rate_per_minute == 2
    assert snapshot.arrival_rates_per_minute == {"A": 2, "B": 0.2, "C": 0}
    assert snapshot.waiting == {"A": 0, "B": 2, "C": 0}


def test_beat_knows_the_periodic_tasks():
    app.loader.import_default_modules()
    scheduled = {entry["task"] for entry in app.conf.beat_schedule.values()}
    assert {"sites.tasks.take_snapshots", "sites.tasks.sweep_jobs"} <= scheduled <= set(app.tasks)


def test_snapshots_fill_missed_minutes_and_take_in_late_events(site):
    snapshots.catch_up(site, NOON)
    record_events(site, [Event("late", "queued", NOON.timestamp() - 5, "A")])
    for _ in range(2):
        snapshots.catch_up(site, NOON + timedelta(minutes=3, seconds=20))
    rows = site.snapshots.filter(at__gte=NOON).order_by("at")
    assert [(row.at.minute, row.waiting["A"]) for row in rows] == [(0, 1), (1, 1), (2, 1), (3, 1)]


@pytest.fixture
def runs(monkeypatch):
    monkeypatch.setattr(jobs, "_handlers", {})
    seen = []

    @handles("trial")
    def trial(job):
        seen.append(job.pk)
        if cause := job.arguments.get("fail"):
            raise JobError(cause)
        return "All done."

    return seen


def test_a_job_delivered_twice_runs_once(site, runs):
    job = start_job(site, "trial")
    assert start_job(site, "trial") == job
    run_job(job.pk)
    run_job(job.pk)
    job.refresh_from_db()
    assert (runs, job.status, job.message) == ([job.pk], "done", "All done.")


def test_a_failed_job_keeps_its_cause(site, runs):
    job = start_job(site, "trial", fail="No such file.")
    run_job(job.pk)
    job.refresh_from_db()
    assert (job.status, job.error) == ("failed", "No such file.")


def test_a_running_job_is_sent_again_only_once_its_worker_is_gone(site, runs):
    long_ago = timezone.now() - timedelta(minutes=5)
    job = Job.objects.create(site=site, kind="trial", status="running", sent_at=long_ago)
    worker = connections.create_connection("default")
    worker.cursor().execute("SELECT pg_advisory_lock(1, %s)", [job.pk])
    resend_lost_jobs()
    run_job(job.pk)
    assert (Job.objects.get().sent_at, runs) == (long_ago, [])
    worker.close()
    eventually(lambda: resend_lost_jobs() or Job.objects.get().sent_at > long_ago)


@pytest.mark.parametrize("kind", ["refit", "undo"])
def test_a_job_gives_way_for_as_long_as_a_command_holds_its_site(site, kind, monkeypatch):
    monkeypatch.setattr(jobs, "_TURN_SECONDS", 0.0)
    entry = Import.objects.create(site=site)
    job = start_job(site, kind, entry=entry.pk)
    with closing(connections.create_connection("default")) as command:
        command.cursor().execute("SELECT pg_advisory_lock(%s, %s)", [int(Lock.REFIT), site.pk])
        for _ in range(MAX_ATTEMPTS + 1):
            run_job(job.pk)
        assert Job.objects.values_list("status", "attempts", "error").get() == ("queued", 0, "")
        command.cursor().execute("SELECT pg_advisory_unlock_all()")
    run_job(job.pk)
    assert Job.objects.values_list("status", "attempts").get() == ("done", 1)


def test_a_lost_job_reaches_a_worker_through_the_sweep(start_worker, site):
    long_ago = timezone.now() - timedelta(minutes=5)
    Job.objects.create(site=site, kind="unheard-of", sent_at=long_ago)
    start_worker()
    resend_lost_jobs()
    assert "unheard-of" in eventually(lambda: Job.objects.get().error)


def test_a_job_is_stored_when_the_broker_is_away(transactional_db, site, monkeypatch, caplog):
    monkeypatch.setenv("CELERY_BROKER_WRITE_URL", "redis+socket:///nonexistent/socket")
    assert start_job(site, "trial").status == "queued"
    assert Job.objects.count() == 1
    assert "The broker is away" in caplog.text


def test_many_sites_are_shared_out_to_the_workers(start_worker, monkeypatch):
    monkeypatch.setattr(jobs, "SITES_A_SHARE", 2)
    sites = [create_site(f"s{number}", ["A"]) for number in range(7)]
    start_worker("celery")
    eventually(Heartbeat.objects.exists)  # a share that waits too long is dropped
    done_here = []
    monkeypatch.setattr(snapshots, "catch_up", lambda site, now: done_here.append(site))
    take_snapshots()
    assert len(done_here) == 2
    others = [site for site in sites if site not in done_here]
    eventually(lambda: all(site.snapshots.exists() for site in others))


def test_a_site_that_is_locked_costs_no_other_its_snapshot(transactional_db, site, other_site):
    holder = connections.create_connection("default")
    with closing(holder), holder.cursor() as cursor:
        cursor.execute("BEGIN")
        cursor.execute("SELECT FROM centres_site WHERE id = %s FOR UPDATE", [site.pk])
        take_snapshots()
    assert (site.snapshots.count(), other_site.snapshots.count()) == (0, 1)
