"""Keeps each experiment's result up to date."""

from django.utils import timezone

from announcements.experiments.analysis import analyse
from announcements.experiments.lifecycle import ANALYSIS_JOB, order_analyses
from sites.background.jobs import every, handles
from sites.models import Job


@every(seconds=60, name="announcements.tasks.experiments.plan_analyses")
def plan_analyses() -> None:
    order_analyses(timezone.now())


@handles(ANALYSIS_JOB)
def _analyse(job: Job) -> str:
    experiment = job.site.experiments.filter(pk=job.arguments["experiment_id"]).first()
    if experiment is None:
        return "The experiment was deleted."
    analyse(experiment, timezone.now())
    return f"Analysed “{experiment}”."
