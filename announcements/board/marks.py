"""How soon a class, a queue or a site needs a supervisor. The findings come from `measures`."""

from base64 import b64decode, b64encode
from collections.abc import Iterator
from enum import IntEnum
from struct import Struct
from typing import Any, NamedTuple

from announcements.board.lines import LATELY_SECONDS, ClassLine
from announcements.measures.findings import Group, Judgement, Level, Verdict, Verdicts, plain_counts
from announcements.measures.measure import WIDTH, Measure, Sums
from sites.figures import counted, duration

FAR_OFF = 0.2  # a fault that is this much over the sound share cannot wait
LONG_HOLD_SECONDS = 600
STORED_AS = f"packed {Sums._fields}"  # a count that was stored otherwise is made again
_SUMS = Struct(f"<{WIDTH}d")


class Urgency(IntEnum):
    UNJUDGED = 0
    GOOD = 1
    WATCH = 2
    URGENT = 3


class Rating(NamedTuple):
    """A mark. The greater is the worse."""

    level: Urgency
    callers: float  # whom it concerns
    reason: str
    own_label: str = ""

    @property
    def label(self) -> str:
        return self.own_label or ("too few calls", "fine", "watch", "act now")[self.level]

    @property
    def tone(self) -> str:
        return ("quiet", "success", "warning", "danger")[self.level]

    @property
    def is_trouble(self) -> bool:
        return self.level >= Urgency.WATCH


class Standing(NamedTuple):
    """Of a class, a queue or a site. All but its line is stored when calls are counted."""

    today: Sums
    recent: Sums  # of the last hour
    waiting: int
    longest_wait_seconds: float
    rating: Rating
    verdicts: Verdicts = Judgement([Group("", (), Measure())]).verdicts()

    @classmethod
    def of(cls, day: Judgement, hour: Judgement, place: int) -> "Standing":
        group, lately = day.groups[place], hour.groups[place]
        verdicts = day.verdicts(group)
        found = [*_faults(verdicts), *_faults(hour.verdicts(lately), lately)]
        rating = max(found, default=_no_fault(verdicts))
        return cls(group.measure.total, lately.measure.total, 0, 0.0, rating, verdicts)

    @classmethod
    def stored(cls, site: Any, key: str) -> "Standing":
        """`key` is `site`, or `queue` or `class` and an id."""
        judged = site.board_count.judged if hasattr(site, "board_count") else None
        if not (judged and key in judged and site.board_count.basis.endswith(STORED_AS)):
            return NO_CALLS
        sums, (urgency, *mark), *verdicts = judged[key]
        today, recent = map(Sums._make, _SUMS.iter_unpack(b64decode(sums)))
        verdicts = Verdicts(*(Verdict(Level(level), reason) for level, reason in verdicts))
        return cls(today, recent, 0, 0.0, Rating(Urgency(urgency), *mark), verdicts)

    def as_stored(self) -> list[Any]:
        """For JSON, in which numbers would take a page of many sites long to read."""
        sums = b64encode(_SUMS.pack(*self.today) + _SUMS.pack(*self.recent)).decode()
        return [sums, self.rating, *(verdict[:2] for verdict in self.verdicts)]

    @property
    def counts(self) -> str:
        return plain_counts(self.today.in_time, self.today.late, self.today.left_early)


def _faults(verdicts: Verdicts, last_hour: Group | None = None) -> Iterator[Rating]:
    for verdict in verdicts:
        if verdict.level >= Level.MIXED and (fault := verdict.finding):
            callers = fault.callers * fault.rule.is_grave
            if last_hour is None:
                yield Rating(Urgency.WATCH, callers, verdict.reason)
            elif fault.rule.is_grave:
                # That of a part is left to the part, which knows whether anybody holds there.
                is_urgent = fault.excess > FAR_OFF and fault.group.members == last_hour.members
                level = Urgency.URGENT if is_urgent else Urgency.WATCH
                yield Rating(level, callers, f"In the last hour: {verdict.reason}")


def _no_fault(verdicts: Verdicts) -> Rating:
    if doubt := next((each for each in verdicts if each.level == Level.UNCLEAR), None):
        return Rating(Urgency.UNJUDGED, 0, doubt.reason, doubt.word.lower())
    level = Urgency.GOOD if verdicts.service.level == Level.GOOD else Urgency.UNJUDGED
    return Rating(level, 0, verdicts.service.reason)


NO_CALLS = Standing(Sums(), Sums(), 0, 0.0, _no_fault(Standing._field_defaults["verdicts"]))


def line_ratings(line: ClassLine, told_nothing: int, name: str) -> Iterator[Rating]:
    """`told_nothing` are the callers of class `name` who lately heard no figure."""
    if not line.is_moving or line.longest_hold_seconds >= LONG_HOLD_SECONDS:
        held = f"A caller in class {name} has held for {duration(line.longest_hold_seconds)}"
        stands = f", and the queue has had no answer in {duration(LATELY_SECONDS)}"
        level, more = (Urgency.WATCH, "") if line.is_moving else (Urgency.URGENT, stands)
        yield Rating(level, line.waiting, f"{held}{more}.")
    if told_nothing:
        who = f"{counted(told_nothing, 'caller')} in class {name}"
        reason = f"{who} heard no figure in the last {duration(LATELY_SECONDS)}."
        yield Rating(Urgency.WATCH, told_nothing, reason)
