from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

from announcements.compat.censoring import censored_coverage
from announcements.compat.log_entries import LogEntry, as_log
from announcements.measures.scoring import best_multiplier, cost
from announcements.reports.rendering.labels import pick
from sites.records.events import Outcome
from tests.announcements.reports.conftest import NOON

NAN = float("nan")
ANSWERED, ABANDONED = Outcome.ANSWERED, Outcome.ABANDONED


def one(rows, call_class=None, **wanted):
    (row,) = pick(rows, call_class, **wanted)
    return row


def test_a_late_second_costs_alpha_and_an_early_one_beta(summary_of):
    row = one(summary_of([10, 60, 80, 100])["estimators"], estimator="erlang")
    assert row["cost"] == approx((50 + 0 + 4 * 20 + 4 * 40) / 4)
    assert (row["coverage"], row["under_seconds"], row["over_seconds"]) == (0.5, 30, 50)


def test_every_call_is_counted_in_one_place(summary_of):
    outcome = [ANSWERED, ANSWERED, ANSWERED, ABANDONED, Outcome.LEFT, Outcome.WAITING]
    summary = summary_of([2, 3, 9, 9, 9, np.inf], outcome=outcome, erlang=[1, 1, NAN, 1, 1, 1])
    counts = one(summary["calls"])
    kinds = ("answered_at_once", "compared", "undefined", "abandoned", "left", "no_exit")
    assert [counts[kind] for kind in kinds] == [1] * 6
    assert (counts["calls"], counts["scored"]) == (6, 2)


def test_a_call_without_an_erlang_value_counts_against_no_estimator(summary_of):
    summary = summary_of([50, 1060], erlang=[70, NAN])
    ours = one(summary["estimators"], estimator="calibrated")
    assert (ours["calls"], ours["cost"]) == (1, 10)
    assert ours["cost_where_defined"] == approx((10 + 4000) / 2)
    headline = one(summary["headline"])
    assert headline["cost_over_erlang"] == 0.5
    assert headline["coverage_distance_points"] == approx(30)


@pytest.mark.parametrize("gamma", [0.3, 0.6, 0.9])
def test_no_multiplier_beats_the_tuned_one(gamma):
    waits, told = np.random.default_rng(1).exponential(60, (2, 300))
    told[:20] = 0
    tuned = cost(waits, told * best_multiplier(waits, told, gamma), gamma).mean()
    assert tuned <= min(cost(waits, told * k, gamma).mean() for k in np.linspace(0, 8, 801))


def test_each_class_has_its_own_multiplier(summary_of):
    summary = summary_of([20, 40, 30, 60], rank=[0, 0, 1, 1], asterisk=[10, 20, 10, 20])
    rows = [one(summary["estimators"], name, estimator="asterisk") for name in ("A", "B", None)]
    assert [row["multiplier"] for row in rows] == [2, 3, None]
    assert rows[-1]["tuned_cost"] == 0
    assert one(summary["headline"])["best_tuned_rule"] == "asterisk"


def test_hours_are_local_and_the_repeated_hour_is_one(summary_of):
    times = ["2025-10-25T22:30Z", "2025-10-26T00:30Z", "2025-10-26T01:30Z", "2025-10-26T22:30Z"]
    at = [datetime.fromisoformat(time).timestamp() for time in times]
    summary = summary_of([9] * 4, at=at, ahead=[0, 5, 6, 400], zone=ZoneInfo("Europe/Paris"))

    def sizes(table, key):
        return {row[key]: row["calls"] for row in pick(summary[table], "A", estimator="erlang")}

    assert sizes("estimators_by_hour", "hour") == {0: 1, 2: 2, 23: 1}
    assert sizes("estimators_by_day", "day") == {"2025-10-26": 4}
    assert sizes("estimators_by_queue_length", "ahead") == {"0": 1, "5 to 6": 2, "100 or more": 1}


def test_censored_coverage_is_kaplan_meier_with_ties():
    random = np.random.default_rng(2)
    waits, answered = random.integers(1, 20, 150).astype(float), random.random(150) < 0.6
    curve = stats.ecdf(stats.CensoredData(waits[answered], right=waits[~answered]))
    assert censored_coverage(waits, np.full(150, 12.0), answered) == approx(curve.cdf.evaluate(12))


def test_censoring_recovers_the_coverage_that_abandonment_hides(summary_of):
    random = np.random.default_rng(3)
    scale = random.choice([20, 60, 300], 40_000)
    offered, patience = 3 + random.exponential(scale), 3 + random.exponential(100, len(scale))
    outcome = np.where(offered <= patience, ANSWERED, ABANDONED)
    told = 3 + scale * np.log(2)  # the true median
    summary = summary_of(np.minimum(offered, patience), outcome=outcome, calibrated=told)
    row = one(summary["censoring"], estimator="calibrated")
    assert row["answered_coverage"] > 0.62
    assert row["censored_coverage"] == approx(0.5, abs=0.012)
    assert row["coverage_low"] < 0.5 < row["coverage_high"]
    assert row["held_past_told"] == ((patience < offered) & (patience >= told)).sum()


def test_delta_and_misjudged_gamma_match_the_exponential_closed_form(summary_of):
    def expected_cost(told, alpha):  # of waits 3 + Exp(100)
        return told - 3 - 100 + (alpha + 1) * 100 * np.exp(-(told - 3) / 100)

    waits = 3 + stats.expon(scale=100).ppf((np.arange(5000) + 0.5) / 5000)
    summary = summary_of(waits, gammas=(0.6, 0.9))
    best = expected_cost(3 + 100 * np.log(10), 9)
    delta = one(summary["delta_by_gamma"], "A", gamma=0.9, estimator="erlang")
    assert delta["mean_delta"] == approx(expected_cost(60, 9) / best - 1, rel=0.005)
    misjudged = one(summary["misjudged_gamma"], "A", gamma=0.9, assumed_gamma=0.6)
    assumed = expected_cost(3 + 100 * np.log(2.5), 9)
    assert misjudged["mean_delta"] == approx(assumed / best - 1, rel=0.005)


def test_unlike_calls_do_not_share_a_cell_and_thin_cells_are_left_out(summary_of):
    sizes = [40, 31, 30, 35, 29]
    summary = summary_of(
        np.arange(sum(sizes)) + 3,
        rank=np.repeat([0, 0, 0, 1, 1], sizes),
        ahead=np.repeat([0, 0, 1, 0, 2], sizes),
        rate=np.repeat([3, 4, 3, 3, 3], sizes),
    )
    assert [cell["calls"] for cell in summary["delta_by_cell"]] == sizes[:-1]
    row = one(summary["delta_by_queue_length"], "A", ahead="0", estimator="erlang")
    assert (row["cells"], row["calls"]) == (2, 71)


def heard(spoken, wait, *, after=0, outcome=ANSWERED, **changes):
    entry = LogEntry(
        0,
        NOON + after,
        False,
        "estimate",
        "erlang",
        6,
        2,
        0,
        50,
        spoken,
        NOON,
        NOON + wait,
        outcome,
    )
    return entry._replace(**changes)


def test_what_was_spoken_is_scored_with_the_costs_then_in_force(summary_of):
    row = one(summary_of([55], log=as_log([heard(60, 55)]))["told"])
    assert (row["cost"], row["unrounded_cost"]) == (2 * 5, 6 * 5)
    assert (row["coverage"], row["gamma"]) == (1, 0.75)


def test_a_repeat_is_scored_apart_against_the_wait_that_remained(summary_of):
    log = as_log([heard(60, 100, after=-15), heard(30, 100, after=80, repeat=True)])
    told = summary_of([100], log=log)["told"]
    assert one(told, announcement="first")["cost"] == 6 * 40
    assert one(told, announcement="repeat")["cost"] == 2 * 10


def test_requests_that_cannot_be_scored_are_counted_by_cause(summary_of):
    log = [
        heard(60, 30),
        heard(60, 90, outcome=ABANDONED),
        heard(60, 1),
        heard(60, np.inf, outcome=Outcome.WAITING),
        heard(60, NAN, queued_at=NAN, outcome=Outcome.WAITING),
        heard(NAN, 30, status="unavailable"),
        heard(0, 40, status="no_wait"),
    ]
    summary = summary_of([30], log=as_log(log))
    counts = one(summary["told_counts"])
    causes = "scored unanswered ended_at_once no_exit never_queued no_figure no_wait"
    assert [counts[cause] for cause in causes.split()] == [1] * 7
    assert (counts["no_wait_but_held"], counts["no_wait_held_seconds"]) == (1, 40)
    told = one(summary["told"])
    assert (told["held_past_told"], told["answered_coverage"], told["censored_coverage"]) == (
        1,
        1,
        0.5,
    )
