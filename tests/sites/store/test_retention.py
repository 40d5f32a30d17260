import random
from datetime import UTC, date, datetime, timedelta

import pytest
from django.utils import timezone

from announcements.models import Announcement
from announcements.models.reports import Report
from announcements.tasks.retention import start_pruning
from sites.background.jobs import run_job
from sites.models import Job
from sites.records.events import EVENT_TYPES, Event
from sites.store import retention, snapshots
from sites.store.call_events import EventError, record_events
from sites.store.rebuilds import rebuild


def days_ago(days):
    return timezone.now() - timedelta(days=days)


def call(site, call_id, when, received=None):
    at = when.timestamp()
    events = [Event(call_id, "queued", at - 30, "A"), Event(call_id, "answered", at)]
    record_events(site, events, now=received or when)
    snapshots.take(site, [(received or when).timestamp() // 60 * 60])


def run_pruning():
    start_pruning()
    for job in Job.objects.filter(kind="prune", status=Job.Status.QUEUED):
        run_job(job.pk)


def rows(site):
    return sorted(site.calls.values_list("call_id", "queued_at", "exited_at", "outcome"), key=str)


def test_old_rows_go_in_batches_and_reports_stay(site, api, monkeypatch):
    monkeypatch.setattr(retention, "BATCH_ROWS", 3)
    long_ago = days_ago(402)
    for number in range(10):
        call(site, f"old{number}", long_ago)
    call(site, "recent", days_ago(399))
    api.ask("old0")
    Announcement.objects.update(asked_at=long_ago)
    api.ask("new")
    Report.objects.create(site=site, first_day=date(2020, 1, 1), last_day=date(2020, 1, 1))

    run_pruning()
    run_pruning()

    assert site.jobs.get().message.startswith("Pruned 10 calls and 1 announcement ")
    assert set(site.events.values_list("call_id", flat=True)) == {"recent"}
    assert (site.calls.get().call_id, site.announcements.get().call_id) == ("recent", "new")
    assert (site.snapshots.count(), site.reports.count()) == (1, 1)
    assert days_ago(401) < retention.kept_since(site) <= days_ago(400)


def test_imported_history_ages_from_its_import(site):
    call(site, "old", days_ago(402))
    call(site, "imported", datetime(1999, 1, 1, tzinfo=UTC), received=days_ago(1))
    run_pruning()
    assert site.calls.get().call_id == "imported"


def test_zero_days_keeps_everything(site, settings):
    settings.RETENTION_DAYS = 0
    call(site, "old", days_ago(5000))
    run_pruning()
    assert (site.calls.count(), retention.kept_since(site)) == (1, None)


def test_an_id_that_keeps_coming_back_loses_only_its_old_visits(site):
    for days in (403, 402, 10):
        call(site, "regular", days_ago(days))
    run_pruning()
    assert (site.events.count(), site.calls.get().wait_seconds) == (2, 30)


@pytest.mark.parametrize("seed", range(3))
def test_what_stays_is_unchanged_and_equals_a_rebuild(site, seed):
    draw, before = random.Random(seed), days_ago(400).replace(microsecond=0)
    for _ in range(150):
        when = before + timedelta(seconds=draw.randrange(-120, 40, 10))
        event = Event(f"c{draw.randrange(25)}", draw.choice(EVENT_TYPES), when.timestamp(), "A")
        try:
            record_events(site, [event], now=when)
        except EventError:
            continue
    earlier = rows(site)

    assert retention.prune_calls(site, before) > 0
    left = rows(site)
    assert set(left) < set(earlier)
    assert all(row in left for row in earlier if row[1] >= before)
    rebuild(site)
    assert rows(site) == left
