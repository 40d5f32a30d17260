"""A simulated site at its busy hour: history up to now, and events that go on flowing."""

import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np
from django.db import connection
from django.utils import timezone

from announcements.evaluation.refits import refit_site
from announcements.models import Policy
from benchmarks.harness.client import Client, agent_batch, batch
from simulations.history_split import split_at
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.models import ApiKey, Job, Site
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event
from sites.store.imports import import_calls
from sites.store.provisioning import create_site

_BUSY_HOUR_SHARE = 0.1  # of a day's calls
_CLASS_SHARES = (5 / 12, 4 / 12, 3 / 12)
_SERVICE_SECONDS = 180

_OLD_CALLS = """
    INSERT INTO centres_call
        (site_id, call_id, call_class_id, queued_at, exited_at, outcome, sequence, version)
    SELECT %(site)s, 'old-' || lpad(n::text, 8, '0'), (%(classes)s::bigint[])[1 + n %% 3],
           at, at + (n %% 60) * interval '1 second', 1, -n, 0
    FROM generate_series(1, %(count)s) AS n, to_timestamp(%(start)s + n * %(step)s) AS at
"""
_OLD_EVENTS = """
    INSERT INTO centres_callevent (site_id, call_id, call_class_id, type, at, received_at, sequence)
    SELECT site_id, call_id, call_class_id, type, at, at, sequence
    FROM centres_call,
         LATERAL (VALUES ('answered', exited_at), ('queued', queued_at)) AS event (type, at)
    WHERE site_id = %(site)s AND sequence < 0
"""


class BusySite:
    def __init__(
        self, slug: str, calls_a_day: int, history_calls: int, scenario: Scenario | None = None
    ) -> None:
        """`history_calls` are yesterday's, for the calibration to learn from.

        `scenario` is the busy hour of a centre whose queues each have the classes A, B and C.
        """
        self.queues = list(scenario.layout.queue_names) if scenario else []
        self.site = create_site(slug, ["A", "B", "C"], self.queues)
        self.key = ApiKey.issue(self.site)[1]
        self.calls_a_day = calls_a_day
        self._rate_per_minute = calls_a_day * _BUSY_HOUR_SHARE / 60
        self._scenario = scenario or Scenario(
            rates_per_minute=[self._rate_per_minute * share for share in _CLASS_SHARES],
            utilisation=1.05,
            mean_service_seconds=_SERVICE_SECONDS,
            mean_patience_seconds=600,
        )
        midnight = time.time() // 86400 * 86400
        seconds = history_calls / self._rate_per_minute * 60
        store_history(self.site, self._simulate("past", midnight - 3 * 3600 - seconds, seconds))
        refit_site(self.site, timezone.localdate())
        Policy.objects.filter(call_class__site=self.site).update(estimator="calibrated")

    def add_old_calls(self, total: int) -> None:
        """Fills the site up to `total` stored calls, with their events."""
        count, step = total - self.site.calls.count(), 86400 / self.calls_a_day
        values: dict[str, Any] = {
            "site": self.site.pk,
            "classes": [call_class.pk for call_class in self.site.classes.all()],
            "count": count,
            "step": step,
            "start": time.time() - 3 * 86400 - count * step,
        }
        with connection.cursor() as cursor:
            for statement in (_OLD_CALLS, _OLD_EVENTS, "VACUUM ANALYZE", "CHECKPOINT"):
                cursor.execute(statement, values)

    def start_events(self, port: int) -> "threading.Event":
        """Stores the last 90 minutes, then sends each event as it happens, until told to stop."""
        calls = self._simulate("now", time.time() - 5400, 5400 + 3600)
        over, rest = split_at(calls, time.time())
        store_history(self.site, over)
        events: list[Event | AgentEvent] = [*rest.events(), *rest.agent_events]
        events.sort(key=lambda event: event.at)
        client, stop = Client(port, self.site.slug, self.key), threading.Event()
        overdue = [event for event in events if event.at < time.time()]
        for start in range(0, len(overdue), 1000):
            _send(client, overdue[start : start + 1000])

        def send() -> None:
            for event in events[len(overdue) :]:
                if stop.wait(event.at - time.time()):
                    return
                _send(client, [event])

        threading.Thread(target=send, daemon=True).start()
        return stop

    def _simulate(self, label: str, start: float, seconds: float) -> Calls:
        calls = simulate(replace(self._scenario, days=seconds / 86400), len(label), start=start)
        ids = np.array([f"{label}-{row}" for row in range(len(calls))], object)
        return replace(calls, call_ids=ids)


def store_history(site: Site, calls: Calls) -> None:
    import_calls(site, calls)
    # The reports that an import asks for would compete with what is measured.
    Job.objects.all().delete()
    site.reports.all().delete()


def _send(client: Client, events: list[Event | AgentEvent]) -> None:
    if of_calls := [event for event in events if isinstance(event, Event)]:
        client.post("events", batch(*of_calls)).json()
    if of_agents := [event for event in events if isinstance(event, AgentEvent)]:
        client.post("agent-events", agent_batch(*of_agents)).json()
