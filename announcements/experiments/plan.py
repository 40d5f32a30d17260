"""What a supervisor should know before an experiment starts, from the site's own history."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from django.utils import timezone

from announcements.experiments.effects import METRICS
from announcements.experiments.power import Power, power
from announcements.experiments.stored_calls import callers_of
from announcements.models.experiments import Experiment
from sites.figures import duration, listed
from sites.models import Queue, Site

_HISTORY = timedelta(weeks=4)
_MOST_CALLS = 150_000  # a page waits for this
_FEWEST_DAYS = timedelta(days=2)
# Of a block. Longer waits carry one arm's effect into the next block's counted callers.
_LONGEST_USUAL_HOLD_SHARE = 1 / 3


class Prospects(NamedTuple):
    power: Power
    warnings: list[str]


def prospects(experiment: Experiment, queues: Sequence[Queue], arm_count: int) -> Prospects:
    site, block_seconds = experiment.site, 60 * experiment.block_minutes
    since, until = _recent(site, queues)
    history = callers_of(site, queues, since, until, told=False)
    main = METRICS[experiment.main_measure]
    settings = experiment.weeks, arm_count, block_seconds, site.service_level_seconds
    warnings = list(_left_out(site, queues, since))
    holds = history.held_seconds[history.counts]
    long_hold = float(np.quantile(holds, 0.9)) if len(holds) else 0.0
    if long_hold > _LONGEST_USUAL_HOLD_SHARE * block_seconds:
        warnings.append(
            f"One caller in ten holds for over {duration(long_hold)}. With blocks this short, one "
            "arm's line runs on into the next arm's turn, and differences look smaller than they "
            "are. Choose longer blocks."
        )
    return Prospects(power(history, main, *settings), warnings)


def _recent(site: Site, queues: Sequence[Queue]) -> tuple[datetime, datetime]:
    """The latest weeks that have calls, which may be those of an old export."""
    calls = site.calls.filter(call_class__queue__in=queues).order_by("-queued_at")
    times = calls.values_list("queued_at", flat=True)
    until = times.first() or timezone.now()
    since = max([until - _HISTORY, *times[_MOST_CALLS : _MOST_CALLS + 1]])
    return min(since, until - _FEWEST_DAYS), until + timedelta(seconds=1)


def _left_out(site: Site, queues: Sequence[Queue], since: datetime) -> Iterator[str]:
    others = {queue.pk: queue for queue in site.queues.all() if queue not in queues}
    calls = site.calls.filter(queued_at__gte=since).exclude(agent="").order_by()
    served = set(calls.values_list("call_class__queue", "agent").distinct()) if others else set()
    own_agents = {agent for pk, agent in served if pk not in others}
    sharing = {pk for pk, agent in served if pk in others and agent in own_agents}
    unknown = set(others) - {pk for pk, _ in served if own_agents}
    for chosen, why in (
        (sharing, "share agents with the chosen ones"),
        (unknown, "may share agents with the chosen ones, as calls do not name their agents"),
    ):
        if chosen:
            yield (
                f"These queues are left out, and {why}: "
                f"{listed([str(others[pk]) for pk in sorted(chosen)])}. An arm may then gain at "
                "their callers' expense, which the result would not show. Include them if you can."
            )
