"""What the API would have replied to every caller of a replay, on the default policy."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from announcements.answering.decision import Answer, Ask, Outlook, hear
from announcements.answering.quantile_tracker import Observations, track_of
from announcements.estimators.peers import last_answer_wait
from announcements.evaluation.asks import LAST_REPEAT_SECONDS, REPEAT_SECONDS, Asks
from announcements.evaluation.replayed_correction import ReplayedCorrection
from announcements.measures.outcomes import Outcomes, Span, trusted
from announcements.speech import Told, Wording
from announcements.speech.durations import SpokenDuration
from announcements.speech.repeats import weigh
from sites.records.calls import Floats, Ints
from sites.state.replay import Timeline


class Replies(NamedTuple):
    """At one γ. The seconds are zero for no wait, and NaN where no figure is given."""

    answer: Ints  # an `Answer`
    estimate_seconds: Floats
    announced_seconds: Floats


class BaselineInputs(NamedTuple):
    """What a simple rule could have gone by, at each ask."""

    place: Ints  # callers of the same or a higher priority who came earlier, and still wait
    head_seconds: Floats  # that the first of them has waited
    last_wait_seconds: Floats  # of the class's latest answered call


class HeardReplay(NamedTuple):
    """Every array has an entry for each of `asks`."""

    asks: Asks
    sights: BaselineInputs
    replies: dict[float, Replies]  # by γ

    def of_calls(self, rows: slice) -> "HeardReplay":
        kept = slice(*self.asks.row.searchsorted([rows.start, rows.stop]))

        def cut(columns: Any) -> Any:
            return columns._make(column[kept] for column in columns)

        asks = cut(self.asks)
        replies = {gamma: cut(each) for gamma, each in self.replies.items()}
        return HeardReplay(asks._replace(row=asks.row - rows.start), cut(self.sights), replies)


class ReplyRecorder:
    """Is given a replay's asks in order of time, and keeps what `hear` makes of them."""

    def __init__(
        self, timeline: Timeline, asks: Asks, gammas: Sequence[float], untrusted: Sequence[Span]
    ) -> None:
        self._calls, self._asks, count = timeline.calls, asks, len(asks.row)
        self._visits = Outcomes.of(self._calls, timeline.rules, untrusted)
        self._is_trusted = trusted(asks.at, asks.at, untrusted)
        self._sights = BaselineInputs(np.zeros(count, np.int32), np.zeros(count), np.zeros(count))
        self._replies = {
            gamma: Replies(np.zeros(count, np.int8), np.zeros(count), np.zeros(count))
            for gamma in gammas
        }
        # One correction serves every γ, each of which has classes of its own in it.
        self._correction = ReplayedCorrection(
            len(gammas) * len(self._calls.classes), timeline.rules, untrusted
        )

    def listen(self, outlooks: Sequence[tuple[Outlook, Ints]]) -> None:
        """Each outlook comes with its asks."""
        ends = np.cumsum([len(which) for _, which in outlooks])
        factors = np.split(self._factors(outlooks), ends[:-1], axis=1)
        for (outlook, which), by_gamma in zip(outlooks, factors, strict=True):
            for (gamma, replies), factor in zip(self._replies.items(), by_gamma, strict=True):
                heard = hear(outlook, Ask(gamma, correction=factor))
                if not (is_trusted := self._is_trusted[which]).all():
                    withheld = hear(outlook, Ask(gamma, withheld=Answer.UNAVAILABLE)).answer
                    heard = heard._replace(answer=np.where(is_trusted, heard.answer, withheld))
                replies.answer[which] = heard.answer
                replies.estimate_seconds[which] = heard.estimate_seconds
                replies.announced_seconds[which] = heard.rounded_seconds
            self._look(outlook.moment, which)

    def result(self, first: int) -> HeardReplay:
        """With the calls numbered from row `first`."""
        for replies in self._replies.values():
            _hold_to_promises(replies, self._asks.held_seconds)
        asks = self._asks._replace(row=self._asks.row - first)
        return HeardReplay(asks, self._sights, self._replies)

    def _look(self, moment: Any, which: Ints) -> None:
        self._sights.place[which] = moment.earlier(moment.own_and_higher)
        if not moment.is_holding:
            self._sights.head_seconds[which] = moment.longest_wait(moment.own_and_higher)
            self._sights.last_wait_seconds[which] = last_answer_wait(moment)

    def _factors(self, outlooks: Sequence[tuple[Outlook, Ints]]) -> Floats:
        """By γ and ask. They depend on how the figures before them turned out."""
        calls, gammas = self._calls, list(self._replies)
        which = np.tile(np.concatenate([own for _, own in outlooks]), len(gammas))
        heard = [hear(outlook, Ask(gamma)) for gamma in gammas for outlook, _ in outlooks]
        rows = self._asks.row[which]
        place = np.arange(len(gammas)).repeat(len(which) // len(gammas))
        uncorrected = Observations(
            track_of(place * len(calls.classes) + calls.rank[rows], self._asks.held_seconds[which]),
            np.array(gammas)[place],
            np.concatenate([each.estimate_seconds for each in heard]),
            self._asks.at[which],
            self._visits.held_until[rows],
            self._visits.answered[rows],
        )
        has_figure = np.concatenate([each.answer for each in heard]) == Answer.ESTIMATE
        factors = self._correction.factors(uncorrected, has_figure & self._visits.counts[rows])
        return factors.reshape(len(gammas), -1)


def _hold_to_promises(replies: Replies, held_seconds: Ints) -> None:
    """Applies the rule for repeats. It bears only on a figure higher than the last one heard."""
    ceiling = Wording().ceiling_seconds
    announced = np.where(replies.estimate_seconds > ceiling, np.inf, replies.announced_seconds)
    last_heard = np.where(announced > 0, announced, np.inf)
    for held in range(REPEAT_SECONDS, LAST_REPEAT_SECONDS + 1, REPEAT_SECONDS):
        asks = np.flatnonzero(held_seconds == held)
        higher = asks[announced[asks] > last_heard[asks - 1]]
        sequences = announced[higher[:, None] + np.arange(-held // REPEAT_SECONDS, 1)]
        announced[higher] = [_spoken(*each) for each in np.fmax(sequences, 0).tolist()]
        last_heard[asks] = np.where(announced[asks] > 0, announced[asks], last_heard[asks - 1])
    replies.announced_seconds[:] = np.where(np.isinf(announced), ceiling, announced)


@lru_cache(maxsize=50_000)
def _spoken(*seconds: float) -> float:
    """In place of the last of these figures. Zero stands for none, and infinity for "more than"."""
    wording = Wording()
    longest = SpokenDuration("more_than", wording.ceiling_seconds)
    *earlier, fresh = (longest if s == np.inf else SpokenDuration("about", int(s)) for s in seconds)
    agos = range(len(earlier) * REPEAT_SECONDS, 0, -REPEAT_SECONDS)
    told = [Told(e.seconds, ago, e.qualifier) for e, ago in zip(earlier, agos, strict=True)]
    figure = weigh(wording, fresh, told).figure
    return np.nan if figure is None else np.inf if figure == longest else figure.seconds
