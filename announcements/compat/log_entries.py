"""The announcement log as a record array, which `Outcomes` has replaced."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from announcements.measures.outcomes import Outcomes
from sites.records.calls import Calls
from sites.state.moment import QueueRules

LogEntries = np.ndarray


class LogEntry(NamedTuple):
    """An entry of the announcement log, with its call. NaN stands for what it lacks."""

    rank: int
    at: float
    repeat: bool
    status: str
    estimator: str
    alpha: float
    beta: float
    ahead: int
    estimate_seconds: float
    spoken_seconds: float
    queued_at: float
    exited_at: float
    outcome: int
    took_callback: bool = False


def as_log(entries: Iterable[LogEntry]) -> LogEntries:
    kinds = {int: "i4", float: "f8", bool: "?", str: "O"}
    columns = [(name, kinds[kind]) for name, kind in LogEntry.__annotations__.items()]
    return np.fromiter(entries, columns)


def outcomes_of_log(log: LogEntries, rules: QueueRules, calls: Calls | None = None) -> Outcomes:
    """Each of `calls` that the log lacks gets a row too."""
    exits = np.nan_to_num(log["exited_at"], nan=np.inf, posinf=np.inf)
    classes = calls.classes if calls else ("",) * (log["rank"].max(initial=0) + 1)
    visits = Calls(classes, log["rank"], log["queued_at"], exits, log["outcome"])
    # The array does not say when a callback was taken.
    called = np.where(log["took_callback"], log["queued_at"], np.inf)
    visits = replace(visits, queues=calls.queues if calls else (), callback_at=called)
    outcomes = Outcomes.of(visits, rules).having(
        is_first=~log["repeat"],
        asked_at=log["at"],
        gamma=log["alpha"] / (log["alpha"] + log["beta"]),
        told_seconds=log["spoken_seconds"],
        estimate_seconds=log["estimate_seconds"],
        is_learned=log["estimator"] == "calibrated",
    )
    if calls:
        # A complex number pairs a rank with a time.
        known = np.isin(calls.queued_at + 1j * calls.rank, log["queued_at"] + 1j * log["rank"])
        outcomes = Outcomes.joined([outcomes, Outcomes.of(calls[~known], rules)])
    rows = np.arange(len(outcomes)).clip(max=len(log))
    padded = np.append(log, np.zeros(1, log.dtype))[rows]
    extra = {name: padded[name] for name in ("status", "estimator", "ahead", "beta")}
    return replace(outcomes, extra=extra).refitted()
