"""Reads a calls file's durations in their unit, and notices where that is not seconds."""

import re

import numpy as np

from sites.feeds.calls_file.cells import Cells
from sites.feeds.calls_file.columns import Columns
from sites.feeds.calls_file.verdicts import Verdicts
from sites.feeds.calls_file.vocabulary import remark, stated_unit_seconds
from sites.feeds.files.times.durations import parse_durations
from sites.feeds.history.options import DURATION_UNITS
from sites.records.calls import Floats

_FEW, _MANY = 5, 20
_ODD_UNIT = re.compile(r"1/10|0[.,]0?1|tenth|hundredth|centi|mm\.?ss|tick", re.IGNORECASE)
_LONG_WAIT_SECONDS, _IMPOSSIBLE_WAIT_SECONDS = 1000.0, 12 * 3600.0
_SHORT_TALK_SECONDS, _IMPOSSIBLE_TALK_SECONDS = 12.0, 3 * 3600.0  # as medians


class Durations:
    def __init__(self, cells: Cells, columns: Columns, verdicts: Verdicts) -> None:
        self.cells, self.columns, self.verdicts = cells, columns, verdicts
        self.given = DURATION_UNITS.get(verdicts.reading.options.duration_unit)

    def seconds(self, field: str, *, noting: bool = True) -> Floats:
        """NaN where empty or the file has no such column. A header's own unit comes first."""
        if field not in self.columns:
            return np.full(len(self.cells.lines), np.nan)
        header = self.columns.header(field)
        return parse_durations(
            self.cells.texts[field],
            self.cells.values[field],
            stated_unit_seconds(header) or self.given or 1.0,
            lambda what: self.verdicts.note(f"in {header}, {what}") if noting else None,
        )

    def check_unit(self, call_seconds: Floats) -> None:
        """Raises `FeedError` for milliseconds. `call_seconds` run from each arrival to its end."""
        for field in filter(self._is_plain, ("wait", "talk")):
            if _ODD_UNIT.search(remark(header := self.columns.header(field))):
                doubt = f"{header} names a unit that we do not know. Convert it to seconds."
                self.verdicts.reading.doubts.append(doubt)
        waits, talks = self._bare_numbers("wait"), self._bare_numbers("talk")
        if len(talks) and np.median(talks) >= _IMPOSSIBLE_TALK_SECONDS:
            self._refuse("talk", talks)
        if len(waits):
            self._check_waits(waits, call_seconds, has_talks=bool(len(talks)))
        if len(waits) and len(talks) >= _FEW and np.median(talks) < _SHORT_TALK_SECONDS:
            self._doubt("talk", talks, "minutes")
        elif not len(talks) and len(waits) >= _MANY and waits.max() < _SHORT_TALK_SECONDS:
            self._doubt("wait", waits, "minutes")

    def _check_waits(self, waits: Floats, call_seconds: Floats, has_talks: bool) -> None:
        every = self.seconds("wait", noting=False)
        known = np.isfinite(call_seconds) & np.isfinite(every) & (every > 0)
        impossible = len(np.unique(waits[waits >= _IMPOSSIBLE_WAIT_SECONDS]))
        if impossible > 2 + 0.05 * len(waits):
            self._refuse("wait", waits)
        if known.any():
            outlasts = every[known] > call_seconds[known] + 60
            fits = every[known] / 1000 <= call_seconds[known] + 60
            if (outlasts & fits).mean() > 0.5 and np.median(waits) >= _LONG_WAIT_SECONDS / 2:
                self._refuse("wait", waits)
        elif not has_talks:  # which would share the unit, and were like seconds
            is_long = np.median(waits) >= _LONG_WAIT_SECONDS
            is_round = len(waits) >= 3 and not (waits % 1000).any()
            if is_round or (is_long and impossible > 0.01 * len(waits)):
                self._refuse("wait", waits)
            if is_long:
                self._doubt("wait", waits, "milliseconds")

    def _is_plain(self, field: str) -> bool:
        """Whether the file has the column, and its cells show no unit."""
        return field in self.columns and not any(
            ":" in text or text.strip().endswith("s") for text in self.cells.texts[field]
        )

    def _bare_numbers(self, field: str) -> Floats:
        """Those above zero, where nothing gives the column's unit."""
        if (
            self.given
            or not self._is_plain(field)
            or stated_unit_seconds(self.columns.header(field))
        ):
            return np.empty(0)
        seconds = self.seconds(field, noting=False)
        return seconds[np.isfinite(seconds) & (seconds > 0)]

    def _refuse(self, field: str, numbers: Floats) -> None:
        raise self.verdicts.refusal(
            f"{self.columns.header(field)} seems to be in milliseconds, as it is typically "
            f"{np.median(numbers):,.0f}. Say which unit it has with --duration-unit",
            None,
            ("--duration-unit", "milliseconds"),
        )

    def _doubt(self, field: str, numbers: Floats, unit: str) -> None:
        self.verdicts.reading.doubts.append(
            f"{self.columns.header(field)} is typically {np.median(numbers):,g}, which was read as "
            f"seconds. If it is in {unit}, set the duration unit."
        )
