"""What a wording sounds like in each situation, for a preview."""

from datetime import UTC, date, datetime

from announcements.estimators.paper import erlang_fractile
from announcements.speech.openings import Opening
from announcements.speech.repeats import Told
from announcements.speech.rounding import Quantile
from announcements.speech.speak import promise, speak
from announcements.speech.windows import window_of
from announcements.speech.wording import Wording

_TOMORROW = Opening(datetime(2000, 1, 2, 8, 30, tzinfo=UTC), date(2000, 1, 1))


def examples(wording: Wording, gamma: float) -> list[tuple[str, str]]:
    """Pairs of a situation and the text for it."""

    def text(seconds: float, position: int, *earlier: Told) -> str:
        quantile = _erlang(seconds, position, gamma)
        window = window_of(wording, quantile)
        return speak(
            wording, "estimate", gamma, quantile, position=position, earlier=earlier, window=window
        ).text

    taken = promise(wording, window_of(wording, _erlang(800, 30, gamma)))
    return [
        ("Estimate under the floor", text(wording.floor_seconds / 2, 1)),
        ("Estimate of 1 min 5 s", text(65, 2)),
        ("Estimate of 4 min 40 s", text(280, 5)),
        ("Estimate over the ceiling", text(wording.ceiling_seconds * 1.5, 24)),
        ("Repeat: told 5 min, has waited 3, and 2 remain", text(120, 3, Told(300, 180))),
        ("Repeat: told 5 min, has waited 1, and now 10 remain", text(600, 9, Told(300, 60))),
        ("Repeat: told 5 min, has waited 6, and 8 remain", text(480, 3, Told(300, 360))),
        ("Calls are answered at once", speak(wording, "no_wait", gamma).text),
        ("No estimate is possible", speak(wording, "unavailable", gamma, position=3).text),
        ("Closed until 8:30 tomorrow", speak(wording, "closed", gamma, opening=_TOMORROW).text),
        *[("A callback is taken", taken.text)] * (wording.callback_after_seconds is not None),
    ]


def _erlang(seconds: float, stages: int, gamma: float) -> Quantile:
    scale = seconds / erlang_fractile(stages, gamma)
    return lambda fractile: float(scale * erlang_fractile(stages, fractile))
