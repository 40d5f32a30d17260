"""Chooses the estimator behind `auto`, by what callers would hear on days it was not fitted on."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from announcements.answering.decision import Ask, Outlook, hear
from announcements.estimators.archive import Archive
from announcements.estimators.base import StoredFits
from announcements.estimators.table import ESTIMATORS, PREFERRED
from announcements.evaluation.replay import daily_forecasters
from announcements.measures.groups import QUARTER_SECONDS, split, spread
from announcements.measures.outcomes import Outcomes
from announcements.measures.shares import is_clearly_cheaper
from sites.records.calls import Floats, Ints
from sites.state.replay import ReplayMoment, Timeline

_CANDIDATES = tuple(ESTIMATORS)
_MOST_CALLS_A_DAY = 600  # of a class
_TRIAL_DAYS = 7
_LEAST_CALLS = 50
_MARGIN = 0.03  # of the cost, that a challenger must save


class EstimatorTrial(NamedTuple):
    """What each candidate would have cost, call by call."""

    rank: Ints
    queued_at: Floats
    costs: Floats  # by call and candidate

    def of_class(self, rank: int) -> "EstimatorTrial":
        return EstimatorTrial(*(column[self.rank == rank] for column in self))


class EstimatorChoice(NamedTuple):
    estimator: str
    reason: str
    costs: dict[str, float]  # mean cost of a call by estimator, with β = 1


def run_trials(
    past: Archive, days: Collection[date], gammas: Sequence[float], stored: StoredFits | None = None
) -> dict[float, EstimatorTrial]:
    """Holds out the later half of `days`, a week at most. `gammas` has each class's γ."""
    held_out = list(days)[max(len(days) // 2, len(days) - _TRIAL_DAYS) :]
    forecasters = daily_forecasters(past, held_out[0], {}, stored).values()
    nobody = EstimatorTrial(np.zeros(0, int), np.zeros(0), np.zeros((0, len(_CANDIDATES))))
    parts = {gamma: [nobody] for gamma in gammas}
    for day in held_out:
        for moment, callers in _callers(past, day):
            outlooks = [Outlook(moment, forecaster) for forecaster in forecasters]
            for gamma, trials in parts.items():
                trials.append(_trial(outlooks, callers, gamma))
    return {
        gamma: EstimatorTrial(*map(np.concatenate, zip(*trials, strict=True)))
        for gamma, trials in parts.items()
    }


def _callers(past: Archive, day: date) -> Iterator[tuple[ReplayMoment, Outcomes]]:
    """By class, a sample of the day's answered callers, whether they waited or not."""
    (calls, start, end), rules = past.day(day), past.rules
    usable = (calls.queued_at >= start) & (calls.held_until < end)
    usable &= calls.held_until - calls.queued_at <= rules.max_wait_seconds
    timeline, rows = Timeline(calls, rules), np.flatnonzero(usable)
    visits = Outcomes.of(calls[rows], rules, past.untrusted)
    answered = np.flatnonzero(visits.answer_weight)
    for rank, places in split(visits.rank[answered]):
        sample = spread(answered[places], _MOST_CALLS_A_DAY)
        yield timeline.on_arrival(rank, rows[sample]), visits[sample]


def _trial(outlooks: Sequence[Outlook], callers: Outcomes, gamma: float) -> EstimatorTrial:
    told = (hear(outlook, Ask(gamma)).estimate_seconds for outlook in outlooks)
    callers = callers.having(gamma=gamma)
    costs = np.column_stack([callers.telling(seconds).costs for seconds in told])
    moment = outlooks[0].moment
    return EstimatorTrial(np.full(len(costs), moment.rank), moment.now, costs)


def choose(trial: EstimatorTrial, rank: int, gamma: float, current: str) -> EstimatorChoice:
    """A class with few calls of its own is judged on the whole site's."""
    own, whose = trial.of_class(rank), "of this class"
    if len(own.rank) < _LEAST_CALLS:
        own, whose = trial, "of all classes"
    if len(own.rank) < _LEAST_CALLS:
        lack = f"a comparison needs {_LEAST_CALLS} recent answered calls, and has {len(own.rank)}"
        return EstimatorChoice(current, f"Stays with {current}: {lack}.", {})
    costs = dict(zip(_CANDIDATES, own.costs.mean(axis=0).tolist(), strict=True))
    rival = min((name for name in costs if name != current), key=costs.__getitem__)
    if current != PREFERRED.name and not _clearly_cheaper(own, rival, PREFERRED.name):
        # It wins a close race: the trial fitted it on part of the history, which understates it.
        rival = PREFERRED.name
    switch = _clearly_cheaper(own, rival, current)
    evidence = (
        f"On {len(own.rank):,} recent calls {whose} that no estimator was fitted on, at "
        f"γ = {gamma:.3g}, {current} cost {costs[current]:.1f} a call "
        f"and {rival} {costs[rival]:.1f}."
    )
    if switch:
        return EstimatorChoice(
            rival, f"Changed to {rival}, which was clearly cheaper. {evidence}", costs
        )
    cheapest = costs[current] == min(costs.values())
    why = "it was the cheapest" if cheapest else "none was clearly cheaper"
    return EstimatorChoice(current, f"Stays with {current}: {why}. {evidence}", costs)


def _clearly_cheaper(trial: EstimatorTrial, rival: str, current: str) -> bool:
    now, then = (trial.costs[:, _CANDIDATES.index(name)] for name in (current, rival))
    quarters, blocks = np.unique(trial.queued_at // QUARTER_SECONDS, return_inverse=True)
    own, other, callers = np.array([np.bincount(blocks, each) for each in (then, now, None)])
    saves_enough = own.sum() < (1.0 - _MARGIN) * other.sum()
    return saves_enough and is_clearly_cheaper(own, other, callers, quarters * QUARTER_SECONDS)
