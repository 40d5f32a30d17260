"""What past callers would have been told, from what was known as they asked."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, tzinfo
from functools import cached_property, partial

import numpy as np

from announcements.answering.decision import Forecaster, Outlook
from announcements.estimators.archive import Archive, Loader, queued_between
from announcements.estimators.base import StoredFits
from announcements.estimators.peers import PEER_RULES, PastWaits, constant
from announcements.estimators.table import ESTIMATORS, PREFERRED
from announcements.evaluation.asks import Asks
from announcements.evaluation.replayed_replies import HeardReplay, ReplyRecorder
from announcements.health.exits import withheld_spans
from announcements.measures.days import local_days
from announcements.measures.outcomes import Outcomes, Span
from announcements.speech import Wording
from sites.records.calls import Calls, Floats
from sites.state.moment import QueueRules, QueueState
from sites.state.replay import ReplayMoment, Timeline

# How far before `since` a replay's calls must reach, if it can `load` the rest.
HISTORY_SECONDS = 86400.0

_ASKS_AT_ONCE = 20_000  # each takes about 3 KB while its forecast is worked out


@dataclass(frozen=True)
class Replay:
    """The arrays of `state` and `told_seconds` have an entry per row of `calls`, scored or not."""

    calls: Calls
    rules: QueueRules
    state: QueueState
    # By γ and estimator, for a caller who must wait. NaN where undefined.
    told_seconds: dict[float, dict[str, Floats]]
    heard: HeardReplay | None = None
    untrusted: Sequence[Span] = ()

    @cached_property
    def visits(self) -> Outcomes:
        """A row for each call, as if asked about on arrival and told nothing."""
        visits = Outcomes.of(self.calls, self.rules, self.untrusted)
        return visits.having(asked_at=self.calls.queued_at)

    def outcomes(self, gamma: float, held_seconds: int = 0) -> Outcomes:
        """Of the API's replies to callers who had held so long. At zero, a row for each call."""
        assert self.heard
        asks, replies = self.heard.asks, self.heard.replies[gamma]
        which = np.flatnonzero(asks.held_seconds == held_seconds)
        return (self.visits[asks.row[which]] if held_seconds else self.visits).having(
            is_first=not held_seconds,
            asked_at=asks.at[which],
            gamma=gamma,
            told_seconds=replies.announced_seconds[which],
            estimate_seconds=replies.estimate_seconds[which],
            is_lower_bound=replies.estimate_seconds[which] > Wording().ceiling_seconds,
            is_learned=True,
        )

    def within(self, since: float, until: float) -> "Replay":
        """Of the calls queued in [since, until)."""
        rows = slice(*self.calls.queued_at.searchsorted([since, until]))
        return replace(
            self,
            calls=self.calls[rows],
            state=QueueState(*(column[rows] for column in self.state)),
            told_seconds={
                gamma: {name: column[rows] for name, column in by_name.items()}
                for gamma, by_name in self.told_seconds.items()
            },
            heard=self.heard and self.heard.of_calls(rows),
        )


def replay(
    calls: Calls,
    rules: QueueRules,
    gammas: Sequence[float],
    *,
    since: float = -math.inf,
    zone: tzinfo = UTC,
    load: Loader | None = None,
    progress: Callable[[int, int], None] | None = None,
    as_heard: bool = False,
    stored: StoredFits | None = None,
    untrusted: Sequence[Span] = (),
    archive: Archive | None = None,
) -> Replay:
    """Replay the calls queued from `since` on. Earlier ones are history. Days follow `zone`.

    Fits learn from `calls`, or from what `load` reads a day at a time. `progress` is given the
    number of questions done, and of all. `as_heard` adds what the API would have replied.
    That is no figure in the `untrusted` spans, or where the calls themselves show a broken feed.
    An `archive` of the same calls keeps what the fits read, for a refit that follows.
    """
    timeline, first = Timeline(calls, rules), int(calls.queued_at.searchsorted(since))
    untrusted = [*untrusted, *(withheld_spans(calls, rules.hours, load) if as_heard else ())]
    if not (archive and list(archive.untrusted) == untrusted):
        archive = Archive(load or partial(queued_between, calls), rules, zone, untrusted)
    asks, figures = Asks.of(timeline, first, repeats=as_heard), _Figures(timeline, first, gammas)
    listener = ReplyRecorder(timeline, asks, gammas, untrusted) if as_heard else None
    order, forecasters = np.argsort(asks.at, kind="stable"), dict[str, Forecaster]()
    days = list(local_days(asks.at[order], zone))
    if days and not stored:
        archive.wanted_until = days[-1][0]
    for day, today in days:
        forecasters = daily_forecasters(archive, day, forecasters, stored)
        past_waits = archive.cached(PastWaits).before(day)
        for start in range(today.start, today.stop, _ASKS_AT_ONCE):
            stop, outlooks = min(start + _ASKS_AT_ONCE, today.stop), []
            for moment, which in asks.moments(timeline, order[start:stop]):
                outlooks.append((outlook := Outlook(moment, forecasters[PREFERRED.name]), which))
                if not moment.is_holding:
                    figures.add(moment, outlook, forecasters, past_waits)
            if listener:
                listener.listen(outlooks)
            if progress:
                progress(stop, len(order))
    heard = listener.result(first) if listener else None
    return Replay(calls[first:], rules, figures.state, figures.told_seconds, heard, untrusted)


def daily_forecasters(
    archive: Archive, day: date, previous: Mapping[str, Forecaster], stored: StoredFits | None
) -> dict[str, Forecaster]:
    """Every estimator as the night before `day` leaves it, by name."""
    at_hand, found = stored(day) if stored else {}, {}
    for name, estimator in ESTIMATORS.items():
        learned = at_hand.get(name)
        if learned is None:
            learned = previous[name].learned if previous else None
            fit = estimator.fit(archive, day, learned)
            learned = fit.learned if fit else learned
        found[name] = Forecaster(estimator, learned)
    return found


class _Figures:
    """The figures of the paper's tables: every estimator and yardstick, as each call arrived."""

    def __init__(self, timeline: Timeline, first: int, gammas: Sequence[float]) -> None:
        calls, self._first = timeline.calls, first
        count = len(calls) - first
        self.state = QueueState(np.zeros(count, np.int64), np.zeros(count), np.zeros(count))
        peers = {name: np.zeros(count) for name in PEER_RULES}
        for rank in range(len(calls.classes)):
            moment = timeline.on_arrival(rank, np.arange(first, len(calls)))
            for column, values in zip(self.state, moment.state(), strict=True):
                column[moment.rows - first] = values
            for name, rule in PEER_RULES.items():
                peers[name][moment.rows - first] = rule(moment)
        # The formulas, then what learns, then the yardsticks: the columns of calls.csv.
        names = sorted(ESTIMATORS, key=lambda name: ESTIMATORS[name].learns)
        self.told_seconds = {
            gamma: {name: np.zeros(count) for name in names} | peers | {"constant": np.zeros(count)}
            for gamma in gammas
        }

    def add(
        self,
        moment: ReplayMoment,
        known: Outlook,
        forecasters: Mapping[str, Forecaster],
        past_waits: Mapping[int, Floats],
    ) -> None:
        rows, gammas = moment.rows - self._first, list(self.told_seconds)
        for name, forecaster in forecasters.items():
            outlook = known if forecaster is known.forecaster else Outlook(moment, forecaster)
            for gamma, told in self.told_seconds.items():
                told[name][rows] = outlook.forecast.bare_seconds(gamma)
        constants = constant(past_waits.get(moment.rank, np.zeros(0)), gammas)
        for told, seconds in zip(self.told_seconds.values(), constants, strict=True):
            told["constant"][rows] = seconds
