import csv
import io
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from simulations.scenario import Scenario
from simulations.simulator import replicate
from simulations.studies.design import Design, Experiment
from simulations.studies.execution import run_study
from simulations.studies.findings import findings
from simulations.studies.measures.callers import RULES, callers
from simulations.studies.measures.rates import CapacityError
from simulations.studies.measures.service import ServiceMeasure
from simulations.studies.measures.waits import Rates, WaitFractiles
from simulations.studies.options import StudyOptions
from simulations.studies.presets import published
from simulations.studies.presets.catalogue import PRESETS
from simulations.studies.presets.paper_tables import LARGE, SMALL
from simulations.studies.report import report
from simulations.studies.results import cells, gaps, matching
from simulations.studies.rounds import next_round
from sites.state.replay import Timeline

TINY = replace(SMALL, days=0.05)


def one_experiment(scenario, measure, *replications):
    return Design("Test", [], [Experiment({}, scenario, [measure], *replications)])


def results(design, seed=1):
    return cells(design, run_study(design, seed))


def cut(design, *chosen, replications=10):
    """A preset with fewer experiments, each run a fixed number of times."""
    experiments = [design.experiments[index] for index in chosen]
    sizes = {"replications": replications, "most_replications": 0}
    return replace(design, experiments=[replace(one, **sizes) for one in experiments])


def test_table_1_is_within_a_point_of_the_paper():
    design = cut(PRESETS["table1"](True), 2, replications=100)
    found = gaps(results(design), design.agreements[0])
    assert len(found) == 24
    assert max(found) < 1


def test_table_2_s_common_states_are_within_half_a_point_of_the_paper():
    rows = matching(results(cut(PRESETS["table2"](True), 2)), {"class": "C"})
    assert [row["published"] for row in rows] == [3.64, 3.71, 3.76, 3.79]
    assert [row["value"] for row in rows] == pytest.approx([3.64, 3.71, 3.76, 3.79], abs=0.5)


def test_table_3_has_the_paper_s_abandonment_waits_and_approximations():
    rows = results(cut(PRESETS["table3"](True), 0, replications=20))
    for only, tolerance in [
        ({"measure": "abandonment"}, 0.06),
        ({"measure": "mean_wait", "ahead": 1}, 0.12),
        ({"source": "approximation"}, 0.006),
    ]:
        chosen = matching(rows, only)
        assert len(chosen) >= 2
        ours, theirs = ([row[key] for row in chosen] for key in ("value", "published"))
        assert ours == pytest.approx(theirs, rel=tolerance)


def test_small_centres_err_by_about_28_percent_at_70_percent_load_and_8_at_100():
    rows = results(cut(PRESETS["utilisation"](True), 7, 10))
    assert [row["value"] for row in rows] == pytest.approx([28] * 3 + [8] * 3, abs=2.5)
    assert [row["published"] for row in rows] == [28] * 3 + [8] * 3


def test_the_top_class_waits_as_erlang_says_when_agents_are_always_busy():
    scenario = Scenario(
        rates_per_minute=[10, 15, 15], agents=20, mean_patience_seconds=3000, days=5
    )
    design = one_experiment(scenario, WaitFractiles({"A": Rates(20)}, [2], 0), 10)
    rows = results(design)
    ours, erlang = (
        [row["value"] for row in matching(rows, {"source": source})]
        for source in ("simulated", "erlang")
    )
    assert ours == pytest.approx(erlang, rel=0.03)
    assert re.search("Erlang is within [0-3]% of class A", findings(design, rows)[0])


@pytest.mark.parametrize("rank", range(3))
def test_picking_out_callers_finds_what_the_whole_timeline_does(rank):
    run = replicate(replace(LARGE, days=0.2, balk_probability=0.1), 1)
    moment = Timeline(run.calls, RULES).on_arrival(rank, run.found_busy)
    whole = np.array(moment.state())
    calls, state = callers(run.calls, rank, run.found_busy, np.array([3, 4]))
    kept = np.isin(whole[0], [3, 4])
    assert kept.sum() > 20
    assert np.array_equal(np.array(state), whole[:, kept])
    assert np.array_equal(calls.queued_at, moment.now[kept])


def test_about_95_in_100_intervals_hold_the_true_value():
    scenario = Scenario(rates_per_minute=[1, 2, 3], agents=9, days=1 / 144)
    design = one_experiment(scenario, ServiceMeasure(scenario.classes), 10)
    held = [
        row["low"] <= 1440 * rate <= row["high"]
        for seed in range(100)
        for rate, row in enumerate(matching(results(design, seed), {"measure": "volume"}), 1)
    ]
    assert 0.91 < np.mean(held) < 0.985


def test_replications_go_on_until_the_sample_size_and_a_state_too_rare_reports_its_count():
    design = one_experiment(TINY, CapacityError("ABC", [0, 8, 200], 3000), 10, 60)
    totals = run_study(design, 1)
    rows = cells(design, totals)
    common, rare, never = matching(rows, {"class": "A"})
    assert (totals.replications(0), next_round(design, totals)) == (60, [])
    assert (common["complete"], rare["complete"], never["value"]) == (True, False, None)
    assert 0 < rare["samples"] < 3000 <= common["samples"]
    assert f"class A, callers ahead 8: {rare['samples']}" in findings(design, rows)[-1]


def test_the_seed_and_not_the_number_of_workers_decides_the_result():
    design = one_experiment(TINY, CapacityError("ABC", [0, 4], 500), 10, 200)
    one, three = (cells(design, run_study(design, 5, workers)) for workers in (1, 3))
    assert one == three != results(design, seed=6)


def test_memory_does_not_grow_with_replications():
    def peak(replications):
        tracemalloc.start()
        run_study(one_experiment(replace(SMALL, days=0.3), CapacityError("ABC"), replications), 1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(80) < 1.3 * peak(10)


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_plans_work_within_the_paper_s_sample_sizes(name):
    quick, full = PRESETS[name](True), PRESETS[name](False)
    assert quick.most_calls < full.most_calls / 4
    sizes = {m.sample_size for one in full.experiments for m in one.measures}
    assert sizes <= {0, 3000}


def test_the_published_tables_are_read_in_the_right_order():
    assert published.TABLE_1[0.2, "middle", 20, "B", "arrival_rate_error"] == 3.47
    assert published.TABLE_2[0.5, 3, "A", 0, "capacity_error"] == 5.23
    assert published.TABLE_6[0, 0.1, "B", 2, "capacity_error"] == 23.47
    assert published.TABLE_7["A", 8, "simulated", "wait_deviation"] == 0.0607


def test_a_what_if_is_reported_with_costs_and_keeps_class_names_as_text():
    classes = ["=1+1", "<b>"]
    scenario = Scenario(
        classes=classes, rates_per_minute=[4, 4], agents=8, mean_patience_seconds=90, days=0.25
    )
    order = StudyOptions(name="custom", scenario=scenario, quick=True, volume=1.5, staffing=0.5)
    design = order.design()
    small = [
        replace(one, scenario=replace(one.scenario, warm_up_minutes=10))
        for one in design.experiments
    ]
    found, files = report(order, run_study(replace(design, experiments=small), 1))
    rows = list(csv.DictReader(io.StringIO(files["results.csv"].decode("utf-8-sig"))))

    def values(**only):
        return [float(row["value"]) for row in matching(rows, only)]

    volumes, lost = (values(case="what-if", measure=one) for one in ("volume", "unanswered"))
    assert volumes == pytest.approx([6 * 1440] * 2, rel=0.03)
    assert np.mean(lost) == pytest.approx(100 * (1 - 4 / 12), abs=1.5)  # four agents, twelve calls
    top = {"case": "simulated", "class": "'=1+1", "gamma": "0.9", "measure": "cost"}
    assert values(estimator="erlang", **top) < values(estimator="mean", **top)
    assert any("class <b>'s mean wait goes from" in finding for finding in found)
    assert b"<b>" not in files["report.html"]
    assert files["report.html"].count(b"<svg") == 6
