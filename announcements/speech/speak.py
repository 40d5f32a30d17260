"""Decides what one caller hears."""

from collections.abc import Sequence
from typing import NamedTuple

from announcements.speech.durations import Figure, phrase
from announcements.speech.markup import Words, fill, paragraph, plain
from announcements.speech.rounding import Quantile, ladder, round_to_step
from announcements.speech.sentences import stock_sentences
from announcements.speech.wording import LANGUAGE_TAGS, Style, Wording


class Told(NamedTuple):
    """An earlier announcement in the same wait."""

    seconds: float | None  # its `announced_seconds`
    seconds_ago: float


class Speech(NamedTuple):
    announced_seconds: int | None = None  # 0 only for `no_wait`; None when no figure is spoken
    low_seconds: int | None = None  # a range runs from here to `announced_seconds`
    qualifier: str = ""  # about, less_than, more_than or range; empty with no figure
    text: str = ""
    ssml: str = ""
    overdue: bool = False
    callback_offered: bool = False
    position: int | None = None  # if it is spoken


def speak(
    wording: Wording,
    status: str,
    gamma: float,
    quantile: Quantile | None = None,
    *,
    position: int | None = None,
    earlier: Sequence[Told] = (),
) -> Speech:
    """`quantile` gives the remaining wait at a fractile, and is needed for status `estimate`.

    `position` counts from 1.
    """
    if status == "disabled":
        return Speech()
    promise = _standing_promise(earlier)
    overdue = status != "no_wait" and promise is not None and promise.seconds_ago > promise.seconds
    figure, callback = None, False
    if status == "estimate" and quantile is not None:
        seconds = quantile(gamma)
        threshold = wording.callback_after_seconds
        callback = threshold is not None and seconds > threshold
        figure = _figure(wording, seconds, gamma, quantile)
        if promise is not None and not wording.may_climb:
            figure = None if overdue else _no_higher(figure, int(promise.seconds), wording)
    position = position if wording.say_position and status != "no_wait" else None
    names = _sentence_names(status, figure, repeat=promise is not None, overdue=overdue)
    names += _position_names(wording, position) + ["callback"] * callback
    text, ssml = _words(wording, names, figure, position)
    qualifier, told, low = figure or ("", 0 if status == "no_wait" else None, None)
    return Speech(told, low, qualifier, text, ssml, overdue, callback, position)


class _Promise(NamedTuple):
    seconds: float
    seconds_ago: float


def _standing_promise(earlier: Sequence[Told]) -> _Promise | None:
    """The latest figure. Saying it again does not restart its clock."""
    promise = None
    for seconds, seconds_ago in sorted(earlier, key=lambda told: -told.seconds_ago):
        if seconds and (promise is None or seconds != promise.seconds):
            promise = _Promise(seconds, seconds_ago)
    return promise


def _figure(wording: Wording, seconds: float, gamma: float, quantile: Quantile) -> Figure:
    if wording.style == Style.RANGE and wording.range_high_fractile is not None:
        gamma = wording.range_high_fractile
        seconds = quantile(gamma)
    if seconds < wording.floor_seconds:
        return Figure("less_than", wording.floor_seconds)
    if seconds > wording.ceiling_seconds:
        return Figure("more_than", wording.ceiling_seconds)
    steps = ladder(wording.steps_seconds, wording.floor_seconds, wording.ceiling_seconds)
    high = round_to_step(seconds, gamma, quantile, steps)
    if wording.style != Style.RANGE:
        return Figure(str(wording.style), high)
    low_seconds = quantile(wording.range_low_fractile)
    if not low_seconds >= wording.floor_seconds:
        return Figure("less_than", high)
    return _range(round_to_step(low_seconds, wording.range_low_fractile, quantile, steps), high)


def _range(low: int, high: int) -> Figure:
    return Figure("range", high, low) if low < high else Figure("about", high)


def _no_higher(figure: Figure, limit: int, wording: Wording) -> Figure:
    if figure.seconds <= limit:
        return figure
    if figure.low_seconds is not None:
        return _range(figure.low_seconds, limit)
    return Figure("less_than" if wording.style == Style.LESS_THAN else "about", limit)


def _sentence_names(status: str, figure: Figure | None, repeat: bool, overdue: bool) -> list[str]:
    if figure is not None:
        return ["overdue"] * overdue + ["repeat" if repeat else "wait"]
    if overdue:
        return ["overdue"]
    return ["no_wait" if status == "no_wait" else "unavailable"]


def _position_names(wording: Wording, position: int | None) -> list[str]:
    if position is None:
        return []
    return ["next" if position == 1 and not wording.position_sentence else "position"]


def _words(
    wording: Wording, names: list[str], figure: Figure | None, position: int | None
) -> Words:
    values = {"position": plain(str(position or "")), "key": plain(wording.callback_key)}
    if figure is not None:
        values["wait"] = phrase(figure, wording.language)
    sentences = [fill(_template(wording, name), **values) for name in names]
    return paragraph(sentences, LANGUAGE_TAGS[wording.language])


def _template(wording: Wording, name: str) -> str:
    own = getattr(wording, f"{name}_sentence", "")
    if name == "repeat":
        own = own or wording.wait_sentence
    return own or stock_sentences(wording.language)[name]
