"""Public holidays, from the `holidays` library.

All its countries together take 10 MB, so a process loads only those that its sites name.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property, lru_cache
from typing import Any

_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
# Stand-ins whose names do not hold the holiday's. Japan's is for the Sunday before.
_JAPANESE_STAND_IN = "Substitute Holiday"
_HONG_KONG_STAND_INS = {
    "The Second Day following Mid-Autumn Festival": ["The Day following Mid-Autumn Festival"],
    "The fourth day of Chinese New Year": [
        f"{day}Chinese New Year" for day in ("", "The second day of ", "The third day of ")
    ],
}


@dataclass(frozen=True)
class PublicHolidays:
    """The days on which a country or region has a holiday that is not among `worked`.

    A holiday that is worked is also worked on the day that stands in for it, as "(observed)".
    """

    country: str  # ISO 3166-1, such as "DE"
    region: str = ""  # the library's code, such as "BY"
    worked: frozenset[str] = frozenset()  # by name

    def __contains__(self, day: object) -> bool:
        return isinstance(day, date) and any(
            self._worked.isdisjoint((name, *self.origins(day, name)))
            for name in map(steady_name, self.names_on(day))
        )

    @cached_property
    def _worked(self) -> frozenset[str]:
        return frozenset(map(steady_name, self.worked))

    def origins(self, day: date, name: str) -> list[str]:
        """The holiday for which this one stands in, if any."""
        if self.country == "JP" and name == _JAPANESE_STAND_IN:
            return self.names_on(day - timedelta(day.isoweekday()))
        if self.country == "HK" and name in _HONG_KONG_STAND_INS:
            return _HONG_KONG_STAND_INS[name]
        return _origins(self.country, self.region, day.year).get(name, [])

    def names_on(self, day: date) -> list[str]:
        return self.in_year(day.year).get(day, [])

    def in_year(self, year: int) -> dict[date, list[str]]:
        """With those that are worked."""
        return _in_year(self.country, self.region, year)

    def coming(self, today: date) -> Iterator[tuple[date, str]]:
        """In the next twelve months."""
        for year in (today.year, today.year + 1):
            for day, names in self.in_year(year).items():
                if 0 <= (day - today).days <= 365:
                    yield from ((day, name) for name in names)


def steady_name(name: str) -> str:
    """The library adds "(estimated)" to a name until that year's date is announced."""
    return _ESTIMATED.sub("", name)


@lru_cache(maxsize=32)
def only_regional(country: str, today: date) -> dict[str, set[str]]:
    """The coming holidays that the whole country lacks, with their regions. The widest is first."""
    national = {day for day, _ in PublicHolidays(country).coming(today)}
    found = defaultdict(set)
    for code, region in regions(country).items():
        holidays = PublicHolidays(country, code)
        for day, name in holidays.coming(today):
            if day not in national and not holidays.origins(day, steady_name(name)):
                found[steady_name(name)].add(region)
    return dict(sorted(found.items(), key=lambda pair: -len(pair[1])))


@cache
def countries() -> dict[str, str]:
    """Names by code, in order of name."""
    from babel import Locale
    from holidays.registry import COUNTRIES

    known = Locale("en").territories
    names = {code: known.get(code, name) for name, code, *_ in COUNTRIES.values()}
    return dict(sorted(names.items(), key=lambda pair: pair[1]))


@cache
def regions(country: str) -> dict[str, str]:
    """Names by code, in order of name."""
    aliases = _calendar(country).get_subdivision_aliases()
    names = {code: max(found, key=len, default=code) for code, found in aliases.items()}
    return dict(sorted(names.items(), key=lambda pair: pair[1]))


@lru_cache(maxsize=512)
def _in_year(country: str, region: str, year: int, observed: bool = True) -> dict[date, list[str]]:
    # A later version of the library may drop a region, and callers must still be answered.
    known_region = region if region and region in regions(country) else None
    options = {"subdiv": known_region, "years": year, "observed": observed, "language": "en_US"}
    calendar = _calendar(country, **options)
    return {day: calendar.get_list(day) for day in sorted(calendar)}


@lru_cache(maxsize=512)
def _origins(country: str, region: str, year: int) -> dict[str, list[str]]:
    """Countries word a stand-in in many ways, but with the holiday's own name inside."""
    every, own = (
        {steady_name(name) for names in days.values() for name in names}
        for days in (_in_year(country, region, year), _in_year(country, region, year, False))
    )
    return {
        name: sorted((each for each in own if each in name), key=len)[-1:] for name in every - own
    }


def _calendar(country: str, **options: Any) -> Any:
    import holidays

    return holidays.country_holidays(country, **options)
