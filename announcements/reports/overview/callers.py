"""What became of a period's callers, and what each was told first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from announcements.estimators.table import PREFERRED
from announcements.evaluation.groups import split
from announcements.evaluation.log_scores import LogEntries
from announcements.evaluation.patience import Callers, Patience
from announcements.evaluation.replay import Replay
from announcements.evaluation.scoring import FEW_CALLS, exited
from sites.records.calls import Calls, Floats, Ints, Mask
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.moment import QueueRules

# Where the announcements come from: the log, or else a replay.
TOLD, REPLAYED = "told", "replayed"


class Ends(NamedTuple):
    """An entry for each call, in order of arrival."""

    rank: Ints
    at: Floats
    wait_seconds: Floats
    held: Mask  # to a known exit, in opening hours; not so a caller who took a callback
    answered: Mask  # this and the next only where `held`
    hung_up: Mask
    took_callback: Mask

    @classmethod
    def of(cls, calls: Calls, rules: QueueRules) -> "Ends":
        held = exited(calls) & rules.hours.waited_while_open(calls)
        ends = (held & (calls.outcome == end) for end in (Outcome.ANSWERED, Outcome.ABANDONED))
        answered, hung_up = ends
        waits = calls.wait_seconds
        return cls(calls.rank, calls.queued_at, waits, held, answered, hung_up, calls.took_callback)


class FirstWords(NamedTuple):
    """An entry for each held call's first announcement, in order of time.

    Seconds are zero for no wait, and NaN where no figure was given.
    """

    rank: Ints
    at: Floats
    wait_seconds: Floats  # that followed
    answered: Mask
    gamma: Floats
    spoken_seconds: Floats
    estimate_seconds: Floats  # before rounding
    learned: Mask  # the figure came from the estimator that learns

    @classmethod
    def logged(cls, log: LogEntries) -> "FirstWords":
        has_ended = (log["outcome"] != Outcome.WAITING) & ~log["took_callback"]
        log = log[~log["repeat"] & has_ended & (log["status"] != "closed")]
        log = log[np.argsort(log["at"], kind="stable")]
        return cls(
            log["rank"],
            log["at"],
            np.maximum(log["exited_at"] - np.maximum(log["at"], log["queued_at"]), 0),
            log["outcome"] == Outcome.ANSWERED,
            log["alpha"] / (log["alpha"] + log["beta"]),
            log["spoken_seconds"],
            np.where(log["spoken_seconds"] > 0, log["estimate_seconds"], log["spoken_seconds"]),
            log["estimator"] == PREFERRED.name,
        )

    @classmethod
    def replayed(cls, replay: Replay, ends: Ends, gamma: float) -> "FirstWords":
        assert replay.heard
        asks, replies = replay.heard.asks, replay.heard.replies[gamma]
        which = np.flatnonzero((asks.held_seconds == 0) & ends.held[asks.row])
        own = take(ends, asks.row[which])
        return cls(
            own.rank,
            own.at,
            own.wait_seconds,
            own.answered,
            np.full(len(which), gamma),
            replies.announced_seconds[which],
            replies.estimate_seconds[which],
            np.ones(len(which), bool),
        )


class Scores(NamedTuple):
    """Of one kind of figure, for each of `FirstWords`. Those who held on stand for the rest."""

    hits: Floats
    misses: Floats
    costs: Floats


class Experience(NamedTuple):
    basis: str
    ends: Ends
    words: FirstWords
    spoken: Scores
    unrounded: Scores

    @classmethod
    def of(cls, basis: str, ends: Ends, words: FirstWords, rules: QueueRules) -> "Experience":
        figures = words.spoken_seconds, words.estimate_seconds
        spoken, unrounded = (_scores(words, np.nan_to_num(told), rules) for told in figures)
        return cls(basis, ends, words, spoken, unrounded)

    def among(self, ranks: range) -> "Experience":
        calls, told = (
            np.flatnonzero((rank >= ranks.start) & (rank < ranks.stop))
            for rank in (self.ends.rank, self.words.rank)
        )
        scored = (take(part, told) for part in (self.words, self.spoken, self.unrounded))
        return Experience(self.basis, take(self.ends, calls), *scored)


def experience(replay: Replay, log: LogEntries, gamma: float) -> Experience:
    """What callers really heard, unless the log holds no more than a few trial calls."""
    ends, words = Ends.of(replay.calls, replay.rules), FirstWords.logged(log)
    heard = np.isfinite(words.spoken_seconds).sum()
    if replay.heard is None or heard >= min(FEW_CALLS, max(ends.held.sum() / 2, 1)):
        return Experience.of(TOLD, ends, words, replay.rules)
    return Experience.of(REPLAYED, ends, FirstWords.replayed(replay, ends, gamma), replay.rules)


class Group(NamedTuple):
    """The whole site, a queue or a class."""

    table: str
    queue: str | None
    label: str | None  # of the class
    ranks: range

    def __str__(self) -> str:
        """As in “callers in queue sales”. Empty for the whole site."""
        if self.label is not None:
            return f"class {self.label}"
        return "" if self.queue is None else f"queue {self.queue or 'without a name'}"


def groups(layout: Layout) -> Iterator[Group]:
    yield Group("overview", None, None, range(len(layout)))
    if len(layout.queue_names) > 1:
        for name, ranks in zip(layout.queue_names, layout.queue_ranks, strict=True):
            yield Group("overview_by_queue", name, None, ranks)
    for rank, label in enumerate(layout.labels):
        yield Group("overview_by_class", layout.queues[rank] or None, label, range(rank, rank + 1))


def take(columns: Any, rows: Ints | Mask) -> Any:
    return columns._make(column[rows] for column in columns)


def _scores(words: FirstWords, told_seconds: Floats, rules: QueueRules) -> Scores:
    scores = Scores(*np.zeros((3, len(told_seconds))))
    for _, rows in split(words.rank):
        waits, answered, told = words.wait_seconds[rows], words.answered[rows], told_seconds[rows]
        callers = Callers(waits, answered, Patience(waits, answered), rules.ring_seconds)
        scores.hits[rows], scores.misses[rows] = callers.each_hit_and_miss(told)
        scores.costs[rows[answered]] = callers.costs(told, words.gamma[rows[answered]])
    return scores
