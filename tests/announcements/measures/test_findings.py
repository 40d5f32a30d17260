from datetime import date

import numpy as np
import pytest

from announcements.measures.findings import Group, Judgement, ServiceGoal, groups_of
from announcements.measures.measure import Measure
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.records.events import Outcome
from sites.records.layout import Layout
from tests.announcements.measures.conftest import MONDAY, told


def day_of(count, day=0):
    return MONDAY + 86400 * day + np.linspace(9 * 3600, 17 * 3600, count, endpoint=False)


def every(count, share):
    """That share of the callers, evenly spread."""
    return np.diff(np.floor(np.arange(count + 1) * share + 1e-9)) > 0


def judge(rows, **options):
    classes = Measure.split(rows, rows.rank)
    groups = [Group(f"class {'ABC'[rank]}", [rank], own) for rank, own in classes.items()]
    return Judgement([Group("", list(classes), Measure.of(rows)), *groups], **options)


def words(judgement, group=None):
    return tuple(verdict.word for verdict in judgement.verdicts(group))


def test_a_sound_day_is_good_twice():
    judged = judge(told(60, day_of(200), np.where(every(200, 0.2), 70, 10)))
    assert (words(judged), judged.findings) == (("Good", "Good"), [])
    assert [verdict.reason for verdict in judged.verdicts()] == [
        "An estimated 80% were answered within the time told (aim 80%).",
        "0% of callers hung up, and 80% were answered within 20 s.",
    ]


@pytest.mark.parametrize(
    ("count", "word"), [(0, "Too few to judge"), (29, "Too few to judge"), (30, "Good")]
)
def test_too_few_to_judge_is_a_verdict(count, word):
    assert words(judge(told(0, day_of(count), 1))) == (word, word)


@pytest.mark.parametrize(
    "held", [every(200, 1 / 8), np.arange(200) // 25 == 3], ids=["spread", "at once"]
)
def test_a_few_callers_who_were_told_far_too_little_are_found(held):
    judged = judge(told(30 * held, day_of(200), np.where(held, 140, 1)))
    assert words(judged) == ("Not good", "Good")
    (fault,) = judged.faults
    assert fault.news == "100% of callers waited longer than told (aim 20%)."
    assert "raise α" in fault.remedy[0]


def test_a_fair_coverage_does_not_hide_gross_misses():
    judged = judge(told(30, day_of(200), np.where(every(200, 0.24), 140, 1)))
    assert [fault.rule.code for fault in judged.faults] == ["told_far_too_little"]
    assert not judge(told(30, day_of(200), np.where(every(200, 0.24), 120, 1))).faults


def test_honest_figures_with_many_hang_ups_get_two_verdicts():
    gone, at = every(400, 0.3), day_of(400)
    waits = np.full(400, 5)
    waits[~gone] = np.where(every(280, 0.2), 70, 30)
    at[gone] = MONDAY + np.linspace(10.6, 12.1, 120) * 3600
    judged = judge(told(60, at, waits, np.where(gone, Outcome.ABANDONED, Outcome.ANSWERED)))
    assert words(judged) == ("Good", "Not good")
    assert judged.verdicts().service.reason == "30% of callers hung up."
    assert judged.faults[0].remedy[0] == "Offer a callback, or add agents around 11:00 to 12:00."


def days_with(late_shares, count=165):
    late = np.concatenate([every(count, share) for share in late_shares])
    arrivals = np.concatenate([day_of(count, day) for day in range(len(late_shares))])
    return judge(told(60, arrivals, np.where(late, 70, 10)))


def test_five_poor_days_are_not_put_down_to_chance():
    truth = days_with([0.25, 0.75, 0.2, 0.75, 0.25]).verdicts().truth
    assert (truth.word, truth.bad_days) == ("Not good", (date(2026, 1, 6), date(2026, 1, 8)))
    assert truth.reason.startswith("44% of callers waited longer than told (aim 20%).")
    assert truth.reason.endswith("Not good on 2 of 5 days: Tue 6 Jan, Thu 8 Jan.")


def test_a_good_average_does_not_hide_a_bad_day():
    truth = days_with([0.2] * 13 + [0.6]).verdicts().truth
    assert (truth.word, truth.bad_days) == ("Mixed", (date(2026, 1, 18),))
    assert "On 18 Jan: 60% of callers waited longer" in truth.reason


def test_a_fault_of_a_small_class_is_named_and_does_not_spoil_the_whole():
    small = every(1000, 0.05)
    late = small.copy()
    late[~small] = every(950, 0.2)
    judged = judge(told(60, day_of(1000), np.where(late, 70, 10), rank=small.astype(int)))
    assert [words(judged, group)[0] for group in judged.groups] == ["Mixed", "Good", "Not good"]
    assert "100% of callers in class B" in judged.verdicts().truth.reason


@pytest.mark.parametrize(
    ("figure", "slow_share", "goal", "codes"),
    [
        (0, 0.5, None, ["false_no_wait"]),
        (0, 0.24, None, []),
        (0, 0.24, 0.9, ["slow_answers"]),
        (0, 0.24, 0.8, []),
        (60, 0.02, None, ["told_too_much"]),
        (60, 0.24, None, []),
        (60, 0.26, None, ["told_too_little"]),
    ],
)
def test_each_rule_and_its_margin(figure, slow_share, goal, codes):
    rows = told(figure, day_of(5000), np.where(every(5000, slow_share), 70, 10))
    assert [fault.rule.code for fault in judge(rows, goal=ServiceGoal(20, goal)).faults] == codes


def test_a_figure_that_was_only_rounded_up_is_not_too_much():
    rows = told(60, day_of(500), np.where(every(500, 0.2), 30, 10))
    assert words(judge(rows))[0] == "Mixed"
    assert not judge(rows.having(estimate_seconds=15)).findings


def test_a_share_that_may_be_chance_is_neither_good_nor_a_fault():
    judged = judge(told(60, day_of(40), np.where(every(40, 0.3), 70, 10)))
    assert (words(judged)[0], judged.faults) == ("No clear fault", [])


def test_the_advice_suits_where_the_figures_came_from():
    rows = told(60, day_of(200), 70)
    assert "calibrated estimator" in judge(rows.having(is_learned=False)).faults[0].remedy[0]
    (replayed,) = judge(rows, replayed=True).faults
    assert ("would have waited" in replayed.news, replayed.remedy) == (True, None)


@pytest.fixture(scope="module")
def centre():
    options = {"agents": 6, "mean_service_seconds": 180, "mean_patience_seconds": 2400}
    return simulate(Scenario(rates_per_minute=[0.5] * 3, days=150, **options), 1, start=0)


def days_told(calls, fractile):
    """Each class is always told that fractile of its waits: errors then come in long runs."""
    waits = calls.wait_seconds
    waited = np.isfinite(waits) & (waits > 2)
    figures = [np.quantile(waits[waited & (calls.rank == rank)], fractile) for rank in range(3)]
    figures = np.array(figures)[calls.rank] * waited
    return judge(
        told(figures, calls.queued_at, waits, calls.outcome, rank=calls.rank)
    ).days.values()


def test_chance_gives_a_sound_centre_nothing_to_do(centre):
    days = days_told(centre, 0.8)
    print(
        "FALSE",
        [[f.rule.code for f in d.faults] for d in days if d.faults],
        sum(d.verdicts().truth.word != "Good" for d in days),
    )
    assert sum(bool(day.faults) for day in days) <= 3

    def seems_off(group):  # as if callers were independent
        total = group.measure.total
        return abs(total.coverage - 0.8) > max(0.05, 2 * (0.16 / total.told) ** 0.5)

    assert sum(any(map(seems_off, day.groups)) for day in days) > 45


def test_a_real_fault_is_found_on_most_days(centre):
    found = [[fault.rule.code for fault in day.faults] for day in days_told(centre, 0.45)]
    assert found.count(["told_too_little"]) > 0.85 * 150


def centre_with(late_shares, counts):
    """Classes A and B of queue sales, and A of a queue without a name."""
    parts = (
        told(60, day_of(count), np.where(every(count, share), 70, 10))
        for share, count in zip(late_shares, counts, strict=True)
    )
    layout = Layout.of("ABA", ["sales", "sales", ""])
    return Judgement(groups_of(layout, dict(enumerate(map(Measure.of, parts)))))


def test_a_fault_is_told_of_the_group_that_has_most_of_it_and_of_the_worst():
    judged = centre_with([0.4, 0.9, 0.2], [2000, 100, 2000])
    assert [(group.name, group.measure.total.calls) for group in judged.groups] == [
        ("", 4100),
        ("queue sales", 2100),
        ("queue without a name", 2000),
        ("class sales/A", 2000),
        ("class sales/B", 100),
        ("class A", 2000),
    ]
    (fault,) = judged.faults
    news = (
        "40% of callers in class sales/A waited longer than told (aim 20%); 90% in class sales/B."
    )
    assert (fault.news, fault.callers) == (news, pytest.approx(400))
    assert ";" not in centre_with([0.4, 0.43, 0.2], [2000, 1000, 2000]).faults[0].news


def test_one_class_that_is_off_by_chance_does_not_spoil_the_whole():
    judged = centre_with([0.2, 0.3, 0.2], [500, 40, 500])
    assert [words(judged, judged.groups[n])[0] for n in (0, 4)] == ["Good", "No clear fault"]


def test_each_share_that_is_looked_at_makes_the_test_stricter():
    """Four shares are looked at. 18 or more of 50 has a chance of 0.6%, and 20 of 0.1%."""
    late = (np.where(every(50, count / 50), 70, 10) for count in (18, 20))
    found = [judge(told(60, day_of(50), waits)).findings for waits in late]
    assert [finding.is_certain for (finding,) in found] == [False, True]


def test_many_bad_days_are_counted_and_five_are_named():
    reason = days_with([0.6] * 7).verdicts().truth.reason
    assert reason.endswith("Thu 8 Jan, Fri 9 Jan, Sat 10 Jan, Sun 11 Jan.")
    assert days_with([0.6, 0.2]).verdicts().truth.bad_days == (date(2026, 1, 5),)


def test_callers_who_heard_no_figure_give_a_verdict_on_service_alone():
    truth, service = judge(told(np.nan, day_of(100), 5)).verdicts()
    assert (truth.word, truth.reason) == ("Not heard", "No caller heard a figure from Holdcast.")
    assert service.word == "Good"


@pytest.mark.parametrize(
    ("goal", "word"), [(None, "No clear fault"), (0.4, "Good"), (0.8, "Not good")]
)
def test_slow_answers_are_good_only_by_a_goal_that_allows_them(goal, word):
    rows = told(60, day_of(200), np.where(every(200, 0.6), 50, 10))
    service = judge(rows, goal=ServiceGoal(20, goal)).verdicts().service
    assert (service.word, "No service goal is set" in service.reason) == (word, goal is None)


def test_a_fault_of_the_whole_is_not_put_down_to_chance_in_each_part():
    """Alone, 30 late of 100 would not be enough among so many shares."""
    assert not centre_with([0.3, 0.2, 0.2], [100, 210, 220]).faults
    judged = centre_with([0.3] * 3, [100, 410, 420])
    assert {words(judged, group)[0] for group in judged.groups} == {"Not good"}


def test_no_sentence_contradicts_the_counts_beside_it():
    """Of 300 callers, 75 are in time and 75 late. The rest leave in between, so 75% is right."""
    ends = [Outcome.ANSWERED, Outcome.ABANDONED, Outcome.ANSWERED, Outcome.ANSWERED] * 75
    callbacks = np.tile([np.inf, np.inf, 20, np.inf], 75)
    hang_ups, late = judge(told(60, day_of(300), [10, 20, 99, 70] * 75, ends, callbacks)).faults
    assert late.news == "An estimated 75% of callers waited longer than told (aim 20%)."
    assert hang_ups.remedy[0].startswith("Offer the callback sooner, or add agents")
