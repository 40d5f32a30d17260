"""An evaluation report as a page: its opening, and then the analyses, folded."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from announcements.measures.scoring import FEW_CALLS, Row
from announcements.reports.rendering import report_charts
from announcements.reports.rendering.labels import (
    TABLES,
    Summary,
    column,
    columns,
    days_in_words,
    estimator_name,
    named,
    period,
    pick,
)
from announcements.reports.rendering.narration import Narration
from announcements.reports.rendering.page import Chart, Column, Page, Section, Table
from announcements.reports.rendering.report_charts import GROUPINGS

_Blocks = Iterator[str | Table | Chart]

_SCORES = "calls cost coverage mean_told_seconds mean_wait_seconds under_seconds over_seconds"
_CENSORED = (
    "held_calls unanswered_calls held_past_told answered_coverage censored_coverage "
    "coverage_low coverage_high"
)
_HEARD = (
    "calls no_wait mean_told_seconds coverage cost cost_over_best_tuned spoken_coverage "
    "rounding_adds"
)
_SPREAD = "cells calls mean_delta p25_delta median_delta p75_delta max_delta"
_HEADLINE = (
    "gamma compared calibrated_cost erlang_cost cost_over_erlang best_tuned_rule best_tuned_cost "
    "cost_over_best_tuned coverage coverage_distance_points"
)
_FOOTNOTES = (
    "Cost is α for each second waited beyond the announcement, plus β for each second announced "
    "and not waited. Replayed estimators have β = 1. Coverage is the share of callers whose wait "
    "is within the time told, and its aim is γ = α / (α + β). Each table says whom it counts.",
    f"Charts leave out points that rest on fewer than {report_charts.MIN_CALLS_DRAWN} calls.",
    "The method is that of Jouini, Akşin, Karaesmen, Aguir and Dallery (2015), Production and "
    "Operations Management 24(4), 587–604.",
)
_MAX_CELLS_SHOWN = 60
_OVERVIEW = (
    "mark calls callbacks hung_up service_level mean_wait_seconds no_wait no_figure told_calls "
    "in_time_calls late_calls left_early_calls mean_told_seconds gamma spoken_coverage "
    "under_seconds coverage rounding_adds"
)
# Of the summary's links. The others are for things to do.
_LINKED = ("XLSX", "CSV", "JSON", "Download calls", "Reports")


def as_html(summary: Summary) -> str:
    parts = {
        "The figures in full": _overview,
        "Against the incumbent, the phone system's own figure": _incumbent,
        "Calls": _calls,
        "What callers were told": _told,
        "What callers would have heard": _heard,
        "Estimators on the same calls": _estimators,
        "When they do well or badly": _breakdowns,
        "Callers who gave up": _censoring,
        "Against the best in hindsight": _delta,
        "A misjudged γ": _misjudged,
    }
    sections = [Section(title, list(blocks(summary))) for title, blocks in parts.items()]
    return as_page(summary, [section for section in sections if section.blocks], _FOOTNOTES)


def as_page(
    summary: Summary, sections: Sequence[Section] = (), footnotes: Sequence[str] = ()
) -> str:
    opening, days = Narration(summary), days_in_words(summary["first_day"], summary["last_day"])
    return Page(
        summary["subject"],
        f"{days} (time zone: {summary['timezone']})",
        (),
        sections,
        footnotes,
        opening,
        [(name, opening.links[name]) for name in _LINKED if name in opening.links],
    ).html()


def _table(
    title: str, keys: str, rows: Iterable[Row], note: str = "", folded: bool = False
) -> Table:
    return Table(title, columns(keys), [named(row) for row in rows], note, folded)


def _rows(summary: Summary, table: str) -> list[Row]:
    return [row for rows in _by_class(summary, table) for row in rows]


def _by_class(summary: Summary, table: str) -> Iterable[list[Row]]:
    """All classes together come first, unless one class alone is the same."""
    names = [None] * (len(summary["classes"]) > 1) + summary["classes"]
    found: dict[str | None, list[Row]] = {name: [] for name in names}
    for row in summary[table]:
        found.get(row["class"], []).append(row)
    return found.values()


def _overview(summary: Summary) -> _Blocks:
    for kind in ("class", "day"):
        if rows := [row for row in summary.get(f"overview_by_{kind}", ()) if row["calls"]]:
            note = (
                f"Service level is the share answered within {summary['service_level_seconds']} s. "
                "Coverage is an estimate that allows for callers who left before the time was up."
            )
            note += " Nobody heard these figures." * Narration(summary).is_replayed
            yield _table(f"By {kind}", f"{kind} {_OVERVIEW}", rows, note)


def _incumbent(summary: Summary) -> _Blocks:
    keys = (
        "calls cost incumbent_cost incumbent_tuned_cost coverage incumbent_coverage "
        "incumbent_tuned_coverage winner winner_if_tuned"
    )
    note = (
        "Every column is of the same callers, with “no wait” and no figure as a figure of zero. "
        "A winner is named where the costs differ beyond chance."
    )
    if rows := summary.get("incumbent"):
        yield _table("By γ", f"gamma {keys}", rows, note)
    for group in ("queue", "class"):
        if len(rows := summary.get(f"incumbent_by_{group}", ())) > 1:
            yield _table(f"By {group}", f"{group} {keys}", rows)


def _heard(summary: Summary) -> _Blocks:
    """A report of an earlier release has none of these tables."""
    if not summary.get("heard"):
        return
    gamma = summary["gamma"]
    yield _table(
        "First announcements",
        f"gamma {_HEARD} best_tuned_rule at_once_but_told_wait waited_but_told_none",
        summary["heard"],
        "Every caller is replayed on the default policy, whether they then waited or not. Those "
        "who held on stand for those who gave up. The rival is the cheapest of five simple rules, "
        "each tuned in hindsight. “In words” is after rounding to a figure that can be spoken.",
    )
    for table, group in (("heard_by_queue", "queue"), ("heard_by_class", "class")):
        if len(rows := [row for row in summary[table] if row["gamma"] == gamma]) > 1:
            folded = group == "class" and bool(summary["heard_by_queue"])
            yield _table(f"By {group}, at γ = {gamma:g}", f"{group} {_HEARD}", rows, folded=folded)
    if rows := pick(summary["heard_repeats"], None, gamma=gamma, queue=None):
        yield _table(
            f"Repeats, at γ = {gamma:g}",
            f"asked_after_seconds {_HEARD.replace('no_wait ', '')}",
            rows,
            "The remaining wait of callers still holding. The rival is the best figure in "
            "hindsight for each class and place in line.",
        )


def _calls(summary: Summary) -> _Blocks:
    if summary["calls"][0]["calls"]:
        yield _table(
            "What each figure rests on",
            "class calls answered_at_once abandoned left callbacks no_exit closed_or_untrusted "
            "scored undefined compared mean_wait_seconds median_wait_seconds p90_wait_seconds",
            _rows(summary, "calls"),
            f"A call is scored if answered after more than {summary['rules']['ring_seconds']:g} s, "
            "and compared if every estimator has a value for it. Waits are those of scored calls. "
            f"A figure that rests on fewer than {FEW_CALLS} calls is mostly chance.",
        )


def _told(summary: Summary) -> _Blocks:
    if not summary["told"]:
        return
    yield (
        "These figures score the time that was spoken, after rounding, with the α and β then in "
        "force. Each repeat counts as a call, with the wait that remained. “Coverage in words” is "
        "the estimate of the share in time. The rest is of callers who were answered after a wait."
    )
    keys = f"class announcement gamma spoken_coverage {_SCORES} unrounded_cost"
    yield _table(TABLES["told"], keys, _rows(summary, "told"))
    yield _table(
        "What became of each request",
        "class announcement requests scored unanswered ended_at_once no_exit never_queued "
        "closed_or_untrusted callbacks no_figure no_promise no_wait no_wait_but_held "
        "no_wait_held_seconds",
        _rows(summary, "told_counts"),
        "A caller gets no figure when, for example, announcements are off, no estimate is "
        "available, or an overdue caller hears an apology.",
    )
    keys = f"class announcement estimator {_SCORES}"
    yield from _grouped(summary, "told", "announcement {key}", report_charts.told_by)
    if rows := _rows(summary, "told_by_estimator"):
        yield _table(TABLES["told_by_estimator"], keys, rows, folded=True)


def _grouped(summary: Summary, table: str, keys: str, charts: Any) -> _Blocks:
    """By hour, queue length and day: the charts, and then their tables."""
    for grouping in GROUPINGS:
        yield from charts(summary, grouping)
    for grouping, key in GROUPINGS.items():
        name = f"{table}_by_{grouping}"
        if summary[name] and (key != "day" or summary["first_day"] != summary["last_day"]):
            shown = f"class {keys.format(key=key)} {_SCORES}"
            yield _table(TABLES[name], shown, _rows(summary, name), folded=True)


def _estimators(summary: Summary) -> _Blocks:
    if not summary["calls"][0]["compared"]:
        return
    yield (
        "Each estimator is replayed from what was known as the caller arrived, without rounding, "
        "and scored on the callers who were answered after a wait. "
        "A tuned rule is multiplied by the factor that proved best for each class and γ, which "
        "nobody could have known in advance."
    )
    note = "Costs are means over compared calls. Coverage is calibrated's, over all scored calls."
    yield _table(TABLES["headline"], _HEADLINE, summary["headline"], note)
    yield report_charts.ranking(summary)
    yield report_charts.coverage_by_gamma(summary)
    yield _ranking_table(pick(summary["estimators"], None), [summary["gamma"]], folded=False)
    if len(summary["classes"]) > 1:
        yield _table(
            TABLES["headline_by_class"],
            f"class {_HEADLINE}",
            _rows(summary, "headline_by_class"),
            note,
            folded=True,
        )
    for rows in _by_class(summary, "estimators"):
        if rows and rows[0]["calls"]:
            yield _ranking_table(rows, summary["gammas"], folded=True)


def _ranking_table(scores: list[Row], gammas: list[float], folded: bool) -> Table:
    rows, name = [], scores[0]["class"]
    for gamma in gammas:
        ranked = sorted(pick(scores, name, gamma=gamma), key=lambda row: row["cost"] or 0)
        rows += [
            row | {"emphasis": row is ranked[0] and row["calls"] >= FEW_CALLS} for row in ranked
        ]
    who = "all classes" if name is None else f"class {name}"
    title = f"Every estimator, {who}, " + ("at each γ" if folded else f"at γ = {gammas[0]:g}")
    tuning = "tuned_cost" if name is None else "multiplier tuned_cost"
    keys = f"estimator calls cost coverage mean_told_seconds under_seconds over_seconds {tuning}"
    return _table(title, f"gamma {keys}" if folded else keys, rows, folded=folded)


def _breakdowns(summary: Summary) -> _Blocks:
    if not summary["calls"][0]["compared"]:
        return
    yield f"Compared calls at γ = {summary['gamma']:g}. The tables give each class."
    yield from _grouped(summary, "estimators", "{key} estimator", report_charts.estimators_by)


def _censoring(summary: Summary) -> _Blocks:
    if not any(row["unanswered_calls"] for row in summary["censoring"]):
        return
    yield (
        "A caller who gave up would have waited longer than they held, so scoring answered calls "
        "alone can flatter low estimates. Coverage allowing for them is a Kaplan–Meier estimate, "
        "which assumes that, among callers told a like time, patience says nothing of the wait. "
        "“At least” and “At most” assume nothing."
    )
    if summary["told"]:
        yield _table("As told", f"class announcement {_CENSORED}", _rows(summary, "told"))
    rows = pick(summary["censoring"], None, gamma=summary["gamma"])
    note = "Each estimator is taken over the callers for whom it has a value."
    yield _table(f"As replayed at γ = {summary['gamma']:g}", f"estimator {_CENSORED}", rows, note)
    yield _table(
        "As replayed, by class and γ",
        f"class gamma estimator {_CENSORED}",
        _rows(summary, "censoring"),
        folded=True,
    )


def _delta(summary: Summary) -> _Blocks:
    if not summary["calls"][0]["calls"]:
        return
    days = period(summary["delta_first_day"], summary["last_day"])
    longer = summary["delta_first_day"] != summary["first_day"]
    yield (
        f"A cell holds at least {FEW_CALLS} calls of like class, queue length and rates. Δ is the "
        "cost over that of the cell's best single figure in hindsight; it is below zero where an "
        f"estimator foresaw which calls would wait longer. The cells rest on {days}"
        + (", as the report's own period has too few calls." if longer else ".")
    )
    filled = {row["class"] for row in summary["delta_by_gamma"]}
    if thin := [name for name in summary["classes"] if name not in filled]:
        yield f"Too few calls to fill a cell: class {', '.join(thin)}."
    for name in summary["classes"]:
        if name in filled:
            yield from _class_delta(summary, name)


def _class_delta(summary: Summary, name: str) -> _Blocks:
    rows = pick(summary["delta_by_gamma"], name)
    yield _grid(f"Mean Δ, class {name}", rows, column("gamma"), "estimator")
    yield _table(f"Quartiles by γ, class {name}", f"gamma estimator {_SPREAD}", rows, folded=True)
    by_length = pick(summary["delta_by_queue_length"], name)
    yield _table(
        f"Quartiles by queue length, class {name}",
        f"ahead estimator {_SPREAD}",
        by_length,
        "Over every γ.",
        folded=True,
    )
    cells = pick(summary["delta_by_cell"], name, gamma=summary["gamma"])
    deltas = " ".join(dict.fromkeys(f"delta_{row['estimator']}" for row in rows))
    yield _table(
        f"Cells at γ = {summary['gamma']:g}, class {name}",
        f"ahead service_rate_per_minute higher_rate_per_minute calls best_seconds {deltas}",
        sorted(cells, key=lambda row: -row["calls"])[:_MAX_CELLS_SHOWN],
        "The fullest cells. The spreadsheet has them all.",
        folded=True,
    )


def _misjudged(summary: Summary) -> _Blocks:
    if len(summary["gammas"]) < 2 or not summary["misjudged_gamma"]:
        return
    yield (
        "The extra cost of announcing each cell's best figure for an assumed γ, when callers' "
        "true γ is another. A mean over the cells above."
    )
    for name in summary["classes"]:
        if rows := pick(summary["misjudged_gamma"], name):
            yield _grid(f"Class {name}", rows, Column("gamma", "True γ", ".3g"), "assumed_gamma")


def _grid(title: str, rows: list[Row], down: Column, across: str) -> Table:
    """Mean Δ, with a line for each γ and a column for each value of `across`."""
    lines: dict[float, Row] = {}
    headers: dict[str, Column] = {}
    for row in rows:
        value = row[across]
        label = estimator_name(value) if across == "estimator" else f"Assuming {value:g}"
        headers[label] = Column(label, label, ".1%")
        lines.setdefault(row["gamma"], dict(row))[label] = row["mean_delta"]
    return Table(title, [down, *columns("cells calls"), *headers.values()], list(lines.values()))
