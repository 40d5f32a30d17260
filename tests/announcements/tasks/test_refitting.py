"""From stored calls to what the API says."""

import time
from datetime import date

import numpy as np
import pytest
from django.urls import reverse

from announcements.estimators.table import PREFERRED
from announcements.evaluation import refits as calibration
from announcements.evaluation.refits import refit_site, start_refit
from announcements.models import Announcement, Policy
from announcements.models.calibrations import AutoChoice, CalibrationVersion, SiteFit
from sites.background.jobs import run_job
from sites.models import Job
from sites.records.events import Event
from sites.store.call_events import record_events
from sites.store.imports import import_calls
from sites.store.provisioning import create_queue
from tests.support.api_client import answered_calls, waiting_calls
from tests.support.centres import DAY, FIRST_DAY, START, centre

FOURTH_DAY = date(2025, 1, 4)


@pytest.fixture
def history(site):
    """Three days, stored without an import's refit."""
    calls = centre("small", 4)
    calls = calls[calls.queued_at < START + 3 * DAY]
    record_events(site, list(calls.events()), live=False)
    return calls


@pytest.fixture
def busy_api(api):
    api.send(answered_calls(30) + waiting_calls(2))
    return api


def versions(site):
    rows = CalibrationVersion.objects.filter(call_class__site=site)
    return sorted(rows.values_list("call_class__name", "version"))


def test_auto_begins_on_the_prior_and_is_fitted_straight_after_an_import(site, busy_api):
    assert busy_api.ask("before")["calibration_version"] == 0
    import_calls(site, centre("small", 3, time.time() // DAY * DAY - 4 * DAY))
    assert busy_api.ask("after")["estimator"] == "calibrated"
    assert Announcement.objects.get(call_id="after").calibration_version == 1
    assert "Stays with calibrated" in AutoChoice.of(site.classes.first()).reason


def test_history_that_ended_long_ago_still_calibrates(site, history):
    assert refit_site(site, date(2026, 6, 1)).endswith("from 2025-01-01 to 2025-01-03.")


def test_a_new_alpha_needs_no_refit(site, history, busy_api):
    refit_site(site, FOURTH_DAY)
    replies = []
    for alpha in (0.1, 1, 4, 90):
        Policy.objects.update(alpha=alpha)
        replies.append(busy_api.ask(f"alpha-{alpha}"))
    assert {reply["estimator"] for reply in replies} == {"calibrated"}
    assert np.all(np.diff([reply["estimate_seconds"] for reply in replies]) > 0)


def test_a_pinned_estimator_overrules_auto(site, history, busy_api):
    refit_site(site, FOURTH_DAY)
    Policy.objects.update(estimator="robust")
    assert busy_api.ask()["estimator"] == "robust"


def test_pinned_with_no_history_it_answers_from_the_prior(site, busy_api):
    Policy.objects.update(estimator="calibrated")
    assert busy_api.ask()["estimator"] == "calibrated"
    assert Announcement.objects.get().calibration_version == 0


def test_only_new_calls_make_a_new_version(site, other_site, history):
    refit_site(site, FOURTH_DAY - date.resolution)
    refit_site(site, FOURTH_DAY - date.resolution)
    assert versions(site) == [("A", 1), ("B", 1), ("C", 1)]
    refit_site(site, FOURTH_DAY)
    assert versions(site) == [(name, version) for name in "ABC" for version in (1, 2)]
    assert versions(other_site) == []


def test_old_versions_are_dropped(site, history, monkeypatch):
    monkeypatch.setattr(calibration, "_VERSIONS_KEPT", 2)
    for days in (1, 2, 3):
        refit_site(site, FIRST_DAY + days * date.resolution)
    assert {version for _, version in versions(site)} == {2, 3}


def test_a_failed_fit_leaves_the_last_good_one_in_use(site, history, busy_api, monkeypatch):
    refit_site(site, FOURTH_DAY - date.resolution)
    monkeypatch.setattr(PREFERRED, "as_numbers", lambda learned: {"weights": [float("nan")]})
    job = start_refit(site)
    run_job(job.pk)
    job.refresh_from_db()
    assert (job.status, "fit failed" in job.error) == (Job.Status.FAILED, True)
    assert versions(site) == [("A", 1), ("B", 1), ("C", 1)]
    assert busy_api.ask()["estimator"] == "calibrated"


def test_a_site_with_no_calls_says_so(site):
    assert "nothing to learn" in refit_site(site, FOURTH_DAY)
    assert not AutoChoice.objects.exists()


def test_a_site_with_three_waits_stays_with_calibrated(site):
    calls = centre("small", 4)
    record_events(site, list(calls[(calls.wait_seconds > 2) & (calls.outcome == 1)][:3].events()))
    refit_site(site, FOURTH_DAY)
    choice = AutoChoice.of(site.classes.first())
    assert (choice.estimator, "a comparison needs 50" in choice.reason) == ("calibrated", True)


def test_a_fit_of_a_later_release_leaves_the_prior_in_use(site, history, busy_api):
    refit_site(site, FOURTH_DAY)
    stored = SiteFit.objects.get()
    stored.numbers["format"] = 99
    stored.save()
    assert busy_api.ask()["status"] == "estimate"
    assert Announcement.objects.get().calibration_version == 0


@pytest.mark.parametrize(
    ("model", "shown"), [(AutoChoice, "Stays with calibrated"), (CalibrationVersion, "2025")]
)
def test_the_admin_shows_it_and_allows_no_change(site, history, admin_client, model, shown):
    refit_site(site, FOURTH_DAY)
    view = f"admin:announcements_{model._meta.model_name}"
    page = reverse(f"{view}_change", args=[model.objects.first().pk])
    for address in (reverse(f"{view}_changelist"), page):
        assert shown in admin_client.get(address).text
    assert admin_client.post(page, {}).status_code == 403


def test_a_queue_with_three_calls_does_no_harm(site, history, busy_api, time_machine):
    time_machine.move_to(time.time(), tick=False)
    refit_site(site, FOURTH_DAY)
    before = busy_api.ask("before")["estimate_seconds"]
    create_queue(site, "rare", {"Z": 1})
    for day in range(3):
        at = START + day * DAY + 40_000
        rare = [
            Event(f"r{day}", "queued", at, "Z", "rare"),
            Event(f"r{day}", "answered", at + 3000),
        ]
        record_events(site, rare, live=False)
    assert busy_api.ask("meanwhile")["calibration_version"] == 1
    refit_site(site, FOURTH_DAY)
    assert busy_api.ask("after")["estimate_seconds"] == pytest.approx(before, rel=0.15)
    assert busy_api.ask("rare", "Z")["estimate_seconds"] < 1000
    assert "of all classes" in AutoChoice.of(site.classes.get(name="Z")).reason


def test_a_fitted_site_is_ranked_by_the_mean_of_its_forecast(site, history, busy_api, time_machine):
    time_machine.move_to(time.time(), tick=False)
    refit_site(site, FOURTH_DAY)
    fractiles = []
    for gamma in np.arange(0.025, 1, 0.05):
        Policy.objects.update(alpha=gamma, beta=1 - gamma)
        fractiles.append(busy_api.ask(str(gamma))["estimate_seconds"])
    first, second = (
        busy_api.post(f"{busy_api.base}/routing", {"class": "A"}).json()["ranking"][0]
        for _ in range(2)
    )
    assert first["expected_wait_seconds"] == pytest.approx(np.mean(fractiles), rel=0.05)
    # One more caller on the way, at three answers a minute.
    extra = second["expected_wait_seconds"] - first["expected_wait_seconds"]
    assert extra == pytest.approx(20, rel=0.1)
