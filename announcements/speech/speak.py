"""Decides what one caller hears."""

from collections.abc import Sequence
from typing import NamedTuple

from announcements.speech.durations import SpokenDuration, phrase, range_figure
from announcements.speech.markup import Words, fill, paragraph, plain
from announcements.speech.openings import Opening, opening_phrase
from announcements.speech.repeats import Told, weigh
from announcements.speech.rounding import Quantile, ladder, round_to_step
from announcements.speech.sentences import stock_sentences
from announcements.speech.windows import Window
from announcements.speech.wording import LANGUAGE_TAGS, Style, Wording


class Speech(NamedTuple):
    announced_seconds: int | None = None  # 0 only for `no_wait`; None when no figure is spoken
    low_seconds: int | None = None  # a range runs from here to `announced_seconds`
    qualifier: str = ""  # about, less_than, more_than or range; empty with no figure
    text: str = ""
    ssml: str = ""
    overdue: bool = False
    callback_offered: bool = False
    position: int | None = None  # if it is spoken
    apologised: bool = False  # the caller is overdue, or the wait has grown


def speak(
    wording: Wording,
    status: str,
    gamma: float,
    quantile: Quantile | None = None,
    *,
    position: int | None = None,
    earlier: Sequence[Told] = (),
    opening: Opening | None = None,
    window: Window | None = None,
) -> Speech:
    """`quantile` gives the remaining wait at a fractile, and is needed for status `estimate`.

    `position` counts from 1. `opening` is the next one, for status `closed`. `window` is that of a
    callback, in case one is offered.
    """
    if status == "disabled":
        return Speech()
    if status == "closed":
        return _closed(wording, opening)
    if status == "no_wait":
        return Speech(0, None, "", *_words(wording, ["no_wait"]))
    fresh, callback = None, False
    if status == "estimate" and quantile is not None:
        seconds = quantile(gamma)
        threshold = wording.callback_after_seconds
        callback = threshold is not None and seconds > threshold
        fresh = _figure(wording, seconds, gamma, quantile)
    figure, overdue, sorry, is_repeat = weigh(wording, fresh, earlier)
    # An apology never stands alone. With no figure, the place in line is the sign of progress.
    position = position if wording.say_position or (sorry and figure is None) else None
    names = _sentence_names(figure, position, repeat=is_repeat, sorry=sorry)
    names += _position_names(wording, position)
    if callback:
        names += ["window"] * bool(window and wording.callback_says_time) + ["callback"]
    values = {"position": plain(str(position or "")), "key": plain(wording.callback_key)}
    if figure is not None:
        values["wait"] = phrase(figure, wording.language)
    text, ssml = _words(wording, names, window, **values)
    qualifier, announced, low = figure or ("", None, None)
    return Speech(announced, low, qualifier, text, ssml, overdue, callback, position, sorry)


def promise(wording: Wording, window: Window | None) -> Speech:
    """To a caller who has taken a callback."""
    text, ssml = _words(wording, ["promise" if window else "untimed"], window)
    qualifier, announced, low = _window_figure(window) if window else ("", None, None)
    return Speech(announced, low, qualifier, text, ssml)


def _window_figure(window: Window) -> SpokenDuration:
    low, high = window.low_seconds, window.high_seconds
    return range_figure(low, high) if low else SpokenDuration("less_than", high)


def _closed(wording: Wording, opening: Opening | None) -> Speech:
    if opening is None:
        text, ssml = _words(wording, ["closed"])
    else:
        when = opening_phrase(opening, wording.language)
        text, ssml = _words(wording, ["closed", "opens"], when=when)
    return Speech(text=text, ssml=ssml)


def _figure(wording: Wording, seconds: float, gamma: float, quantile: Quantile) -> SpokenDuration:
    if wording.style == Style.RANGE and wording.range_high_fractile is not None:
        gamma = wording.range_high_fractile
        seconds = quantile(gamma)
    if seconds < wording.floor_seconds:
        return SpokenDuration("less_than", wording.floor_seconds)
    if seconds > wording.ceiling_seconds:
        return SpokenDuration("more_than", wording.ceiling_seconds)
    steps = ladder(wording.steps_seconds, wording.floor_seconds, wording.ceiling_seconds)
    high = round_to_step(seconds, gamma, quantile, steps)
    if wording.style != Style.RANGE:
        return SpokenDuration(str(wording.style), high)
    low_seconds = quantile(wording.range_low_fractile)
    if not low_seconds >= wording.floor_seconds:
        return SpokenDuration("less_than", high)
    low = round_to_step(low_seconds, wording.range_low_fractile, quantile, steps)
    return range_figure(low, high)


def _sentence_names(
    figure: SpokenDuration | None, position: int | None, repeat: bool, sorry: bool
) -> list[str]:
    if figure is not None:
        return ["overdue"] * sorry + ["repeat" if repeat else "wait"]
    return ["overdue"] if sorry and position else ["overdue"] * sorry + ["unavailable"]


def _position_names(wording: Wording, position: int | None) -> list[str]:
    if position is None:
        return []
    return ["next" if position == 1 and not wording.position_sentence else "position"]


def _words(
    wording: Wording, names: list[str], window: Window | None = None, **values: Words
) -> Words:
    timed = {"wait": phrase(_window_figure(window), wording.language, True)} if window else {}
    sentences = [
        fill(_template(wording, name), **(timed if name in ("window", "promise") else values))
        for name in names
    ]
    return paragraph(sentences, LANGUAGE_TAGS[wording.language])


def _template(wording: Wording, name: str) -> str:
    own = getattr(wording, f"{name}_sentence", "")
    if name == "repeat":
        own = own or wording.wait_sentence
    return own or stock_sentences(wording.language)[name]
