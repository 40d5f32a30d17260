"""What the tests of stored reports share."""

import json
from datetime import UTC, datetime

import numpy as np

from announcements.models import Announcement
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


def simulate_day(site, start, told_share=1.0, count=300, seed=0):
    """Callers of classes A and B, a minute apart, some of whom hang up or take a callback.

    Each is told `told_share` of the time that four in five would wait. With None, nobody asks.
    """
    random, classes = np.random.default_rng(seed), list(site.classes.all()[:2])
    events, log = [], []
    for number in range(count):
        name, queued_at, own = f"{start}-{number}", at(start) + 60 * number, classes[number % 2]
        mean = random.choice([40, 120])
        wait, patience = 3 + random.exponential([mean, 200]).round(1)
        events.append(Event(name, "queued", queued_at, own.name))
        if wait > 120 and patience > 120 and number % 3 == 0:
            events.append(Event(name, "callback", queued_at + 120))
            patience = np.inf
        end = "answered" if wait <= patience else "abandoned"
        events.append(Event(name, end, queued_at + min(wait, patience)))
        if told_share is not None:
            seconds = round(told_share * (3 + mean * np.log(5)))
            log.append(
                Announcement(
                    **{"site": site, "call_class": own, "call_id": name, "status": "estimate"},
                    **{"ahead": 0, "service_rate_per_minute": 1, "higher_rate_per_minute": 0},
                    **{"alpha": 4, "beta": 1, "estimator": "calibrated"},
                    asked_at=datetime.fromtimestamp(queued_at, UTC),
                    estimate_seconds=seconds,
                    announced_seconds=seconds,
                )
            )
    record_events(site, events, live=False)
    Announcement.objects.bulk_create(log)


def figures(line):
    keys = "in_time_calls", "late_calls", "left_early_calls", "spoken_coverage"
    return [line[key] for key in keys]


def recounted(rows):
    """The same figures from a download's rows, as the docs tell an analyst to."""
    results = [row["result"] for row in rows]
    weights = np.array([float(row["weight"] or 0) for row in rows])
    share = weights[np.array(results) == "in_time"].sum() / weights.sum()
    return [*map(results.count, ("in_time", "late", "left_early")), share]
