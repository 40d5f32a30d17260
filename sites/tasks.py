from django.utils import timezone

from sites import heartbeats, snapshots, uploads  # noqa: F401 (they hold tasks too)
from sites.jobs import every, resend_lost_jobs
from sites.models import Site


@every(seconds=15)
def take_snapshots() -> None:
    # Oftener than once a minute, so that each minute's row is there soon after it.
    now = timezone.now()
    for site in Site.objects.all():
        snapshots.catch_up(site, now)


@every(seconds=15)
def sweep_jobs() -> None:
    resend_lost_jobs()
