"""Evaluation reports. Each holds its whole content, so it outlives the calls behind it."""

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils import timezone

from sites.background.outbox import OutboxMessage
from sites.models import Site
from sites.models.scoping import ScopedModel


class Report(ScopedModel):
    """Of a day or a range. While it is redone, or if that fails, its last content stays."""

    class Status(models.TextChoices):
        PENDING = "pending"
        READY = "ready"
        FAILED = "failed"

    site = models.ForeignKey(Site, models.CASCADE, related_name="reports", db_index=False)
    first_day = models.DateField()
    last_day = models.DateField()
    status = models.CharField(max_length=8, choices=Status, default=Status.PENDING)
    error = models.TextField(blank=True)
    requested_at = models.DateTimeField(default=timezone.now)
    attempts = models.PositiveSmallIntegerField(default=0)  # since it was requested

    evaluated_at = models.DateTimeField(null=True)  # it holds what was known by then
    calls = models.PositiveIntegerField(null=True)
    findings = ArrayField(models.TextField(), default=list)
    # Of first announcements, for lists.
    coverage = models.FloatField(null=True)
    gamma = models.FloatField("γ", null=True)
    summary = models.TextField(blank=True)  # JSON, as text since jsonb would reorder its columns
    html = models.TextField(blank=True)
    # The part of the summary that a report opens with. Empty in one of an earlier release.
    opening = models.JSONField(null=True)

    class Meta:
        ordering = ["-last_day", "first_day", "site_id"]
        constraints = [
            models.UniqueConstraint(fields=["site", "last_day", "first_day"], name="report_once"),
            models.CheckConstraint(
                condition=models.Q(first_day__lte=models.F("last_day")), name="report_days_in_order"
            ),
        ]

    def __str__(self) -> str:
        return f"{self.site}, {self.days}"

    @property
    def days(self) -> str:
        return self.name.replace("_", " to ")

    @property
    def name(self) -> str:
        """In addresses and file names."""
        return f"{self.first_day}_{self.last_day}" if self.is_range else str(self.first_day)

    @property
    def verdict(self) -> dict[str, str] | None:
        return self.opening["verdict"] if self.opening else None

    @property
    def verdicts(self) -> list[dict[str, str]]:
        """On the truth, and on the service. An earlier release stored only `verdict`."""
        return (self.opening or {}).get("verdicts", [])

    @property
    def is_range(self) -> bool:
        return self.first_day != self.last_day


class NightlyMark(models.Model):
    """How far a site's days and events have been turned into requests for reports."""

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="+")
    last_day = models.DateField()
    feed_version = models.BigIntegerField(default=0)

    def __str__(self) -> str:
        return f"{self.site} through {self.last_day}"


class Subscription(ScopedModel):
    """Mail goes to a user and not to an address, so that it stops when their access does."""

    class Frequency(models.TextChoices):
        DAILY = "daily", "Each night, on the day before"
        WEEKLY = "weekly", "Each Monday, on the week before"

    # Empty: one report on all the sites that the user has at the time.
    site = models.ForeignKey(Site, models.CASCADE, related_name="+", null=True, blank=True)
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    frequency = models.CharField(max_length=8, choices=Frequency, default=Frequency.DAILY)

    class Meta:
        verbose_name = "mail subscription"
        constraints = [
            models.UniqueConstraint(fields=["site", "user", "frequency"], name="subscription_once"),
            models.UniqueConstraint(
                fields=["user", "frequency"],
                condition=models.Q(site=None),
                name="subscription_to_all_once",
            ),
        ]

    def __str__(self) -> str:
        return f"{self.frequency.capitalize()} report on {self.site or 'all my sites'}"


class Delivery(OutboxMessage):
    """A mail that is owed, or was sent."""

    report = models.ForeignKey(Report, models.CASCADE, related_name="deliveries")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    # Of all the user's sites. `report` then gives the days, and the site whose job sends it.
    all_sites = models.BooleanField(default=False, db_default=False)
    # By "Mail to me", and so no subscription's.
    on_request = models.BooleanField(default=False, db_default=False)

    class Meta:
        verbose_name_plural = "deliveries"
        constraints = [
            models.UniqueConstraint(
                fields=["report", "user", "all_sites", "on_request"], name="delivery_once"
            )
        ]

    def __str__(self) -> str:
        return f"{self.report} to {self.user}"
