"""A site, its queues, and their classes of callers."""

import uuid
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import pgtrigger
from django.conf import settings
from django.contrib.postgres.functions import RandomUUID
from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator, RegexValidator
from django.db import models
from django.db.models.functions import Lower

from sites.models.scoping import ScopedModel
from sites.models.timetables import load_hours
from sites.records.hours import SiteHours
from sites.state.marks import LONGEST_WAIT_SECONDS, LOOKBACK_SECONDS, LOST_SECONDS, QueueRules

MAX_QUEUE_LENGTH = 128
MAX_ADDED_QUEUES = 50  # a site with this many adds no more by itself


def validate_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValidationError(
            "%(name)s is not a time zone. Give a name such as Europe/Paris.", params={"name": name}
        ) from None


def restamp_site(owner: str) -> pgtrigger.Trigger:
    """A trigger that changes `Site.stamp` whenever a row changes, so that each web process
    reloads that site's settings. Every table of settings needs it.

    `owner` is the row's foreign key: "site", "queue" or "call_class".
    """
    site_id = f"COALESCE(NEW.{owner}_id, OLD.{owner}_id)"
    if owner != "site":
        site_id = f"(SELECT site_id FROM centres_{owner.replace('_', '')} WHERE id = {site_id})"
    return pgtrigger.Trigger(
        name="restamp_site",
        when=pgtrigger.After,
        operation=pgtrigger.Insert | pgtrigger.Update | pgtrigger.Delete,
        func=f"UPDATE centres_site SET stamp = stamp WHERE id = {site_id}; RETURN NULL;",
    )


class Site(ScopedModel):
    """One call centre: its queues, and the agents that they draw on."""

    site_path = "pk"

    slug = models.SlugField(unique=True, help_text="The site's name in API addresses.")
    name = models.CharField(max_length=100, blank=True)
    timezone = models.CharField(
        "time zone",
        max_length=64,
        default="UTC",
        validators=[validate_timezone],
        help_text="Reports cover this zone's days. For example, Europe/Paris.",
    )
    window_seconds = models.PositiveIntegerField(
        "window τ, seconds",
        default=int(QueueRules.window_seconds),
        validators=[MinValueValidator(60), MaxValueValidator(int(LOOKBACK_SECONDS))],
        help_text="Rates of answers and arrivals are measured over this much of the recent past.",
    )
    ring_seconds = models.PositiveIntegerField(
        "ring time, seconds",
        default=int(QueueRules.ring_seconds),
        validators=[MaxValueValidator(60)],
        help_text="A call answered within this time did not wait, and is not scored.",
    )
    max_wait_seconds = models.PositiveIntegerField(
        "longest wait, seconds",
        default=int(LOST_SECONDS),
        validators=[MinValueValidator(60), MaxValueValidator(int(LONGEST_WAIT_SECONDS))],
        help_text="A call with no exit after this long stops counting. No estimate is longer. "
        "Left at 3600, the limit rises to six hours while callers really wait that long.",
    )
    max_wait_is_fixed = models.BooleanField(
        "never raise the longest wait",
        default=False,
        db_default=False,
        help_text="Makes 3600 a fixed limit. Any other value is always fixed.",
    )
    is_simulated = models.BooleanField("simulated", default=False)
    members = models.ManyToManyField(settings.AUTH_USER_MODEL, blank=True, related_name="sites")
    # Changes with any setting of the site, which tells web processes to reload them.
    stamp = models.UUIDField(default=uuid.uuid4, db_default=RandomUUID(), editable=False)
    add_queues = models.BooleanField(
        "add queues as they appear",
        default=False,
        db_default=False,
        help_text="A queue that the phone system names for the first time is added, with the "
        f"classes of the first queue. This stops at {MAX_ADDED_QUEUES} queues.",
    )
    service_level_seconds = models.PositiveIntegerField(
        "service level: time, seconds",
        default=20,
        db_default=20,
        validators=[MinValueValidator(1), MaxValueValidator(3600)],
        help_text="The service level is the share of callers who are answered within this time.",
    )
    service_level_percent = models.PositiveSmallIntegerField(
        "service level: goal, %",
        null=True,
        blank=True,
        validators=[MinValueValidator(1), MaxValueValidator(100)],
        help_text="The board marks a class whose service level is under this. Empty: no goal.",
    )

    class Meta:
        ordering = ["slug"]
        permissions = [("access_all_sites", "Can access every site")]
        triggers = [
            pgtrigger.Trigger(
                name="restamp",
                when=pgtrigger.Before,
                operation=pgtrigger.Update,
                func="NEW.stamp = gen_random_uuid(); RETURN NEW;",
            )
        ]

    def __str__(self) -> str:
        return self.name or self.slug

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def rules(self) -> QueueRules:
        is_fixed = self.max_wait_is_fixed or self.max_wait_seconds != LOST_SECONDS
        limit_seconds = self.max_wait_seconds if is_fixed else 0
        return QueueRules(self.window_seconds, self.ring_seconds, limit_seconds, self.hours)

    @cached_property
    def hours(self) -> SiteHours:
        """Read once for each instance, and again after `refresh_from_db`."""
        return load_hours(self) if self.pk else SiteHours()

    def lock(self) -> None:
        """Until the commit. Any change of a setting writes this row, and so waits."""
        Site.objects.select_for_update(no_key=True).get(pk=self.pk)

    def refresh_from_db(self, *args: Any, **kwargs: Any) -> None:
        vars(self).pop("hours", None)
        super().refresh_from_db(*args, **kwargs)


class Queue(ScopedModel):
    """One line of a site. A site that never named its queues has one, whose name is empty."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="queues")
    name = models.CharField(
        max_length=MAX_QUEUE_LENGTH,
        blank=True,
        validators=[RegexValidator(r"\A[^\x00-\x1f]+\Z", "A queue name must be one line of text.")],
        help_text="As the phone system sends it. Upper and lower case count as the same.",
    )

    class Meta:
        ordering = ["site_id", "pk"]  # a new queue goes last, so other classes keep their ranks
        constraints = [
            models.UniqueConstraint(
                "site",
                Lower("name"),
                name="queue_name_once",
                violation_error_message="Another queue of this site has this name.",
            )
        ]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return self.name or "Unnamed queue"


class CallClass(ScopedModel):
    """A kind of caller in one queue."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="classes")
    name = models.CharField(
        max_length=50,
        validators=[RegexValidator(r"\A[^,\x00-\x1f]+\Z", "A class name cannot hold a comma.")],
        help_text="As the phone system sends it.",
    )
    priority = models.PositiveSmallIntegerField(
        help_text="1 is answered first, then 2, and so on. "
        "Classes with the same number are answered in order of arrival."
    )
    # If it is left out, `save` puts the class in the site's first queue.
    queue = models.ForeignKey(Queue, models.CASCADE, related_name="classes", blank=True)

    class Meta:
        ordering = ["site_id", "queue_id", "priority", "pk"]  # the order of a site's ranks
        verbose_name = "class"
        verbose_name_plural = "classes"
        constraints = [models.UniqueConstraint(fields=["queue", "name"], name="class_name_once")]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return self.name

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self.queue_id is None:
            self.queue = self.site.queues.first() or self.site.queues.create()
        elif self.site_id is None:
            self.site = self.queue.site
        super().save(*args, **kwargs)
