"""Counts today's calls for the board, so that nobody who opens it waits for that."""

from django.utils import timezone

from announcements.board.quarter_hours import count, with_counts
from sites.background.jobs import every
from sites.models import Site


@every(seconds=60, name="announcements.tasks.board.count_calls")
def count_calls() -> None:
    for site in with_counts(Site.objects.all()):
        # Each site has its own minute for the whole day, so that other tasks do not wait long.
        now = timezone.now()
        count([site], now, whole_day=(now.minute + site.pk) % 15 == 0)
