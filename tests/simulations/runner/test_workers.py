import signal

import pytest
from django.db import connection

from simulations.models import Study, StudyShare
from simulations.runner import worker
from simulations.runner.completion import end_study
from simulations.runner.orders import start_study
from simulations.runner.worker import run_step
from simulations.studies.execution import run_study
from simulations.studies.options import StudyOptions
from simulations.studies.report import report
from simulations.tasks import top_up_studies
from tests.support.api_client import eventually


def results_on_one_thread(options):
    return report(options, run_study(options.design(), options.seed)).files["results.csv"]


def results_of(study):
    return bytes(study.files.get(name="results.csv").content)


def test_steps_give_what_the_command_does_while_progress_only_rises(site, tiny_table):
    options = StudyOptions(name="table2", seed=4)
    study, seen = start_study(site, options), []
    while run_step(study.pk):
        seen.append(Study.objects.get().progress)
    study.refresh_from_db()
    assert len(set(seen)) > 20
    assert seen == sorted(seen)
    assert (study.status, study.progress, StudyShare.objects.count()) == ("done", 1, 0)
    assert results_of(study) == results_on_one_thread(options)


def test_a_study_cancelled_in_the_middle_of_a_share_stays_cancelled(site, tiny_table, monkeypatch):
    study, run_share = start_study(site, StudyOptions(name="table2")), worker.run_share

    def cancel_meanwhile(*arguments):
        end_study(study.pk, Study.Status.CANCELLED)
        return run_share(*arguments)

    monkeypatch.setattr(worker, "run_share", cancel_meanwhile)
    assert [bool(run_step(study.pk)) for _ in range(3)] == [True, True, False]
    study.refresh_from_db()
    assert (study.status, study.shares.count(), study.files.count()) == ("cancelled", 0, 0)


def test_a_share_that_fails_ends_the_study_with_the_cause(site, tiny_table, finish, monkeypatch):
    monkeypatch.setattr(worker, "run_share", lambda *_: 1 / 0)
    study = finish(start_study(site, StudyOptions(name="table2")).pk)
    assert (study.status, study.error) == ("failed", "ZeroDivisionError: division by zero")


def test_a_share_that_keeps_killing_its_worker_is_given_up(site, tiny_table, finish):
    study = start_study(site, StudyOptions(name="table2"))
    run_step(study.pk)
    study.shares.update(attempts=8)
    assert "cut short 8 times" in finish(study.pk).error


def share_held_by(process):
    """Stops the worker, and leaves it stopped if it is in the middle of a share."""
    process.send_signal(signal.SIGSTOP)
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT objid::int / 2 FROM pg_locks WHERE classid = 2 AND objid::int % 2 = 1"
        )
        held = [share_id for (share_id,) in cursor.fetchall()]
    share = StudyShare.objects.filter(pk__in=held, totals=None, attempts=1).first()
    if share is None:
        process.send_signal(signal.SIGCONT)
    return share


@pytest.mark.django_db(transaction=True)
def test_real_workers_redo_a_killed_one_s_share_and_give_the_same_result(site, start_worker):
    options, doomed = StudyOptions(name="table7", quick=True, seed=3), start_worker("studies")
    study = start_study(site, options)
    eventually(lambda: share_held_by(doomed), 180)
    doomed.kill()
    start_worker("studies")
    top_up_studies()
    eventually(lambda: not Study.objects.get().is_unfinished, 240)
    assert results_of(study) == results_on_one_thread(options)
