"""What this app does when a class is made, a feed reports, or an import is made or undone."""

from contextlib import suppress
from datetime import datetime
from typing import Any

from django.db.models.signals import post_save
from django.dispatch import receiver

from announcements.evaluation.refits import unlearn
from announcements.experiments.lifecycle import ANALYSIS_JOB
from announcements.health.verdicts import keep_judged
from announcements.models.incidents import IncidentNotice
from announcements.models.trials import DefaultTrial
from announcements.policies.inheritance import follow_defaults
from announcements.reports import schedule
from announcements.tasks.calibration import refit_after_import
from sites.api.refusals import request_refused
from sites.api.views import feed_reported
from sites.audit.watched_models import watch
from sites.background.jobs import start_job
from sites.feeds.webhooks.mappings import MappingError
from sites.feeds.webhooks.names import read_queue_names
from sites.models import CallClass, Queue, Site
from sites.store.added_queues import queue_questioned
from sites.store.cache import LiveSite
from sites.store.directory import Directory
from sites.store.imports import calls_imported
from sites.store.provisioning import trial_requested
from sites.store.undo import import_undone

watch(IncidentNotice)


@receiver(post_save, sender=CallClass)
def _give_defaults(instance: CallClass, created: bool, raw: bool, **_: Any) -> None:
    if created and not raw:
        follow_defaults(instance)


@receiver(trial_requested)
def _start_on_trial(site: Site, **_: Any) -> None:
    DefaultTrial.objects.create(site=site, on_trial=True)


@receiver(feed_reported)
def _judge_feed(live: LiveSite, **_: Any) -> None:
    # A verdict that late events have voided waits for a question, so a backlog is not slowed.
    if live.marker.judged_at or live.marker.withheld_queue_ids is None:
        keep_judged(live)


@receiver(request_refused)
def _judge_refusals(site_id: int, **_: Any) -> None:
    keep_judged(LiveSite.of(Site(pk=site_id)))


@receiver(calls_imported)
def _learn_from_import(site: Site, since: float, until: float, **_: Any) -> None:
    refit_after_import(site)
    schedule.plan_after_import(site, since, until)


@receiver(import_undone)
def _unlearn_import(
    site: Site, since: float, until: float, imported_at: datetime, **_: Any
) -> None:
    unlearn(site, since, until, imported_at)
    refit_after_import(site)
    schedule.plan_after_undo(site, since, until, imported_at)
    first, last = (datetime.fromtimestamp(at, site.zone) for at in (since, until))
    for experiment in site.experiments.filter(started_at__lte=last, ends_at__gte=first):
        start_job(site, ANALYSIS_JOB, experiment_id=experiment.pk)


@receiver(queue_questioned)
def _find_in_mappings(queue: Queue, **_: Any) -> str | None:
    """A mapping that names a queue that the site lacks takes no event at all."""
    layout = Directory.of(queue.site).layout
    for mapping in queue.site.webhook_mappings.exclude(queue_names=""):
        with suppress(MappingError):
            places = read_queue_names(mapping.queue_names, layout).values()
            if any(place.queue == queue.name for place in places):
                return "a line in a webhook mapping"
    return None
