import math
from datetime import UTC

import numpy as np
import pytest

from announcements.measures.outcomes import Exclusion, Outcomes, Result, counted, exclusions
from sites.records.events import Outcome
from sites.records.hours import SiteHours, Span, Timetable
from sites.state.moment import QueueRules
from tests.announcements.measures.conftest import MONDAY, calls_of, told

ANSWERED, ABANDONED, LEFT = Outcome.ANSWERED, Outcome.ABANDONED, Outcome.LEFT
WAITING, NEVER = Outcome.WAITING, math.inf
# Open from 9:00 to 12:00 and from 12:10 to 17:00. The feed is not trusted from 14:00 to 15:00.
RULES = QueueRules(hours=SiteHours(Timetable(UTC, ((Span(540, 720), Span(730, 1020)),) * 7)))
UNTRUSTED = [(MONDAY + 14 * 3600, MONDAY + 15 * 3600)]


@pytest.mark.parametrize(
    ("clock", "wait", "outcome", "callback_after", "expected"),
    [
        ((10, 0), 100, ANSWERED, NEVER, "NONE"),
        ((10, 0), 1, ABANDONED, NEVER, "NONE"),
        ((10, 0), 100, LEFT, NEVER, "NONE"),
        ((10, 0), 4000, ANSWERED, NEVER, "NONE"),
        ((10, 0), 4000, LEFT, NEVER, "NO_EXIT"),
        ((10, 0), NEVER, WAITING, NEVER, "NO_EXIT"),
        ((10, 0), NEVER, WAITING, 60, "NONE"),
        ((11, 55), 3000, ANSWERED, 60, "NONE"),
        ((8, 59), 100, ANSWERED, NEVER, "CLOSED"),
        ((20, 0), 10, ABANDONED, NEVER, "CLOSED"),
        ((16, 59), 100, ANSWERED, NEVER, "NONE"),
        ((16, 59), 100, ABANDONED, NEVER, "CLOSED"),
        ((11, 59), 700, ANSWERED, NEVER, "CLOSED"),
        ((13, 59), 59, ANSWERED, NEVER, "NONE"),
        ((13, 59), 61, ANSWERED, NEVER, "UNTRUSTED"),
        ((14, 59), 100, ANSWERED, NEVER, "UNTRUSTED"),
        ((15, 0), 100, ANSWERED, NEVER, "NONE"),
    ],
)
def test_which_calls_count(clock, wait, outcome, callback_after, expected):
    calls = calls_of(MONDAY + 3600 * clock[0] + 60 * clock[1], wait, outcome, callback_after)
    assert Exclusion(exclusions(calls, RULES, UNTRUSTED)[0]).name == expected


@pytest.mark.parametrize(
    ("figure", "wait", "outcome", "callback_after", "expected", "seen"),
    [
        (60, 60, ANSWERED, NEVER, "IN_TIME", 60),
        (60, 61, ANSWERED, NEVER, "LATE", 61),
        (60, 61, ABANDONED, NEVER, "LATE", 61),
        (60, 60, ABANDONED, NEVER, "LATE", 60),
        (60, 59, ABANDONED, NEVER, "LEFT_EARLY", 59),
        (60, 30, LEFT, NEVER, "LEFT_EARLY", 30),
        (1, 2, ANSWERED, NEVER, "IN_TIME", 0),
        (1, 2.5, ANSWERED, NEVER, "LATE", 2.5),
        (60, 500, ANSWERED, 120, "LATE", 120),
        (60, 50, ANSWERED, 30, "LEFT_EARLY", 30),
        (0, 4, ANSWERED, NEVER, "NO_WAIT", 4),
        (0, 20, ANSWERED, NEVER, "NO_WAIT", 20),
        (0, 21, ABANDONED, NEVER, "NO_WAIT_BUT_HELD", 21),
        (math.nan, 100, ANSWERED, NEVER, "NO_FIGURE", 100),
        (60, NEVER, WAITING, NEVER, "NOT_COUNTED", NEVER),
    ],
)
def test_what_became_of_a_figure(figure, wait, outcome, callback_after, expected, seen):
    row = told(figure, MONDAY, wait, outcome, callback_after)
    assert (Result(row.result[0]).name, row.seen_seconds[0]) == (expected, seen)
    assert row.is_late[0] == (expected in ("LATE", "NO_WAIT_BUT_HELD"))


def test_more_than_is_no_promise():
    row = told(30, MONDAY, 140).having(is_lower_bound=True)
    assert (row.result[0], row.weight[0], row.is_late[0]) == (Result.NO_PROMISE, 0, False)


def test_a_wait_runs_from_the_later_of_asking_and_queueing():
    rows = told(60, MONDAY, [100, 100]).having(asked_at=MONDAY + np.array([-20, 45]))
    assert rows.seen_seconds.tolist() == [100, 55]


def five_callers():
    """Three in four hold beyond 10 s, and half of those beyond 40 s."""
    ends = [ANSWERED, ABANDONED, ANSWERED, ABANDONED, ANSWERED]
    return told([0, 20, 35, 35, 45], MONDAY, [1, 10, 30, 40, 50], ends)


def test_callers_who_held_on_stand_for_those_who_gave_up():
    rows = five_callers()
    assert rows.weight == pytest.approx([0, 0, 4 / 3, 4 / 3, 8 / 3])
    assert rows.answer_weight == pytest.approx([1, 0, 4 / 3, 0, 8 / 3])
    assert rows[4:].weight == pytest.approx([8 / 3])
    assert rows[4:].refitted().weight == pytest.approx([1])


def test_a_repeat_stands_only_for_those_who_were_still_holding():
    repeat = five_callers()[4:].having(asked_at=MONDAY + 20, is_first=False).telling(30)
    assert repeat.weight == pytest.approx([2])


def test_patience_is_of_a_class_a_stratum_and_a_part():
    waits, ends = [10, 30, 30], [ABANDONED, ANSWERED, ANSWERED]
    pooled, apart = (told(60, MONDAY, waits, ends, rank=r) for r in (0, np.array([0, 0, 1])))
    assert pooled.weight == pytest.approx([0, 1.5, 1.5])
    assert apart.weight == pytest.approx([0, 2, 1])
    assert pooled.refitted(np.array([7, 7, 9])).weight == pytest.approx([0, 2, 1])
    assert Outcomes.joined([pooled, apart]).weight == pytest.approx([0, 1.5, 1.5, 0, 2, 1])


def test_no_caller_stands_for_more_than_ten():
    rows = told(60, MONDAY, [10] * 99 + [30], [ABANDONED] * 99 + [ANSWERED])
    assert rows.weight[-1] == pytest.approx(10)


def test_calls_that_do_not_count_and_repeats_teach_no_patience():
    arrivals = MONDAY + 3600 * np.array([10, 10, 20])
    ends = [10, 30, 10], [ABANDONED, ANSWERED, ABANDONED]
    assert counted(calls_of(arrivals, *ends), RULES).tolist() == [True, True, False]
    rows = told(60, arrivals, *ends, rules=RULES)[np.array([0, 1, 2, 0])]
    assert rows.having(is_first=[True, True, True, False]).refitted().weight[1] == pytest.approx(2)


def test_strata_never_mix_classes():
    ends = [10, 30, 30, 30], [ABANDONED, ANSWERED, ANSWERED, ANSWERED]
    rows = told(60, MONDAY, *ends, rank=np.array([1, 1, 0, 0])).refitted(np.array([0, 0, 0, 1]))
    assert Outcomes.joined([rows, rows]).weight == pytest.approx([0, 2, 1, 1] * 2)
