"""A whole centre: the replay follows the definitions, and the live path equals the replay."""

from random import Random

import numpy as np
import pytest

from sites.records.calls import Calls
from sites.records.events import Event, Outcome
from sites.state.live import LiveTimeline
from sites.state.moment import Mark, QueueRules
from sites.state.prefix_counter import PrefixCounter
from sites.state.replay import Timeline
from tests.sites.state.centres import (
    PRIORITIES,
    QUEUES,
    START,
    Follower,
    random_centre,
    visits_known,
)

RULES = QueueRules(window_seconds=60, ring_seconds=10, max_wait_seconds=120)
MINUTES = range(0, 160, 10), [0, 10, 0, 20, 60, 130]
HOURS = range(0, 15000, 300), [0, 300, 0, 600, 900, 3600, 4500]
DAYS = [day * 43200 + at for day in (0, 1, 2, 8, 9) for at in (0, 3, 60, 1800, 3660)], HOURS[1]
BUSY = range(0, 900, 10), [0, 10, 40, 60, 130, 200, 700]
SURGE = range(0, 24000, 300), [300, 1800, 2400, 3600, 4500, 9000, 30000]
HELD_SECONDS = [10, 60, 120, 300, 3600, 5000]
WAITS = Mark.ANSWERED, Mark.DELAYED, Mark.UNANSWERED, Mark.ENDED


def questions(calls, rules, read):
    """(now, row, is_holding, what the replay reads), for every caller, in order of time."""
    timeline, found = Timeline(calls, rules), []
    rows = np.repeat(np.arange(len(calls)), len(HELD_SECONDS))
    for rank in range(len(calls.classes)):
        holding = timeline.while_holding(rank, np.tile(HELD_SECONDS, len(calls)), rows)
        for moment in timeline.on_arrival(rank), holding:
            values = np.column_stack(read(moment)).tolist()
            flags = [moment.is_holding] * len(values)
            found += zip(moment.now.tolist(), flags, moment.rows.tolist(), values, strict=True)
    return sorted(found)


def line(moment):
    in_turn = moment.in_turn()
    return [
        *moment.state(),
        moment.waited_seconds,
        *(moment.waiting(ranks) for ranks in (moment.own, moment.level, moment.lower)),
        moment.earlier(moment.centre),
        moment.longest_wait(moment.queue),
        moment.callbacks(moment.centre),
        moment.count(Mark.QUEUED, moment.own, 60),
        moment.since_last(Mark.QUEUED, moment.queue, back=2),
        moment.count(Mark.DELAYED, moment.centre, 60),
        moment.count(Mark.ABANDONED, moment.centre, 60),
        moment.total_wait(Mark.UNANSWERED, moment.queue, 60),
        moment.total_wait(Mark.ENDED, moment.centre, 60),
        in_turn.waiting(moment.higher) + in_turn.earlier(moment.level),
        in_turn.waiting(moment.centre),
        in_turn.longest_wait(moment.centre),
    ]


def line_by_definition(calls, now, is_holding, row):
    """Counted one call at a time."""
    came, went, rank, outcome = calls.queued_at, calls.exited_at, calls.rank, calls.outcome
    others = [n for n in range(len(calls) if is_holding else row) if n != row and came[n] <= now]
    waiting = [n for n in others if went[n] > now and now - came[n] < 120]
    answered = [n for n in others if outcome[n] == Outcome.ANSWERED]
    queue = {n for n in others if QUEUES[rank[n]] == QUEUES[rank[row]]}
    own = {n for n in queue if rank[n] == rank[row]}
    higher = {n for n in queue if PRIORITIES[rank[n]] < PRIORITIES[rank[row]]}
    lower = {n for n in queue if PRIORITIES[rank[n]] > PRIORITIES[rank[row]]}
    level = queue - higher - lower
    before = higher | {n for n in level if n < row}
    arrived = {n for n in others if came[n] > now - 60}
    gone = {n for n in others if now - 60 < went[n] <= now}
    ended = [n for n in answered if now - 60 < calls.ended_at[n] <= now]
    arrivals = sorted(now - came[n] for n in queue)
    held = [n for n in answered if calls.callback_at[n] == np.inf]
    in_turn = [
        n
        for n in waiting
        if sum(rank[m] == rank[n] and came[m] > came[n] and went[m] < now for m in held) < 5
    ]
    return [
        len(before.intersection(waiting)),
        len((gone & queue).intersection(answered)),
        len(arrived & higher),
        now - came[row],
        *(len(classes.intersection(waiting)) for classes in (own, level, lower)),
        sum(n < row for n in waiting),
        max((now - came[n] for n in queue.intersection(waiting)), default=0),
        sum(calls.callback_at[n] <= now for n in waiting),
        len(arrived & own),
        arrivals[1] if len(arrivals) > 1 else 3600,
        sum(went[n] - came[n] > 10 for n in gone.intersection(answered)),
        sum(outcome[n] == Outcome.ABANDONED for n in gone),
        sum(went[n] - came[n] for n in (gone & queue).difference(answered)),
        sum(calls.ended_at[n] - went[n] for n in ended),
        len(before.intersection(in_turn)),
        len(in_turn),
        max((now - came[n] for n in in_turn), default=0),
    ]


def test_the_replay_follows_the_definitions():
    passed = 0
    for seed in range(30):
        calls = random_centre(Random(seed), *MINUTES)
        found = questions(calls, RULES, line)
        for *question, values in found:
            assert values == line_by_definition(calls, *question), (seed, question)
            passed += values[0] > values[-3]
        holding = [(row, now - calls.queued_at[row]) for now, held, row, _ in found if held]
        assert sorted(holding) == [
            (row, held)
            for row, (at, *ends) in enumerate(
                zip(calls.queued_at, calls.exited_at, calls.callback_at, strict=True)
            )
            for held in (10, 60)
            if at + held < min(ends)
        ]
    assert passed > 20


def per_agent(roster):
    serves = roster.duty > 0
    return [
        (roster.answers(3600) * roster.is_on_call * serves).sum(0),
        (roster.answers(600, in_any_queue=True) * serves).sum(0),
        (roster.idle_seconds * roster.is_working).sum(0),
        (roster.seconds_since_answer * roster.is_working).sum(0),
        (roster.duty_before(600) * serves).sum(0),
        (roster.wrap_up_left_seconds * serves).sum(0),
        (roster.is_in_team * serves).sum(0),
        *roster.habits,
    ]


def everything(moment):
    return [
        *line(moment),
        moment.mean_of_last_waits(Mark.ENDED, moment.centre, 3),
        moment.in_turn().ahead(),
        moment.in_turn().callbacks(moment.centre, only_earlier=True),
        moment.overtaking(900),
        moment.silence_seconds(),
        *(moment.total_wait(mark, moment.centre, 3 * 3600) for mark in WAITS),
        *moment.agents(),
        *moment.agents(whole_centre=True),
        moment.staffing_ratio(3600),
        moment.staffing_ratio(60, whole_centre=True),
        *moment.per_agent(per_agent),
    ]


@pytest.mark.parametrize(
    "times", [MINUTES, BUSY, HOURS, SURGE, DAYS], ids=["minutes", "busy", "hours", "surge", "days"]
)
def test_live_equals_the_replay_whatever_the_order_of_changes_and_whatever_is_forgotten(times):
    for seed in range(6):
        random = Random(seed)
        calls = random_centre(random, *times, most=90 if times is BUSY else 40)
        rules = RULES if times is MINUTES else QueueRules(max_wait_seconds=(seed % 3 == 2) * 7200)
        follower = Follower(calls, rules, random)
        for now, is_holding, row, expected in questions(calls, rules, everything):
            follower.catch_up(
                now, calls.queued_at.searchsorted(now, "right") if is_holding else row
            )
            with follower.timeline.moment(int(calls.rank[row]), now, ("", row)) as moment:
                assert moment.is_holding == is_holding
                assert everything(moment) == pytest.approx(expected), (seed, now, row)


def test_a_replay_of_more_callers_than_one_roster_holds_keeps_their_order():
    calls = random_centre(Random(5), *HOURS)
    times = calls.queued_at[0] + np.random.default_rng(0).uniform(0, 15000, 2500)
    timeline = Timeline(calls, QueueRules())
    together = np.column_stack(timeline.at(4, times).agents())
    assert len(np.unique(together, axis=0)) > 3
    for n in range(0, 2500, 100):
        assert (np.column_stack(timeline.at(4, times[n : n + 1]).agents()) == together[n]).all()


@pytest.mark.parametrize(("later_calls", "in_turn"), [(4, 1), (5, 0)])
def test_a_call_goes_out_of_turn_when_five_later_ones_of_its_class_are_answered(
    later_calls, in_turn
):
    events = [Event("ghost", "queued", 0.0, "B")]
    for n, name in enumerate("A" * 9 + "B" * later_calls, 1):
        events += [Event(str(n), "queued", n * 60.0, name), Event(str(n), "answered", n * 60.0 + 1)]
    calls = Calls.from_events("AB", events)
    live = LiveTimeline(2, QueueRules(), visits_known(calls, 2400, range(len(calls))))
    with live.moment(1, 2400.0) as moment:
        assert (moment.ahead(), moment.in_turn().ahead()) == (1, in_turn)
        assert moment.in_turn().longest_wait(moment.queue) == 2400 * in_turn


def test_an_arrival_dated_by_a_fast_clock_is_not_in_line_until_its_time():
    calls = Calls.from_events("A", [Event("x", "queued", 50.0), Event("y", "queued", 103.0)])
    live = LiveTimeline(1, QueueRules(), visits_known(calls, 200, range(2)))
    for now, waiting in (100.0, 1), (103.0, 2):
        with live.moment(0, now) as moment:
            assert (moment.ahead(), moment.in_turn().ahead()) == (waiting, waiting)


def test_the_prefix_counter_counts():
    for length in (0, 1, 2, 7, 8, 9):
        numbers = np.random.default_rng(length).permutation(length)
        first, limit = np.indices((length + 1, length + 1)).reshape(2, -1)
        expected = [(numbers[:n] < most).sum() for n, most in zip(first, limit, strict=True)]
        assert PrefixCounter(numbers).count_below(first, limit).tolist() == expected


@pytest.mark.parametrize("times", [HOURS, DAYS], ids=["hours", "days"])
def test_what_the_live_path_keeps_between_changes_never_goes_stale(times):
    def read(moment):
        return [*moment.agents(), moment.staffing_ratio(900), moment.in_turn().ahead()]

    asked_at = START + np.unique(np.add.outer(list(times[0]), [0, 1, 150, 301, 3601, 43200]))
    for seed in range(12):
        calls = random_centre(Random(seed), *times, most=12)
        visits = visits_known(calls, np.inf, range(len(calls)))
        live = LiveTimeline(5, QueueRules(), visits, calls.layout, calls.agent_events)
        replayed = np.column_stack(read(Timeline(calls, QueueRules()).at(4, asked_at)))
        for now, expected in zip(asked_at.tolist(), replayed.tolist(), strict=True):
            with live.moment(4, now) as moment:
                assert read(moment) == pytest.approx(expected), (seed, now)
