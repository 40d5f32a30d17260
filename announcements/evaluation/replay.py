"""What each estimator would have told past callers, from what was known as they arrived."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from announcements.estimators.paper import PAPER_ESTIMATORS
from sites.calls import Calls, Floats
from sites.queue_state import QueueRules, QueueState
from sites.timeline import Timeline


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
    for rank in range(len(calls.classes)):
        moment = timeline.on_arrival(rank, asking)
        for column, values in zip(state, moment.state(), strict=True):
            column[moment.rows] = values
    state = QueueState(*(column[asking] for column in state))
    told_seconds = {
        gamma: {name: estimator(state, gamma) for name, estimator in PAPER_ESTIMATORS.items()}
        for gamma in gammas
    }
    return Replay(calls[asking], rules, state, told_seconds)
