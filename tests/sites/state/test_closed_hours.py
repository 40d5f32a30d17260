"""What happens while a queue is closed is no evidence about its waits."""

from dataclasses import replace
from datetime import UTC
from random import Random

import numpy as np

from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.records.hours import SiteHours, Span, Timetable
from sites.state.moment import Mark, QueueRules
from sites.state.replay import Timeline
from tests.sites.state.centres import START, Follower, random_centre
from tests.sites.state.test_centre import MINUTES, RULES, line, questions

NINE = 9 * 3600.0
HOURS = SiteHours(Timetable(UTC, ((Span(540, 1020),),) * 7))
CALLS = Calls.from_rows(
    ["A"],
    [
        ("early", 0, NINE - 1800, NINE + 20, Outcome.ANSWERED),
        ("still there", 0, NINE - 1500, np.inf, Outcome.WAITING),
        ("hung up", 0, NINE - 200, NINE - 100, Outcome.ABANDONED),
        ("gave up", 0, NINE + 5, NINE + 25, Outcome.ABANDONED),
        ("last", 0, NINE + 28700, NINE + 28900, Outcome.ANSWERED),
        ("left over", 0, NINE + 28750, NINE + 30000, Outcome.ABANDONED),
    ],
)


def evidence(moment):
    own = moment.own
    return [
        moment.waiting(own),
        moment.longest_wait(own),
        moment.last_wait(Mark.ANSWERED, own),
        moment.mean_of_last_waits(Mark.DELAYED, own, 5),
        moment.count(Mark.UNANSWERED, own, 600),
        moment.count(Mark.STOOD, own, 600),
    ]


def test_waits_count_from_the_opening_and_hang_ups_before_it_do_not_count():
    def found(rules):
        return np.ravel(evidence(Timeline(CALLS, rules).at(0, np.array([NINE + 30])))).tolist()

    assert found(QueueRules()) == [1, 1530, 1820, 1820, 2, 2]
    assert found(QueueRules(hours=HOURS)) == [1, 30, 20, 20, 1, 0]
    holding = Timeline(CALLS, QueueRules(hours=HOURS)).while_holding(0, 1510.0, np.array([1]))
    assert holding.waited_seconds.tolist() == [10]


def test_only_waits_that_began_while_open_and_were_not_cut_off_are_learned_from():
    assert HOURS.waited_while_open(CALLS).tolist() == [False, False, False, True, True, False]


def test_the_live_path_equals_the_replay_around_openings_and_closings():
    minute = int(START % 86400 // 60)
    day = (Span(minute - 5, minute + 1), Span(minute + 2, minute + 3), Span(minute + 4, minute + 9))
    rules = replace(RULES, hours=SiteHours(by_queue={"s": Timetable(UTC, (day,) * 7)}))

    def read(moment):
        return [*line(moment), *evidence(moment)]

    differing = 0
    for seed in range(8):
        calls = random_centre(Random(seed), *MINUTES)
        follower, found = Follower(calls, rules, Random(seed)), questions(calls, rules, read)
        differing += found != questions(calls, RULES, read)
        for now, is_holding, row, values in found:
            known = calls.queued_at.searchsorted(now, "right") if is_holding else row
            follower.catch_up(now, known)
            with follower.timeline.moment(int(calls.rank[row]), now, ("", row)) as moment:
                assert read(moment) == values, (seed, now, row)
    assert differing > 3


def test_no_total_counts_the_time_for_which_the_queue_was_closed():
    """Three callers hold from before closing time, through the night, and leave after nine."""
    evening = NINE - 16.5 * 3600
    calls = Calls.from_rows(
        ["A"],
        [
            ("first", 0, evening, NINE + 100, Outcome.ANSWERED),
            ("second", 0, evening + 60, NINE + 200, Outcome.ANSWERED),
            ("third", 0, evening + 120, NINE + 50, Outcome.ABANDONED),
        ],
    )

    def totals(moment):
        marks = Mark.ANSWERED, Mark.DELAYED, Mark.UNANSWERED, Mark.STOOD, Mark.LONG_WAIT
        return [
            *(moment.total_wait(mark, moment.own, 600) for mark in marks),
            moment.is_long_line(),
        ]

    rules, expected = QueueRules(hours=HOURS), [300, 300, 50, 300, 0, False]
    assert (
        np.ravel(totals(Timeline(calls, rules).at(0, np.array([NINE + 300])))).tolist() == expected
    )
    follower = Follower(calls, rules, Random(0))
    follower.catch_up(NINE + 300, len(calls))
    with follower.timeline.moment(0, NINE + 300) as moment:
        assert totals(moment) == expected
