"""Counts today's calls for the board, so that nobody who opens it waits for that."""

from django.utils import timezone

from announcements.board.quarter_hours import count, with_counts
from sites.background.jobs import every
from sites.models import Site

_SITES_AT_ONCE = 20  # they share their queries, and no page can count them meanwhile
_DAYS_AT_ONCE = 3


@every(seconds=60, name="announcements.tasks.board.count_calls")
def count_calls() -> None:
    sites, minute = list(with_counts(Site.objects.all())), timezone.now().minute
    # Each site has its own minute for the whole day, so that other tasks do not wait long.
    due = [site for site in sites if (minute + site.pk) % 15 == 0]
    for start in range(0, len(due), _DAYS_AT_ONCE):
        count(due[start : start + _DAYS_AT_ONCE], timezone.now(), whole_day=True)
    for start in range(0, len(sites), _SITES_AT_ONCE):
        count(sites[start : start + _SITES_AT_ONCE], timezone.now())
