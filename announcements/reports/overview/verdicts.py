"""A judgement as rows of a report. The feed's problems are added here."""

from collections.abc import Mapping, Sequence
from typing import Any

from announcements.measures.findings import Group, Judgement, Level, Verdict
from announcements.measures.scoring import Row
from announcements.reports.overview.figures import MOST_ACTIONS, QUESTIONS, TONES
from sites.figures import duration

LASTING_PROBLEM_MINUTES = 15
FINE, TOO_FEW, MAY_BE_CHANCE, NO_CALLS = "Fine", "Too few to judge", "May be chance", "No calls"
NO_GOAL = "No service goal is set"


def both(judgement: Judgement, total: Row, problems: Sequence[Row]) -> dict[str, Any]:
    """`verdicts` has one for each question, and `verdict` is the worse of them."""
    problem, rows = _longest_problem(problems), []
    for question, verdict in zip(QUESTIONS, judgement.verdicts(), strict=True):
        tone, word, reason = verdict.tone, verdict.word, verdict.reason
        if not total["calls"]:
            word, reason = NO_CALLS, "There were no calls in this period."
        if question == "truth" and total["told_scope"]:
            reason = f"Callers heard Holdcast {total['told_scope']}. {reason}"
        if problem and verdict.level < Level.MIXED:
            tone, word = "warn", "In doubt"
            reason += f" But the feed had a problem for {duration(60 * problem['minutes'])}."
        rows.append({"tone": tone, "word": word, "reason": reason})
    return {
        "verdict": min(reversed(rows), key=lambda row: TONES.index(row["tone"])),
        "verdicts": [
            {"class": None, "question": question} | row
            for question, row in zip(QUESTIONS, rows, strict=True)
        ],
    }


def marks(judgement: Judgement, group: Group, line: Row) -> Row:
    """A line's two verdicts, and a few words for whatever in them is not good."""
    truth, service = judgement.verdicts(group)
    judged = [service, truth] if group.measure.total.asked else [service]
    faults = [one for one in judged if one.level >= Level.MIXED]
    found = [_mark(judgement, group, one) for one in faults or judged if one.level != Level.GOOD]
    if found == [TOO_FEW] and service.level == Level.GOOD:
        found = ["Too few told to judge"]
    return {
        "mark": "; ".join(dict.fromkeys(found or [FINE])) if line["calls"] else NO_CALLS,
        "tone": min((one.tone for one in judged), key=TONES.index),
        "truth": truth.word,
        "service": service.word,
    }


def _mark(judgement: Judgement, group: Group, verdict: Verdict) -> str:
    if not verdict.finding:
        return NO_GOAL if verdict.level == Level.UNCLEAR else verdict.word
    if verdict.level == Level.UNCLEAR:
        return MAY_BE_CHANCE
    # Beside the figures of the whole line, a fault of some days or of one class would seem untrue.
    rule, part = verdict.finding.rule, verdict.finding.group
    if part not in judgement.groups:
        return f"{rule.mark} on some days"
    found_in = (one.group.members for one in judgement.findings if one.rule is rule)
    return rule.mark if group.members in found_in else f"{rule.mark} in {part.name}"


def actions(judgement: Judgement, problems: Sequence[Row], links: Mapping[str, str]) -> list[Row]:
    """`links` gives the address of each page of the admin by its name. A backtest has none."""

    def action(code: str, news: str, rule: str, remedy: str, page: str) -> Row:
        where = {"page": page if page in links else None, "link": links.get(page)}
        return {
            "class": None,
            "code": code,
            "finding": news,
            "remedy": remedy,
            "rule": rule,
        } | where

    found = []
    if problem := _longest_problem(problems):
        lasted = duration(60 * problem["minutes"])
        news = f"The phone system's feed had a problem for {lasted}: {problem['problem']}."
        rule = f"a problem of the feed lasted {LASTING_PROBLEM_MINUTES} minutes or more"
        found.append(action("feed", news, rule, problem["remedy"], "Connect"))
    # A fault of some days alone is not among those of the whole period.
    faults = {fault.rule.code: fault for fault in judgement.faults}
    for verdict in judgement.verdicts():
        if verdict.bad_days and (fault := verdict.finding):
            faults.setdefault(fault.rule.code, fault._replace(news=verdict.reason))
    for code, fault in faults.items():
        if fault.remedy:
            found.append(
                action(code, fault.news, f"{fault.rule.text}, beyond chance", *fault.remedy)
            )
    return found[:MOST_ACTIONS]


def _longest_problem(problems: Sequence[Row]) -> Row | None:
    """Spells of one kind add up."""
    kinds: dict[str, Row] = {}
    for row in problems:
        earlier = kinds.get(row["code"], {}).get("minutes", 0)
        kinds[row["code"]] = row | {"minutes": row["minutes"] + earlier}
    lasting = (row for row in kinds.values() if row["minutes"] >= LASTING_PROBLEM_MINUTES)
    return max(lasting, key=lambda row: row["minutes"], default=None)
