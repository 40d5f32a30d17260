"""What the tests of stored reports share."""

import json
from datetime import datetime

from announcements.tasks.nightly import plan_nights
from sites.background.jobs import run_job
from sites.models import Job
from sites.records.events import Event
from sites.store.call_events import record_events


def at(text):
    return datetime.fromisoformat(text).timestamp()


def record(site, *times, wait=30):
    """A call of class A at each time, answered after `wait`."""
    for time in times:
        queued = Event(time, "queued", at(time), "A")
        record_events(site, [queued, Event(time, "answered", at(time) + wait)])


def run_jobs():
    """Refits are slow, and have tests of their own."""
    waiting = Job.objects.filter(status__in=Job.UNFINISHED).exclude(kind="refit")
    while job := waiting.order_by("pk").first():
        run_job(job.pk)


def run_night():
    plan_nights()
    run_jobs()


def calls_by_report(site):
    return {report.name: report.calls for report in site.reports.filter(status="ready")}


def summary(site, day):
    return json.loads(site.reports.get(first_day=day, last_day=day).summary)
