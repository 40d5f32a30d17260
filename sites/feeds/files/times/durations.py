"""Reads a column of durations: 83, 83.5, 0:01:23, 1:23 or 1m 23s."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from sites.feeds.files.labels import is_null
from sites.feeds.files.times.stamps import days_to_seconds
from sites.records.calls import Floats, Ints

UNREADABLE = np.inf

_DECIMAL = r"\d+(?:[.,]\d+)?"
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d\d?)?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,'\s]\d{3}")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,'\s]\d{3})+")
_GROUPED_WITH_DECIMALS = re.compile(r"(\d{1,3})([.,'\s])(\d{3}(?!\2)[.,]\d+)")
# Access and old spreadsheets put their day zero before a duration.
_CLOCK = re.compile(r"(?:1899-12-3[01] |0 days )?(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")
_WORDS = re.compile(
    rf"(?:PT)?(?:({_DECIMAL})\s*h[a-z]*\s*)?(?:({_DECIMAL})\s*m(?:in[a-z]*)?\s*)?"
    rf"(?:({_DECIMAL})\s*s[a-z]*)?",
    re.IGNORECASE,
)


def parse_durations(
    texts: Sequence[str], codes: Ints, unit_seconds: float, note: Callable[[str], None]
) -> Floats:
    """Seconds for each of `codes`, which index `texts`. NaN is empty."""
    texts = [text.strip() for text in texts]
    if unit_seconds < 1 and _are_whole(texts):
        texts = [re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text for text in texts]
    elif _has_thousands_marks(texts, codes):
        note("numbers such as 1,234 were read as thousands")
        texts = [re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text for text in texts]
    if any(text.count(":") == 1 for text in texts):
        note("values such as 1:23 were read as minutes and seconds")
    seconds = np.array([_seconds(text, unit_seconds) for text in texts])
    if unit_seconds == 1 and _are_days(texts, seconds):
        note("the values were read as fractions of a day, as a spreadsheet keeps them")
        seconds = days_to_seconds(seconds, max(len(text) for text in texts) - 2)
    return seconds[codes]


def _seconds(text: str, unit_seconds: float) -> float:
    if grouped := _GROUPED_WITH_DECIMALS.fullmatch(text):
        text = grouped[1] + grouped[3]
    if _NUMBER.fullmatch(text):
        return _number(text) * unit_seconds
    if text.endswith("ms") and _NUMBER.fullmatch(number := text[:-2].strip()):
        return _number(number) / 1000
    if is_null(text):
        return np.nan
    parts = _CLOCK.fullmatch(text) or _WORDS.fullmatch(text)
    if not (parts and any(parts.groups())):
        return UNREADABLE
    hours, minutes, seconds = map(_number, parts.groups("0"))
    return hours * 3600 + minutes * 60 + seconds


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _are_whole(texts: list[str]) -> bool:
    """8,000 ms is eight seconds, unless the column also has the likes of 8000,000."""
    return not any(re.fullmatch(r"\d{4,}[.,]\d+|\d+[.,]\d\d?", text) for text in texts)


def _has_thousands_marks(texts: list[str], codes: Ints) -> bool:
    """Among whole numbers below 1000, a rare 1.234 is no fraction."""
    grouped = np.array([bool(_GROUPED.fullmatch(text)) for text in texts])
    small = np.array([text.isdigit() and len(text) < 4 for text in texts])
    empty = np.array([is_null(text) for text in texts])
    is_rare = 0 < grouped[codes].sum() < small[codes].sum()
    return bool(is_rare and (grouped | small | empty).all())


def _are_days(texts: list[str], values: Floats) -> bool:
    longest = values[np.isfinite(values)].max(initial=0)
    return 0 < longest < 0.5 and all(":" not in text for text in texts) and max(map(len, texts)) > 6
