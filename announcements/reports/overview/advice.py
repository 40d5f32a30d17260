"""Findings in words: the verdict, and the things to do."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from announcements.evaluation.groups import local_days_and_hours
from announcements.evaluation.scoring import FEW_CALLS, Row
from announcements.reports.overview import rules
from announcements.reports.overview.callers import REPLAYED, Experience, Group
from announcements.reports.overview.rules import Finding, Rule, ServiceGoal
from sites.figures import duration

MOST_ACTIONS = 3
LASTING_PROBLEM_MINUTES = 15
_WIDE_SHARE = 0.2  # of the calls: a grave finding about fewer does not spoil the whole period
_MOST_OF = 0.7

_RULE_TEXTS = {
    rules.HANG_UPS: f"over {rules.SOUND_HANG_UPS + rules.MARGIN:.0%} hung up",
    rules.TOO_LITTLE: f"over {100 * rules.MARGIN:.0f} points fewer in time than the aim",
    rules.FALSE_NO_WAIT: f"over {100 * rules.MARGIN:.0f} points more held than the aim allows",
    rules.SLOW_ANSWERS: f"over {100 * rules.MARGIN:.0f} points below the goal",
    rules.TOO_MUCH: f"over {100 * rules.MARGIN:.0f} points more in time than the aim",
}


class Fault(NamedTuple):
    """All that one rule found beyond chance."""

    main: Finding
    worst: Finding
    calls: int  # of the groups in which it was found

    @property
    def rule(self) -> Rule:
        return self.main.rule


class Adviser:
    """`links` gives the address of each page of the admin by its name. A backtest has none."""

    def __init__(
        self,
        by_group: Mapping[Group, Experience],
        findings: Sequence[Finding],
        problems: Sequence[Row],
        goal: ServiceGoal,
        zone: tzinfo,
        links: Mapping[str, str],
    ) -> None:
        self._by_group, self._goal, self._zone, self._links = by_group, goal, zone, links
        self._whole = next(iter(by_group.values()))
        self._faults = list(_faults(findings, self._whole))
        self._problem = _longest_problem(problems)

    def verdict(self, total: Row) -> Row:
        """`total` is the whole site's line."""
        tone, word, reason = self._judge(total)
        return {"tone": tone, "word": word, "reason": reason}

    def actions(self) -> list[Row]:
        found = [self._feed_action(self._problem)] if self._problem else []
        for fault in self._faults:
            if remedy := self._remedy(fault):
                rule = f"{_RULE_TEXTS[fault.rule]}, beyond chance"
                found.append(self._action(fault.rule.code, self._news(fault), *remedy, rule))
        return found[:MOST_ACTIONS]

    def _judge(self, total: Row) -> tuple[str, str, str]:
        for fault in self._faults:
            if fault.rule.is_grave and fault.calls >= _WIDE_SHARE * total["calls"]:
                return "bad", "Not good", self._news(fault)
        if self._problem:
            return "warn", "In doubt", _problem_news(self._problem)
        if self._faults:
            return "warn", "Mixed", self._news(self._faults[0])
        if total["mark"] == rules.NO_CALLS:
            return "none", "No calls", "There were no calls in this period."
        if total["mark"] == rules.TOO_FEW:
            return "none", "Too few calls", "So few calls say nothing of how it went."
        if total["mark"] == rules.MAY_BE_CHANCE:
            return "none", "No clear fault", "Some figures are off, but chance could explain it."
        if total["told_calls"] < FEW_CALLS:
            return "good", "Good", "Few callers hung up."
        held = "would have held" if total["basis"] == REPLAYED else "held"
        return "good", "Good", f"The times told {held}, and few callers hung up."

    def _news(self, fault: Fault) -> str:
        main, worst, seen = fault.main, fault.worst, self._by_group[fault.main.group]
        who = f"callers in {main.group}" if str(main.group) else "callers"
        were, waited = (
            ("would have been", "would have waited")
            if seen.basis == REPLAYED
            else ("were", "waited")
        )
        sound = main.evidence.sound_share
        share = f"{self._share(main):.0%} of {who}"
        text = {
            rules.HANG_UPS: f"{share} hung up",
            rules.TOO_LITTLE: f"{share} {waited} longer than told (aim {sound:.0%})",
            rules.FALSE_NO_WAIT: f"{share} who {were} told of no wait held for over "
            f"{rules.NOTICED_WAIT_SECONDS} s",
            rules.SLOW_ANSWERS: f"{share} were not answered within {self._goal.seconds} s "
            f"(the goal allows {sound:.0%})",
            rules.TOO_MUCH: f"The time told was too long: {share} {were} answered within it "
            f"(aim {sound:.0%})",
        }[fault.rule]
        return text + ("." if worst is main else f"; {self._share(worst):.0%} in {worst.group}.")

    def _share(self, finding: Finding) -> float:
        """As the table of lines has it."""
        if finding.rule is not rules.TOO_MUCH:
            return finding.evidence.share
        hits, misses, _ = self._by_group[finding.group].spoken
        return hits.sum() / (hits.sum() + misses.sum())

    def _remedy(self, fault: Fault) -> tuple[str, str] | None:
        """What to do, and on which page. Nobody can mend what was only replayed."""
        seen = self._by_group[fault.main.group]
        if fault.rule is rules.HANG_UPS:
            hour = self._busiest_hour(seen.ends.at[seen.ends.hung_up])
            return f"Offer a callback, or add agents around {hour}.", "Wording"
        if fault.rule is rules.SLOW_ANSWERS:
            is_slow = seen.ends.held & (seen.ends.wait_seconds > self._goal.seconds)
            hour = self._busiest_hour(seen.ends.at[is_slow | seen.ends.hung_up])
            return f"Add agents around {hour}, and watch the service level.", "Board"
        if seen.basis == REPLAYED:
            return None
        if fault.rule is rules.FALSE_NO_WAIT:
            return "Have the phone system say when all agents are busy.", "Connect"
        if seen.words.learned[seen.words.spoken_seconds > 0].mean() < 0.5:
            return "Switch to the calibrated estimator, which learns from your calls.", "Policies"
        change = (
            "raise α to tell more" if fault.rule is rules.TOO_LITTLE else "lower α to tell less"
        )
        return f"Holdcast corrects itself as calls end. If this recurs, {change}.", "Policies"

    def _busiest_hour(self, times: np.ndarray) -> str:
        hour = int(np.bincount(local_days_and_hours(times, self._zone)[1], minlength=1).argmax())
        return f"{hour:02}:00 to {hour + 1:02}:00"

    def _feed_action(self, problem: Row) -> Row:
        rule = f"a problem of the feed lasted {LASTING_PROBLEM_MINUTES} minutes or more"
        return self._action("feed", _problem_news(problem), problem["remedy"], "Connect", rule)

    def _action(self, code: str, news: str, remedy: str, page: str, rule: str) -> Row:
        link = self._links.get(page)
        return {
            "class": None,
            "code": code,
            "finding": news,
            "remedy": remedy,
            "rule": rule,
            "page": page if link else None,
            "link": link,
        }


def _faults(findings: Sequence[Finding], whole: Experience) -> Iterator[Fault]:
    """Each is told of the narrowest group that has most of it, and of the worst one."""
    calls_by_rank = np.bincount(whole.ends.rank)
    for rule in rules.RULES:
        if own := [one for one in findings if one.rule is rule and one.is_certain]:
            most = max(one.callers for one in own)
            large = (one for one in own if one.callers >= _MOST_OF * most)
            main = min(large, key=lambda one: len(one.group.ranks))
            worst = max(own, key=lambda one: one.evidence.excess)
            is_apart = worst.evidence.excess > main.evidence.excess + rules.MARGIN
            ranks = {rank for one in own for rank in one.group.ranks if rank < len(calls_by_rank)}
            calls = int(calls_by_rank[list(ranks)].sum())
            yield Fault(main, worst if is_apart and str(worst.group) else main, calls)


def _longest_problem(problems: Sequence[Row]) -> Row | None:
    """Spells of one kind add up."""
    kinds: dict[str, Row] = {}
    for row in problems:
        earlier = kinds.get(row["code"], {}).get("minutes", 0)
        kinds[row["code"]] = row | {"minutes": row["minutes"] + earlier}
    lasting = (row for row in kinds.values() if row["minutes"] >= LASTING_PROBLEM_MINUTES)
    return max(lasting, key=lambda row: row["minutes"], default=None)


def _problem_news(problem: Row) -> str:
    lasted = duration(60 * problem["minutes"])
    return f"The phone system's feed had a problem for {lasted}: {problem['problem']}."
