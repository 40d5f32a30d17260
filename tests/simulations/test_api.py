import csv
import io
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from simulations.models import Study
from simulations.runner.worker import run_step
from simulations.scenario import Scenario
from simulations.simulator import simulate
from simulations.studies.execution import run_study
from simulations.studies.options import StudyOptions
from simulations.studies.results import cells, matching
from sites.store.call_events import record_events
from sites.store.imports import import_calls
from sites.store.provisioning import create_site
from tests.support.api_client import SiteClient

SCENARIO = {"rates_per_minute": [2, 1, 1], "agents": 12, "mean_service_seconds": 180}


def start(api, **order):
    return api.post(f"{api.base}/studies", order)


def test_a_study_is_started_watched_and_downloaded(api, tiny_table, finish):
    started = start(api, name="table2")
    assert (started.status_code, started.json()["status"]) == (202, "queued")
    early = api.get(f"{started['Location']}/files/results.csv")
    assert (early.status_code, early.json()["detail"][:21]) == (404, "This study is queued.")
    finish(started.json()["id"])
    study = api.get(started["Location"]).json()
    assert api.get(f"{api.base}/studies").json()["results"] == [study]
    assert (study["status"], study["progress"]) == ("done", 1)
    rows = csv.DictReader(io.StringIO(api.get(study["files"]["results.csv"]).content.decode()))
    assert [row["class"] for row in rows if float(row["low"]) < float(row["high"])] == list("ABC")
    assert study["findings"][0] in api.get(study["files"]["report.html"]).text.replace(
        "&#x27;", "'"
    )


def test_cancelling_stops_a_study_and_leaves_a_finished_one(api, tiny_table, finish):
    first, second = (start(api, name="table2") for _ in range(2))
    finish(first.json()["id"])
    statuses = [api.post(f"{one['Location']}/cancel").json()["status"] for one in (first, second)]
    assert statuses == ["done", "cancelled"]
    assert finish(second.json()["id"]).status == "cancelled"


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ({"name": "table4"}, "not a valid choice"),
        ({"name": "table1", "qiuck": True}, "no option 'qiuck'"),
        ({"name": "custom", "scenario": SCENARIO | {"rates_per_minute": [1, -1, 1]}}, "negative"),
        ({"name": "custom", "scenario": SCENARIO | {"amplitude_per_minute": 2}}, "above a mean"),
        ({"name": "custom", "scenario": SCENARIO | {"days": 1000}}, "limit is 4,000,000"),
        ({"name": "custom", "scenario": SCENARIO, "volume": "NaN"}, "volume"),
        ({"name": "fitted"}, "this site has 0"),
    ],
)
def test_a_bad_order_is_refused_at_once_with_the_cause(api, order, cause):
    response = start(api, **order)
    assert (response.status_code, Study.objects.count()) == (400, 0)
    assert cause in response.json()["detail"]


def test_a_site_may_have_ten_unfinished_studies(api):
    assert [start(api, name="table1").status_code for _ in range(11)] == [202] * 10 + [400]


def test_a_key_reaches_only_its_own_site_s_studies_and_needs_the_scope(api, site, other_site):
    study_id, stranger = start(api, name="table1").json()["id"], SiteClient(other_site)
    assert stranger.get(f"{stranger.base}/studies").json()["count"] == 0
    assert stranger.post(f"{stranger.base}/studies/{study_id}/cancel").status_code == 404
    assert start(SiteClient(site, scopes=["events"]), name="table1").status_code == 403


def test_a_fitted_study_takes_its_scenario_from_the_site_s_calls(api, site):
    scenario = Scenario(**SCENARIO, mean_patience_seconds=200, days=0.5)
    calls = simulate(scenario, 1, start=time.time() // 86400 * 86400 - 90 * 86400)
    ids = np.array([f"c{row}" for row in range(len(calls))], object)
    record_events(site, list(replace(calls, call_ids=ids).events()), live=False)
    started = start(api, name="fitted", volume=1.2, service_seconds=180, quick=True)
    assert run_step(started.json()["id"]) == 40  # two cases, each with service and costs
    fitted = api.get(started["Location"]).json()["order"]["scenario"]
    assert np.mean(fitted["rates_per_minute"][:24], axis=0) == pytest.approx([2, 1, 1], rel=0.1)
    assert np.mean(fitted["agents"][:24]) == pytest.approx(12, abs=1.5)


def test_a_site_with_several_queues_is_fitted_queue_by_queue(db):
    site = create_site("centre", ["A"], ["sales", "support"])
    api = SiteClient(site)
    groups = [{"agents": 2, "skills": ["sales"]}, {"agents": 3, "skills": ["support"]}]
    centre = {"classes": ["A", "A"], "queues": ["sales", "support"], "groups": groups}
    scenario = Scenario(**centre, rates_per_minute=[1.5, 2.5], mean_patience_seconds=90, days=0.25)
    calls = simulate(scenario, 1, start=time.time() // 86400 * 86400 - 90 * 86400)
    import_calls(site, replace(calls, call_ids=np.arange(len(calls)).astype(str).astype(object)))
    started = start(api, name="fitted", staffing=2, quick=True)
    run_step(started.json()["id"])
    options = StudyOptions.from_dict(Study.objects.get().order)
    assert [group.skills for group in options.scenario.groups] == [["sales"], ["support"]]
    service = options.design().experiments[:2]
    design = replace(options.design(), experiments=service)
    rows = matching(cells(design, run_study(design, 1)), {"measure": "mean_wait"})
    waits = {(row["class"], row["case"]): row["value"] for row in rows}
    for label in ("sales/A", "support/A"):
        assert waits[label, "simulated"] == pytest.approx(waits[label, "history"], rel=0.25)
        assert waits[label, "what-if"] < waits[label, "simulated"] / 3


def test_the_web_process_loads_no_heavy_library_for_studies():
    check = (
        "import django, sys; django.setup(); import config.urls;"
        "from simulations.studies.options import StudyOptions;"
        f"StudyOptions.from_dict({{'name': 'custom', 'scenario': {SCENARIO}}});"
        "print(sys.modules.keys() & {'numba', 'matplotlib', 'scipy.optimize', 'scipy.stats'})"
    )
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def test_four_weeks_of_rates_by_the_minute_are_accepted_as_in_earlier_releases(api):
    by_minute = {"rates_per_minute": [[2, 1, 1]] * (28 * 1440), "period_minutes": 1}
    assert start(api, name="custom", scenario=SCENARIO | by_minute).status_code == 202
