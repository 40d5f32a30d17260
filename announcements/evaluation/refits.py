"""Refits a site's calibrations on its stored calls, and brings `auto` up to date."""

import json
from collections.abc import Sequence
from datetime import date, datetime, timedelta

from django.db import transaction
from django.db.models import F, Max
from django.utils import timezone

from announcements.answering.training_data import learned_before, site_archive, stored_fits
from announcements.estimators.archive import Archive
from announcements.estimators.base import Estimator, Fit, Learned
from announcements.estimators.table import ESTIMATORS, PREFERRED
from announcements.evaluation.auto_choice import EstimatorTrial, choose, run_trials
from announcements.measures.days import day_start
from announcements.models import Policy
from announcements.models.calibrations import AutoChoice, CalibrationVersion, CoverageCorrection
from sites.background.jobs import JobError, start_job
from sites.background.locks import Lock, in_turn
from sites.figures import counted
from sites.models import CallClass, Job, Site
from sites.store.directory import Directory

REFIT_JOB = "refit"
_VERSIONS_KEPT = 400  # of each class
_FITS_KEPT = 60  # of each estimator
_DAY = timedelta(days=1)


def start_refit(site: Site) -> Job:
    return start_job(site, REFIT_JOB)


def refit_if_upgraded(site: Site) -> None:
    """Once after each release that changes how waits are worked out."""
    if site.method_upgrades.filter(refit_started=False).update(refit_started=True):
        choices = AutoChoice.objects.filter(call_class__site=site)
        choices.exclude(estimator=PREFERRED.name).update(
            estimator=PREFERRED.name,
            reason="An upgrade changed how waits are worked out, so the choice starts afresh.",
            changed_at=timezone.now(),
        )
        start_refit(site)


def refit_site(site: Site, today: date, archive: Archive | None = None) -> str:
    """Learns from the days before `today`, and says what it did. If it fails, nothing changes.

    `archive` is a `site_archive` that has been read from, with `Lock.REFIT` held ever since.
    """
    # One at a time, or a slow fit of older calls could be stored over a newer one.
    with in_turn(Lock.REFIT, site.pk):
        return _refit(site, today, archive or site_archive(site))


def unlearn(site: Site, since: float, until: float, imported_at: datetime) -> None:
    """Withdraws what may have been learned from the calls that an import had in this span."""
    first, last = (datetime.fromtimestamp(at, site.zone) for at in (since, until))
    with in_turn(Lock.REFIT, site.pk), transaction.atomic():  # after a refit that still saw them
        # A fit starts from the one before it, so those of later days go too.
        versions = CalibrationVersion.objects.filter(
            call_class__site=site, fitted_at__gte=imported_at, last_day__gte=first.date()
        )
        told = site.announcements.filter(asked_at__gte=imported_at)
        if versions.exists():
            _forget_choices(site, imported_at)
        # A fit outlives its versions if their classes have gone.
        older = CalibrationVersion.objects.filter(fitted_at__lt=imported_at, fit__site=site)
        site.fits.filter(last_day__gte=first.date()).exclude(pk__in=older.values("fit")).delete()
        used = set(told.values_list("call_class", "calibration_version").distinct())
        # The correction corrects the fit, and learns from calls just after they end.
        fresh_since = max(first, imported_at - timedelta(seconds=site.rules.max_wait_seconds))
        is_tainted = site.announcements.filter(asked_at__range=(fresh_since, last)).exists()
        for version in versions:
            if (version.call_class_id, version.version) in used:  # the log names it, so it stays
                version.numbers["withdrawn"] = is_tainted = True
                version.save(update_fields=["numbers"])
            else:
                version.delete()
        if is_tainted:
            CoverageCorrection.objects.filter(site=site, as_of__gte=imported_at).delete()
            Site.objects.filter(pk=site.pk).update(stamp=F("stamp"))  # processes drop their copy


def _forget_choices(site: Site, since: datetime) -> None:
    choices = AutoChoice.objects.filter(call_class__site=site, compared_at__gte=since)
    choices.exclude(changed_at__lt=since).delete()
    reason = "It was chosen before an import that has been undone."
    choices.update(reason=reason, costs={}, compared_at=None)


def _refit(site: Site, today: date, archive: Archive) -> str:
    directory, until = Directory.of(site), _day_after_last_call(site, today)
    fits = {
        name: fit
        for name, previous in learned_before(site, directory.layout, until - _DAY).items()
        if (fit := _fit(ESTIMATORS[name], archive, today, until, previous))
    }
    if PREFERRED.name not in fits:
        return "No call of a finished day has waited, so there is nothing to learn from."
    _, calls, days = fits[PREFERRED.name]
    gammas = _gammas(directory.classes)
    trials = run_trials(archive, days, gammas, stored_fits(site, directory.layout))
    with transaction.atomic():
        if tuple(site.classes.all()) != directory.classes:
            raise JobError("The site's classes changed during the fit. The next one will use them.")
        for name, fit in fits.items():
            _store(site, directory.classes, ESTIMATORS[name], fit)
        for rank, call_class in enumerate(directory.classes):
            _update_choice(call_class, rank, trials[gammas[rank]], gammas[rank])
    return f"Calibrated on {counted(sum(calls), 'call')} from {days[0]} to {days[-1]}."


def _fit(
    estimator: Estimator, archive: Archive, today: date, until: date, previous: Learned | None
) -> Fit | None:
    return estimator.fit(archive, today, previous) or estimator.fit(archive, until, previous)


def _day_after_last_call(site: Site, today: date) -> date:
    """Old history, freshly imported, is better than none."""
    midnight = datetime.fromtimestamp(day_start(today, site.zone), site.zone)
    last = site.calls.filter(queued_at__lt=midnight).aggregate(at=Max("queued_at"))["at"]
    return timezone.localdate(last, site.zone) + _DAY if last else today


def _gammas(classes: Sequence[CallClass]) -> list[float]:
    policies = {p.call_class_id: p for p in Policy.objects.filter(call_class__in=classes)}
    return [policies.get(call_class.pk, Policy()).gamma for call_class in classes]


def _store(site: Site, classes: Sequence[CallClass], estimator: Estimator, fit: Fit) -> None:
    try:
        numbers = json.loads(json.dumps(estimator.as_numbers(fit.learned), allow_nan=False))
    except ValueError:
        raise JobError("The fit failed. The last good one stays in use.") from None
    earlier = site.fits.filter(estimator=estimator.name).order_by("-pk")
    if earlier.values_list("numbers", flat=True).first() == numbers:
        return
    stored = site.fits.create(estimator=estimator.name, last_day=fit.days[-1], numbers=numbers)
    for call_class, calls in zip(classes, fit.calls, strict=True):
        version = (call_class.calibrations.aggregate(last=Max("version"))["last"] or 0) + 1
        call_class.calibrations.create(
            version=version,
            first_day=fit.days[0],
            last_day=fit.days[-1],
            calls=calls,
            numbers={"format": numbers["format"]},
            fit=stored,
        )
        call_class.calibrations.filter(version__lte=version - _VERSIONS_KEPT).delete()
    site.fits.filter(pk__in=earlier.values("pk")[_FITS_KEPT:]).delete()


def _update_choice(call_class: CallClass, rank: int, trial: EstimatorTrial, gamma: float) -> None:
    stored, now = AutoChoice.of(call_class), timezone.now()
    choice = choose(trial, rank, gamma, stored.estimator)
    if choice.estimator != stored.estimator:
        stored.changed_at = now
    stored.estimator, stored.reason, stored.costs = choice
    stored.compared_at = now
    stored.save()
