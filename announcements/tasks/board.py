"""Counts today's calls for the board, so that nobody who opens it waits for that."""

import logging

from django.utils import timezone

from announcements.board.quarter_hours import count, with_counts
from sites.background.jobs import every
from sites.models import Site

logger = logging.getLogger(__name__)

_SITES_AT_ONCE = 20  # they share their queries, and no page can count them meanwhile
_DAYS_AT_ONCE = 3


@every(seconds=60, name="announcements.tasks.board.count_calls")
def count_calls() -> None:
    sites, minute = list(with_counts(Site.objects.all())), timezone.now().minute
    # Each site has its own minute for the whole day, so that other tasks do not wait long.
    due = [site for site in sites if (minute + site.pk) % 15 == 0]
    for start in range(0, len(due), _DAYS_AT_ONCE):
        _count(due[start : start + _DAYS_AT_ONCE], whole_day=True)
    for start in range(0, len(sites), _SITES_AT_ONCE):
        _count(sites[start : start + _SITES_AT_ONCE])


def _count(sites: list[Site], whole_day: bool = False) -> None:
    """A site that fails, or is locked, stops no other."""
    try:
        count(sites, timezone.now(), whole_day)
    except Exception:
        if not sites[1:]:
            logger.exception("Could not count the calls of %s.", sites[0].slug)
            return
        # Read again, since they now hold counts that were rolled back.
        for site in with_counts(Site.objects.filter(pk__in=[site.pk for site in sites])):
            _count([site], whole_day)
