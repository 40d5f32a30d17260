"""The rules by which a report finds fault. Each sets a share of callers against a sound one."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from announcements.evaluation.scoring import FEW_CALLS
from announcements.reports.overview.callers import Experience, Group
from announcements.reports.overview.chance import Evidence, weigh

MARGIN = 0.05  # a smaller excess is not worth acting on, however certain
SOUND_HANG_UPS = 0.05
NOTICED_WAIT_SECONDS = 20

FINE, TOO_FEW, MAY_BE_CHANCE, NO_CALLS = "Fine", "Too few to judge", "May be chance", "No calls"


class ServiceGoal(NamedTuple):
    seconds: int = 20
    share: float | None = None  # of callers to answer within them, if the site has set one


class Rule(NamedTuple):
    code: str
    mark: str
    is_grave: bool
    evidence: Callable[[Experience, ServiceGoal], Evidence]


class Finding(NamedTuple):
    rule: Rule
    group: Group
    evidence: Evidence
    is_certain: bool  # beyond chance

    @property
    def callers(self) -> float:
        """How many more were affected than at a sound centre."""
        return self.evidence.excess * self.evidence.calls


def _hang_ups(seen: Experience, _: ServiceGoal) -> Evidence:
    return weigh(seen.ends.hung_up, seen.ends.held, SOUND_HANG_UPS)


def _too_little(seen: Experience, _: ServiceGoal) -> Evidence:
    return weigh(seen.spoken.misses, seen.spoken.hits + seen.spoken.misses, 1 - seen.words.gamma)


def _too_much(seen: Experience, _: ServiceGoal) -> Evidence:
    """By the lower of the estimate and its words: the least that can be spoken is no fault."""
    is_lower = seen.words.estimate_seconds < seen.words.spoken_seconds
    hits, misses, _costs = np.where(is_lower, seen.unrounded, seen.spoken)
    return weigh(hits, hits + misses, seen.words.gamma)


def _false_no_wait(seen: Experience, _: ServiceGoal) -> Evidence:
    told_none = seen.words.spoken_seconds == 0
    return weigh(seen.words.wait_seconds > NOTICED_WAIT_SECONDS, told_none, 1 - seen.words.gamma)


def _slow_answers(seen: Experience, goal: ServiceGoal) -> Evidence:
    in_time = seen.ends.answered & (seen.ends.wait_seconds <= goal.seconds)
    return weigh(~in_time, seen.ends.held & (goal.share is not None), 1 - (goal.share or 0))


# The most pressing first.
RULES = (
    HANG_UPS := Rule("hang_ups", "Many hung up", True, _hang_ups),
    TOO_LITTLE := Rule("told_too_little", "Told too little", True, _too_little),
    FALSE_NO_WAIT := Rule("false_no_wait", "Told no wait, but held", True, _false_no_wait),
    SLOW_ANSWERS := Rule("slow_answers", "Below service goal", True, _slow_answers),
    TOO_MUCH := Rule("told_too_much", "Told too much", False, _too_much),
)


def find(by_group: Mapping[Group, Experience], goal: ServiceGoal) -> list[Finding]:
    """Every share that is off by more than the margin, in the order of the rules."""
    # A queue with one class is the same callers twice. The wider name is kept.
    distinct = {group.ranks: group for group in reversed(list(by_group))}.values()
    weighed = [
        (rule, group, evidence)
        for rule in RULES
        for group in distinct
        if (evidence := rule.evidence(by_group[group], goal)).calls >= FEW_CALLS
    ]
    return [
        Finding(rule, group, evidence, evidence.is_beyond_chance(len(weighed)))
        for rule, group, evidence in weighed
        if evidence.excess > MARGIN
    ]


def mark(group: Group, seen: Experience, findings: Sequence[Finding]) -> str:
    """A queue also bears the marks of its classes."""
    inside = [one for one in findings if set(one.group.ranks) <= set(group.ranks)]
    if certain := [one for one in inside if one.is_certain]:
        return certain[0].rule.mark
    if seen.ends.held.sum() < FEW_CALLS:
        return TOO_FEW if len(seen.ends.held) else NO_CALLS
    return MAY_BE_CHANCE if any(_casts_doubt(one, group) for one in inside) else FINE


def _casts_doubt(finding: Finding, group: Group) -> bool:
    """Some class of many is always a little off. One that loses a quarter of its calls counts."""
    is_heavy_loss = finding.rule is HANG_UPS and finding.evidence.share >= 0.25
    return is_heavy_loss or (finding.rule.is_grave and finding.group.ranks == group.ranks)


def mark_tone(text: str) -> str:
    tones = {rule.mark: "bad" if rule.is_grave else "warn" for rule in RULES}
    return (tones | {FINE: "good"}).get(text, "none")
