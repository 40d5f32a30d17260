"""Watches the sites that have somewhere to send alerts. A site that fails stops no other."""

import logging

from django.utils import timezone

from announcements.alerts.monitor import send_due, watch
from announcements.board.quarter_hours import with_counts
from announcements.models.alerts import AlertDestination
from sites.background.jobs import every
from sites.models import Site

logger = logging.getLogger(__name__)


@every(seconds=30, name="announcements.tasks.alerts.send_alerts")
def send_alerts() -> None:
    watched = Site.objects.filter(pk__in=AlertDestination.objects.values("site"))
    for site in with_counts(watched):
        try:
            watch(site, timezone.now())
        except Exception:
            logger.exception("Could not watch %s for alerts", site.slug)
    send_due()
