from django.utils import timezone

from sites.audit import log  # noqa: F401
from sites.background import heartbeats  # noqa: F401 (they hold tasks too)
from sites.background.jobs import every, every_site, resend_lost_jobs
from sites.models import CacheEntry, Site
from sites.store import (
    snapshots,
    undo,  # noqa: F401
    uploads,  # noqa: F401 (they hold tasks too)
)


# Oftener than once a minute, so that each minute's row is there soon after it.
@every_site(seconds=15, name="sites.tasks.take_snapshots", due=snapshots.due_sites)
def take_snapshots(site: Site) -> None:
    snapshots.catch_up(site, timezone.now())


@every(seconds=15, name="sites.tasks.sweep_jobs")
def sweep_jobs() -> None:
    resend_lost_jobs()


@every(seconds=3600, name="sites.tasks.prune_cache")
def prune_cache() -> None:
    """Django would leave expired entries until the table is full."""
    CacheEntry.objects.filter(expires__lt=timezone.now()).delete()
