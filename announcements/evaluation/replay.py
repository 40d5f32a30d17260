"""What each estimator would have told past callers, from what was known as they arrived."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from announcements.estimators.fallback import fallback
from announcements.estimators.inputs import inputs
from announcements.estimators.paper import PAPER_ESTIMATORS
from announcements.evaluation.days import local_days
from announcements.evaluation.fitting import fit
from announcements.evaluation.peers import PEER_RULES
from announcements.evaluation.scoring import scored
from sites.calls import Calls, Floats
from sites.queue_state import QueueRules, QueueState
from sites.timeline import ReplayMoment, Timeline


@dataclass(frozen=True)
class Replay:
    """Every array has an entry per row of `calls`, scored or not."""

    calls: Calls
    rules: QueueRules
    state: QueueState
    told_seconds: dict[float, dict[str, Floats]]  # by γ and estimator; NaN where undefined


def replay(
    calls: Calls,
    rules: QueueRules,
    gammas: Sequence[float],
    *,
    since: float = -math.inf,
    zone: tzinfo = UTC,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """Replay the calls queued from `since` on. Earlier ones are history. Days follow `zone`."""
    timeline = Timeline(calls, rules)
    asking = calls.queued_at >= since
    state = QueueState(np.zeros(len(calls), np.int64), np.zeros(len(calls)), np.zeros(len(calls)))
    peers = {name: np.zeros(len(calls)) for name in PEER_RULES}
    learned = np.zeros((2, len(gammas), len(calls)))
    for rank in range(len(calls.classes)):
        moment = timeline.on_arrival(rank, asking)
        for column, values in zip(state, moment.state(), strict=True):
            column[moment.rows] = values
        for name, rule in PEER_RULES.items():
            peers[name][moment.rows] = rule(moment)
        learned[:, :, moment.rows] = _day_by_day(moment, gammas, zone)
        if progress:
            progress(rank + 1, len(calls.classes))
    state = QueueState(*(column[asking] for column in state))
    told_seconds = {
        gamma: {name: estimator(state, gamma) for name, estimator in PAPER_ESTIMATORS.items()}
        | {"calibrated": learned[0, index, asking]}
        | {name: column[asking] for name, column in peers.items()}
        | {"constant": learned[1, index, asking]}
        for index, gamma in enumerate(gammas)
    }
    return Replay(calls[asking], rules, state, told_seconds)


def _day_by_day(moment: ReplayMoment, gammas: Sequence[float], zone: tzinfo) -> Floats:
    """`calibrated` and `constant`, each fitted on the 28 days before the call's."""
    calls = moment.timeline.calls
    past = moment.timeline.on_arrival(moment.rank, scored(calls, moment.rules))
    seen, asked, known = inputs(past), inputs(moment), calls[past.rows]
    told = np.full((2, len(gammas), len(moment.rows)), 60.0)
    for index, gamma in enumerate(gammas):
        told[0, index] = np.nan_to_num(fallback(moment, gamma), nan=60.0)
    for start, today in local_days(moment.now, zone):
        used = (known.exited_at < start) & (known.queued_at >= start - 28 * 86400)
        waits = known.wait_seconds[used]
        for index, gamma in enumerate(gammas if len(waits) >= 50 else ()):
            slopes, intercept = fit(seen[used], waits, gamma)
            seconds = np.exp(asked[today] @ slopes + intercept)
            told[0, index, today] = np.minimum(seconds, moment.rules.max_wait_seconds)
            told[1, index, today] = np.quantile(waits, gamma)
    return told
