"""A day played through the real API gets the figures that the backtest writes."""

import csv
import io
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby
from operator import attrgetter

import numpy as np
import pytest
from django.core.management import call_command
from django.utils import timezone

from announcements.evaluation.refits import refit_site
from announcements.models import Announcement
from simulations.agent_groups import AgentGroup
from simulations.calls_file import write_calls
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.store import cache
from sites.store.call_events import record_events
from tests.support.api_client import SiteClient, iso
from tests.support.centres import DAY, FIRST_DAY, START

OPEN, SHUT = [0.09, 0.14, 0.05, 0.09], [0.0] * 4
DESK = Scenario(
    classes=["A", "B", "A", "B"],
    queues=["sales", "sales", "support", "support"],
    rates_per_minute=[SHUT, OPEN, SHUT],
    period_minutes=480,
    groups=[AgentGroup(agents=2, reports="ends")],
    mean_service_seconds=260,
    mean_patience_seconds=400,
    days=2,
)


@pytest.fixture
def calls():
    """In whole seconds, so that there are ties."""
    calls = simulate(DESK, seed=5, start=START)
    times = {name: getattr(calls, name).round() for name in ("queued_at", "exited_at", "ended_at")}
    ids = np.array([f"call-{row}" for row in range(len(calls))], object)
    return replace(calls, **times, call_ids=ids)


def backtest(calls, folder):
    write_calls(calls, folder / "in.csv")
    options = "--all-queues", "--gamma", "0.6,0.8", "--score-from", "2025-01-02", "--out", folder
    call_command("backtest", folder / "in.csv", *options, stdout=io.StringIO())
    with (folder / "heard.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file) if row["gamma"] == "0.8"]


def as_body(event):
    body = {"call_id": event.call_id, "type": event.type, "at": iso(event.at)}
    body |= {"queue": event.queue, "class": event.call_class}
    return body | ({"agent": event.agent} if event.agent else {})


def test_every_caller_hears_what_the_backtest_says(centre_site, calls, tmp_path, time_machine):
    expected, api = backtest(calls, tmp_path), SiteClient(centre_site)
    time_machine.move_to(START + DAY, tick=False)
    record_events(centre_site, list(calls[calls.queued_at < START + DAY].events()), live=False)
    refit_site(centre_site, FIRST_DAY + timedelta(1))
    unsent = list(calls[calls.queued_at >= START + DAY].events())

    def when(row):
        held = int(row["asked_after_seconds"])
        return datetime.fromisoformat(row["queued_at"]).timestamp() + held, held > 0

    def number(call_id):
        return int(call_id.removeprefix("call-"))

    for row in sorted(expected, key=when):
        (now, is_repeat), own = when(row), number(row["call_id"])
        due = [e for e in unsent if e.at <= now and (is_repeat or number(e.call_id) < own)]
        unsent = [event for event in unsent if event not in due]
        # Each at its own time: events that come minutes late look like a backlog on its way.
        for at, events in groupby(sorted(due, key=attrgetter("at")), attrgetter("at")):
            time_machine.move_to(max(datetime.fromtimestamp(at, UTC), timezone.now()), tick=False)
            api.send([as_body(event) for event in events])
        time_machine.move_to(datetime.fromtimestamp(now, UTC), tick=False)
        if own % 40 == 0:
            cache.forget()  # a restart, or another web process
        enqueue = not is_repeat and own % 2 == 0
        reply = api.ask(row["call_id"], row["class"], queue=row["queue"], enqueue=enqueue)
        figures = [float(row[name] or "nan") for name in ("estimate_seconds", "announced_seconds")]
        got = [reply[name] for name in ("estimate_seconds", "announced_seconds")]
        assert reply["status"] == row["status"], row
        assert np.array(got, float) == pytest.approx(figures, abs=2e-3, rel=1e-5, nan_ok=True), row

    log = Announcement.objects.all()
    assert log.filter(repeat=0).count() == (calls.queued_at >= START + DAY).sum() > 150
    assert log.filter(repeat__gt=0).count() > 100
    assert log.filter(status="no_wait").exists()
    assert log.filter(calibration_version=1, waiting_elsewhere__gt=0, agents_busy=2).exists()
    assert len(set(log.values_list("correction", flat=True))) > 30
