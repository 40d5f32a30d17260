"""A site's rates and queue lengths, minute by minute."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from django.db.models import Exists, OuterRef, QuerySet
from django.utils import timezone

from sites.models import RateSnapshot, Site
from sites.state.moment import Mark
from sites.state.replay import Timeline
from sites.store.call_columns import load_calls

_REDO_MINUTES = 5  # takes in events that came a little late
_CATCH_UP_MINUTES = 24 * 60


def due_sites() -> QuerySet[Site]:
    """Those without a snapshot of this minute."""
    minute = timezone.now().replace(second=0, microsecond=0)
    return Site.objects.filter(~Exists(RateSnapshot.objects.filter(site=OuterRef("pk"), at=minute)))


def catch_up(site: Site, now: datetime) -> None:
    minute = int(now.timestamp() // 60)
    latest = site.snapshots.filter(at__lte=now).order_by("-at").values_list("at", flat=True).first()
    taken = int(latest.timestamp() // 60) if latest else None
    if taken != minute:
        first = minute if taken is None else max(taken - _REDO_MINUTES, minute - _CATCH_UP_MINUTES)
        take(site, [60.0 * each for each in range(first, minute + 1)])


def take(site: Site, times: Sequence[float]) -> None:
    """Writes, or rewrites, the snapshots at these Unix times, which are in order."""
    window = site.window_seconds
    since = times[0] - window - site.rules.max_wait_seconds
    calls = load_calls(site, since, times[-1] + 1, agent_events=False).without_agents()
    layout = calls.layout
    moment = Timeline(calls, site.rules).at(0, np.array(times))
    classes = {name: range(rank, rank + 1) for rank, name in enumerate(layout.labels)}
    arrivals = {name: moment.count(Mark.QUEUED, own, window) for name, own in classes.items()}
    waiting = {name: moment.waiting(own) for name, own in classes.items()}
    queues = zip(layout.queue_names, layout.queue_ranks, strict=True)
    answers = {name: moment.count(Mark.ANSWERED, ranks, window) for name, ranks in queues}
    by_queue = answers if len(answers) > 1 else {}
    RateSnapshot.objects.bulk_create(
        (
            RateSnapshot(
                site=site,
                at=datetime.fromtimestamp(at, UTC),
                service_rate_per_minute=sum(n[row] for n in answers.values()) * 60 / window,
                queue_service_rates_per_minute={
                    q: n[row] * 60 / window for q, n in by_queue.items()
                },
                arrival_rates_per_minute={c: n[row] * 60 / window for c, n in arrivals.items()},
                waiting={name: int(counts[row]) for name, counts in waiting.items()},
            )
            for row, at in enumerate(times)
        ),
        update_conflicts=True,
        unique_fields=["site", "at"],
        update_fields=[
            "service_rate_per_minute",
            "arrival_rates_per_minute",
            "waiting",
            "queue_service_rates_per_minute",
        ],
    )
