"""The refit as a job. The night's schedule starts it, and so does an import."""

from django.utils import timezone

from announcements.evaluation.refits import REFIT_JOB, refit_site, start_refit
from sites.background.jobs import handles, run_job
from sites.models import Job, Site

# Up to this many stored calls a refit takes a few seconds.
_CALLS_REFITTED_AT_ONCE = 250_000


@handles(REFIT_JOB)
def _refit(job: Job) -> str:
    return refit_site(job.site, timezone.localdate(timezone=job.site.zone))


def refit_after_import(site: Site) -> None:
    job = start_refit(site)
    if not site.calls.all()[_CALLS_REFITTED_AT_ONCE:].exists():
        run_job(job.pk)  # no worker may be running yet
