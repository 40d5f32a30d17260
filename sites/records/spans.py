"""A day's opening hours as people write them: "9:00-12:30, 13:30-17:00", "9-12, 1-5", "9am to 5pm".

An hour from 1 to 12 may belong to either half of the day. Where the rest of the text does not
settle which, the writer is asked.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, product
from typing import NamedTuple

from sites.records.hours import ALL_DAY, DAY_MINUTES, Day, Span

_HOUR = 60
_NOON = 12 * _HOUR
_MOST_READINGS = 4

_TIME = (
    r"(?:12(?:[:.]00)? ?)?(?:noon|midday|midnight)"
    r"|\d\d?(?:(?:[:.]| ?h ?)?\d\d(?::00|:59)?)?"
    r"(?: ?(?:h|hrs?|hours|uhr|o'?clock))?(?: ?[ap](?:\.? ?m)?\.?)?"
)
_UNTIL = r"-+|to|'?till?|until|through|thru|bis|à|a"
_AND = r"[,;&+/|]|and\b|then\b|und\b|et\b|y\b"
_SPAN = re.compile(
    rf"(?:(?:open|from|von|de) )*({_TIME}) ?(?:{_UNTIL}) ?({_TIME})"
    rf"(?:(?: ?(?:{_AND}))+ ?| (?=\d|noon|mid)|$)"
)
_CLOSED = re.compile(r"-*|(closed?|shut|off)( all day)?|none|n/a|geschlossen|fermé|cerrado")
_ALL_WEEK = r"24 ?[/x*] ?7"
_ALL_DAY = re.compile(
    rf"(open )?(all[ -]?day|24[ -]?(h|hrs?|hours?)(/24)?|{_ALL_WEEK}|a?round the clock)|always open"
)


class UnclearHoursError(ValueError):
    """The text may mean any of `readings`. The likeliest is first."""

    def __init__(self, text: str, readings: Sequence[Day], cause: str = "") -> None:
        self.readings = readings
        texts = (f"“{format_day(day)}”" if day[1:] else format_day(day) for day in readings)
        advice = ", or ".join(texts) + ", or give am or pm for both times" * (not cause)
        cause = cause or "can be read in two ways" + " or more" * (len(readings) > 2)
        super().__init__(f"“{text}” {cause}. Write {advice}.")


class _Time(NamedTuple):
    minute: int  # as the 24-hour clock reads it
    is_bare: bool  # nothing in it says which half of the day it is in
    has_half: bool  # am, pm, noon or midnight
    is_24_hour: bool  # only that clock's users write it so


def read_day(text: str) -> Day:
    """What a person has typed. Raises `ValueError` with a sentence for them, at the least doubt."""
    pairs, readings = _read(text)
    is_plain = text.strip() == format_day(readings[0]) or _has_half(pairs)
    if not (is_plain or readings[1:]) and (slip := by_daylight(readings[0])):
        readings.insert(0, slip)
    if readings[1:]:
        raise UnclearHoursError(text.strip(), readings)
    return readings[0]


def parse_day(text: str) -> Day:
    """What a program gives, or is stored: as `read_day`, but "8-10" is by the 24-hour clock."""
    pairs, readings = _read(text)
    if not readings[1:]:
        return readings[0]
    literal = tuple(sorted(_span(opens.minute, closes.minute) for opens, closes in pairs))
    is_plausible = all(
        opens.minute < closes.minute and (opens.minute >= 6 * _HOUR or not opens.is_bare)
        for opens, closes in pairs
    )
    if is_plausible and literal in readings and not _has_half(pairs):
        return literal
    raise UnclearHoursError(text.strip(), readings)


def format_day(day: Day) -> str:
    return ", ".join(f"{_clock(opens)}-{_clock(closes)}" for opens, closes in day)


def day_in_words(day: Day) -> str:
    if day in ((), ALL_DAY):
        return "Open all day" if day else "Closed"
    words = " and ".join(
        f"{_spoken(opens)} to {_spoken(closes)}{' the next day' * (closes > DAY_MINUTES)}"
        for opens, closes in day
    )
    return words[0].upper() + words[1:]


def by_daylight(day: Day) -> Day | None:
    """What these hours are, if they look like a slip of the 12-hour clock, as 09:00-05:00 does."""

    def moved(opens: int, closes: int) -> Span:
        if _HOUR <= opens < 6 * _HOUR and closes < _NOON:
            return Span(opens + _NOON, closes + _NOON)
        return Span(opens, closes - _NOON * (closes > DAY_MINUTES and closes - opens > 18 * _HOUR))

    other = tuple(sorted(moved(*span) for span in day))
    has_afternoon = any(opens >= 13 * _HOUR for opens, _ in day)
    return None if other == day or has_afternoon or overlaps(other) else other


def overlaps(day: Day) -> bool:
    return any(later.opens_minute < first.closes_minute for first, later in pairwise(day))


def names_whole_week(text: str) -> bool:
    return bool(re.search(_ALL_WEEK, _tidy(text))) and parse_day(text) == ALL_DAY


def _tidy(text: str) -> str:
    """Without what a word processor or a web page adds: its dashes, spaces and unseen marks."""
    kinds = ((each, unicodedata.category(each)) for each in unicodedata.normalize("NFKC", text))
    plain = ("-" if kind == "Pd" or c in "−~→" else c for c, kind in kinds if kind != "Cf")
    return " ".join("".join(plain).replace("’", "'").lower().split()).strip(" .,;")


def _read(text: str) -> tuple[list[tuple[_Time, _Time]], list[Day]]:
    """The times as written, and each day that they may mean."""
    text = _tidy(text)
    if _CLOSED.fullmatch(text) or _ALL_DAY.fullmatch(text):
        return [], [ALL_DAY if _ALL_DAY.fullmatch(text) else ()]
    pairs = list(_pairs(text))
    is_24_hour = any(time.is_24_hour for pair in pairs for time in pair)
    choices: list[list[Span]] = []
    for opens, closes in pairs:
        after = choices[-1][0].closes_minute if choices else None
        spans = [
            _span(start, end)
            for start in _openings(opens, closes, after, bool(pairs[1:]), is_24_hour)
            for end in _closings(start, opens, closes, bool(pairs[1:]), is_24_hour)
        ]
        choices.append([span for span in spans if _has_length(span)])
        if not choices[-1]:
            raise UnclearHoursError(text, [ALL_DAY], "has no length")
    days = dict.fromkeys(tuple(sorted({*spans})) for spans in islice(product(*choices), 64))
    return pairs, sorted(days, key=overlaps)[:_MOST_READINGS]


def _pairs(text: str) -> Iterator[tuple[_Time, _Time]]:
    while text:
        if (match := _SPAN.match(text)) is None:
            raise ValueError(f"“{text}” is not a span of time. Write it like 09:00-17:00.")
        written, text = text[: match.end(2)], text[match.end() :]
        opens, closes = (_time(each, written) for each in match.groups())
        if opens.minute == DAY_MINUTES:
            raise ValueError(f"“{written}” holds a time that no clock shows.")
        if all(re.fullmatch(r"\d\d[:.]?\d\d(:\d\d)?", each) for each in match.groups()):
            opens, closes = opens._replace(is_bare=False), closes._replace(is_bare=False)
        elif not (opens.has_half or closes.has_half):  # or a zero may only pad: "01:00-05:00 pm"
            opens, closes = (
                time._replace(is_bare=time.is_bare and int(each[0]) != 0)
                for time, each in zip((opens, closes), match.groups(), strict=True)
            )
        if opens.minute == closes.minute and opens.is_bare == closes.is_bare:
            half_day = [(Span(opens.minute, opens.minute + _NOON),)] * (not opens.has_half)
            readings = [*half_day * (0 < opens.minute < 13 * _HOUR), ALL_DAY]
            raise UnclearHoursError(written, readings, "has no length")
        yield opens, closes


def _time(text: str, span_text: str) -> _Time:
    if text.endswith(("noon", "midday", "midnight")):
        return _Time(0 if text.endswith("midnight") else _NOON, False, True, False)
    digits = "".join(re.findall(r"\d", text))
    digits = digits[:-2] if len(digits) > 4 else digits  # seconds
    hour, minute = divmod(int(digits), 100) if digits[2:] else (int(digits), 0)
    half, is_on_dial = re.search("[ap]", text), 1 <= hour <= 12
    if minute > 59 or hour * _HOUR + minute > DAY_MINUTES or (half and not is_on_dial):
        raise ValueError(f"“{span_text}” holds a time that no clock shows.")
    if half:
        return _Time((hour % 12 + 12 * (half[0] == "p")) * _HOUR + minute, False, True, False)
    return _Time(hour * _HOUR + minute, is_on_dial, False, "h" in text or not is_on_dial)


def _openings(
    opens: _Time, closes: _Time, after: int | None, has_others: bool, is_24_hour: bool
) -> list[int]:
    """`after` is when the span before this one closes."""
    if not opens.is_bare:
        return [opens.minute]
    am, pm = opens.minute % _NOON, opens.minute % _NOON + _NOON
    if opens.minute >= _NOON:  # twelve is noon, except perhaps in "12-6am"
        return [am, pm] if closes.has_half and am < closes.minute <= _NOON else [pm]
    is_early = am < 7 * _HOUR
    if after is not None and am < after <= pm:  # the morning is past
        if is_24_hour:
            return [pm, am] if is_early else [am]
        return [pm] if is_early else [pm, am]
    if is_24_hour:
        return [am]
    if closes.is_bare:
        may_be_pm = is_early or (not has_others and closes.minute < am)
    else:
        may_be_pm = 0 < (closes.minute - pm) % DAY_MINUTES <= _NOON
    return ([pm, am] if am < 6 * _HOUR else [am, pm]) if may_be_pm else [am]


def _closings(start: int, opens: _Time, closes: _Time, has_others: bool, is_24: bool) -> list[int]:
    if not closes.is_bare:
        is_slip = closes.has_half and closes.minute == _NOON and start > _NOON  # "6pm-12pm"
        return [DAY_MINUTES, _NOON] if is_slip else [closes.minute]
    sooner = start + ((closes.minute - start) % _NOON or _NOON)
    is_literal = sooner % DAY_MINUTES == closes.minute
    if is_24 and start == opens.minute and not opens.has_half:
        is_sure = is_literal or (closes.minute >= 10 * _HOUR and start >= 13 * _HOUR)
        return [closes.minute] if is_sure else [sooner, closes.minute]
    if has_others or start >= 13 * _HOUR or (opens.has_half and sooner >= _NOON):
        return [sooner]
    if is_literal:  # "9-12" ends at noon, but "8-10" may last until the evening
        return [sooner] if sooner >= _NOON else [sooner, sooner + _NOON]
    return [sooner, closes.minute]


def _span(opens: int, closes: int) -> Span:
    closes %= DAY_MINUTES
    if closes == DAY_MINUTES - 1 or not closes:  # many systems have no 24:00, and write 23:59
        return Span(0 if opens == 1 else opens, DAY_MINUTES)
    return Span(opens, closes if closes > opens else closes + DAY_MINUTES)


def _has_length(span: Span) -> bool:
    """A span that closes when it opens could not be read back."""
    return span.closes_minute - span.opens_minute < DAY_MINUTES or (span,) == ALL_DAY


def _has_half(pairs: list[tuple[_Time, _Time]]) -> bool:
    return any(time.has_half for pair in pairs for time in pair)


def _clock(minute: int) -> str:
    hour, minute = divmod(minute if minute <= DAY_MINUTES else minute - DAY_MINUTES, _HOUR)
    return f"{hour:02}:{minute:02}"


def _spoken(minute: int) -> str:
    if minute % _NOON == 0:
        return "noon" if minute % DAY_MINUTES else "midnight"
    hour, minute = divmod(minute % DAY_MINUTES, _HOUR)
    return f"{hour % 12 or 12}{f':{minute:02}' * bool(minute)} {'am' if hour < 12 else 'pm'}"
