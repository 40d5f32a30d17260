"""What to promise a caller who takes a callback, and when to ring them. No Django.

Both are fractiles of the time until the callback's turn. Like `hear`, `time_until_turn` and
`seconds_until_dialling` serve one caller or an array of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from announcements.answering.decision import Answer, Heard, Outlook
from announcements.speech import Speech, Told, speak
from announcements.speech.rounding import Quantile
from announcements.speech.speak import promise
from announcements.speech.windows import Window, window_of
from sites.state.moment import Mark, Value

Spoken = tuple[Speech, dict[str, Any]]  # and further fields of the log


def time_until_turn(outlook: Outlook) -> Quantile:
    """Were the caller to take a callback now."""
    if (moment := outlook.moment.as_callback()) is not outlook.moment:
        outlook = Outlook(moment, outlook.forecaster)
    return partial(outlook.fractile, all_agents_busy=True)


def seconds_until_dialling(heard: Heard) -> Value:
    """Negative once it is time. It is the newsvendor's choice (Arrow, Harris and Marschak, 1951).

    If a second of an agent's idleness costs s/(1 − s) seconds of a caller's hold, it is cheapest
    to have the caller back on the line before the turn comes with the chance s. The moment of
    `heard` is one `as_callback`.
    """
    wording, moment = heard.ask.wording, heard.outlook.moment
    seconds = heard.outlook.fractile(1.0 - wording.callback_dial_fractile, all_agents_busy=True)
    # At the head of the line nothing but an agent's own report shows that the turn is near.
    served, latest = moment.position(Mark.SERVED, moment.own)
    is_passed = served.queued_at[latest] > moment.now - moment.waited_seconds
    is_blind = is_passed | np.logical_not(heard.outlook.agents.reports_ends)
    is_next = (moment.in_turn().ahead() < 0.5) & (is_blind | heard.outlook.agents.someone_ready)
    return seconds * np.logical_not(is_next) - wording.callback_lead_seconds


def offer(heard: Heard, correction: float, position: int, earlier: Sequence[Told]) -> Spoken:
    """To a caller whose wait is long enough for one. None is made that closing would break."""
    wording, window = heard.ask.wording, _window_before_closing(heard, correction)
    speech = speak(
        wording if window else replace(wording, callback_after_seconds=None),
        Answer.ESTIMATE.status,
        heard.ask.gamma,
        lambda gamma: float(heard.fractile(gamma)),
        position=position,
        earlier=earlier,
        window=window,
    )
    return speech, _logged(heard, window)


def confirmation(heard: Heard, correction: float) -> Spoken:
    """To a caller who takes a callback. Its figure is the window, for an IVR that plays prompts."""
    if heard.answer in (Answer.CLOSED, Answer.DISABLED):
        return heard.speech(), {"callback_taken": heard.answer == Answer.DISABLED}
    is_timed = heard.answer != Answer.UNAVAILABLE
    window = _window_before_closing(heard, correction) if is_timed else None
    speech = promise(heard.ask.wording, window)
    return speech, _logged(heard, window) | {
        "status": (Answer.ESTIMATE if window else Answer.UNAVAILABLE).status,
        "estimate_seconds": window and window.estimate_seconds,
        "correction": None,
        "callback_taken": True,
    }


def _window_before_closing(heard: Heard, correction: float) -> Window | None:
    window = window_of(heard.ask.wording, time_until_turn(heard.outlook), correction)
    now, timetable = heard.outlook.moment.now, heard.outlook.moment.timetable
    span = now, now + window.high_seconds
    return window if timetable is None or timetable.open_periods(*span) == [span] else None


def _logged(heard: Heard, window: Window | None) -> dict[str, Any]:
    if window is None:
        return {}
    return {
        "callback_low_seconds": window.low_seconds,
        "callback_high_seconds": window.high_seconds,
        "callback_share": heard.ask.wording.callback_fractile,
    }
