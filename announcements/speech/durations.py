"""A figure as a phrase: "about 2 minutes".

Each qualifier is translated together with each unit, because it changes the unit's form:
"moins d'une minute", "2 dakikadan az", "około 2 minut".
"""

from functools import lru_cache
from typing import NamedTuple

from announcements.speech.catalogue import inflected_numerals, translations
from announcements.speech.markup import Words, fill, spoken_as

SECOND, MINUTE, HOUR = 1, 60, 3600


class SpokenDuration(NamedTuple):
    qualifier: str  # about, less_than, more_than or range
    seconds: int
    low_seconds: int | None = None  # of a range


def range_figure(low: int, high: int) -> SpokenDuration:
    return SpokenDuration("range", high, low) if low < high else SpokenDuration("about", high)


@lru_cache(maxsize=4096)
def phrase(figure: SpokenDuration, language: str, is_window: bool = False) -> Words:
    """A callback's window follows "in", so its range has another form."""
    if figure.low_seconds is None:
        return _duration(figure.qualifier, figure.seconds, language)
    unit = _unit(figure.seconds)
    if unit == _unit(figure.low_seconds) != HOUR:
        low = _numeral(figure.low_seconds // unit, language)
    else:
        low = _duration("", figure.low_seconds, language)
    gettext = translations(language).gettext
    template = gettext("{low} to {high}") if is_window else gettext("between {low} and {high}")
    return fill(template, low=low, high=_duration("", figure.seconds, language))


def _unit(seconds: int) -> int:
    return next(unit for unit in (HOUR, MINUTE, SECOND) if seconds % unit == 0)


def _numeral(number: int, language: str) -> Words:
    return spoken_as(str(number), inflected_numerals(language).get(number))


def _duration(qualifier: str, seconds: int, language: str) -> Words:
    unit = _unit(seconds)
    n, ngettext = seconds // unit, translations(language).ngettext
    templates = {
        ("", SECOND): ngettext("{n} second", "{n} seconds", n),
        ("", MINUTE): ngettext("{n} minute", "{n} minutes", n),
        ("", HOUR): ngettext("{n} hour", "{n} hours", n),
        ("about", SECOND): ngettext("about {n} second", "about {n} seconds", n),
        ("about", MINUTE): ngettext("about {n} minute", "about {n} minutes", n),
        ("about", HOUR): ngettext("about {n} hour", "about {n} hours", n),
        ("less_than", SECOND): ngettext("less than {n} second", "less than {n} seconds", n),
        ("less_than", MINUTE): ngettext("less than {n} minute", "less than {n} minutes", n),
        ("less_than", HOUR): ngettext("less than {n} hour", "less than {n} hours", n),
        ("more_than", SECOND): ngettext("more than {n} second", "more than {n} seconds", n),
        ("more_than", MINUTE): ngettext("more than {n} minute", "more than {n} minutes", n),
        ("more_than", HOUR): ngettext("more than {n} hour", "more than {n} hours", n),
    }
    return fill(templates[qualifier, unit], n=_numeral(n, language))
