"""What a site's estimators learn from, and what they have learned, as the database has them."""

from datetime import date
from functools import partial

from django.db.models import QuerySet

from announcements.estimators.archive import Archive
from announcements.estimators.base import Learned, StoredFits
from announcements.estimators.table import ESTIMATORS
from announcements.health.verdicts import untrusted_spans
from announcements.models.calibrations import SiteFit
from sites.models import Site
from sites.records.layout import Layout
from sites.store.call_columns import load_calls


def site_archive(site: Site) -> Archive:
    return Archive(partial(load_calls, site), site.rules, site.zone, untrusted_spans(site))


def learned_before(site: Site, layout: Layout, day: date) -> dict[str, Learned | None]:
    """By the name of each estimator that learns: its latest fit that saw nothing from `day` on."""
    return _latest(site.fits.filter(last_day__lt=day), layout)


def stored_fits(site: Site, layout: Layout) -> StoredFits:
    """Spares a replay the fits that the nights have already made."""
    return lambda day: _latest(site.fits.filter(last_day=day - day.resolution), layout)


def _latest(fits: QuerySet[SiteFit], layout: Layout) -> dict[str, Learned | None]:
    found: dict[str, Learned | None] = {}
    for name, estimator in ESTIMATORS.items():
        if estimator.learns:
            fit = fits.filter(estimator=name).order_by("pk").last()
            found[name] = estimator.from_numbers(fit.numbers, layout) if fit else None
    return found
