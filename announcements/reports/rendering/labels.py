"""The names under which people see a summary's tables, columns and estimators."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from announcements.measures.scoring import Row
from announcements.reports.rendering.page import Column

Summary = Mapping[str, Any]

ALL_CLASSES = "All classes"
ALL_QUEUES = "All queues"

TABLES = {
    "headline": "Calibrated against its rivals",
    "headline_by_class": "Calibrated, by class",
    "calls": "Calls",
    "told": "Told against waited",
    "told_counts": "Requests",
    "told_by_estimator": "Told, by estimator",
    "told_by_hour": "Told, by hour",
    "told_by_queue_length": "Told, by queue length",
    "told_by_day": "Told, by day",
    "estimators": "Estimators",
    "estimators_by_hour": "Estimators by hour",
    "estimators_by_queue_length": "Estimators by queue length",
    "estimators_by_day": "Estimators by day",
    "censoring": "Callers who gave up",
    "delta_by_gamma": "Δ by γ",
    "delta_by_queue_length": "Δ by queue length",
    "delta_by_cell": "Δ by cell",
    "misjudged_gamma": "Misjudged γ",
    "heard": "As heard",
    "heard_by_queue": "As heard, by queue",
    "heard_by_class": "As heard, by class",
    "heard_repeats": "Repeats as heard",
    "overview": "Overview",
    "overview_by_site": "Overview, by site",
    "overview_by_queue": "Overview, by queue",
    "overview_by_class": "Overview, by class",
    "told_and_waited": "Told and waited",
    "actions": "To do",
    "feed_problems": "Problems of the feed",
    "verdicts": "Verdicts",
    "callbacks": "Callbacks",
    "overview_by_day": "Overview, by day",
    "usual_rule": "Against the usual rule",
    "side_by_side": "Side by side",
    "incumbent": "Against the incumbent",
    "incumbent_by_queue": "Incumbent, by queue",
    "incumbent_by_class": "Incumbent, by class",
}

_ESTIMATORS = {
    "asterisk": "Asterisk's average",
    "asterisk_tuned": "Asterisk's average, tuned",
    "incumbent": "Present announcement",
    "incumbent_tuned": "The same, with its best factor",
}

_COUNT, _SECONDS, _COST, _SHARE = ",d", ",.0f", ",.2f", ".1%"
# A column that is not here holds text, and is headed by its key.
_COLUMNS = {
    "hour": ("Hour", "d"),
    "ahead": ("Callers ahead", ""),
    "gamma": ("γ", ".3g"),
    "calls": ("Calls", _COUNT),
    "answered_at_once": ("Answered at once", _COUNT),
    "abandoned": ("Gave up", _COUNT),
    "left": ("Left otherwise", _COUNT),
    "no_exit": ("No exit known", _COUNT),
    "callbacks": ("Took a callback", _COUNT),
    "offered": ("Offered", _COUNT),
    "taken": ("Taken", _COUNT),
    "reached": ("Reached", _COUNT),
    "not_reached": ("Not reached", _COUNT),
    "pending": ("Pending", _COUNT),
    "attempts": ("Attempts", _COUNT),
    "rung_on_time": ("Rung on time", _COUNT),
    "rung_late": ("Rung late", _COUNT),
    "rung_early": ("Rung early", _COUNT),
    "kept_share": ("Promises kept", _SHARE),
    "promised_share": ("Their aim", _SHARE),
    "is_short": ("Short of the aim", "d"),
    "hold_saved_seconds": ("Hold saved (s)", _SECONDS),
    "scored": ("Scored", _COUNT),
    "compared": ("Compared", _COUNT),
    "undefined": ("Erlang undefined", _COUNT),
    "mean_wait_seconds": ("Mean wait (s)", _SECONDS),
    "median_wait_seconds": ("Median wait (s)", _SECONDS),
    "p90_wait_seconds": ("90% within (s)", _SECONDS),
    "mean_told_seconds": ("Mean told (s)", _SECONDS),
    "cost": ("Cost", _COST),
    "coverage": ("Coverage", _SHARE),
    "under_seconds": ("When under, by (s)", _SECONDS),
    "over_seconds": ("When over, by (s)", _SECONDS),
    "multiplier": ("Multiplier", _COST),
    "tuned_cost": ("Tuned cost", _COST),
    "defined_calls": ("Calls with a value", _COUNT),
    "cost_where_defined": ("Cost on those", _COST),
    "coverage_where_defined": ("Coverage on those", _SHARE),
    "calibrated_cost": ("Calibrated cost", _COST),
    "erlang_cost": ("Erlang cost", _COST),
    "best_tuned_cost": ("Its cost", _COST),
    "cost_over_erlang": ("Over Erlang", ".3f"),
    "cost_over_best_tuned": ("Over best tuned", ".3f"),
    "coverage_distance_points": ("Points from γ", ".1f"),
    "held_calls": ("Held", _COUNT),
    "unanswered_calls": ("Not answered", _COUNT),
    "held_past_told": ("Of those, held past the time told", _COUNT),
    "answered_coverage": ("Coverage, answered only", _SHARE),
    "censored_coverage": ("Coverage, allowing for them", _SHARE),
    "coverage_low": ("At least", _SHARE),
    "coverage_high": ("At most", _SHARE),
    "unrounded_cost": ("Cost before rounding", _COST),
    "asked_after_seconds": ("Asked after (s)", "d"),
    "spoken_coverage": ("Coverage in words", _SHARE),
    "spoken_cost": ("Cost in words", _COST),
    "rounding_adds": ("Words add", _SHARE),
    "at_once_but_told_wait": ("Answered at once, yet told a wait", _SHARE),
    "waited_but_told_none": ("Waited, yet told no wait", _SHARE),
    "requests": ("Requests", _COUNT),
    "no_wait": ("Told no wait", _COUNT),
    "no_wait_but_held": ("Of those, held", _COUNT),
    "no_wait_held_seconds": ("Their mean wait (s)", _SECONDS),
    "no_figure": ("Told no figure", _COUNT),
    "never_queued": ("Never queued", _COUNT),
    "ended_at_once": ("Ended at once", _COUNT),
    "unanswered": ("Not answered", _COUNT),
    "service_rate_per_minute": ("Answers a minute", _COST),
    "higher_rate_per_minute": ("Higher arrivals a minute", _COST),
    "best_seconds": ("Best figure (s)", _SECONDS),
    "best_cost": ("Its cost", _COST),
    "cells": ("Cells", _COUNT),
    "assumed_gamma": ("Assumed γ", ".3g"),
    "mean_delta": ("Mean Δ", _SHARE),
    "p25_delta": ("Lower quartile", _SHARE),
    "median_delta": ("Median", _SHARE),
    "p75_delta": ("Upper quartile", _SHARE),
    "max_delta": ("Worst cell", _SHARE),
    "ended_calls": ("Held to the end", _COUNT),
    "answered_calls": ("Answered", _COUNT),
    "hung_up": ("Hung up", _SHARE),
    "service_level": ("Service level", _SHARE),
    "told_calls": ("Told a time", _COUNT),
    "in_time_calls": ("In time", _COUNT),
    "late_calls": ("Late", _COUNT),
    "left_early_calls": ("Left before the time was up", _COUNT),
    "in_time_weight": ("In time, weighted", _COST),
    "late_weight": ("Late, weighted", _COST),
    "spoken_coverage_low": ("Its 95% interval, from", _SHARE),
    "spoken_coverage_high": ("Its 95% interval, to", _SHARE),
    "closed_or_untrusted": ("In closed or untrusted hours", _COUNT),
    "no_promise": ("Told “more than”", _COUNT),
    "told_scope": ("Announced", ""),
    "late_share": ("Waited longer than told", _SHARE),
    "late_seconds": ("Waited beyond it, per caller (s)", _SECONDS),
    "early_seconds": ("Told in vain, per caller (s)", _SECONDS),
    "incumbent_cost": ("Incumbent's cost", _COST),
    "incumbent_coverage": ("Incumbent's coverage", _SHARE),
    "incumbent_tuned_cost": ("Its cost, tuned", _COST),
    "incumbent_tuned_coverage": ("Its coverage, tuned", _SHARE),
    "cost_if_waited": ("Cost, of those who waited", _COST),
    "least_multiplier": ("Least multiplier", _COST),
    "most_multiplier": ("Greatest multiplier", _COST),
    "much_sooner": ("Answered 2 min or more early", _SHARE),
    "sooner": ("30 s to 2 min early", _SHARE),
    "just_sooner": ("Up to 30 s early", _SHARE),
    "just_later": ("Up to 30 s late", _SHARE),
    "later": ("30 s to 2 min late", _SHARE),
    "much_later": ("Over 2 min late", _SHARE),
    "calls_change": ("Change in calls", _COUNT),
    "coverage_change": ("Change in coverage in words", _SHARE),
    "told_change_seconds": ("Change in mean told (s)", _SECONDS),
    "wait_change_seconds": ("Change in mean wait (s)", _SECONDS),
    "hung_up_change": ("Change in hung up", _SHARE),
    "minutes": ("Minutes", _SECONDS),
    "withheld": ("Figures withheld", "d"),
}


def estimator_name(key: str) -> str:
    return _ESTIMATORS.get(key) or key.replace("_", " ").capitalize()


def column(key: str) -> Column:
    if key.startswith("delta_assuming_"):
        return Column(key, f"Δ assuming γ = {key.removeprefix('delta_assuming_')}", _SHARE)
    if key.startswith("delta_"):
        return Column(key, f"Δ {estimator_name(key.removeprefix('delta_'))}", _SHARE)
    return Column(key, *_COLUMNS.get(key, (key.replace("_", " ").capitalize(), "")))


def columns(keys: str) -> list[Column]:
    """From keys with spaces between."""
    return [column(key) for key in keys.split()]


def named(row: Row) -> Row:
    """With the names that people read in place of keys."""
    names = {
        key: estimator_name(row[key]) for key in ("estimator", "best_tuned_rule") if row.get(key)
    }
    if "queue" in row and not row["class"]:
        names["queue"] = ALL_QUEUES if row["queue"] is None else row["queue"]
    return row | names | {"class": row["class"] or ALL_CLASSES}


def pick(rows: Iterable[Row], call_class: str | None, **wanted: Any) -> list[Row]:
    """The rows of one class, or with None of all together, that have the wanted values."""
    return [
        row
        for row in rows
        if row["class"] == call_class and all(row[key] == value for key, value in wanted.items())
    ]


def period(first_day: str, last_day: str) -> str:
    return first_day if first_day == last_day else f"{first_day} to {last_day}"


def days_in_words(first_day: str, last_day: str) -> str:
    first, last = date.fromisoformat(first_day), date.fromisoformat(last_day)
    if first == last:
        return f"{first:%A %-d %B %Y}"
    year = f" {first.year}" if first.year != last.year else ""
    return f"{first:%-d %B}{year} to {last:%-d %B %Y}"
