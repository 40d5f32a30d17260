"""The one set of findings: each rule, its evidence and what to do, and the two verdicts."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import UTC, date, tzinfo
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from announcements.measures.measure import ABANDONMENT, COVERAGE, Fraction, Measure, Sums
from announcements.measures.outcomes import SHORTLY_SECONDS
from announcements.measures.scoring import FEW_CALLS, ratio
from announcements.measures.shares import Share
from sites.figures import counted, listed, percent
from sites.records.layout import Layout

MARGIN = 0.05  # a smaller excess is not worth acting on, however certain
SOUND_HANG_UPS = 0.05
FALSE_ALARMS = 0.01  # about this share of a sound centre's days has a certain finding
_USUAL_GOAL = 0.8  # where none is set, a service level well below it is neither a fault nor good
_FLUKES_IN_A_FAULT = 0.05  # a fault that is certain need only be placed
_FEWEST_AFFECTED = 3  # callers
_WIDE_SHARE = 0.2  # of the callers: a grave finding about fewer does not spoil the whole
_MOST_OF = 0.7
_MOST_DAYS_NAMED = 7

TRUTH, SERVICE = "Were callers told the truth?", "How was the service?"


class ServiceGoal(NamedTuple):
    seconds: int = 20
    share: float | None = None  # of callers to answer within them, if the site has set one


class Rule(NamedTuple):
    """Sets a share of callers against the share that a sound centre has."""

    code: str
    question: str
    mark: str
    fraction: Fraction
    sound_share: Callable[[Sums, ServiceGoal], float | None]  # None where it does not apply
    news: str
    text: str  # the rule itself, in words
    remedy: str
    page: str  # of the admin
    is_grave: bool = True


def _late_share(sums: Sums) -> float:
    return 1 - (sums.target or 0.0)


_POINTS = f"over {100 * MARGIN:.0f} points"
_SELF_CORRECTING = "Holdcast corrects itself as calls end. If this recurs, "
# The most pressing first.
RULES = (
    HANG_UPS := Rule(
        "hang_ups",
        SERVICE,
        "Many hung up",
        ABANDONMENT,
        lambda sums, goal: SOUND_HANG_UPS,
        "{share} of {who} hung up",
        f"over {SOUND_HANG_UPS + MARGIN:.0%} hung up",
        "Offer {callback}, or add agents around {hour}.",
        "Wording",
    ),
    TOO_LITTLE := Rule(
        "told_too_little",
        TRUTH,
        "Told too little",
        lambda sums: (sums.late_weight, sums.judged_weight, sums.judged),
        lambda sums, goal: _late_share(sums),
        "{share} of {who} {waited} longer than told (aim {sound})",
        f"{_POINTS} fewer in time than the aim",
        _SELF_CORRECTING + "raise α to tell more.",
        "Policies",
    ),
    FAR_TOO_LITTLE := Rule(
        "told_far_too_little",
        TRUTH,
        "Told far too little",
        lambda sums: (sums.far_late, sums.told, sums.told),
        # An exponential wait passes twice its fractile with the square. Real tails are longer.
        lambda sums, goal: _late_share(sums) ** 1.5,
        "{share} of {who} who {were} told a time held for more than twice as long",
        f"{_POINTS} more than is usual held for twice the time told and a minute more",
        _SELF_CORRECTING + "raise α to tell more.",
        "Policies",
    ),
    FALSE_NO_WAIT := Rule(
        "false_no_wait",
        TRUTH,
        "Told no wait, but held",
        lambda sums: (sums.no_wait_but_held, sums.no_wait, sums.no_wait),
        lambda sums, goal: ratio(sums.no_wait - sums.no_wait_gamma, sums.no_wait),
        f"{{share}} of {{who}} who {{were}} told of no wait held for over {SHORTLY_SECONDS} s",
        f"{_POINTS} more held than the aim allows",
        "Have the phone system say when all agents are busy.",
        "Connect",
    ),
    SLOW_ANSWERS := Rule(
        "slow_answers",
        SERVICE,
        "Below service goal",
        lambda sums: (sums.calls - sums.answered_quickly, sums.calls, sums.calls),
        lambda sums, goal: None if goal.share is None else 1 - goal.share,
        "{share} of {who} were not answered within {seconds} s (the goal allows {sound})",
        f"{_POINTS} below the goal",
        "Add agents around {hour}, and watch the service level.",
        "Board",
    ),
    TOO_MUCH := Rule(
        "told_too_much",
        TRUTH,
        "Told too much",
        # Rounding up to the least that can be spoken is no fault.
        lambda sums: (sums.in_time_weight - sums.rounded_weight, sums.judged_weight, sums.judged),
        lambda sums, goal: sums.target,
        "The time told was too long: {share} of {who} {were} answered within it (aim {sound})",
        f"{_POINTS} more in time than the aim",
        _SELF_CORRECTING + "lower α to tell less.",
        "Policies",
        is_grave=False,
    ),
)


class Group(NamedTuple):
    name: str  # as in "callers in queue sales"; empty for the whole
    members: Collection[int]  # its classes
    measure: Measure


def groups_of(layout: Layout, by_rank: Mapping[int, Measure]) -> list[Group]:
    """The whole, each queue if there are several, and each class."""
    named = [("", range(len(layout)))]
    if len(layout.queue_names) > 1:
        queues = zip(layout.queue_names, layout.queue_ranks, strict=True)
        named += [(f"queue {name or 'without a name'}", ranks) for name, ranks in queues]
    named += [(f"class {label}", range(n, n + 1)) for n, label in enumerate(layout.labels)]
    return [
        Group(name, ranks, Measure.sum(by_rank[rank] for rank in ranks if rank in by_rank))
        for name, ranks in named
    ]


class Finding(NamedTuple):
    """A share that is more than the margin above the sound one."""

    rule: Rule
    group: Group
    share: Share
    sound_share: float
    is_certain: bool  # beyond chance
    news: str
    remedy: tuple[str, str] | None = None  # of a fault: what to do, and on which page

    @property
    def excess(self) -> float:
        return self.share.value - self.sound_share

    @property
    def callers(self) -> float:
        """How many more were affected than at a sound centre."""
        return self.excess * self.share.callers


class Level(IntEnum):
    NOT_HEARD = -1
    TOO_FEW = 0
    GOOD = 1
    UNCLEAR = 2
    MIXED = 3
    BAD = 4


WORDS = {
    Level.NOT_HEARD: "Not heard",
    Level.TOO_FEW: "Too few to judge",
    Level.GOOD: "Good",
    Level.UNCLEAR: "No clear fault",
    Level.MIXED: "Mixed",
    Level.BAD: "Not good",
}


class Verdict(NamedTuple):
    level: Level
    reason: str
    finding: Finding | None = None
    bad_days: tuple[date, ...] = ()

    @property
    def word(self) -> str:
        return WORDS[self.level]

    @property
    def tone(self) -> str:
        return {Level.GOOD: "good", Level.MIXED: "warn", Level.BAD: "bad"}.get(self.level, "none")


class Verdicts(NamedTuple):
    truth: Verdict
    service: Verdict


class Judgement:
    """The first of `groups` is the whole. With `replayed`, nobody really heard the figures."""

    def __init__(
        self,
        groups: Sequence[Group],
        goal: ServiceGoal = ServiceGoal(),  # noqa: B008
        zone: tzinfo = UTC,
        replayed: bool = False,
        false_alarms: float = FALSE_ALARMS,
    ) -> None:
        self.groups, self._goal, self._zone = groups, goal, zone
        self._replayed, self._false_alarms = replayed, false_alarms
        self.findings = _placed(list(self._find()))

    @cached_property
    def faults(self) -> list[Finding]:
        """For each rule that found something beyond chance, the finding to act on."""
        return list(self._faults(self.findings))

    @cached_property
    def days(self) -> dict[date, "Judgement"]:
        """Each local day judged alone, if there are several."""
        starts = self.groups[0].measure.starts
        if len(starts) < 2 or len(self.groups[0].measure.by_day(self._zone)) < 2:
            return {}
        parts = [(group, group.measure.by_day(self._zone)) for group in self.groups]
        settings = self._goal, self._zone, self._replayed, self._false_alarms
        return {
            day: Judgement(
                [group._replace(measure=own.get(day) or Measure()) for group, own in parts],
                *settings,
            )
            for day in parts[0][1]
        }

    def verdicts(self, group: Group | None = None) -> Verdicts:
        """A group also bears the findings of those inside it."""
        group = group or self.groups[0]
        return Verdicts(self._verdict(group, TRUTH), self._verdict(group, SERVICE))

    def _find(self) -> Iterator[Finding]:
        # A queue with one class is the same callers twice. The wider name is kept.
        distinct = {frozenset(group.members): group for group in reversed(self.groups)}.values()
        tests = [
            (rule, group, part, whole, callers, sound)
            for rule in RULES
            for group in distinct
            for part, whole, callers in [rule.fraction(group.measure.total)]
            if callers and (sound := rule.sound_share(group.measure.total, self._goal)) is not None
        ]
        # Each share that is looked at is a chance of a fluke.
        flukes = self._false_alarms / max(len(tests), 1)
        for rule, group, part, whole, callers, sound in tests:
            if part / whole - sound > MARGIN and part / whole * callers >= _FEWEST_AFFECTED:
                share = group.measure.share(rule.fraction)
                news = self._news(rule, group, sound)
                yield Finding(rule, group, share, sound, share.chance_of(sound) < flukes, news)

    def _news(self, rule: Rule, group: Group, sound_share: float) -> str:
        news = rule.news.format(
            share=_quoted(rule, group),
            who=f"callers in {group.name}" if group.name else "callers",
            were="would have been" if self._replayed else "were",
            waited="would have waited" if self._replayed else "waited",
            sound=percent(sound_share),
            seconds=self._goal.seconds,
        )
        return f"{news[0].upper()}{news[1:]}."

    def _faults(self, findings: Sequence[Finding]) -> Iterator[Finding]:
        """Each is told of the narrowest group that has most of it, and of the worst one."""
        certain = [one for one in findings if one.is_certain]
        for rule in RULES:
            own = [one for one in certain if one.rule is rule]
            is_said = rule is FAR_TOO_LITTLE and any(one.rule is TOO_LITTLE for one in certain)
            if own and not is_said:
                most = max(one.callers for one in own)
                large = (one for one in own if one.callers >= _MOST_OF * most)
                main = min(large, key=lambda one: len(one.group.members))
                worst, news = max(own, key=lambda one: one.excess), main.news
                if worst.excess > main.excess + MARGIN and worst.group.name:
                    news = f"{news[:-1]}; {_quoted(rule, worst.group)} in {worst.group.name}."
                yield main._replace(news=news, remedy=self._remedy(rule, main.group.measure))

    def _remedy(self, rule: Rule, measure: Measure) -> tuple[str, str] | None:
        if rule.question == SERVICE:
            hours = measure.by_hour(self._zone)
            hour = max(hours, key=lambda each: rule.fraction(hours[each].total)[0])
            offer = "the callback sooner" if measure.total.callbacks else "a callback"
            span = f"{hour:02}:00 to {hour + 1:02}:00"
            return rule.remedy.format(hour=span, callback=offer), rule.page
        if self._replayed:  # nobody can mend what was only replayed
            return None
        if rule is not FALSE_NO_WAIT and measure.total.learned < measure.total.told / 2:
            return "Switch to the calibrated estimator, which learns from your calls.", rule.page
        return rule.remedy, rule.page

    def _verdict(self, group: Group, question: str) -> Verdict:
        """A good average does not hide a bad day."""
        verdict, place = self._verdict_on_total(group, question), self.groups.index(group)
        bad = {
            day: own
            for day, each in self.days.items()
            if (own := each._verdict_on_total(each.groups[place], question)).level == Level.BAD
        }
        if not bad:
            return verdict
        named = listed((f"{day:%a} {day.day} {day:%b}" for day in bad), _MOST_DAYS_NAMED)
        days = f"Not good on {len(bad)} of {len(self.days)} days: {named}."
        if verdict.level >= Level.MIXED:
            return verdict._replace(reason=f"{verdict.reason} {days}", bad_days=tuple(bad))
        day, worst = max(bad.items(), key=lambda item: item[1].finding.callers)  # type: ignore[union-attr]
        reason = f"{days} On {day.day} {day:%b}: {worst.reason}"
        return Verdict(Level.MIXED, reason, worst.finding, tuple(bad))

    def _verdict_on_total(self, group: Group, question: str) -> Verdict:
        sums, members = group.measure.total, set(group.members)
        inside = [
            one
            for one in self.findings
            if one.rule.question == question and members.issuperset(one.group.members)
        ]
        faults = list(self._faults(inside))
        for fault in faults:
            if fault.rule.is_grave and _is_wide(fault.rule, inside, sums):
                return Verdict(Level.BAD, fault.news, fault)
        if faults:
            return Verdict(Level.MIXED, faults[0].news, faults[0])
        callers = sums.calls if question == SERVICE else sums.judged + sums.no_wait
        doubts = [one for one in inside if _casts_doubt(one, members)]
        if question == TRUTH and sums.no_figure and sums.no_figure == sums.asked:
            heard = "would have heard" if self._replayed else "heard"
            return Verdict(Level.NOT_HEARD, f"No caller {heard} a figure from Holdcast.")
        if callers < FEW_CALLS:
            what = "call" if question == SERVICE else "announcement"
            lack = f"It takes {FEW_CALLS} {what}s to judge, and {callers:,.0f} can be counted."
            return Verdict(Level.TOO_FEW, lack)
        if doubts:
            return Verdict(Level.UNCLEAR, f"{doubts[0].news} That may be chance.", doubts[0])
        news, has_no_goal = self._good_news(sums, question), self._goal.share is None
        if question == SERVICE and has_no_goal and sums.service_level < _USUAL_GOAL - MARGIN:
            return Verdict(Level.UNCLEAR, f"{news} No service goal is set to judge that by.")
        return Verdict(Level.GOOD, news)

    def _good_news(self, sums: Sums, question: str) -> str:
        """It quotes the figures, so it cannot contradict them."""
        if question == SERVICE:
            quick = f"{percent(sums.service_level)} were answered within {self._goal.seconds} s"
            return f"{percent(sums.abandonment)} of callers hung up, and {quick}."
        were = "would have been" if self._replayed else "were"
        if sums.judged >= min(FEW_CALLS, sums.no_wait):
            share, aim = percent(sums.coverage), percent(sums.target)
            return f"An estimated {share} {were} answered within the time told (aim {aim})."
        told, held = counted(int(sums.no_wait), "caller"), int(sums.no_wait_but_held)
        return f"{told} {were} told of no wait, and {held:,} held for over {SHORTLY_SECONDS} s."


def plain_counts(in_time: float, late: float, left: float, heard: str = "heard a wait") -> str:
    return (
        f"Of {counted(int(in_time + late + left), 'caller')} who {heard}, {in_time:,.0f} got an "
        f"answer within it, {late:,.0f} waited longer, and {left:,.0f} left before the time was up."
    )


def _placed(findings: list[Finding]) -> list[Finding]:
    """Where the whole has a fault beyond chance, its parts take less to show that it is theirs."""
    certain = [(one.rule, set(one.group.members)) for one in findings if one.is_certain]

    def is_placed(one: Finding) -> bool:
        is_in = any(r is one.rule and its.issuperset(one.group.members) for r, its in certain)
        return is_in and one.share.chance_of(one.sound_share) < _FLUKES_IN_A_FAULT

    return [one._replace(is_certain=one.is_certain or is_placed(one)) for one in findings]


def _quoted(rule: Rule, group: Group) -> str:
    """As the tables show it. Where callers stand for others, no plain count gives it."""
    part, whole, callers = (COVERAGE if rule is TOO_MUCH else rule.fraction)(group.measure.total)
    is_estimate = rule in (TOO_LITTLE, TOO_MUCH) and whole != callers
    return "an estimated " * is_estimate + percent(part / whole)


def _is_wide(rule: Rule, findings: Sequence[Finding], sums: Sums) -> bool:
    """Whether the groups in which the rule found a fault hold a fair part of the callers."""
    own = [one for one in findings if one.rule is rule and one.is_certain]
    sets = [set(one.group.members) for one in own]
    outer = (one for one, its in zip(own, sets, strict=True) if not any(its < s for s in sets))
    return bool(sum(one.share.callers for one in outer) >= _WIDE_SHARE * rule.fraction(sums)[2])


def _casts_doubt(finding: Finding, members: set[int]) -> bool:
    """Some class of many is always a little off. One that loses a quarter of its calls counts."""
    is_heavy_loss = finding.rule is HANG_UPS and finding.share.value >= 0.25
    return is_heavy_loss or (finding.rule.is_grave and set(finding.group.members) == members)
