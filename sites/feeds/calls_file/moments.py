"""Turns a file's columns of written times into Unix seconds."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from sites.feeds.calls_file.cells import Cells, is_time_field
from sites.feeds.calls_file.columns import DIRECT, Columns
from sites.feeds.calls_file.screening import NEVER_QUEUED
from sites.feeds.calls_file.verdicts import Verdicts
from sites.feeds.files.times.dates import midnights, refuse_swapped_dates, settle_date_order
from sites.feeds.files.times.stamps import DAY_SECONDS, NO_DATE, Kind, Stamps, is_zero_clock
from sites.feeds.files.times.zones import EARLIEST, LATEST, Placed, place, settle_arrivals
from sites.records.calls import Floats, Mask

_YEAR_SECONDS = 366 * DAY_SECONDS
_NEAR_SECONDS = 1800


class Moments(NamedTuple):
    """NaN where the cell is empty or the file has no such column."""

    queued_at: Floats
    answered_at: Floats
    ended_at: Floats
    callback_at: Floats | None = None


def read_moments(cells: Cells, columns: Columns, verdicts: Verdicts) -> Moments:
    """Takes the times out of `cells`, to save memory."""
    reader = _Reader(cells, columns, verdicts)
    arrivals, answers, ends = map(reader.placed, ("queued", "answered", "ended"))
    is_answered = ~np.isnan(answers.first)
    exits = Placed(*(np.where(is_answered, *pair) for pair in zip(answers, ends, strict=True)))
    queued_at, is_unsure = settle_arrivals(arrivals, exits)
    verdicts.reject(np.isnan(queued_at), f"{columns.header('queued_at')} is empty")
    verdicts.note(
        "queued in the hour that a clock change repeats, and taken to be in its first pass; "
        "times with an offset would settle it",
        is_unsure,
    )
    _reject_strays(queued_at, verdicts)
    answered_at = answers.soonest_after(queued_at)
    ended_at = ends.soonest_after(np.fmax(queued_at, answered_at))
    if "callback_at" not in columns:
        return Moments(queued_at, answered_at, ended_at)
    callback_at = reader.placed("callback").soonest_after(queued_at)
    return Moments(queued_at, answered_at, ended_at, callback_at)


def _reject_strays(queued_at: Floats, verdicts: Verdicts) -> None:
    def cause(how: str) -> str:
        return f"the call queued {how}"

    verdicts.reject(
        queued_at > verdicts.reading.options.not_after,
        cause("in the future; check --timezone and --date-order"),
    )
    if verdicts.good.sum() >= 100:
        first, last = np.quantile(queued_at[verdicts.good], [0.01, 0.99], method="nearest")
        verdicts.reject(
            (queued_at < first - _YEAR_SECONDS) | (queued_at > last + _YEAR_SECONDS),
            lambda row: cause(f"on {_shown(queued_at[row])[:10]}, over a year from the others"),
        )


def _shown(wall: float) -> str:
    return datetime.fromtimestamp(wall, UTC).strftime("%Y-%m-%d %H:%M:%S")


class _Reader:
    def __init__(self, cells: Cells, columns: Columns, verdicts: Verdicts) -> None:
        self.columns, self.verdicts, self.options = columns, verdicts, verdicts.reading.options
        fields = list(filter(is_time_field, cells.values))
        self.stamps = {field: cells.values.pop(field) for field in fields}
        self._read_zeros_as_never()
        self.order = self._date_order(cells.has_dotted_dates)
        self.arrivals: Floats | None = None  # on the wall clock

    def placed(self, moment: str) -> Placed:
        field = f"{moment}_at"
        if field not in self.stamps:
            nothing = np.broadcast_to(np.nan, len(self.verdicts.lines))
            return Placed(nothing, nothing)
        stamps, header = self.stamps.pop(field), self.columns.header(field)
        self._require_seconds(stamps, header)
        wall = self._wall(moment, stamps)
        filled = stamps["kind"] != Kind.EMPTY
        self.verdicts.reject(filled & np.isnan(wall), f"{header} has no date that exists")
        self.verdicts.reject(
            (wall < EARLIEST) | (wall >= LATEST), f"{header} is not between 1990 and 2100"
        )
        placed = place(wall, stamps["offset"], self.options.zone)
        self.verdicts.reject(
            placed.is_skipped,
            lambda row: (
                f"{header} is {_shown(wall[row])}, which the clocks of {self.options.zone} skip. "
                "Is --timezone right?"
            ),
        )
        return placed

    def _read_zeros_as_never(self) -> None:
        """Unless the centre has calls around midnight, and enough of them to explain the zeros."""
        zeros = {f: is_zero_clock(each) for f, each in self.stamps.items() if f.endswith("_at")}
        if not any(rows.any() for rows in zeros.values()):
            return
        seconds = np.concatenate([self.stamps[field]["seconds"] for field in zeros])
        nearby = np.sum(
            (seconds > 0) & (np.minimum(seconds, DAY_SECONDS - seconds) < _NEAR_SECONDS)
        )
        for field, rows in zeros.items():
            if rows.sum() > (1 + nearby / 20 if nearby else 0):
                self.stamps[field]["kind"][rows] = Kind.EMPTY
                self.verdicts.note(f"in {self.columns.header(field)}, 0:00:00 was read as never")
        arrivals = self.stamps["queued_at"]
        never_queued = zeros["queued_at"] & (arrivals["kind"] == Kind.EMPTY)
        if (answers := self.stamps.pop(DIRECT, self.stamps.get("answered_at"))) is not None:
            arrivals[never_queued] = answers[never_queued]
            unanswered = never_queued & (arrivals["kind"] == Kind.EMPTY)
            self.verdicts.leave_out(unanswered, NEVER_QUEUED)

    def _date_order(self, dotted: bool) -> str:
        arrivals = self.stamps.get("queued_date", self.stamps["queued_at"])
        is_open: Mask = arrivals["date"] < 0
        try:
            order = self.options.date_order
            if not order and (order := settle_date_order([*self.stamps.values()], dotted=dotted)):
                self.verdicts.note(f"dates were read {order}")
            refuse_swapped_dates(arrivals, order)
        except ValueError as error:
            raise self.verdicts.refusal(error, is_open, ("--date-order", "ORDER")) from None
        return order

    def _require_seconds(self, stamps: Stamps, header: str) -> None:
        finest, filled = stamps["kind"].max(), stamps["kind"] != Kind.EMPTY
        if finest == Kind.DATE_ONLY:
            raise self.verdicts.refusal(
                f"{header} has dates but no times of day. If those are in another column, name "
                "both, as in --column queued_date=HEADER --column queued_at=HEADER",
                filled,
            )
        if finest == Kind.MINUTES and not self.options.whole_minutes:
            raise self.verdicts.refusal(
                f"{header} has no seconds; a spreadsheet drops them when it saves as CSV. Use the "
                "original export or the workbook, or accept rough waits with --whole-minutes",
                filled,
            )
        if filled.sum() >= 50 and not (stamps["seconds"] % 60).any():
            self.verdicts.note(f"{header} holds only whole minutes, so waits are rough")
        elif finest == Kind.SECONDS and (rough := filled & (stamps["kind"] < finest)).mean() > 0.05:
            self.verdicts.note(f"{header} has no seconds, so the wait is rough", rough)

    def _wall(self, moment: str, stamps: Stamps) -> Floats:
        wall = self._dated(stamps)
        if (undated := (stamps["date"] == NO_DATE) & (stamps["kind"] != Kind.EMPTY)).any():
            wall[undated] = self._on_their_days(moment, stamps["seconds"], undated)
        if moment == "queued":
            self.arrivals = wall
        return wall

    def _dated(self, stamps: Stamps) -> Floats:
        wall = midnights(stamps["date"], self.order) + stamps["seconds"]
        wall[stamps["kind"] == Kind.EMPTY] = np.nan
        return wall

    def _on_their_days(self, moment: str, seconds: Floats, rows: Mask) -> Floats:
        if (dates := self.stamps.get(f"{moment}_date")) is not None:
            return self._dated(dates[rows]) // DAY_SECONDS * DAY_SECONDS + seconds[rows]
        if self.arrivals is None:
            raise self.verdicts.refusal(
                f"{self.columns.header('queued_at')} has no date. "
                "Name the column of dates with --column queued_date=HEADER",
                rows,
            )
        # The day that puts it nearest the arrival: a wait can cross midnight.
        days = np.rint((self.arrivals[rows] - seconds[rows]) / DAY_SECONDS)
        return days * DAY_SECONDS + seconds[rows]
