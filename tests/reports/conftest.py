from datetime import UTC, date

import numpy as np
import pytest

from announcements.evaluation.replay import Replay
from announcements.evaluation.summary import Scope, summarise
from sites.calls import Calls
from sites.events import Outcome
from sites.queue_state import QueueRules, QueueState

ESTIMATORS = ("erlang", "calibrated", "asterisk", "last_wait", "head_of_line", "constant")
NOON = 1_741_608_000.0  # 2025-03-10 12:00 UTC


@pytest.fixture
def summary_of():
    """The summary of made-up waits and announcements. Unnamed estimators say 60 s."""

    def build(waits, *, outcome=Outcome.ANSWERED, rank=0, ahead=0, rate=3.0, **options):
        gammas, classes = options.pop("gammas", (0.8,)), options.pop("classes", ("A", "B"))
        zone, log, at = options.pop("zone", UTC), options.pop("log", None), options.pop("at", NOON)

        def each(value, kind=float):
            return np.broadcast_to(np.array(value, kind), len(waits)).copy()

        calls = Calls(
            classes, each(rank, int), each(at), each(at) + each(waits), each(outcome, int)
        )
        state = QueueState(each(ahead, int), each(rate), each(0))
        told = {name: each(options.get(name, 60)) for name in ESTIMATORS}
        replay = Replay(calls, QueueRules(), state, dict.fromkeys(gammas, told))
        day = date(2025, 3, 10)
        return summarise(Scope(classes[0], day, day, zone, gammas[-1]), replay, log)

    return build
