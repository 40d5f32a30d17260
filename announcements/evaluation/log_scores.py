"""What callers really heard, against what they then waited."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from announcements.evaluation.censoring import censored_scores
from announcements.measures.groups import breakdowns, by_class
from announcements.measures.scoring import Row, mean, scores
from sites.records.calls import Mask
from sites.records.events import Outcome
from sites.state.moment import QueueRules

# A record array with the fields of `LogEntry`.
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
    return np.fromiter(
        entries, [(name, kinds[kind]) for name, kind in LogEntry.__annotations__.items()]
    )


def told_tables(
    log: LogEntries, classes: Sequence[str], rules: QueueRules, zone: tzinfo
) -> dict[str, list[Row]]:
    """First announcements and repeats are never pooled: a repeat is of the remaining wait."""
    kinds = (
        "told",
        "told_counts",
        "told_by_estimator",
        "told_by_hour",
        "told_by_queue_length",
        "told_by_day",
    )
    tables: dict[str, list[Row]] = {name: [] for name in kinds}
    for kind, entries in (("first", log[~log["repeat"]]), ("repeat", log[log["repeat"]])):
        for name, members in by_class(classes, entries["rank"]) if len(entries) else ():
            for table, row in _rows(entries[members], rules, zone):
                tables[table].append({"class": name, "announcement": kind} | row)
    return tables


def _rows(log: LogEntries, rules: QueueRules, zone: tzinfo) -> Iterator[tuple[str, Row]]:
    fates = _fates(log, rules)
    counts = {fate: int(mask.sum()) for fate, mask in fates.items()}
    last = _wrongly_no_wait(log[fates["no_wait"]], rules) | {"callbacks": counts.pop("callbacks")}
    yield "told_counts", {"requests": len(log)} | counts | last
    good, held = log[fates["scored"]], log[fates["scored"] | fates["unanswered"]]
    censored = censored_scores(
        _remaining(held), held["spoken_seconds"], held["outcome"] == Outcome.ANSWERED
    )
    unrounded = scores(_remaining(good), good["estimate_seconds"], good["alpha"], good["beta"])
    yield "told", _scores(good) | {"unrounded_cost": unrounded["cost"]} | censored
    for estimator in sorted(set(good["estimator"])):
        yield (
            "told_by_estimator",
            {"estimator": estimator} | _scores(good[good["estimator"] == estimator]),
        )
    for kind, group, rows in breakdowns(good["at"], good["ahead"], zone):
        yield f"told_by_{kind}", group | _scores(good[rows])


def _fates(log: LogEntries, rules: QueueRules) -> dict[str, Mask]:
    """Each entry has the first of these fates that fits it."""
    tests = {
        "no_wait": log["status"] == "no_wait",
        "no_figure": np.isnan(log["spoken_seconds"]),
        "never_queued": np.isnan(log["queued_at"]),
        "callbacks": log["took_callback"],
        "no_exit": log["outcome"] == Outcome.WAITING,
        "ended_at_once": ~_waited(log, rules),
        "unanswered": log["outcome"] != Outcome.ANSWERED,
        "scored": np.ones(len(log), bool),
    }
    unplaced, fates = np.ones(len(log), bool), {}
    for fate, fits in tests.items():
        fates[fate], unplaced = unplaced & fits, unplaced & ~fits
    return fates


def _waited(log: LogEntries, rules: QueueRules) -> Mask:
    """The call outlasted ring time, and had not ended when it was told."""
    return (log["exited_at"] - log["queued_at"] > rules.ring_seconds) & (_remaining(log) > 0)


def _wrongly_no_wait(log: LogEntries, rules: QueueRules) -> Row:
    ended = (log["outcome"] != Outcome.WAITING) & ~log["took_callback"]
    waits = _remaining(log[_waited(log, rules) & ended])
    return {"no_wait_but_held": len(waits), "no_wait_held_seconds": mean(waits)}


def _remaining(log: LogEntries) -> np.ndarray:
    """A caller who asks before joining the queue starts to wait on joining it."""
    return log["exited_at"] - np.maximum(log["at"], log["queued_at"])


def _scores(log: LogEntries) -> Row:
    alpha, beta = log["alpha"], log["beta"]
    figures = scores(_remaining(log), log["spoken_seconds"], alpha, beta)
    return {"gamma": mean(alpha / (alpha + beta))} | figures
