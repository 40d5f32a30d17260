"""How a new figure stands to what the caller has already been told."""

from collections.abc import Sequence
from typing import NamedTuple

from announcements.speech.durations import SpokenDuration, range_figure
from announcements.speech.rounding import ladder
from announcements.speech.wording import Style, Wording

# A wobble is a rise of at most so many seconds, or a rise to the next step by at most this share.
WOBBLE_SECONDS = 30
WOBBLE_SHARE = 0.5


class Told(NamedTuple):
    """An earlier announcement in the same wait."""

    seconds: float | None  # its `announced_seconds`
    seconds_ago: float
    qualifier: str = ""


class Repeat(NamedTuple):
    figure: SpokenDuration | None  # to be spoken
    overdue: bool
    apologised: bool
    has_heard_figure: bool


def weigh(wording: Wording, figure: SpokenDuration | None, earlier: Sequence[Told]) -> Repeat:
    """What becomes of a fresh figure, or of the lack of one, after the `earlier` announcements."""
    promise = _standing_promise(earlier)
    if promise is None:
        told_no_wait = any(told.seconds == 0 for told in earlier)
        grown = told_no_wait and figure is not None and figure.seconds > WOBBLE_SECONDS
        return Repeat(figure, overdue=False, apologised=grown, has_heard_figure=False)
    if promise.is_overdue or (figure and _has_grown(promise, figure, wording)):
        return Repeat(figure if wording.may_climb else None, promise.is_overdue, True, True)
    if figure and not promise.covers(figure):
        figure = _held_at(int(promise.seconds), figure, wording)
    return Repeat(figure, overdue=False, apologised=False, has_heard_figure=True)


class _Promise(NamedTuple):
    """The latest figure that the caller heard."""

    seconds: float
    seconds_ago: float  # since they first heard it
    qualifier: str

    @property
    def is_overdue(self) -> bool:
        """Nobody can outwait "more than 30 minutes"."""
        return self.qualifier != "more_than" and self.seconds_ago > self.seconds

    def covers(self, figure: SpokenDuration) -> bool:
        """Whether `figure` would sound no longer."""
        if self.qualifier == "more_than":
            return True
        if figure.qualifier == "more_than" and self.qualifier:
            return figure.seconds < self.seconds
        return figure.seconds <= self.seconds


def _standing_promise(earlier: Sequence[Told]) -> _Promise | None:
    """Saying a figure again does not restart its clock, unless it had run out."""
    promise = None
    for told in sorted(earlier, key=lambda told: -told.seconds_ago):
        if told.seconds and not (promise and _restates(told, promise)):
            promise = _Promise(told.seconds, told.seconds_ago, told.qualifier)
    return promise


def _restates(told: Told, promise: _Promise) -> bool:
    same_kind = (told.qualifier == "more_than") == (promise.qualifier == "more_than")
    in_time = promise.seconds_ago - told.seconds_ago <= promise.seconds
    return told.seconds == promise.seconds and same_kind and in_time


def _has_grown(promise: _Promise, figure: SpokenDuration, wording: Wording) -> bool:
    if promise.covers(figure):
        return False
    if figure.qualifier == "more_than":
        return True
    steps = ladder(wording.steps_seconds, wording.floor_seconds, wording.ceiling_seconds)
    skips_a_step = any(promise.seconds < step < figure.seconds for step in steps)
    rise = figure.seconds - promise.seconds
    return rise > WOBBLE_SECONDS and (skips_a_step or rise > WOBBLE_SHARE * promise.seconds)


def _held_at(limit: int, figure: SpokenDuration, wording: Wording) -> SpokenDuration:
    if figure.low_seconds is not None:
        return range_figure(figure.low_seconds, limit)
    return SpokenDuration("less_than" if wording.style == Style.LESS_THAN else "about", limit)
