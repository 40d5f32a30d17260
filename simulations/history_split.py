"""Parts simulated calls into a history to import, and the rest to play live."""

from dataclasses import replace

import numpy as np

from sites.records.calls import Calls


def split_at(calls: Calls, at: float) -> tuple[Calls, Calls]:
    """The calls and agent events that are over before `at`, and all the others."""
    over = calls.exited_at < at
    if calls.ended_at is not None:
        over &= (calls.ended_at < at) | np.isinf(calls.ended_at)
    earlier = tuple(event for event in calls.agent_events if event.at < at)
    later = tuple(event for event in calls.agent_events if event.at >= at)
    return replace(calls[over], agent_events=earlier), replace(calls[~over], agent_events=later)
