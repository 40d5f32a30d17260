"""How small an effect an experiment could show, from a site's own history."""

from typing import NamedTuple

import numpy as np

from announcements.experiments.conclusion import amount
from announcements.experiments.effects import FALSE_ALARMS, Comparison, Metric
from announcements.measures.outcomes import Outcomes
from announcements.measures.schedule import Rotation
from sites.figures import counted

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
