"""One opening for several sites, from the openings of their own reports."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from announcements.evaluation.scoring import Row
from announcements.reports.overview.advice import MOST_ACTIONS
from announcements.reports.overview.callers import REPLAYED, TOLD
from announcements.reports.overview.figures import CHANGES, pooled

TONES = ("bad", "warn", "none", "good")  # the worst first
# Each mean, and the count of the calls that it rests on. The second set is of announcements.
_CALL_MEANS = {"hung_up": "ended_calls", "mean_wait_seconds": "answered_calls"}
_TOLD_MEANS = dict.fromkeys(
    ("mean_told_seconds", "gamma", "spoken_coverage", "coverage", "rounding_adds"), "told_calls"
)


class SitePart(NamedTuple):
    name: str
    link: str | None  # to its own report
    opening: Mapping[str, Any] | None
    absence: str = ""  # why it has no opening


def opening_of_sites(parts: Sequence[SitePart]) -> dict[str, Any]:
    lines = sorted(((_line(part), part) for part in parts), key=lambda pair: _badness(pair[0]))
    known = [(part.name, part.opening) for _, part in lines if part.opening]
    totals = [own["overview"][0] for _, own in known]
    # What callers really heard is not mixed with what they would have.
    basis = TOLD if any(row["basis"] == TOLD and row["told_calls"] for row in totals) else REPLAYED
    alike = [own for _, own in known if own["overview"][0]["basis"] == basis]
    actions = [{"site": name} | row for name, own in known for row in own["actions"]]
    return {
        "verdict": _verdict([line for line, _ in lines], len(known)),
        "compared_with": max((own["compared_with"] for _, own in known), default=""),
        "overview": [_total(totals, basis)],
        "overview_by_site": [line for line, _ in lines],
        "told_and_waited": _picture([row for own in alike for row in own["told_and_waited"]]),
        "actions": _most_urgent(actions),
        "feed_problems": [{"site": n} | row for n, own in known for row in own["feed_problems"]],
    }


def _line(part: SitePart) -> Row:
    start = {"site": part.name, "class": None}
    if not part.opening:
        return start | {"tone": "none", "mark": part.absence, "link": part.link}
    verdict, total = part.opening["verdict"], part.opening["overview"][0]
    own = {key: value for key, value in total.items() if key != "queue"}
    judged = {"tone": verdict["tone"], "mark": verdict["word"], "finding": verdict["reason"]}
    return start | own | judged | {"link": part.link}


def _badness(line: Row) -> tuple[int, float]:
    return TONES.index(line["tone"]), -(line.get("hung_up") or 0) * line.get("ended_calls", 0)


def _verdict(lines: list[Row], reported: int) -> Row:
    tones, count = Counter(line["tone"] for line in lines), len(lines)
    of_all = f"of {count} site{'s' * (count != 1)}"
    missing = f" {count - reported} {of_all} had no verdict." if reported < count else ""
    if troubled := tones["bad"] + tones["warn"]:
        word = f"{troubled} {of_all} need{'s' * (troubled == 1)} a look"
        tone, reason = lines[0]["tone"], f"{lines[0]['site']}: {lines[0]['finding']}"
    elif tones["good"]:
        tone, word = "none" if missing else "good", "No fault so far" if missing else "Good"
        reason = f"{tones['good']} {of_all} did well, and none showed a fault."
    else:
        tone, word, reason = "none", "Nothing to judge", "No site showed a clear result."
    return {"tone": tone, "word": word, "reason": reason + missing}


def _total(totals: list[Row], basis: str) -> Row:
    alike = [row for row in totals if row["basis"] == basis]
    found: Row = {"class": None, "basis": basis}
    for rows, counts, means in (
        (totals, ("calls", "callbacks", "ended_calls", "answered_calls"), _CALL_MEANS),
        (alike, ("no_wait", "no_figure", "told_calls"), _TOLD_MEANS),
    ):
        found |= {key: sum(row[key] for row in rows) for key in counts}
        found |= {key: pooled(rows, key, calls) for key, calls in means.items()}
        found |= {CHANGES[key][0]: pooled(rows, *CHANGES[key]) for key in means if key in CHANGES}
    changes = [row["calls_change"] for row in totals if row["calls_change"] is not None]
    return found | {"calls_change": sum(changes) if changes else None}


def _picture(rows: list[Row]) -> list[Row]:
    """Each site's hours are those of its own clock."""
    key = "day" if rows and "day" in rows[0] else "hour"
    slots: dict[Any, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[key]):
        slots.setdefault(row[key], []).append(row)
    return [{"class": None, key: slot} | merged(own) for slot, own in slots.items()]


def merged(points: list[Row]) -> Row:
    """Points of the picture as one."""
    means = {
        key: pooled(points, key, "calls") for key in ("mean_told_seconds", "mean_wait_seconds")
    }
    return {"calls": sum(point["calls"] for point in points)} | means


def _most_urgent(actions: list[Row]) -> list[Row]:
    """They come with the worst site first. No site has a second before each has its first."""
    places: Counter[str] = Counter()
    turns = []
    for order, action in enumerate(actions):
        turns.append((places[action["site"]], order))
        places[action["site"]] += 1
    return [actions[order] for _, order in sorted(turns)[:MOST_ACTIONS]]
