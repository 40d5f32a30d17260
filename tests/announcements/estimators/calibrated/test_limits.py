"""Each limit on the network's figure, by value, as docs/analyst/calibrated.md gives it."""

import math

import numpy as np
import pytest

from announcements.estimators.calibrated.features import FEATURES, MODEL_WAIT, column, observe
from announcements.estimators.calibrated.features.stops import Stops
from announcements.estimators.calibrated.limits import Leeway, Limits
from announcements.estimators.calibrated.network import KNOTS
from sites.records.agents import AgentEvent
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.live import LiveTimeline
from tests.announcements.estimators.calibrated.test_features import NOW, check, visit
from tests.support.centres import RULES

AT_80 = KNOTS.tolist().index(0.8)
MOVING = Stops(0.0, 0.0, 0.0, 0.0, 0.0)
ANSWERED = Outcome.ANSWERED


def limits(model_seconds, leeway=None, stops=MOVING, **readings):
    readings = {"agents.reports_logins": 1, "model.knows_team": 1} | {
        k.replace("__", "."): v for k, v in readings.items()
    }
    inputs = np.log([(readings.get(each.name, 0) + each.added) or 1.0 for each in FEATURES])
    inputs[MODEL_WAIT] = math.log(model_seconds)
    assert all(map(column, readings))
    return Limits.of(inputs, stops, leeway)


def allowed(found, knot=AT_80):
    """The seconds that it makes of a far too short figure, and of a far too long one."""
    return [math.exp(found.applied_to(np.full(len(KNOTS), log))[knot]) for log in (-20.0, 20.0)]


@pytest.mark.parametrize(
    ("seconds", "given", "fall", "rise"),
    [
        (200, {}, 0, 0.02),
        (200, {"model__misfit": 0.5}, 0.5, 0.52),
        (200, {"agents__reports_logins": 0}, 0, 0.22),
        (900, {"agents__reports_logins": 0}, 0, 0.02),
        (200, {"agents__reports_logins": 0, "model__knows_team": 0}, 0, 0.02),
        (200, {"agents__reports_logins": 0, "leeway": Leeway(0.0)}, 0, 0.02),
        (200, {"leeway": Leeway(0.8, 200), "model__misfit": 0.1}, 0.9, 0.92),
        (200 * math.e, {"leeway": Leeway(0.8, 200)}, 0.3, 0.32),
        (2000, {"leeway": Leeway(0.8, 200)}, 0, 0.02),
        # A ready agent may take one of the four calls after a few rings.
        (200, {"agents__ready": 1, "queue_line__before": 3}, math.log(4 / 3), 0.02),
    ],
)
def test_the_figure_stays_as_near_the_queue_model_as_the_centre_does(seconds, given, fall, rise):
    expected = [seconds * math.exp(-fall), seconds * math.exp(rise)]
    assert allowed(limits(seconds, **given)) == pytest.approx(expected)


def test_a_wait_of_hours_is_given_only_where_the_model_gives_nearly_as_much():
    assert allowed(limits(5000, model__misfit=4))[1] == pytest.approx(6000)
    doubtful = limits(600, model__misfit=4)
    at_80, at_90 = allowed(doubtful)[1], allowed(doubtful, AT_80 + 1)[1]
    assert 3300 < at_80 < 3600 < at_90 < 4000


@pytest.mark.parametrize(
    ("stops", "name", "seconds"),
    [
        (MOVING._replace(stall=300), "stall", 0.75 * math.log(5) * 300),
        (MOVING._replace(pause=240), "pause", 0.75 * math.log(5) * 240),
        (MOVING._replace(passed_over=500), "passed_over", 500 * math.exp(0.2 * 0.8416)),
        (MOVING._replace(quickest=400, quickest_spread=50), "callers_ahead", 400 + 50 * 0.8416),
    ],
)
def test_a_floor_raises_the_figure_and_is_named_only_then(stops, name, seconds):
    found = limits(100, stops=stops, model__misfit=4)
    assert allowed(found)[0] == pytest.approx(seconds, rel=1e-4)
    assert found.deciding(AT_80, math.log(seconds * 0.99)) == name
    assert found.deciding(AT_80, math.log(seconds * 1.01)) == ""
    assert found.deciding(AT_80, 20.0) == "queue_model"
    assert found.is_stopped == (name in ("stall", "pause"))


def stops_of(visits, rank=0, events=(), layout=None):
    keyed = {(str(n), 0): each._replace(order=n) for n, each in enumerate(visits)}
    with LiveTimeline(2, RULES, keyed, layout, events).moment(rank, NOW) as moment:
        return observe(moment)[1]


def answers(rank, newest_ago, every, wait):
    return [visit(rank, newest_ago + every * n + wait, wait, ANSWERED) for n in range(60)]


@pytest.mark.parametrize(("stood", "stall"), [(40, 0), (400, 400)])
def test_a_standstill_is_a_stall_once_chance_cannot_explain_it(stood, stall):
    # Two answers were due in the one, and twenty in the other.
    assert stops_of([*answers(0, stood, 20, 50), visit(0, stood + 10)]).stall == stall


def test_a_standstill_with_nobody_waiting_is_no_stall():
    assert stops_of(answers(0, 400, 20, 50)).stall == 0


@pytest.mark.parametrize(("lost", "held", "stall"), [(5, 60, 60), (4, 60, 0), (5, 20, 0)])
def test_callers_who_all_leave_unanswered_show_a_stall_though_no_line_forms(lost, held, stall):
    left = [visit(0, 100 + 120 * n, held, Outcome.LEFT) for n in range(lost)]
    assert stops_of(answers(0, 1000, 120, 0) + left).stall == pytest.approx(stall)


def test_those_ahead_need_at_least_the_quickest_of_the_last_four_answers():
    visits = [*answers(0, 15, 30, 200), visit(0, 205, 200, ANSWERED)]
    found = stops_of(visits + [visit(0, ago) for ago in range(1, 9)])
    assert found.quickest == pytest.approx(8.5 * 10, rel=0.01)
    assert found.quickest_spread == pytest.approx(0.35 * 85 / 3, rel=0.01)


@pytest.mark.parametrize(("others_wait", "expected"), [(0, 3 * 50 + 1.5 * 200), (20, 0)])
def test_a_class_is_passed_over_only_while_others_are_answered_at_once(others_wait, expected):
    visits = [*answers(1, 200, 50, 100), visit(1, 260), visit(1, 250)]
    visits += [visit(0, ago + others_wait, others_wait, ANSWERED) for ago in (10, 40, 70, 100)]
    assert stops_of(visits, 1).passed_over == pytest.approx(expected)


@pytest.mark.parametrize(("paused", "expected"), [("ab", 240), ("a", 0), ("", 0)])
def test_a_pause_counts_only_if_it_is_every_agent_s(paused, expected):
    events = [AgentEvent(name, "ready", NOW - 900) for name in "ab"]
    events += [AgentEvent(name, "paused", NOW - 5) for name in paused]
    assert stops_of([], events=events).pause == expected


def in_turn(count, newest_ago, rank=0, names="abcd"):
    """Four agents take calls of 210 s, with 30 s between them, from a line."""
    return [
        visit(
            rank, newest_ago + 100 + 60 * n, 100, ANSWERED, names[n % 4], 210 if n > 2 else np.inf
        )
        for n in range(count)
    ]


@pytest.mark.parametrize(("newest_ago", "at_work"), [(40, 4), (200, 3)])
def test_a_pause_is_wrap_up_until_it_has_lasted_three_usual_gaps(newest_ago, at_work):
    visits, ended_ago = in_turn(150, newest_ago), newest_ago + 180 - 210
    events = [AgentEvent(name, "ready", NOW - 11_000) for name in "abcd"]
    events.append(AgentEvent("d", "paused", NOW - ended_ago))
    keyed = {(str(n), 0): each for n, each in enumerate(visits)}
    with LiveTimeline(1, RULES, keyed, None, events).moment(0, NOW) as moment:
        seconds = math.exp(observe(moment)[0][column("model.team_stage")]) - 3
    assert seconds == pytest.approx(240 / at_work, rel=0.03)


def test_overlap_is_the_share_of_other_queues_calls_that_this_queue_s_agents_answer():
    # Each of two queues has had 60 answers in the hour. Half of the second's are by a and b.
    visits = in_turn(150, 10) + in_turn(150, 10, rank=1, names="abxy")
    layout = Layout.of("AB", ["one", "two"])
    check(visits, 0, {"model": {"overlap": 30 / 61}}, layout)


@pytest.mark.parametrize(("logins", "least", "most"), [(False, 2, 4), (True, 0, 1)])
def test_a_team_that_has_only_begun_to_show_itself_is_not_taken_for_the_whole(logins, least, most):
    # In the last hour, each of the first queue's calls was taken by another agent.
    visits = in_turn(150, 10, rank=1, names="wxyz")
    visits += [visit(0, 5000 + 300 * n, 0, ANSWERED, "abcd"[n % 4], 200) for n in range(16)]
    visits += [visit(0, 300 + n, 0, ANSWERED, name, 200) for n, name in enumerate("abcd")]
    events = [AgentEvent(name, "ready", NOW - 11_000, ("one",)) for name in "abcd" * logins]
    keyed, layout = {(str(n), 0): v for n, v in enumerate(visits)}, Layout.of("AB", ["one", "two"])
    with LiveTimeline(2, RULES, keyed, layout, events).moment(0, NOW) as moment:
        misfit = math.exp(observe(moment)[0][column("model.misfit")]) - 0.1
    assert least - 1e-9 <= misfit <= most
