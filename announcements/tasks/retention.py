"""Once a day, prunes what is older than HOLDCAST_RETENTION_DAYS. Reports are never pruned."""

from datetime import datetime, timedelta

from axes.models import AccessLog
from django.conf import settings
from django.contrib.sessions.models import Session
from django.utils import timezone

from announcements.models.alerts import AlertMessage
from sites.background.jobs import every, handles, start_job
from sites.figures import counted
from sites.models import Job, Site
from sites.store import retention


@every(seconds=3600, name="announcements.tasks.retention.start_pruning")
def start_pruning() -> None:
    now = timezone.now()
    retention.delete_in_batches(Session.objects.filter(expire_date__lt=now))
    if not settings.RETENTION_DAYS:
        return
    long_ago = now - timedelta(days=settings.RETENTION_DAYS)
    retention.delete_in_batches(AccessLog.objects.filter(attempt_time__lt=long_ago))
    for site in Site.objects.all():
        if (before := retention.cutoff(site, now)) and _is_due(site, before):
            start_job(site, "prune")


@handles("prune")
def prune(job: Job) -> str:
    site = job.site
    if not (before := retention.cutoff(site, timezone.now())):
        return "Everything is kept."
    retention.mark_pruned(site, before)
    calls = retention.prune_calls(site, before)
    retention.prune_agent_events(site, before)
    told = retention.delete_in_batches(site.announcements.filter(asked_at__lt=before))
    retention.delete_in_batches(site.snapshots.filter(at__lt=before))
    retention.delete_in_batches(site.feed_problems.filter(until__lt=before))
    retention.delete_in_batches(site.refusals.filter(last_at__lt=before))
    retention.delete_in_batches(site.imports.filter(created_at__lt=before))
    retention.delete_in_batches(site.event_copies.filter(received_at__lt=before))
    # Like its call, an imported figure ages from its import.
    retention.delete_in_batches(site.incumbents.filter(queued_at__lt=before, added_by=None))
    retention.delete_in_batches(site.notices.filter(ends_at__lt=before))
    messages = AlertMessage.objects.filter(destination__site=site, created_at__lt=before)
    retention.delete_in_batches(messages)
    retention.delete_in_batches(site.jobs.filter(finished_at__lt=before))
    pruned = f"{counted(calls, 'call')} and {counted(told, 'announcement')}"
    return f"Pruned {pruned} from before {before:%Y-%m-%d}."


def _is_due(site: Site, before: datetime) -> bool:
    """A running site takes a snapshot each minute, so an old one shows that it is old enough."""
    pruned_to = retention.kept_since(site)
    is_done = pruned_to is not None and pruned_to >= before
    return not is_done and site.snapshots.filter(at__lt=before).exists()
