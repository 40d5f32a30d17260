"""Many simulated sites, late in their working day, for the board to show."""

import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from announcements.models import Announcement
from benchmarks.harness.traffic import store_history
from simulations.history_split import split_at
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.models import Site
from sites.records.calls import Calls
from sites.store.agents import record_agent_events
from sites.store.call_events import record_events
from sites.store.provisioning import create_site

OPEN_HOURS = 10


def plain_day(calls: int, utilisation: float) -> Scenario:
    rate = calls / OPEN_HOURS / 60
    return Scenario(
        rates_per_minute=[rate * share for share in (0.4, 0.35, 0.25)],
        utilisation=utilisation,
        mean_service_seconds=180,
        mean_patience_seconds=600,
    )


def working_site(slug: str, scenario: Scenario, seed: int, hours: float = OPEN_HOURS) -> Site:
    """Its calls of the last `hours` are stored, each with an announcement, and some still wait."""
    now, queues = time.time(), [name for name in scenario.layout.queue_names if name]
    zone = f"Etc/GMT{(datetime.now(UTC).hour - 18 + 14) % 24 - 14:+d}"  # where it is 18:00
    site = create_site(slug, ["A", "B", "C"], queues, timezone=zone, is_simulated=True)
    calls = simulate(replace(scenario, days=hours / 24), seed, start=now - hours * 3600)
    calls = replace(calls, call_ids=np.arange(len(calls)).astype(str).astype(object))
    over, rest = split_at(calls, now)
    store_history(site, over)
    record_events(site, [event for event in rest.events() if event.at < now])
    record_agent_events(site, [event for event in rest.agent_events if event.at < now])
    _log_announcements(site, calls)
    return site


def _log_announcements(site: Site, calls: Calls) -> None:
    """Each caller is told the time within which four in five of their class left the line."""
    log = []
    for rank, call_class in enumerate(site.classes.all()):
        own = calls[calls.rank == rank]
        told = int(np.quantile(np.append(own.wait_seconds, 0), 0.8, method="lower") // 10 + 1) * 10
        fields = {"alpha": 4, "beta": 1, "status": "estimate", "estimator": "erlang", "ahead": 1}
        fields |= {"service_rate_per_minute": 8, "higher_rate_per_minute": 0, "text": "…"}
        fields |= {"estimate_seconds": told, "announced_seconds": told}
        fields |= {"site_id": site.pk, "call_class_id": call_class.pk}
        for call_id, at in zip(own.call_ids, own.queued_at.tolist(), strict=True):  # type: ignore[arg-type]
            asked_at = datetime.fromtimestamp(at, UTC)
            log.append(Announcement(call_id=call_id, asked_at=asked_at, **fields))
    Announcement.objects.bulk_create(log, batch_size=2000)
