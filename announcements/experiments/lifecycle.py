"""Starts and stops an experiment, keeps its result up to date, and adopts an arm."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import F, Q
from django.utils import timezone

from announcements.models.experiments import Arm, Experiment
from announcements.models.inheritance import SettingChoice
from announcements.policies.inheritance import (
    DEFAULT,
    POLICY,
    TRIAL,
    WORDING,
    Author,
    SiteSettings,
    lock_sites,
)
from sites.background.jobs import start_job
from sites.figures import listed
from sites.models import Queue, Site

ANALYSIS_JOB = "experiment"
_ANALYSED_EVERY = timedelta(hours=1)
# A feed's backlog may come late, so the result follows the calls for this long after the end.
FINAL_AFTER = timedelta(days=1)


def check_start(site: Site, queues: Sequence[Queue], weeks: int) -> None:
    if running := site.experiments.running().first():
        raise ValidationError(
            f"“{running}” is running at this site. Two experiments would disturb each other, so "
            "stop it or wait for its end."
        )
    unheard = site.queues.filter(pk__in=[q.pk for q in queues], classes__trial__on_trial=True)
    if unheard := unheard.distinct():
        raise ValidationError(
            "Callers on trial hear nothing in any arm. First take "
            f"{listed(queue.name or str(site) for queue in unheard)} live."
        )
    if 0 < settings.RETENTION_DAYS < 7 * weeks + FINAL_AFTER.days + 1:
        raise ValidationError(
            f"Calls are kept for {settings.RETENTION_DAYS} days, so the first would be gone "
            "before the end. Choose fewer weeks."
        )


@transaction.atomic
def start(experiment: Experiment, queues: Sequence[Queue], arms: Sequence[Arm]) -> None:
    """All but `queues` are unsaved. Raises `ValidationError`."""
    lock_sites([experiment.site_id])
    check_start(experiment.site, queues, experiment.weeks)
    experiment.started_at = experiment.started_at or timezone.now().replace(microsecond=0)
    experiment.ends_at = experiment.planned_end
    experiment.save()
    experiment.queues.set(queues)
    for arm in arms:
        arm.experiment = experiment
        arm.save()


@transaction.atomic
def stop(experiment: Experiment, username: str) -> bool:
    """False if it had ended. Callers who are holding keep their arm."""
    lock_sites([experiment.site_id])
    experiment.refresh_from_db()
    if is_running := experiment.status == "running":
        experiment.ends_at, experiment.stopped_by = timezone.now(), username
        experiment.save(update_fields=["ends_at", "stopped_by"])
        start_job(experiment.site, ANALYSIS_JOB, experiment_id=experiment.pk)
    return is_running


def order_analyses(now: datetime) -> None:
    """Each hour, and at the end."""
    has_ended = Q(ends_at__lte=now, result__analysed_at__lt=F("ends_at"))
    is_old = Q(result__analysed_at__lte=now - _ANALYSED_EVERY)
    is_open = Q(result__analysed_at__lt=F("ends_at") + FINAL_AFTER)
    for each in Experiment.objects.filter(Q(result=None) | has_ended | is_old & is_open):
        # One that is under way, or has just failed, is not ordered again at every sweep.
        jobs = each.site.jobs.filter(kind=ANALYSIS_JOB, arguments__experiment_id=each.pk)
        if not jobs.exclude(status="done").filter(created_at__gt=now - _ANALYSED_EVERY):
            start_job(each.site, ANALYSIS_JOB, experiment_id=each.pk)


@transaction.atomic
def adopt(arm: Arm, user: object) -> bool:
    """Makes the arm the setting of its queues, in one batch of history. False if it already is."""
    experiment = arm.experiment
    site, queues = experiment.site, list(experiment.queues.all())
    author = Author.of(user, copied_from=f"the experiment's arm “{arm}”")
    lock_sites([site.pk])
    trial = {"on_trial": True} if arm.is_silent else {}
    is_whole_site, changes = len(queues) == site.queues.count(), []
    for kind, values in ((POLICY, {}), (WORDING, arm.wording), (TRIAL, trial)):
        now = SiteSettings(kind, site)
        # Where it can, the default changes, so that classes go on following it.
        targets = [DEFAULT] * is_whole_site + [
            pk
            for pk, row in now.rows.items()
            if row.call_class.queue in queues and not (is_whole_site and now.choice(pk).follows)
        ]
        wanted = {}
        for target in targets:
            own = now.choice(target).values
            new = arm.policy_values(own["beta"]) if kind is POLICY else values
            if own | new != own:
                wanted[target] = SettingChoice(new)
        changes += now.change(wanted, author)
    if is_changed := bool(changes):
        arm.adopted_at, arm.adopted_by = timezone.now(), author.user.get_username()
        arm.save()
    return is_changed
