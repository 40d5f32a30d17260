import math

import numpy as np

from announcements.measures.outcomes import Outcomes
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.state.moment import QueueRules

MONDAY = 1_767_571_200  # 5 January 2026, at midnight in UTC


def calls_of(queued_at, waits, outcome=Outcome.ANSWERED, callback_after=math.inf, rank=0):
    columns = np.broadcast_arrays(np.atleast_1d(queued_at), waits, outcome, callback_after, rank)
    queued_at, waits, outcome, callback_after, rank = columns
    times = queued_at + 0.0, queued_at + waits + 0.0
    return Calls(("A", "B"), rank, *times, outcome, callback_at=queued_at + callback_after)


def told(seconds, *args, rules=QueueRules(), **kwargs):  # noqa: B008
    """Callers who heard these figures on arrival, at γ = 0.8."""
    calls = calls_of(*args, **kwargs)
    asked = Outcomes.of(calls, rules).having(asked_at=calls.queued_at, gamma=0.8, is_learned=True)
    return asked.telling(np.asarray(seconds, float))
