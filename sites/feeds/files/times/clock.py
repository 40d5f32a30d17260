"""Reads the times of a log."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from sites.feeds.files.times.dates import midnights, settle_date_order
from sites.feeds.files.times.stamps import NO_DATE, Kind, parse_stamps, why_unreadable
from sites.feeds.files.times.zones import EARLIEST, LATEST, local_names, place
from sites.records.calls import Floats


def read_times(
    texts: Sequence[str], zone: tzinfo, date_order: str, *, whole_minutes: bool = False
) -> Floats:
    """All at once, so that one date can settle the order of the others. NaN where there is none.

    Raises ValueError with the cause.
    """
    stamps = parse_stamps(texts, local_names(zone))
    if whole_minutes and stamps["kind"].max() > Kind.DATE_ONLY:
        # A spreadsheet writes midnight as its date alone.
        stamps["kind"][stamps["kind"] == Kind.DATE_ONLY] = Kind.MINUTES
    elif stamps["kind"].max() == Kind.MINUTES:
        raise ValueError("the times have no seconds; a spreadsheet may have dropped them")
    is_dotted = any("." in text[:3] for text in texts[:20])
    order = date_order or settle_date_order([stamps], dotted=is_dotted)
    wall = midnights(stamps["date"], order) + stamps["seconds"]
    wall[(stamps["kind"] <= Kind.DATE_ONLY) | (wall < EARLIEST) | (wall >= LATEST)] = np.nan
    return place(wall, stamps["offset"], zone).first


class LogClock:
    def __init__(self, zone: tzinfo, date_order: str) -> None:
        self._zone, self._date_order = zone, date_order

    def read(self, text: str) -> float:
        """Unix seconds; the first pass of a repeated hour. Raises ValueError with the cause."""
        first, second = self._common(text) or self._general(text)
        if not EARLIEST <= first < LATEST:
            raise ValueError(f"{text!r} is not a time between 1990 and 2100")
        if first > second:
            raise ValueError(f"the clocks of {self._zone} skip {text}. Is --timezone right?")
        return first

    def _common(self, text: str) -> tuple[float, float] | None:
        if len(text) == 10 and text.isdecimal():
            return float(text), float(text)
        if text[4:5] != "-" or text[16:17] != ":":
            return None
        try:
            moment = datetime.fromisoformat(text)
            moment = moment.replace(tzinfo=moment.tzinfo or self._zone)
            return moment.timestamp(), moment.replace(fold=1).timestamp()
        except (ValueError, OverflowError):
            return None

    def _general(self, text: str) -> tuple[float, float]:
        stamps = parse_stamps([text], local_names(self._zone))
        kind, date = stamps["kind"][0], stamps["date"][0]
        if kind <= Kind.EMPTY or date == NO_DATE:
            raise ValueError(f"{text!r} {why_unreadable(text)}")
        if kind < Kind.SECONDS and ":" in text:
            raise ValueError(f"{text!r} has no seconds; a spreadsheet may have dropped them")
        order = self._date_order or settle_date_order([stamps], dotted="." in text[:3])
        wall = midnights(stamps["date"], order) + stamps["seconds"]
        first, second = place(wall, stamps["offset"], self._zone)
        return round(float(first[0]), 6), round(float(second[0]), 6)
