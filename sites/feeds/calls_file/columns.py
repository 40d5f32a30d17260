"""Finds a calls file's header, and which column holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import filterfalse, islice

from sites.feeds.calls_file.contents import could_hold
from sites.feeds.calls_file.headers import CALLERS, FLAGS, NAMES, bare, plain
from sites.feeds.calls_file.missing import explain, lacks
from sites.feeds.calls_file.outcomes import NO, YES, stated_outcome, word_of
from sites.feeds.calls_file.screening import (
    MEDIA,
    MENU_FLAG,
    REASON,
    VOICE,
    are_directions,
    direction_of,
    names_both_ways,
)
from sites.feeds.calls_file.vocabulary import concepts, means, split_words, tier_of
from sites.feeds.errors import FeedError
from sites.feeds.files.labels import is_null
from sites.feeds.files.sources import Row, Source
from sites.feeds.files.times.stamps import NO_DATE, Kind, is_time, is_zero_clock, parse_stamps
from sites.feeds.history.reading import listed, quoted
from sites.feeds.history.survey import Survey

MAX_TITLE_ROWS = 100
DIRECT = "direct_at"  # the answers of calls that never queued, where `answered_at` is not read
_SAMPLE_ROWS = 200
_DETAILS = {"agent", "incumbent_seconds"}  # no call's id, place or wait depends on these
_LABELS = ("queue", "class")  # made ids depend on these
_NEAR_MIDNIGHT = re.compile(r"(^|[ T])((0?0|23):\d\d|12:\d\d.*AM|11:\d\d.*PM)", re.IGNORECASE)
_UNDER_AN_HOUR = re.compile(r"\s*0?0:\d\d:")
_KNOWN = {name for tiers in NAMES.values() for names in tiers for name in names}


class NoCallsHeaderError(FeedError):
    """The source may be something else altogether, such as a sheet of totals."""


@dataclass(frozen=True)
class Columns:
    line: int
    headers: list[str]
    places: dict[str, int]  # field: its column
    callers: Mapping[int, str] | None = None  # of the first rows, by line
    is_read_anew: bool = False  # see `History`
    doubts: Sequence[str] = ()

    def __contains__(self, field: str) -> bool:
        return field in self.places

    def header(self, field: str) -> str:
        return self.headers[self.places[field]].strip()


def find_columns(
    source: Source,
    given: Mapping[str, str],
    survey: Survey | None = None,
    usual_names_first: bool = False,
) -> Columns:
    if unknown := sorted(set(given) - set(NAMES)):
        raise FeedError(f"--column knows {', '.join(NAMES)}; not {unknown[0]!r}.")
    rows = list(islice(source.rows(), MAX_TITLE_ROWS + _SAMPLE_ROWS))
    line, headers = _header_row(source.name, rows[:MAX_TITLE_ROWS], given)
    sample = [cells for number, cells in rows if number > line]
    matcher, places = _Matcher(f"{source.name}, line {line}", headers, sample), None
    try:
        places = matcher.match(given, usual_names_first)
    finally:
        if survey:
            shown = {name: place for name, place in matcher.places.items() if name in NAMES}
            survey.see_table(headers, sample, shown, places is not None)
    callers = _callers(headers, rows, places)
    return Columns(line, headers, places, callers, matcher.is_read_anew, matcher.doubts)


def _callers(headers: list[str], rows: list[Row], places: Mapping[str, int]) -> dict[int, str]:
    named = (place for place, header in enumerate(headers) if bare(header) in CALLERS)
    if (place := next(named, places.get("call_id"))) is None:
        return {}
    found = ((line, cells[place].strip()) for line, cells in rows if place < len(cells))
    return {line: caller for line, caller in found if any(map(str.isdigit, caller))}


def _header_row(name: str, rows: list[Row], given: Mapping[str, str]) -> Row:
    """The row with the most names that we know; failing that, the first of the widest."""
    wanted = {plain(header) for header in given.values()} - {""}

    def fit(row: Row) -> tuple[int, int]:
        filled = [cell for cell in row[1] if cell.strip()]
        return sum(_is_known(cell) or plain(cell) in wanted for cell in filled), len(filled)

    if not any(cell.strip() for _, cells in rows for cell in cells):
        raise NoCallsHeaderError(f"{name} is empty.")
    if any("\0" in cell for cell in rows[0][1]):
        raise NoCallsHeaderError(f"{name} is neither text nor a workbook. Save it as CSV or XLSX.")
    titles = [row for row in rows if sum(map(is_time, row[1])) < 2]
    if not (titles and any(fit(best := max(titles, key=fit)))):
        raise NoCallsHeaderError(
            f"{name} has no header. Add a first line that names its columns, such as "
            "call_id,class,queued_at,answered_at,ended_at."
        )
    return best


def _is_known(header: str) -> bool:
    if bare(header) in _KNOWN:
        return True
    # One word, such as Inbound or Waiting, is as often a cell.
    is_phrase = len(concepts(header)) > 1
    return is_phrase and any(means(field, header) for field in NAMES)


class _Matcher:
    def __init__(self, where: str, headers: list[str], sample: list[list[str]]) -> None:
        self.where, self.headers, self.sample = where, headers, sample
        self.places: dict[str, int] = {}
        self.was_enough = False  # the usual names alone would read the file
        self.is_read_anew = False
        self.doubts: list[str] = []

    def match(self, given: Mapping[str, str], usual_names_first: bool) -> dict[str, int]:
        for field, header in given.items():
            if header:
                self._take_given(field, header)
        self._take_flag("outcome" not in given)
        for field in NAMES:
            if field not in given and field not in self.places and self._is_needed(field):
                self._take_named(field)
        usual = dict(self.places)
        self.was_enough = not any(lacks({field.replace("_date", "_at") for field in usual}))
        if not (usual_names_first and self.was_enough):
            self._take_by_words({**dict.fromkeys(_LABELS * usual_names_first, ""), **given})
        changed = {field for field, _ in self.places.items() - usual.items()}
        self.is_read_anew = bool(changed - _DETAILS if self.was_enough else changed & {*_LABELS})
        self._sort_out_dates(given)
        self._require()
        self._take_screens(given)
        self._take_direct_answers()
        return self.places

    def _take_given(self, field: str, header: str) -> None:
        exact = [place for place, text in enumerate(self.headers) if text.strip() == header]
        alike = [place for place, text in enumerate(self.headers) if plain(text) == plain(header)]
        if not alike:
            raise NoCallsHeaderError(
                f"{self.where}: --column {field} names {header!r}, but {self._found()}."
            )
        self._take(field, exact or alike)

    def _take_flag(self, is_wanted: bool) -> None:
        usual = [place for names in FLAGS.values() for place in self._free(names)]
        self.flags = list(filter(self._is_flag, usual))
        if is_wanted and self.flags and not self._free(NAMES["outcome"][0]):
            self.places["outcome"] = self.flags[0]

    def _is_flag(self, place: int) -> bool:
        values = set(map(word_of, self._values(place)))
        return bool(values - {"0"}) and values <= YES | NO

    def _varies(self, place: int) -> bool:
        return len({row[place] for row in self.sample if place < len(row)}) > 1

    def _take_by_words(self, given: Mapping[str, str]) -> None:
        """Fills what the usual names left open, without displacing what suffices."""
        has, is_enough = self.places, self.was_enough
        has_waits = "wait" in has and bool({"outcome", "talk"} & {*has})
        # Rows that share an id may be refused, so a file that needs none is read without.
        settled = {*given, "direction", "menu_time", *["call_id"] * is_enough}
        settled |= {"answered_at"} if has_waits else set()
        if "queued_at" in has and "queued_at" not in given:
            self._prefer_joining()
        if "answered_at" in has or (is_enough and "talk" in has):
            settled.add("outcome")
        if "outcome" not in has and "outcome" not in settled:
            flags = (p for word in FLAGS for p in self._unused() if means(word, self.headers[p]))
            telling = (p for p in flags if self._is_flag(p) and (self._varies(p) or not is_enough))
            if (place := next(telling, None)) is not None:
                has["outcome"] = place
        for field in NAMES:
            if field not in has and field not in settled and self._is_needed(field):
                self._take_meant(field)
        if "answered_at" in has and "ended_at" not in has and "wait" not in given:
            self._take_wait()

    def _prefer_joining(self) -> None:
        """A call's start includes its time in the voice menu."""
        is_joining = tier_of("queued_at", self.headers[self.places["queued_at"]]) == 0
        if not is_joining and len(better := self._meant("queued_at", 0)) == 1:
            self.places["queued_at"] = better[0]

    def _take_meant(self, field: str) -> None:
        if places := self._meant(field):
            is_vital = field in ("queued_at", "answered_at", "wait") and any(lacks(self.places))
            if len(places) == 1 or is_vital or self._is_detail(field):
                self._take(field, places if is_vital else places[:1])

    def _meant(self, field: str, least_sure: int = 9) -> list[int]:
        """The unused columns whose words say it most surely, and whose cells agree."""
        tiers = {
            place: tier
            for place in self._unused()
            if (tier := tier_of(field, self.headers[place])) is not None
            and tier <= least_sure
            and self._suits(field, place)
        }
        return [place for place, tier in tiers.items() if tier == min(tiers.values())]

    def _suits(self, field: str, place: int) -> bool:
        said, cells = concepts(self.headers[place]), self._values(place)
        if field.endswith("_date"):
            time = self.places.get(field.replace("_date", "_at"))
            return time is not None and not self._has_dates(time) and could_hold(field, cells)
        if field == "outcome":  # a status may be the agent's note of what the call was about
            is_only_way = not {"answered_at", "ended_at", "talk"} & {*self.places}
            return is_only_way or {stated_outcome(c, "", {}) > 0 for c in set(cells)} == {True}
        if field == "direction":
            return "direction" in said or self._is_flag(place) or any(map(direction_of, cells))
        if field in _LABELS:
            # A column that tells no calls apart would only make the site refuse its one name.
            is_idle = self.was_enough and "call_id" not in self.places and not self._varies(place)
            if is_idle or self._is_flag(place) or "in" in split_words(self.headers[place]):
                return False
        if field == "call_id":
            return "call" in said
        if field in ("wait", "talk") and not said & {"wait", "talk", "time", "length", "total"}:
            return False  # a bare Queue or Service may be a number that names one
        return could_hold(field, cells) or (
            not cells and (field == "abandon_wait" or not self.sample)
        )

    def _take_screens(self, given: Mapping[str, str]) -> None:
        """The columns that tell queue calls from others."""
        if "direction" not in given and "direction" not in self.places:
            shown = (p for p in self._unused() if are_directions(self._values(p), self.headers[p]))
            if places := self._meant("direction") or list(islice(shown, 1)):
                self.places["direction"] = places[0]
            else:  # they may be the names of teams
                self.doubts += [
                    f"{quoted(self.headers[place])} speaks of inbound and outbound calls, and all "
                    "were read as inbound. If it is their direction, name it as that column."
                    for place in self._unused()
                    if names_both_ways(self._values(place))
                ]
        if "menu_time" not in given and "wait" in self.places:
            self._take_meant("menu_time")
        for place in self._unused():
            header, words = self.headers[place], set(map(plain, self._values(place)))
            if (means("ended_in_menu", header) or means("queued", header)) and self._is_flag(place):
                self.places[MENU_FLAG] = place
            elif means("media", header) and words & VOICE and given.get("direction") != "":
                self.places[MEDIA] = place
            elif means("reason", header) and not any(word.isdigit() for word in words):
                self.places[f"{REASON}_{place}"] = place

    def _unused(self) -> list[int]:
        return [place for place in range(len(self.headers)) if place not in self.places.values()]

    def _is_needed(self, field: str) -> bool:
        """Waits and talk times stand in for times of day; beside those they add nothing."""
        if field == "talk" and "answered_at" in self.places:
            ends = self.headers[self.places["ended_at"]] if "ended_at" in self.places else ""
            return not ends or "abandon" in plain(ends)
        if field == "abandon_wait":
            return "ended_at" not in self.places
        return field != "wait" or "answered_at" not in self.places

    def _is_detail(self, field: str) -> bool:
        """No wait depends on it, so two columns that could hold it are no cause to refuse."""
        return field == "agent" or (field == "talk" and "answered_at" in self.places)

    def _take_named(self, field: str) -> None:
        tiers = NAMES[field]
        if field == "queued_at" and self._queue_time_is_arrival():
            tiers = [tiers[0], {"queuetime"}]
        for names in [{plain(field)}, *tiers]:
            places = [place for place in self._free(names) if place not in self.flags]
            if field in ("answered_at", "ended_at"):
                places = list(filterfalse(self._holds_no_times, places))
            if places:
                if len(places) > 1 and field.endswith("_at"):
                    places = [p for p in places if could_hold(field, self._values(p))] or places
                self._take(field, places[:1] if self._is_detail(field) else places)
                return

    def _holds_no_times(self, place: int) -> bool:
        """An Answer time may be a duration, and Ended in may be a word."""
        cells = self._values(place)
        if not cells or "queued_at" not in self.places:
            return False
        if not any(map(str.isdigit, "".join(cells))):
            return len(set(cells)) > 1
        # Just after midnight, a time of day looks like a duration.
        is_early = any(map(_NEAR_MIDNIGHT.search, self._values(self.places["queued_at"])))
        is_number = all(cell.strip().isdigit() for cell in cells)
        is_clock = not is_early and all(map(_UNDER_AN_HOUR.match, cells))
        return (is_number or is_clock) and could_hold("wait", cells)

    def _queue_time_is_arrival(self) -> bool:
        """Some exports mean by it when the call queued, others for how long."""
        places = self._free({"queuetime"})
        return bool(places) and (bool(self._free({"queuedate"})) or self._has_dates(places[0]))

    def _take(self, field: str, places: list[int]) -> None:
        if len(places) > 1:
            rivals = " and ".join(quoted(self.headers[place]) for place in places)
            raise FeedError(
                f"{self.where}: {rivals} could each be {field}. "
                f"Pick one with --column {field}=HEADER, or rename the other.",
                options=[("--column", f"{field}=HEADER")],
            )
        self.places[field] = places[0]

    def _sort_out_dates(self, given: Mapping[str, str]) -> None:
        """A column called Start date may hold the time too."""
        for moment in ("queued", "answered", "ended"):
            time, date = f"{moment}_at", f"{moment}_date"
            if date in self.places and time not in self.places and time not in given:
                self.places[time] = self.places.pop(date)

    def _require(self) -> None:
        if "answered_at" in self.places and "ended_at" not in self.places:
            self._take_wait()
        if found := list(lacks(self.places)):
            lines, options = explain(
                found, {self.headers[p].strip(): self._values(p) for p in self._unused()}
            )
            message = "\n".join([f"{self.where}: {self._found()}.", *lines])
            raise NoCallsHeaderError(message, options=options)

    def _take_direct_answers(self) -> None:
        """A call that never queued arrived when it was answered, whatever gives the waits."""
        arrivals = parse_stamps(self._values(self.places["queued_at"]))
        if "answered_at" not in self.places and is_zero_clock(arrivals).any():
            places = (p for p in self._free(NAMES["answered_at"][0]) if p not in self.flags)
            if (place := next(places, None)) is not None:
                self.places[DIRECT] = place

    def _take_wait(self) -> None:
        if "wait" not in self.places:
            self._take_named("wait")
        if "wait" not in self.places:
            self._take_meant("wait")

    def _free(self, names: set[str]) -> list[int]:
        return [
            place
            for place, header in enumerate(self.headers)
            if bare(header) in names and place not in self.places.values()
        ]

    def _values(self, place: int) -> Sequence[str]:
        cells = (row[place] for row in self.sample if place < len(row))
        return [cell for cell in cells if not is_null(cell)]

    def _has_dates(self, place: int) -> bool:
        stamps = parse_stamps(self._values(place))
        return bool(((stamps["kind"] > Kind.DATE_ONLY) & (stamps["date"] != NO_DATE)).any())

    def _found(self) -> str:
        return "the columns are " + listed((quoted(h) for h in self.headers if h.strip()), 30)
