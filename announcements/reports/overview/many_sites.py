"""One overview for several sites, from those of their own reports."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, groupby, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

from announcements.measures.callbacks import added_totals
from announcements.measures.findings import WORDS, Level
from announcements.measures.scoring import Row, ratio
from announcements.reports.overview.figures import (
    CHANGES,
    MOST_ACTIONS,
    QUESTIONS,
    REPLAYED,
    TOLD,
    TONES,
    merged,
    pooled,
)
from announcements.reports.overview.verdicts import TOO_FEW
from sites.figures import counted

# The counts that add up, and each mean with the count that it rests on.
_OF_CALLS = (
    ("calls", "callbacks", "ended_calls", "answered_calls"),
    {"hung_up": "ended_calls", "mean_wait_seconds": "answered_calls"},
)
_OF_ANNOUNCEMENTS = (
    (
        *("no_wait", "no_figure", "told_calls", "in_time_calls", "late_calls", "left_early_calls"),
        *("no_promise", "in_time_weight", "late_weight"),
    ),
    dict.fromkeys(
        ("mean_told_seconds", "gamma", "spoken_coverage", "coverage", "rounding_adds"), "told_calls"
    ),
)
_TOLD_KEYS = (*chain(*_OF_ANNOUNCEMENTS), "coverage_change", "told_change_seconds")
_TOLD_KEYS += ("under_seconds", "spoken_coverage_low", "spoken_coverage_high")


class SitePart(NamedTuple):
    name: str
    link: str | None  # to its own report
    opening: Mapping[str, Any] | None
    absence: str = ""  # why it has no opening


def opening_of_sites(parts: Sequence[SitePart]) -> dict[str, Any]:
    """Once any site's callers have heard Holdcast, what others only would have is left out."""
    totals = [part.opening["overview"][0] for part in parts if part.opening]
    basis = TOLD if any(row["basis"] == TOLD and _heard(row) for row in totals) else REPLAYED
    sites = sorted((_Site(part, basis) for part in parts), key=_Site.badness)
    known = [site for site in sites if site.opening]
    points = [row for site in known if site.is_alike for row in site.opening["told_and_waited"]]
    # The worst site first. No site has a second thing to do before each has its first.
    actions = filter(None, chain(*zip_longest(*(site.rows("actions") for site in known))))
    return {
        "verdict": _verdict(sites, ""),
        "verdicts": [{"class": None, "question": one} | _verdict(sites, one) for one in QUESTIONS],
        "compared_with": max((site.opening["compared_with"] for site in known), default=""),
        "overview": [_total(known, basis, len(sites))],
        "overview_by_site": [site.line for site in sites],
        "told_and_waited": _picture(points),
        "actions": list(actions)[:MOST_ACTIONS],
        "feed_problems": [row for site in known for row in site.rows("feed_problems")],
        "callbacks": _callbacks([row for site in known for row in site.rows("callbacks")[:1]]),
    }


class _Site:
    """What may be said of one site among the others. Under "" is its worse verdict."""

    def __init__(self, part: SitePart, basis: str) -> None:
        self.name, self.opening = part.name, part.opening or {}
        total = dict(self.opening.get("overview", [{}])[0])
        total.pop("queue", None)
        self.is_alike = total.get("basis") == basis
        self.verdicts = {row["question"]: row for row in self.opening.get("verdicts", ())}
        self.verdicts[""] = self.opening.get("verdict")
        if total and not self.is_alike:
            total |= dict.fromkeys(_TOLD_KEYS) | {"told_scope": ""}
            self.verdicts |= {"truth": None, "": self.verdicts.get("service", self.verdicts[""])}
        total |= {key: (self.verdicts.get(key) or {}).get("word") for key in QUESTIONS}
        verdict = self.verdicts[""] or {"tone": "none", "word": part.absence, "reason": None}
        judged = {"tone": verdict["tone"], "mark": verdict["word"], "finding": verdict["reason"]}
        self.line: Row = {"site": part.name, "class": None, **total, **judged, "link": part.link}

    def badness(self) -> tuple[int, float]:
        hang_ups = (self.line.get("hung_up") or 0) * self.line.get("ended_calls", 0)
        return TONES.index(self.line["tone"]), -hang_ups

    def rows(self, table: str) -> list[Row]:
        return [{"site": self.name} | row for row in self.opening.get(table, ())]


def _heard(total: Row) -> bool:
    return bool(total["told_calls"] or total["no_wait"])


def _verdict(sites: list[_Site], question: str) -> Row:
    judged = [(one.name, own) for one in sites if (own := one.verdicts.get(question))]
    tones, of_all = Counter(own["tone"] for _, own in judged), f"of {counted(len(sites), 'site')}"
    others = len(sites) - tones["bad"] - tones["warn"] - tones["good"]
    rest = f" {others} {of_all} had no clear verdict." if others else ""
    if troubled := tones["bad"] + tones["warn"]:
        name, worst = min(judged, key=lambda pair: TONES.index(pair[1]["tone"]))
        word = f"{troubled} {of_all} need{'s' * (troubled == 1)} a look"
        return {"tone": worst["tone"], "word": word, "reason": f"{name}: {worst['reason']}{rest}"}
    if not any(one.opening for one in sites):
        return {"tone": "none", "word": "No verdict", "reason": "No site has a report on this yet."}
    if not tones["good"]:
        is_doubt = any(own["word"] == WORDS[Level.UNCLEAR] for _, own in judged)
        word = "No clear fault" if is_doubt else TOO_FEW
        return {"tone": "none", "word": word, "reason": "No site had a clear verdict."}
    tone, word = ("none", "No fault so far") if others else ("good", "Good")
    return {"tone": tone, "word": word, "reason": f"{tones['good']} {of_all} did well.{rest}"}


def _total(sites: list[_Site], basis: str, site_count: int) -> Row:
    every, alike = [one.line for one in sites], [one.line for one in sites if one.is_alike]
    found: Row = {"class": None, "basis": basis}
    for rows, (counts, means) in ((every, _OF_CALLS), (alike, _OF_ANNOUNCEMENTS)):
        # A report of an earlier release lacks some counts.
        found |= {k: sum(row[k] for row in rows) for k in counts if all(k in row for row in rows)}
        found |= {key: pooled(rows, key, calls) for key, calls in means.items()}
        found |= {CHANGES[key][0]: pooled(rows, *CHANGES[key]) for key in means if key in CHANGES}
    if (in_time := found.get("in_time_weight")) is not None:
        found["spoken_coverage"] = ratio(in_time, in_time + found["late_weight"])
    busy = [one for one in sites if one.line["calls"]]
    heard = [one for one in busy if one.is_alike]
    scope = [f"at {len(heard)} of {site_count} sites"] * (len(heard) < len(busy))
    scope += ["on some days"] * any(row.get("told_scope") for row in alike)
    changes = [row["calls_change"] for row in every if row["calls_change"] is not None]
    return found | {
        "calls_change": sum(changes) if changes else None,
        "told_scope": f"{' and '.join(scope)} only" if scope else "",
    }


def _callbacks(rows: list[Row]) -> list[Row]:
    return [{"site": None, "class": None} | added_totals(rows), *rows] if rows else []


def _picture(rows: list[Row]) -> list[Row]:
    """Each site's hours are those of its own clock."""
    key = "day" if rows and "day" in rows[0] else "hour"
    slots = groupby(sorted(rows, key=itemgetter(key)), itemgetter(key))
    return [{"class": None, key: slot} | merged(list(own)) for slot, own in slots]
