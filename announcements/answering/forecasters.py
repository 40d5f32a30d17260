"""Gives each policy its estimator, with what that has learned of the site."""

from collections.abc import Sequence

from announcements.answering.decision import Forecaster
from announcements.estimators.base import Estimator
from announcements.estimators.table import ESTIMATORS, PREFERRED
from announcements.models import Policy
from announcements.models.calibrations import AutoChoice
from announcements.models.policies import AUTO
from sites.models import Site
from sites.store.directory import Directory

_PRIOR_VERSION = 0


def estimator_in_use(policy: Policy) -> tuple[str, str]:
    """Its name, and a sentence that says why."""
    if policy.estimator != AUTO:
        return str(policy.estimator), "The policy pins it."
    choice = AutoChoice.of(policy.call_class)
    return str(choice.estimator), choice.reason


def load_forecaster(policy: Policy) -> Forecaster:
    site = policy.call_class.site
    return load_forecasters(site, Directory.of(site), [policy])[0]


def load_forecasters(
    site: Site, directory: Directory, policies: Sequence[Policy]
) -> list[Forecaster]:
    """For each policy, in a few queries however many there are."""
    choices = AutoChoice.objects.filter(call_class__site=site)
    chosen = dict(choices.values_list("call_class_id", "estimator"))
    names = [
        chosen.get(policy.call_class_id, PREFERRED.name)
        if policy.estimator == AUTO
        else policy.estimator
        for policy in policies
    ]
    by_name = {name: _by_class(site, directory, ESTIMATORS[name]) for name in set(names)}
    return [by_name[name][each.call_class_id] for name, each in zip(names, policies, strict=True)]


def _by_class(site: Site, directory: Directory, estimator: Estimator) -> dict[int, Forecaster]:
    if not estimator.learns:
        return dict.fromkeys(directory.rank_by_id, Forecaster(estimator))
    fit = site.fits.filter(estimator=estimator.name).order_by("pk").last()
    learned = estimator.from_numbers(fit.numbers, directory.layout) if fit else None
    in_use = fit and learned is not None
    versions = dict(fit.versions.values_list("call_class_id", "version")) if fit and in_use else {}
    return {
        class_id: Forecaster(estimator, learned, versions.get(class_id, _PRIOR_VERSION))
        for class_id in directory.rank_by_id
    }
