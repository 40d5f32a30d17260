"""Starting and listing studies, for the API and the admin alike."""

from typing import Any

from django.db.models import QuerySet

from simulations.centres.fitted import FEWEST_CALLS
from simulations.models import Study
from simulations.scenario import ScenarioError
from simulations.studies.options import StudyOptions
from simulations.tasks import queue_step
from sites.models import Site

MAX_UNFINISHED = 10  # at one site


def check_order(site: Site, order: StudyOptions) -> None:
    """Raises `ScenarioError` for what the options alone cannot tell."""
    if site.studies.filter(status__in=Study.UNFINISHED).count() >= MAX_UNFINISHED:
        raise ScenarioError(
            f"This site has {MAX_UNFINISHED} unfinished studies. Wait for one, or cancel one."
        )
    if order.needs_fit and (count := site.calls.all()[:FEWEST_CALLS].count()) < FEWEST_CALLS:
        raise ScenarioError(
            f"A fit needs {FEWEST_CALLS} calls, and this site has {count}. Import history first."
        )


def start_study(site: Site, order: StudyOptions, user: Any = None) -> Study:
    study = Study.objects.create(site=site, name=order.name, order=order.as_dict(), started_by=user)
    queue_step(study.pk)
    return study


def listed(studies: QuerySet[Study]) -> QuerySet[Study]:
    return studies.select_related("site").defer("totals")
