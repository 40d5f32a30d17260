"""The rules that phone systems ship, replayed as yardsticks. None of them looks ahead."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache, partial

import numpy as np

from announcements.estimators.archive import Archive
from announcements.measures.groups import split, spread
from announcements.measures.outcomes import counted
from announcements.measures.scoring import scored
from sites.records.calls import Floats
from sites.state.moment import Mark
from sites.state.replay import ReplayMoment

# `constant` rests on an even sample of the latest days' waits.
_MOST_DAYS, _ENOUGH_WAITS = 84, 125_000
_WAITS_A_DAY, _LEAST_FOR_A_CLASS = 9000, 300


def asterisk(moment: ReplayMoment) -> Floats:
    """H ← (3H + wait) / 4 at every answer in the queue, starting from zero."""
    tally, latest = moment.position(Mark.ANSWERED, moment.everyone)
    waits = np.diff(tally.totals_ms, prepend=0) / 1000.0
    weights = 0.25 * 0.75 ** np.arange(128)  # older answers weigh less than rounding does
    return np.convolve(waits, weights)[latest]


def last_wait(moment: ReplayMoment) -> Floats:
    """The class's latest wait that was more than ring time, however long ago."""
    tally, latest = moment.position(Mark.DELAYED, moment.own)
    return np.maximum(tally.times[latest] - tally.queued_at[latest], 0.0)


def last_answer_wait(moment: ReplayMoment) -> Floats:
    """The wait of the class's latest answered call, even if it was answered at once."""
    tally, latest = moment.position(Mark.ANSWERED, moment.own)
    return np.maximum(tally.times[latest] - tally.queued_at[latest], 0.0)


def head_of_line(moment: ReplayMoment) -> Floats:
    """How long the class's longest-waiting caller has held."""
    return moment.longest_wait(moment.own)


def constant(past_wait_seconds: Floats, gammas: Sequence[float]) -> Floats:
    """One recording for every caller: a fractile of the class's past waits, or else a minute."""
    return np.quantile(past_wait_seconds if len(past_wait_seconds) else [60.0], gammas)


class PastWaits:
    """What `constant` is given. Each day is read once."""

    def __init__(self, archive: Archive) -> None:
        # A copy: the archive keeps this, and in a cycle all its examples would outlive a replay.
        self._of_day = lru_cache(_MOST_DAYS + 2)(partial(_waits_of, replace(archive)))

    def before(self, today: date) -> dict[int, Floats]:
        """By rank."""
        parts: dict[int, list[Floats]] = {}
        count = 0
        for ago in range(1, _MOST_DAYS + 1):
            if count < _ENOUGH_WAITS:
                for rank, waits in self._of_day(today - timedelta(ago)).items():
                    parts.setdefault(rank, []).append(waits)
                    count += len(waits)
        return {rank: np.concatenate(waits) for rank, waits in parts.items()}


def _waits_of(archive: Archive, day: date) -> dict[int, Floats]:
    (calls, start, end), rules = archive.day(day), archive.rules
    usable = scored(calls, rules) & (calls.wait_seconds <= rules.max_wait_seconds)
    usable &= (calls.queued_at >= start) & (calls.exited_at < end)
    usable &= counted(calls, rules, archive.untrusted)
    most = max(_WAITS_A_DAY // len(calls.classes), _LEAST_FOR_A_CLASS)
    waits = calls.wait_seconds[usable]
    return {rank: waits[spread(rows, most)] for rank, rows in split(calls.rank[usable])}


PEER_RULES = {"asterisk": asterisk, "last_wait": last_wait, "head_of_line": head_of_line}
