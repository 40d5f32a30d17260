import math

import numpy as np
import pytest

from announcements.estimators.calibrated.calibration import prior
from announcements.estimators.calibrated.features import FEATURES, column, inputs, reading
from simulations.centres.drawn import random_centre
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.live import LiveTimeline, LiveVisit
from sites.state.replay import Timeline
from tests.support.centres import RULES

NOW = 100_000.0
DIRECTIONS = np.array([feature.direction for feature in FEATURES])


def live_at(calls, now, known):
    """The first `known` calls, as far as they had got by `now`."""
    visits = {}
    for row in range(known):
        ended_at, callback_at = (
            at if at <= now else math.inf
            for at in (calls._column(name)[row] for name in ("ended_at", "callback_at"))
        )
        over = calls.exited_at[row] <= now
        exit = (calls.exited_at[row], int(calls.outcome[row]), calls.agent_id(row))
        visits[str(row), 0] = LiveVisit(
            calls.queued_at[row],
            row,
            int(calls.rank[row]),
            *(exit if over else (math.inf, Outcome.WAITING, "")),
            ended_at,
            callback_at,
        )
    events = [event for event in calls.agent_events if event.at <= now]
    return LiveTimeline(len(calls.classes), RULES, visits, calls.layout, events)


def test_features_have_names_of_their_own():
    assert len({feature.name for feature in FEATURES}) == len(prior().slopes)


@pytest.mark.parametrize("seed", range(12))
def test_a_replay_sees_what_the_live_path_saw_and_no_later_event(seed):
    calls = random_centre(np.random.default_rng(seed))[:300]
    row = int(np.argmax(np.minimum(calls.wait_seconds, 200) + np.arange(len(calls))))
    rank, queued_at, timeline = int(calls.rank[row]), calls.queued_at[row], Timeline(calls, RULES)
    with live_at(calls, queued_at, row).moment(rank, queued_at) as live:
        replayed = inputs(timeline.on_arrival(rank, np.array([row])))[0]
        np.testing.assert_allclose(inputs(live), replayed, atol=1e-9)
    held = timeline.while_holding(rank, 15.5, np.array([row]))
    for now, replayed in zip(held.now.tolist(), inputs(held), strict=True):
        known = int(calls.queued_at.searchsorted(now, "right"))
        with live_at(calls, now, known).moment(rank, now, (str(row), 0)) as live:
            np.testing.assert_allclose(inputs(live), replayed, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_waiting_caller_moves_features_only_as_they_declare(seed):
    random = np.random.default_rng(seed)
    calls = random_centre(random)[:200]
    now, ranks = float(calls.queued_at[-1]), len(calls.classes)
    timeline, rank = live_at(calls, now, len(calls)), int(random.integers(ranks))
    moves = []
    for number, ago in enumerate([0, *random.lognormal(4, 1.5, 12)]):
        with timeline.moment(rank, now) as moment:
            before, order = inputs(moment), moment.ties()
        one_more = LiveVisit(now - ago, 999, int(random.integers(ranks)), math.inf, Outcome.WAITING)
        timeline.put(("more", number), one_more)
        with timeline.moment(rank, now) as moment:
            # A caller who has been passed is also evidence of the order of service.
            moves.append((inputs(moment) - before) * (moment.ties() == order))
    against = (np.abs(moves) > 1e-9) & (np.sign(moves) != DIRECTIONS)
    # One more caller can widen the model's spread by more than it raises these two fractiles.
    against[:, [column("model_wait.at_3"), column("model_wait.at_12")]] = False
    assert not [FEATURES[number].name for number in np.flatnonzero(against.any(axis=0))]
    assert np.any(moves)


def visit(rank, ago, wait=math.inf, outcome=Outcome.WAITING, agent="", talk=math.inf):
    return LiveVisit(NOW - ago, 0, rank, NOW - ago + wait, outcome, agent, NOW - ago + wait + talk)


def check(visits, rank, expected, layout=None, events=(), asking=None, whole=()):
    """`expected` is by group and name. It must have every feature of the groups in `whole`."""
    keyed = {(str(n), 0): each._replace(order=n) for n, each in enumerate(visits)}
    timeline = LiveTimeline(len(layout or "ABC"), RULES, keyed, layout, events)
    with timeline.moment(rank, NOW, (str(asking), 0)) as moment:
        seen = inputs(moment)
    flat = {f"{group}.{n}": value for group, each in expected.items() for n, value in each.items()}
    assert {name: reading(seen, name) for name in flat} == pytest.approx(flat, rel=1e-4, abs=1e-6)
    assert {f.name for f in FEATURES if f.name.partition(".")[0] in whole} <= flat.keys()


def test_the_features_of_calls_are_what_their_names_say():
    # An answer a minute in class B, the last 50 s ago. The latest ten waited, and one before them.
    waits = [70 + 2 * n if n < 10 or n == 20 else 1 for n in range(40)]
    visits = [visit(1, 95)]
    visits += [visit(1, 50 + 60 * n + wait, wait, Outcome.ANSWERED) for n, wait in enumerate(waits)]
    visits += [visit(1, ago) for ago in (2000, 150, 100, 90)]  # the first has been passed by many
    visits += [visit(1, 60, 30, Outcome.LEFT), visit(1, 400, 90, Outcome.ABANDONED)]
    visits += [visit(0, 5), visit(0, 500, 0, Outcome.LEFT), visit(2, 8), visit(2, 9), visit(3, 200)]
    exits = {
        "span_of_3_answers": 120,
        "span_of_8_answers": 420,
        "span_of_32_answers": 1860,
        "last_wait": 70,
        "mean_of_4_waits": 73,
        "mean_of_12_waits": (790 + 2) / 12,
        "longest_of_4_waits": 76,
        "shortest_of_32_waits": 1,
        "change_between_waits": (18 + 87) / 12,
        "longest_stop": 60,
        "delayed_of_4": 4,
        "delayed_of_12": 10,
        "delayed_of_32": 11,
        "last_delayed_wait": 70,
        "answered_in_2_minutes": 2,
        "answered_in_15_minutes": 15,
        "answered_in_hour": 40,
        "delayed_in_15_minutes": 10,
        "delayed_in_hour": 11,
        "delayed_wait_in_15_minutes": (790 + 70) / 11,
        "delayed_wait_in_hour": (900 + 70) / 12,
        "lost_wait_in_15_minutes": 60,
        "lost_in_2_minutes": 1,
        "lost_in_15_minutes": 2,
        "held_in_vain": 30,
    }
    stage, losses = (600 + 50 + 5) / 10.5, 2.2 / (790 + 120 + 300)
    line = {
        "before": 2,
        "anyone_before": 1,
        "waiting": 3,
        "unpassed": 3,
        "anyone_unpassed": 1,
        "longest": 150,
        "head_start": 55,
        "standstill": 50,
        "idle": 0,
        "calm": 0,
        "paced_by_4": 3 * (240 + 50 + 5) / 4.5,
        "paced_by_12": 3 * stage,
        "paced_by_32": 3 * (660 + 50 + 5) / 11.5,
        "paced_without_stops": 3 * (600 + 5) / 10.5,
        "paced_with_losses": math.log1p(losses * 3 * stage) / losses,
        "arrivals_in_2_minutes": 5,
        "arrivals_in_15_minutes": 15 + 5,
    }
    caller = {
        "has_held": 1,
        "held": 95,
        "held_at_last_answer": 45,
        "overtaken": 0,
        "trailing": 25,
        "behind": 1,
        "ring": 2,
        "higher": 1,
        "higher_longest": 5,
        "higher_paced": stage,
        "lower": 2,
        "earlier_in_other_queues": 1,
        "higher_arrivals_in_2_minutes": 1,
        "higher_arrivals_in_15_minutes": 2,
        "spare_answers_in_5_minutes": 5 - 1,
        "spare_answers_in_hour": 40 - 2,
    }
    expected = {"caller": caller, "level_line": line, "level_exits": exits}
    wider = {
        "queue_line": {"before": 3, "waiting": 6},
        "centre_line": {"before": 4, "waiting": 7, "longest": 200},
        "queue_exits": {"lost_in_15_minutes": 3},
        "agents": {"working": 0, "staffing_over_4_minutes": 1},
        "model": {"knows_team": 0, "misfit": 4},
    }
    layout = Layout.of("ABCD", ["one", "one", "one", "two"])
    check(visits, 1, expected | wider, layout, asking=0, whole=expected)


def test_an_empty_line_is_idle_and_a_caller_who_was_passed_is_overtaken():
    answers = [visit(0, 300, 100, Outcome.ANSWERED), visit(0, 40, 0, Outcome.ANSWERED)]
    check(answers, 0, {"level_line": {"idle": 40, "calm": 200, "standstill": 0}})
    check([visit(0, 55), *answers], 0, {"caller": {"overtaken": 15, "trailing": 0}}, asking=0)


def test_the_features_of_agents_are_what_their_names_say():
    idle = {f"free{n}": seconds for n, seconds in enumerate([3, 15, 25, 110, 400, 900])}
    visits = [visit(0, s + 200, 0, Outcome.ANSWERED, name, 200) for name, s in idle.items()]
    visits += [visit(0, ago, 0, Outcome.ANSWERED, f"busy{ago}") for ago in (10, 130, 500)]
    names = [*idle, "busy10", "busy130", "busy500", "p1", "p2"]
    events = [AgentEvent(name, "ready", NOW - 5000) for name in names]
    events += [AgentEvent(name, "paused", NOW - 120) for name in ("p1", "p2")]
    agents = {
        "reports_answers": 1,
        "reports_ends": 1,
        "reports_logins": 1,
        "working": 9,
        "paused": 2,
        "nobody_logged_in": 0,
        "answered_in_5_minutes": 5,
        "on_calls": 3,
        "free_for_7_seconds": 1,
        "free_for_20_seconds": 2,
        "free_for_minute": 3,
        "free_for_3_minutes": 4,
        "free_for_10_minutes": 5,
        "ready": 6,
        "none_ready": 0,
        "staffing_over_4_minutes": 9 / 10,
        "staffing_over_25_minutes": 9 / (11 - 2 * 120 / 1500),
    }
    conversations = {
        "mean_length": 200,
        "ended_in_8_seconds": 1,
        "ended_in_30_seconds": 3,
        "freed_in_2_minutes": 4 - 1,
        "taken_in_2_minutes": 0,
        "freed_since_delay": 0,
        "taken_since_delay": 3,
        "staffed_for_queue": 200 / 9,
        "staffed_for_centre": 200 / 9,
    }
    expected = {"agents": agents, "conversations": conversations}
    check(visits, 0, expected, events=events, whole=expected)


def test_the_rates_of_the_queue_model_are_those_of_the_calls():
    # Four agents in turn, with calls of 210 s and gaps of 30 s. One in six gives up.
    visits = [
        visit(0, 110 + 60 * n, 100, Outcome.ANSWERED, f"a{n % 4}", 210 if n > 3 else math.inf)
        for n in range(150)
    ]
    visits += [visit(0, 100 + 300 * n, 50, Outcome.ABANDONED) for n in range(30)]
    keyed = {(str(n), 0): each for n, each in enumerate(visits)}
    with LiveTimeline(1, RULES, keyed).moment(0, NOW) as moment:
        seen = inputs(moment)
    expected = {
        "pace_stage": 60,
        "patience": (120 * 100 + 24 * 50 + 1.5 * 1500) / (24 + 1.5),
        "knows_team": 1,
        "team_stage": 60,
        "fixed_gap": 30,
        "loose_gap_share": 0,
        "overlap": 0,
        "misfit": 0,
        "wrapping_up": 0,
    }
    found = {name: reading(seen, f"model.{name}") for name in expected}
    assert found == pytest.approx(expected, rel=0.02, abs=1e-6)


def test_calls_that_come_and_are_answered_in_the_same_second_give_finite_inputs():
    rows = [("", 0, 100 + n // 3, 100 + n // 3, Outcome.ANSWERED) for n in range(9)]
    assert np.isfinite(inputs(Timeline(Calls.from_rows("A", rows), RULES).on_arrival(0))).all()


def model_of(visits, name):
    keyed = {(str(n), 0): each._replace(order=n) for n, each in enumerate(visits)}
    with LiveTimeline(1, RULES, keyed).moment(0, NOW) as moment:
        return reading(inputs(moment), f"model.{name}")


def answers_apart(gaps):
    """From a line that always stands. The newest gap comes first."""
    return [visit(0, ago + 600, 600, Outcome.ANSWERED) for ago in np.cumsum([0, *gaps]).tolist()]


@pytest.mark.parametrize(("gaps", "unevenness"), [([40, 40], 0), ([20, 60], 0.25)])
def test_dispersion_is_how_unevenly_the_latest_answers_came(gaps, unevenness):
    # Twelve pairs of neighbours, and two as at random, whose unevenness is a third.
    mean = (12 * unevenness + 2 / 3) / 14
    found = model_of(answers_apart(gaps * 30), "dispersion")
    assert found == pytest.approx(2 * mean / (1 - mean))


@pytest.mark.parametrize(
    ("latest", "least", "most"), [(20, 19.5, 20.5), (23, 20, 21), (200, 180, 200)]
)
def test_the_latest_answers_set_the_pace_only_if_they_clearly_differ(latest, least, most):
    assert least < model_of(answers_apart([latest] * 4 + [20] * 60), "pace_stage") < most


def test_with_no_call_at_all_an_answer_is_expected_every_two_minutes():
    assert model_of([], "pace_stage") == pytest.approx(120)


def test_holders_who_go_evenly_between_callbacks_narrow_the_spread():
    holders = [visit(0, 640 + 80 * n, 560, Outcome.ANSWERED) for n in range(45)]
    callbacks = [visit(0, 120 + 80 * n, 60, Outcome.ANSWERED) for n in range(45)]
    callbacks = [each._replace(callback_at=each.queued_at + 20) for each in callbacks]
    visits = holders + callbacks + [visit(0, 80 + 80 * n) for n in range(7)]
    keyed = {(str(n), 0): each._replace(order=n) for n, each in enumerate(visits)}
    with LiveTimeline(1, RULES, keyed).moment(0, NOW) as moment:
        seen = inputs(moment)
    # Eight turns of 80 s. At random, their deviation would be 80 s times the root of 24.
    mean, at_80 = reading(seen, "model.by_pace"), reading(seen, "model_wait.at_80")
    assert mean == pytest.approx(640, rel=0.1)
    assert 0 < at_80 - mean < 0.84 * 80 * 24**0.5 * 0.7
