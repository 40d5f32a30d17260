"""What a supervisor should know before an experiment starts, from the site's own history."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from django.utils import timezone

from announcements.experiments.analysis import callers_of
from announcements.experiments.conclusion import amount
from announcements.experiments.effects import FALSE_ALARMS, METRICS, Comparison, Metric
from announcements.measures.outcomes import Outcomes
from announcements.measures.schedule import Rotation
from announcements.models.experiments import Experiment
from sites.figures import counted, duration, listed
from sites.models import Queue, Site

_HISTORY = timedelta(weeks=4)
_MOST_CALLS = 150_000  # a page waits for this
_FEWEST_DAYS = timedelta(days=2)
# Of a block. Longer waits carry one arm's effect into the next block's counted callers.
_LONGEST_USUAL_HOLD_SHARE = 1 / 3
_DRAWS = 5
_FEWEST_GROUPS, _FEWEST_CALLS = 24, 200
# Few changes of an announcement move a figure by more than this share of it.
_LARGEST_LIKELY_CHANGE = 0.3


class Power(NamedTuple):
    """`effect` would be found four times in five. It is None without enough history."""

    metric: Metric
    weeks: float
    usual: float | None
    effect: float | None

    def after(self, weeks: float) -> "Power":
        return self._replace(
            weeks=weeks, effect=self.effect and self.effect * (self.weeks / weeks) ** 0.5
        )

    @property
    def amount(self) -> str:
        return amount(self.metric, self.effect or 0.0)

    @property
    def is_too_small(self) -> bool:
        return bool(
            self.effect and self.usual and self.effect > _LARGEST_LIKELY_CHANGE * self.usual
        )

    @property
    def sentence(self) -> str:
        label = self.metric.label.lower()
        if self.usual == 0:
            return f"Recent calls had no {label}, so no change in that could show."
        if not (self.effect and self.usual):
            return (
                f"There is too little history to say what change in {label} an experiment can "
                f"show. That takes a few days with {_FEWEST_CALLS} calls or more."
            )
        usual = f"{self.usual:.1%}" if self.metric.is_share else f"{self.usual:,.0f} s"
        sentence = (
            f"In {counted(round(self.weeks), 'week')}, this can show a change in {label} of "
            f"{self.amount} or more, from {usual} now: "
            f"{self.effect / self.usual:.0%} of it."
        )
        if self.is_too_small:
            weeks = self.weeks * (self.effect / self.usual / _LARGEST_LIKELY_CHANGE) ** 2
            sentence += (
                " These queues are too small for that: it would probably find nothing, even if an "
                f"arm is better. To show a change of {_LARGEST_LIKELY_CHANGE:.0%} would take "
                f"{counted(int(np.ceil(weeks)), 'week')}."
            )
        return sentence


def power(
    history: Outcomes,
    metric: Metric,
    weeks: float,
    arm_count: int = 2,
    block_seconds: int = 1800,
    quick_seconds: float = 20,
) -> Power:
    """Runs the experiment on past calls, among which no arm differs, and scales its error."""
    times = history.queued_at[history.counts]
    if len(times) < _FEWEST_CALLS:
        return Power(metric, weeks, None, None)
    start, effects, levels = times.min() // block_seconds * block_seconds, [], []
    for seed in range(_DRAWS):
        rotation = Rotation(start, block_seconds, arm_count, seed)
        schedule = rotation.schedule([""] * arm_count, times.max())
        comparison = Comparison(history, schedule, quick_seconds=quick_seconds)
        effect, level = comparison.effect(1, metric), comparison.level(0, metric)
        if comparison.groups < _FEWEST_GROUPS or not (effect and level):
            return Power(metric, weeks, None, None)
        effects.append(effect.detectable(FALSE_ALARMS / (arm_count - 1)))
        levels.append(level.value)
    smallest = float(np.sqrt(np.mean(np.square(effects))))
    seen_weeks = float(np.ceil(np.ptp(times) / 86400)) / 7
    return Power(metric, seen_weeks, float(np.mean(levels)), smallest).after(weeks)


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
