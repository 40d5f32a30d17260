"""The sentences that state a report's main figures. The narration and `findings` share them."""

from collections.abc import Sequence

from announcements.measures.findings import plain_counts
from announcements.measures.scoring import FEW_CALLS, Row
from announcements.reports.overview.figures import REPLAYED
from announcements.reports.overview.incumbent import is_same_cost
from announcements.reports.rendering.labels import Summary, estimator_name, pick
from announcements.reports.rendering.passages import Figure, Passage, Statement
from announcements.reports.rendering.side_by_side import side_by_side
from sites.figures import counted, duration, listed, percent


def findings(tables: Summary, gamma: float) -> list[str]:
    """The calls, what became of those told a time, the estimate, and the best estimator."""
    total, *classes = tables["calls"]
    if not total["calls"]:
        return ["There were no calls in this period, so there is nothing to score."]
    usual = against_rival(tables).statements[:1]
    line = tables.get("overview", [{}])[0]
    sentences = _volume(total, classes), counts(line), estimate(line), _cheapest(tables, gamma)
    return [*map(str, usual), *filter(None, sentences)]


def only(line: Row) -> str:
    """Such as " on 5 Mar only", if callers heard Holdcast in just a part of what is reported."""
    return f" {line['told_scope']}" if line.get("told_scope") else ""


def counts(line: Row) -> str:
    if not line.get("told_calls") or "in_time_calls" not in line:
        return ""
    heard = "would have heard" if line["basis"] == REPLAYED else "heard"
    results = line["in_time_calls"], line["late_calls"], line["left_early_calls"]
    return plain_counts(*results, f"{heard} a wait{only(line)}")


def estimate(line: Row) -> str:
    if line.get("spoken_coverage") is None:
        return ""
    share, low = percent(line["spoken_coverage"]), line.get("spoken_coverage_low")
    interval = "" if low is None else f"likely {low:.0%} to {line['spoken_coverage_high']:.0%}; "
    figure = f"{share} in time ({interval}aim {line['gamma']:.0%})"
    if line.get("left_early_calls") == 0:
        return f"That is an estimated {figure}."
    return f"Had those who left fared like those who held on, that is an estimated {figure}."


def counting(line: Row) -> str:
    """Which calls the figures rest on, where that is not obvious."""
    if "in_time_calls" not in line:  # an earlier release counted otherwise
        return ""
    missing = line["calls"] - line["ended_calls"]
    sentences = {
        "Callers who took a callback count for as long as they held.": line["callbacks"],
        f"Left out: {counted(missing, 'call')} with no known exit, in closed hours, or while the "
        "feed could not be trusted.": missing,
    }
    return " ".join(sentence for sentence, count in sentences.items() if count)


def against_rival(tables: Summary) -> Passage:
    """The phone system's own figures, where they are known, need no stand-in."""
    return side_by_side(tables) or against_usual_rule(tables.get("usual_rule", ()))


def against_usual_rule(rows: Sequence[Row]) -> Passage:
    """Better or worse goes by the cost, which weighs lateness against time told in vain."""
    title = "Against the usual rule, a running average of recent waits"
    if not rows:
        return Passage("usual_rule")
    ours, usual, tuned = rows
    if ours["calls"] < FEW_CALLS:
        few = Statement(
            "Too few to judge.", f"{counted(ours['calls'], 'caller')} could be compared."
        )
        return Passage("usual_rule", title, [few], tone="none")
    added = round(ours["cost"]) - round(usual["cost"])  # as shown
    tone, how = ("good", "better") if added < 0 else ("bad", "worse")
    if is_same_cost(ours["cost"], usual["cost"]):
        tone, how = "none", "about as well"
    late, usual_late = (round(100 * row["late_share"]) for row in (ours, usual))
    text = (
        f"{counted(late, 'caller')} in 100 would have waited longer than told, against "
        f"{usual_late} with the usual rule: {_difference(late - usual_late, '', 'fewer')}. The "
        f"mean error would have been {ours['cost']:,.0f} s against {usual['cost']:,.0f} s: "
        f"{_difference(added, ' s', 'less')}."
    )
    gamma = ours["gamma"]
    notes = [
        f"In the error, a second waited beyond the time told counts as {gamma / (1 - gamma):.3g} "
        f"s, and a second told but not waited as 1 s. Per caller, Holdcast has "
        f"{ours['late_seconds']:,.0f} s of the first and {ours['early_seconds']:,.0f} s of the "
        f"second; the rule has {usual['late_seconds']:,.0f} s and {usual['early_seconds']:,.0f} s.",
        f"Multiplied by the best factor in hindsight, the rule would have had an error of "
        f"{tuned['cost']:,.0f} s, and {100 * tuned['late_share']:.0f} late in 100.",
        "These figures include callers who would have been told of no wait.",
    ]
    verdict = Statement(f"Holdcast would have told callers {how}.", text, tone)
    return Passage("usual_rule", title, [verdict], notes=notes, tone=tone)


def callbacks_passage(rows: Sequence[Row]) -> Passage:
    if not rows:
        return Passage("callbacks")
    total = rows[0]
    rest = {"not reached": total["not_reached"], "still pending": total["pending"]}
    missed = {"late": total["rung_late"], "long before the window": total["rung_early"]}
    tiles = [
        Figure("Offered", f"{total['offered']:,}", "", "by Holdcast"),
        Figure("Taken", f"{total['taken']:,}", "", counted(total["attempts"], "attempt")),
        Figure("Reached", f"{total['reached']:,}", "", _tallies(rest)),
        Figure("Rung on time", percent(total["kept_share"]), "", _tallies(missed)),
        Figure("Hold saved", duration(total["hold_saved_seconds"]), ""),
    ]
    # The whole, or else the classes or sites that fall short by themselves.
    short = [total] if total["is_short"] else [row for row in rows if row["is_short"]]
    statements = [
        Statement(
            f"Only {percent(row['kept_share'])} of the promises{_whose(row)} were kept "
            f"(aim {percent(row['promised_share'])}).",
            "Check that the phone system keeps each caller's place and dials when it is told to.",
            "bad",
        )
        for row in short
    ]
    aim = total["promised_share"]
    note = f"The aim is to ring {percent(aim)} on time." if aim else "No time was promised."
    return Passage("callbacks", "Callbacks", statements, tiles, notes=[note])


def _whose(row: Row) -> str:
    if row.get("site"):
        return f" at {row['site']}"
    return f" in class {row['class']}" if row["class"] else ""


def _tallies(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _difference(amount: int, unit: str, less: str) -> str:
    return f"{abs(amount):,}{unit} {less if amount < 0 else 'more'}" if amount else "the same"


def _volume(total: Row, classes: list[Row]) -> str:
    opening = f"Of {counted(total['calls'], 'call')}"
    if not total["scored"]:
        return f"{opening}, none was answered after a wait, so no estimator can be scored."
    few = [
        f"{r['class']} ({counted(r['scored'], 'call')})" for r in classes if r["scored"] < FEW_CALLS
    ]
    return (
        f"{opening}, {total['scored']:,} had to wait before an answer, and those waited "
        f"{total['mean_wait_seconds']:,.0f} s on average"
        + (f"; too few were scored to judge class {listed(few, 3, 'or')}." if few else ".")
    )


def _cheapest(tables: Summary, gamma: float) -> str:
    rows = pick(tables["estimators"], None, gamma=gamma)
    if rows[0]["calls"] < FEW_CALLS:
        few = f"Only {counted(rows[0]['calls'], 'call')} could be compared, too few for a ranking."
        return few if tables["calls"][0]["scored"] else ""
    (ours,) = pick(tables["headline"], None, gamma=gamma)
    best = min(rows, key=lambda row: row["cost"])
    lead = (
        "Calibrated was the cheapest estimator: it"
        if best["estimator"] == "calibrated"
        else f"{estimator_name(best['estimator'])} was the cheapest estimator; calibrated"
    )
    return (
        f"{lead} cost {_against(ours['cost_over_erlang'])} Erlang and "
        f"{_against(ours['cost_over_best_tuned'])} the best rule tuned in hindsight, at "
        f"γ = {gamma:g}."
    )


def _against(ratio: float | None) -> str:
    if ratio is None:  # the rival cost nothing
        return "no less than"
    if ratio >= 2:
        return f"{ratio:,.1f} times as much as"
    if round(100 * ratio) == 100:
        return "the same as"
    return f"{abs(ratio - 1):.0%} {'less' if ratio < 1 else 'more'} than"
