"""Holdcast beside the present announcement, in words and in one picture. The board shows it too."""

from announcements.measures.scoring import FEW_CALLS, Row
from announcements.reports.overview.incumbent import ERRORS, HOLDCAST, INCUMBENT
from announcements.reports.rendering.charts import COLOURS, Series, bar_chart
from announcements.reports.rendering.labels import Summary, estimator_name
from announcements.reports.rendering.page import Chart
from announcements.reports.rendering.passages import Figure, Line, Passage, Statement
from sites.figures import counted, duration, listed, percent

_KEY, _TITLE = "side_by_side", "Beside the present announcement, on the same callers"
_BINS = ("< −2 min", "to −30 s", "to 0", "to 30 s", "to 2 min", "> 2 min")


def side_by_side(tables: Summary) -> Passage:
    if not (rows := tables.get(_KEY)):
        return Passage(_KEY)
    ours, theirs, tuned = rows
    callers = counted(ours["calls"], "answered caller")
    if ours["calls"] < FEW_CALLS:
        few = Statement(
            "Too few to judge.", f"It takes {FEW_CALLS}, and both figures are known for {callers}."
        )
        return Passage(_KEY, _TITLE, [few], tone="none")
    lead, tone = verdict(theirs["winner"], tuned["winner"])
    text = (
        f"With Holdcast's figure {percent(ours['late_share'])} waited longer than told, and with "
        f"the present one {percent(theirs['late_share'])}. The mean error was "
        f"{ours['cost']:,.0f} s against {theirs['cost']:,.0f} s, or {tuned['cost']:,.0f} s with "
        "the best factor."
    )
    factors = " to ".join(
        dict.fromkeys(f"{tuned[f'{end}_multiplier']:.2f}" for end in ("least", "most"))
    )
    notes = [
        f"Of {callers}, who also stand for those who gave up; “no wait” counts as zero seconds. "
        "In the error, a second waited beyond the time told counts as "
        f"{ours['gamma'] / (1 - ours['gamma']):.3g} s, and a second said in vain as 1 s.",
        "A phone system aims at the mean wait, so its figure is also shown times "
        f"the factor that was best for each class in hindsight: {factors}.",
        *_if_waited(rows),
        *_where_it_wins(tables.get("incumbent_by_class", ())),
    ]
    statements, lines = [Statement(f"{lead}.", text, tone)], list(map(_line, rows))
    return Passage(
        _KEY, _TITLE, statements, (), _picture(rows), (), "Whose figure", lines, notes, tone
    )


def verdict(winner: str, winner_if_tuned: str) -> tuple[str, str]:
    """With its tone."""
    if winner == INCUMBENT:
        return "The present announcement did better than Holdcast", "bad"
    if winner_if_tuned == INCUMBENT:
        return "With its best factor, the present announcement would do better", "warn"
    if winner_if_tuned == HOLDCAST:
        return "Holdcast did better, even against the best factor", "good"
    if winner == HOLDCAST:
        return "Holdcast did better, but not clearly so against the best factor", "warn"
    return "Neither did clearly better", "none"


def _if_waited(rows: list[Row]) -> list[str]:
    if rows[0]["cost_if_waited"] is None:
        return []
    errors = listed([f"{row['cost_if_waited']:,.0f} s" for row in rows], joint="and")
    return [f"Without the callers who were answered at once, the three errors are {errors}."]


def _where_it_wins(rows: list[Row]) -> list[str]:
    outright = [row["class"] for row in rows if row["winner"] == INCUMBENT]
    tuned = [row["class"] for row in rows if row["winner_if_tuned"] == INCUMBENT]
    wins = {
        "The present announcement did better": outright,
        "With its best factor it would do better": [name for name in tuned if name not in outright],
    }
    return [f"{how} in {_some(names)}." for how, names in wins.items() if names and rows[1:]]


def _some(names: list[str]) -> str:
    return f"{'classes' if names[1:] else 'class'} {listed(names, 7, 'and')}"


def _line(row: Row) -> Line:
    figures = {
        "Waited longer than told": percent(row["late_share"]),
        "By, on average": duration(row["under_seconds"]),
        "Said in vain, per caller": duration(row["early_seconds"]),
        "Mean error": f"{row['cost']:,.0f} s",
    }
    shown = [Figure(label, value, "") for label, value in figures.items()]
    return Line(estimator_name(row["estimator"]), "", "none", shown, None)


def _picture(rows: list[Row]) -> Chart:
    names, colours = ("Holdcast", "Present", "With best factor"), (*COLOURS[:2], COLOURS[4])
    series = [
        Series(name, _BINS, [row[key] for key in ERRORS], colour=colour)
        for name, row, colour in zip(names, rows, colours, strict=True)
    ]
    return bar_chart(
        "Callers, by how far their wait was from the time told. The table has the figures.",
        series,
        x_label="← said in vain · waited longer than told →",
        y_label="Callers",
        percent=True,
    )
