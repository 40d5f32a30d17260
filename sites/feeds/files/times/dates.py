"""Settles whether a file's 01/02/2024 is in January or February, or says that it cannot."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from sites.feeds.files.times.stamps import DAY_SECONDS, Stamps, full_year
from sites.feeds.history.options import DATE_ORDERS
from sites.records.calls import Floats, Ints

_UNIX_DAY = date(1970, 1, 1).toordinal()
_ASK = "Give --date-order day-first or --date-order month-first"


def settle_date_order(columns: Sequence[Stamps], *, dotted: bool = False) -> str:
    """Empty if the order does not matter. Raises ValueError with the cause."""
    codes = np.unique(np.concatenate([np.unique(column["date"]) for column in columns]))
    open_codes: list[int] = codes[codes < 0].tolist()
    possible = [code for code in open_codes if any(_date(code, o) for o in DATE_ORDERS)]
    if not possible:
        return ""
    readings = {order: [_date(code, order) for code in possible] for order in DATE_ORDERS}
    fitting = _in_fewest_years({order: days for order, days in readings.items() if all(days)})
    if not fitting:
        day_first, month_first = (
            _written(possible[readings[order].index(None)]) for order in DATE_ORDERS[:2]
        )
        raise ValueError(f"no one order fits both {month_first} and {day_first}. {_ASK}")
    order = next(iter(fitting))
    # No country writes 01.02.2024 month-first.
    if not (dotted and order == "day-first"):
        _refuse_rivals(possible, fitting)
    return order


def refuse_swapped_dates(arrivals: Stamps, order: str) -> None:
    """A spreadsheet of the other convention swaps days 1 to 12 and leaves the rest as text."""
    codes = np.unique(arrivals["date"])
    kept = [day for code in codes[codes < 0].tolist() if (day := _date(code, order))]
    taken = [day for code in codes[codes > 1990_00_00].tolist() if (day := _date(code, order))]
    if kept and taken and min(day.day for day in kept) > 12 >= max(day.day for day in taken):
        swapped = [date(day.year, day.day, day.month) for day in taken]
        if max(kept + swapped) - min(kept + swapped) < max(kept + taken) - min(kept + taken):
            raise ValueError(
                "a spreadsheet seems to have swapped day and month for days 1 to 12, and left "
                "later days as text. Use the file as it was before the spreadsheet opened it"
            )


def midnights(codes: Ints, order: str) -> Floats:
    """Each date's start in seconds since 1970; NaN where there is no such date."""
    distinct = np.unique(codes)
    days = [_date(code, order) for code in distinct.tolist()]
    numbers = np.array([day.toordinal() - _UNIX_DAY if day else np.nan for day in days], float)
    return (numbers * DAY_SECONDS)[distinct.searchsorted(codes)]


def _date(code: int, order: str) -> date | None:
    try:
        if code >= 0:
            return date(code // 10_000, code // 100 % 100, code % 100)
        first, middle, last = _parts(code)
        year, month, day = {
            "month-first": (last, first, middle),
            "year-first": (first, middle, last),
        }.get(order, (last, middle, first))
        return date(int(full_year(np.array(year))), month, day)
    except ValueError:
        return None


def _parts(code: int) -> tuple[int, int, int]:
    return -code // 1_000_000, -code // 10_000 % 100, -code % 10_000


def _written(code: int) -> str:
    return "/".join(f"{part:02}" for part in _parts(code))


def _in_fewest_years(readings: dict[str, list[date | None]]) -> dict[str, list[date | None]]:
    """13/01/24 to 31/01/24 are days of one month, not one day in each of nineteen years."""
    years = {order: len({day.year for day in days if day}) for order, days in readings.items()}
    most = max(2, min(years.values(), default=0))
    return {order: days for order, days in readings.items() if years[order] <= most}


def _refuse_rivals(codes: list[int], fitting: dict[str, list[date | None]]) -> None:
    for code, *days in reversed(list(zip(codes, *fitting.values(), strict=True))):
        if len(set(days)) > 1:
            meanings = " or ".join(
                f"{day.day} {day:%B %Y} (--date-order {order})"
                for order, day in zip(fitting, days, strict=True)
            )
            raise ValueError(f"the date {_written(code)} is ambiguous: it can be {meanings}")
