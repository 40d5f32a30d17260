"""Works out when and how each wait ended, from whichever columns a file has."""

from datetime import timedelta

import numpy as np

from sites.feeds.calls_file.cells import Cells
from sites.feeds.calls_file.columns import Columns
from sites.feeds.calls_file.moments import Moments
from sites.feeds.calls_file.outcomes import NO, UNSTATED, flag_of, stated_outcome, word_of
from sites.feeds.calls_file.screening import NEVER_QUEUED
from sites.feeds.calls_file.units import Durations
from sites.feeds.calls_file.verdicts import Verdicts
from sites.feeds.files.labels import is_null
from sites.feeds.files.times.durations import UNREADABLE
from sites.feeds.history.reading import WordFault, quoted
from sites.feeds.history.survey import MOST_WORDS
from sites.records.calls import Floats, Ints, Mask
from sites.records.events import Outcome

MAX_WAIT_SECONDS = 12 * 3600.0
_ROUNDING_SECONDS = 1.0  # a wait and a pair of times are rounded apart


class Exits:
    def __init__(
        self, cells: Cells, columns: Columns, moments: Moments, verdicts: Verdicts
    ) -> None:
        self.cells, self.columns, self.moments, self.verdicts = cells, columns, moments, verdicts
        self.durations = Durations(cells, columns, verdicts)

    def read(self) -> tuple[Floats, Ints]:
        """Each call's `exited_at` and `Outcome`."""
        self.durations.check_unit(self.moments.ended_at - self.moments.queued_at)
        stated = self._stated()
        by = self._by_answer_time if "answered_at" in self.columns else self._by_wait
        exited_at, is_answered = by(stated)
        self._check(exited_at, is_answered)
        outcome = np.full(len(stated), Outcome.ABANDONED, np.int8)
        outcome[stated == Outcome.LEFT] = Outcome.LEFT
        outcome[is_answered] = Outcome.ANSWERED
        return exited_at, outcome

    def _by_answer_time(self, stated: Ints) -> tuple[Floats, Mask]:
        queued_at, answered_at, ended_at, _ = self.moments
        is_answered = ~np.isnan(answered_at)
        self.verdicts.reject(
            (stated > 0) & ((stated == Outcome.ANSWERED) != is_answered),
            lambda row: (
                f"{self._cell('outcome', row)} contradicts {self.columns.header('answered_at')} "
                "(check which of the two tells of an agent's answer)"
            ),
        )
        if "ended_at" not in self.columns:
            ended_at = queued_at + self._waits(is_answered)
        return np.where(is_answered, answered_at, ended_at), is_answered

    def _by_wait(self, stated: Ints) -> tuple[Floats, Mask]:
        queued_at, ended_at = self.moments.queued_at, self.moments.ended_at
        waits = self._durations("wait")
        if "outcome" in self.columns and flag_of(self.columns.header("outcome")):
            self._complete_flag(stated, waits)
        is_answered = self._answered(stated, queued_at + waits)
        waited_until = queued_at + self._waits(is_answered, waits)
        self.verdicts.reject(
            is_answered & np.isnan(waited_until), f"{self.columns.header('wait')} is empty"
        )
        # Some exports give a time to answer, and write none or 0 for callers who gave up.
        if (waited_until > queued_at)[~is_answered].any():
            was_in_menu = self.durations.seconds("menu_time", noting=False) > 0
            unqueued = was_in_menu & ~is_answered & ~(waited_until > queued_at)
            self.verdicts.leave_out(unqueued, NEVER_QUEUED)
            return np.where(np.isnan(waited_until), ended_at, waited_until), is_answered
        return np.where(is_answered, waited_until, ended_at), is_answered

    def _waits(self, is_answered: Mask, waits: Floats | None = None) -> Floats:
        """Some exports keep the waits of those who gave up in a column of their own."""
        waits = self._durations("wait") if waits is None else waits
        if "abandon_wait" not in self.columns:
            return waits
        own = self.durations.seconds("abandon_wait")
        return np.where(~is_answered & ~(waits > 0) & np.isfinite(own), own, waits)

    def _complete_flag(self, stated: Ints, waits: Floats) -> None:
        """Some exports write only a flag's yes. And not to have abandoned is not to be answered."""
        is_abandoned = flag_of(self.columns.header("outcome")) == Outcome.ABANDONED
        is_blank = np.zeros(len(stated), bool)
        if not NO & set(map(word_of, self.cells.texts["outcome"])):
            is_blank = stated == UNSTATED
            stated[is_blank] = Outcome.ANSWERED if is_abandoned else Outcome.ABANDONED
        has_talk = self.durations.seconds("talk", noting=False) > 0
        if not (is_abandoned and has_talk.any()):
            return
        is_silent = (stated == Outcome.ANSWERED) & ~has_talk
        if "agent" in self.columns:
            is_nobody = np.array(list(map(is_null, self.cells.texts["agent"])))
            is_silent &= is_nobody[self.cells.values["agent"]]
        else:
            is_silent &= is_blank | np.isnan(waits)
        self.verdicts.leave_out(is_silent & ~(waits > 0), NEVER_QUEUED)
        self.verdicts.note("neither abandoned nor talked, so left in another way", is_silent)
        stated[is_silent] = Outcome.LEFT

    def _answered(self, stated: Ints, waited_until: Floats) -> Mask:
        if "outcome" in self.columns:
            self._reject_unknown_words(stated)
            return stated == Outcome.ANSWERED
        if "talk" in self.columns:
            self.verdicts.note(f"calls with no {self.columns.header('talk')} were abandoned")
            return self._durations("talk") > 0
        # A column of waits is either empty for callers who gave up, or filled for them too.
        is_empty = np.isnan(waited_until)
        ends_with_wait = self.moments.ended_at - waited_until < _ROUNDING_SECONDS
        if is_empty.sum() >= ends_with_wait.sum():
            rule, is_abandoned = f"with no {self.columns.header('wait')}", is_empty
        else:
            rule, is_abandoned = "that end with their wait", is_empty | ends_with_wait
        self.verdicts.note(
            f"no column gives the outcome, so calls {rule} were taken as abandoned: "
            f"{is_abandoned.sum():,} in all (--column outcome=HEADER names one)"
        )
        return ~is_abandoned

    def _reject_unknown_words(self, stated: Ints) -> None:
        codes, texts = self.cells.values["outcome"], self.cells.texts["outcome"]
        unknown = np.unique(codes[stated < 0]).tolist()
        faults = {
            code: WordFault(
                f"{self.columns.header('outcome')} {quoted(texts[code])} is no outcome that we "
                "know (--outcome-map VALUE=answered, abandoned, left or ignored)",
                ("--outcome-map", f"{texts[code].strip()}=OUTCOME"),
            )
            for code in unknown[:MOST_WORDS]
        }
        self.verdicts.reject_words(codes, faults)
        self.verdicts.reject(stated < 0, lambda row: f"{self._cell('outcome', row)} is no outcome")

    def _check(self, exited_at: Floats, is_answered: Mask) -> None:
        queued_at, ended_at = self.moments.queued_at, self.moments.ended_at
        wait = exited_at - queued_at

        def gap(row: int, side: str) -> str:
            exit_name = "was answered" if is_answered[row] else "ended"
            return f"the call {exit_name} {_span(wait[row])} {side} it queued"

        reject = self.verdicts.reject
        reject(np.isnan(wait), "nothing says when the call was answered or ended")
        reject(wait < 0, lambda row: gap(row, "before") + _hint(wait[row]))
        reject(wait >= MAX_WAIT_SECONDS, lambda row: gap(row, "after"))
        reject(
            exited_at - ended_at > _ROUNDING_SECONDS,
            lambda row: (
                f"the call ended {_span(exited_at[row] - ended_at[row])} before "
                + ("it was answered" if is_answered[row] else "its wait did")
            ),
        )

    def _stated(self) -> Ints:
        if "outcome" not in self.columns:
            return np.full(len(self.cells.lines), UNSTATED, np.int8)
        header, words = self.columns.header("outcome"), self.verdicts.reading.options.outcome_map
        meanings = [stated_outcome(text, header, words) for text in self.cells.texts["outcome"]]
        codes, survey = self.cells.values["outcome"], self.verdicts.reading.survey
        texts = [text.strip() for text in self.cells.texts["outcome"]]
        survey.count("outcome", zip(texts, np.bincount(codes).tolist(), strict=False))
        for text, meaning in zip(texts, meanings, strict=True):
            if meaning > 0 and text in survey.words["outcome"]:
                survey.outcomes[text] = Outcome(meaning).name.lower()
        return np.array(meanings, np.int8)[codes]

    def _durations(self, field: str) -> Floats:
        seconds = self.durations.seconds(field)
        is_unreadable = seconds == UNREADABLE
        self.verdicts.reject(is_unreadable, lambda row: f"{self._cell(field, row)} is no duration")
        return np.where(is_unreadable, np.nan, seconds)

    def _cell(self, field: str, row: int) -> str:
        text = self.cells.texts[field][self.cells.values[field][row]]
        return f"{self.columns.header(field)} {quoted(text)}"


def _span(seconds: float) -> str:
    seconds = min(abs(seconds), 1e10)
    return f"{seconds:.3g} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))


def _hint(wait_seconds: float) -> str:
    return " (if the clocks went back, give --timezone)" if -3600 <= wait_seconds < -3000 else ""
