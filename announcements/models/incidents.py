"""What a site tells every caller in an incident. A notice that has ended stays, as history."""

from datetime import datetime, timedelta
from typing import Self

from django.db import models, transaction
from django.utils import timezone

from announcements.speech.markup import printable
from sites.models import Queue, Site
from sites.models.scoping import ScopedQuerySet
from sites.models.sites import restamp_site

MAX_NOTICE_LENGTH = 500
DEFAULT_NOTICE_TIME = timedelta(hours=1)
EMPTY_NOTICE = "Give a text, or withhold the figures, or both."


class NoticeQuerySet(ScopedQuerySet["IncidentNotice"]):
    def lasting(self) -> Self:
        return self.filter(ends_at__gt=timezone.now())

    def end(self) -> list["IncidentNotice"]:
        """Returns those that still lasted. Each is saved, so that the audit log has it."""
        notices = list(self.lasting().select_related("queue"))
        for notice in notices:
            notice.ends_at = timezone.now()
            notice.save(update_fields=["ends_at"])
        return notices


class IncidentNotice(models.Model):
    site = models.ForeignKey(Site, models.CASCADE, related_name="notices")
    # Empty for the whole site.
    queue = models.ForeignKey(Queue, models.CASCADE, null=True, blank=True, related_name="+")
    text = models.CharField(max_length=MAX_NOTICE_LENGTH, blank=True)
    withhold = models.BooleanField("figures withheld", default=False)
    starts_at = models.DateTimeField("from", default=timezone.now)
    ends_at = models.DateTimeField("until")

    objects = NoticeQuerySet.as_manager()

    class Meta:
        verbose_name = "notice"
        default_permissions = ("view", "add")  # whoever may give one may end one
        # As they are spoken: the site's comes before a queue's.
        ordering = ["site_id", models.F("queue_id").asc(nulls_first=True), "pk"]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return f"Notice to {self.audience}"

    @classmethod
    @transaction.atomic
    def give(
        cls, site: Site, queue: Queue | None, text: str, withhold: bool, ends_at: datetime
    ) -> "IncidentNotice":
        """It replaces the one that the same site or queue has."""
        site.lock()  # two may come at once
        site.notices.filter(queue=queue).end()
        text = printable(text).strip()
        return site.notices.create(queue=queue, text=text, withhold=withhold, ends_at=ends_at)

    @property
    def audience(self) -> str:
        return f"{self.site}, queue {self.queue}" if self.queue else str(self.site)

    def holds_at(self, now: datetime) -> bool:
        return self.starts_at <= now < self.ends_at
