"""What the readers of all formats share: queues, classes, bad rows and notes."""

import heapq
from collections import Counter
from typing import NamedTuple

from sites.feeds.errors import FeedError
from sites.feeds.files.labels import tidy
from sites.feeds.files.times.clock import LogClock
from sites.feeds.history.options import ReadOptions
from sites.feeds.history.survey import Survey
from sites.figures import counted as counted
from sites.figures import listed as listed
from sites.records.agents import AgentEvent

LISTED_BAD_ROWS = 20
# More bad rows than this are a file misread, not a few slips.
MAX_BAD_ROWS, MAX_BAD_SHARE = 100, 0.1
_FEW_BAD_ROWS = 2
_MISREAD = "Check the columns, the unit of durations and the time zone."


class SeveralQueuesError(FeedError):
    def __init__(self, found: str, busiest: str) -> None:
        self.busiest = busiest
        super().__init__(
            f"The calls are in several queues: {found}. Pick one with --queue NAME, or read "
            "them all as one centre with --all-queues.",
            options=[("--all-queues", "")],
        )


class WordFault(NamedTuple):
    cause: str
    option: tuple[str, str]  # that would settle it


class Reading:
    def __init__(self, options: ReadOptions, survey: Survey | None = None) -> None:
        self.options, self.survey = options, survey or Survey()
        self.understood: list[str] = []
        self.doubts: list[str] = []
        self.notes: list[str] = []
        self.agent_events: list[AgentEvent] = []
        self._bad_rows: list[tuple[str, int, str]] = []
        self._bad_count = self._rows_of_bad_words = 0
        self._bad_words: dict[WordFault, tuple[str, int]] = {}  # first place, and rows
        self._queues: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()
        self.has_unread_queues = False
        self.is_read_anew = False  # see `History`
        self._picked = {tidy(queue).casefold() for queue in options.queues}
        self._queue_class = {name.casefold(): to for name, to in options.class_map.items()}
        self._queue_names = {name.casefold(): to for name, to in options.queue_map.items()}
        self._clock = LogClock(options.zone, options.date_order)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def leave_out(self, rows: int, why: str) -> None:
        """For rows that are sound, but not wanted. `why` follows their count."""
        self._left_out[why] += rows

    @property
    def left_out(self) -> str:
        """A sentence that counts them. Empty if there are none."""
        counts = +self._left_out
        parts = listed(f"{rows:,} {why}" for why, rows in counts.most_common())
        return f"Left out {counted(counts.total(), 'row')}: {parts}." if counts else ""

    def bad_row(self, name: str, line: int, cause: str) -> None:
        """The reader skips the row and goes on. Whether that is an error is decided at the end."""
        self._bad_count += 1
        self._bad_rows.append((name, line, cause))
        if len(self._bad_rows) > 1000:
            self._bad_rows = heapq.nsmallest(LISTED_BAD_ROWS, self._bad_rows)

    def bad_word(self, name: str, line: int, rows: int, fresh: int, fault: WordFault) -> None:
        """As `bad_row`, for all rows that hold one word. `fresh` of them were good until now."""
        self._bad_count += fresh
        self._rows_of_bad_words += fresh
        where, before = self._bad_words.get(fault, (f"{name}, line {line}", 0))
        self._bad_words[fault] = where, before + rows

    def wants(self, queue: str, calls: int = 1) -> bool:
        """Counts the calls, whether or not they are wanted."""
        self._queues[queue] += calls
        self.survey.count("queue", [(queue, calls)])
        if is_unwanted := bool(self._picked) and queue.casefold() not in self._picked:
            self.has_unread_queues = True
            self.leave_out(calls, f"of the queue {quoted(queue or '(blank)')}")
        return not is_unwanted

    def queue_of(self, queue: str) -> str:
        """Empty where the wanted queues are read as one line."""
        return self._queue_names.get(queue.casefold(), queue) if self.options.all_queues else ""

    def class_of(self, queue: str, call_class: str = "") -> str:
        """Empty if neither the file nor the options give one."""
        named = self.options.class_map
        by_queue = self._queue_class.get(queue.casefold(), self.options.default_class)
        return named.get(call_class, call_class) or named.get(queue, by_queue)

    def time(self, text: str) -> float:
        """Unix seconds from a time in a log. Raises ValueError with the cause."""
        return self._clock.read(text.strip())

    def check_queues(self) -> None:
        """Queues with agents of their own must not be taken for one."""
        seen: dict[str, str] = {}  # the commonest spelling of each
        queues: Counter[str] = Counter()
        for name, count in self._queues.most_common():
            queues[seen.setdefault(name.casefold(), name)] += count
        found = listed(f"{name or '(blank)'} ({n:,})" for name, n in queues.most_common())
        for queue in self.options.queues:
            if tidy(queue).casefold() not in seen:
                raise FeedError(f"No call is in the queue {queue!r}. Found: {found or 'none'}.")
        is_settled = (
            self._picked or self.options.all_queues or seen.keys() <= self._queue_class.keys()
        )
        if len(seen) > 1 and not is_settled:
            raise SeveralQueuesError(found, queues.most_common(1)[0][0])

    def check_bad_rows(self, good_rows: int) -> None:
        count = self._bad_count
        if not count:
            return
        rows = [
            f"{name}, line {line}: {cause}"
            for name, line, cause in heapq.nsmallest(LISTED_BAD_ROWS, self._bad_rows)
        ]
        unlisted = count - self._rows_of_bad_words - len(rows)
        rows += [f"... and {unlisted:,} more"] * (unlisted > 0)
        rows[:0] = [
            f"{where}{f', {total:,} rows in all' * (total > 1)}: {fault.cause}"
            for fault, (where, total) in self._bad_words.items()
        ]
        options = [fault.option for fault in self._bad_words]
        others = count - self._rows_of_bad_words
        # So many share a cause, such as all long waits, and the rest would give a false picture.
        is_pattern = others > max(_FEW_BAD_ROWS, MAX_BAD_SHARE * (count + good_rows))
        if not good_rows or count > max(MAX_BAD_ROWS, MAX_BAD_SHARE * (count + good_rows)):
            advice = f"That is too many to skip, against {counted(good_rows, 'good call')}."
        elif not self.options.skip_bad_rows:
            advice = "Correct the file, or go on without such rows with --skip-bad-rows."
            if is_pattern:
                advice = f"That is many, against {counted(good_rows, 'good call')}. {_MISREAD}"
            elif not others and count > _FEW_BAD_ROWS:
                advice = "Say what each of those words means, or correct the file."
            options += [("--skip-bad-rows", "")] * (bool(others) and not is_pattern)
        else:
            self.notes += [f"Skipped {counted(count, 'bad row')}:", *rows]
            if count > max(_FEW_BAD_ROWS, MAX_BAD_SHARE * (count + good_rows)):
                self.doubts.append(
                    f"{count:,} of {count + good_rows:,} rows were skipped. {_MISREAD}"
                )
            return
        lines = [f"{counted(count, 'row')} cannot be used:", *rows, advice]
        raise FeedError("\n".join(lines), options=options)


def quoted(text: str) -> str:
    """A cell, short and safe to print in a terminal."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
