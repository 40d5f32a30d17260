"""Where alerts go, which ones are open, and the messages that they caused."""

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone

from sites.background.outbox import OutboxMessage
from sites.models import Site
from sites.models.scoping import ScopedModel


class AlertDestination(ScopedModel):
    site = models.ForeignKey(Site, models.CASCADE, related_name="alert_destinations")
    name = models.CharField(max_length=100, help_text="Such as “Supervisors' channel”.")
    # It often holds a password or a token, so no page shows it.
    address = models.CharField(max_length=2000)
    service = models.CharField(max_length=100, editable=False)  # shown in its place
    on_feed_problem = models.BooleanField("a problem with the feed", default=True)
    on_missed_coverage = models.BooleanField("a missed coverage target", default=True)
    on_failed_night = models.BooleanField("a failed report or refit", default=True)
    on_harmful_experiment = models.BooleanField(
        "an experiment that does harm", default=True, db_default=True
    )
    on_overdue_callback = models.BooleanField("an overdue callback", default=True)
    wait_over_seconds = models.PositiveIntegerField(
        "a caller holding for over, seconds",
        null=True,
        blank=True,
        validators=[MinValueValidator(30), MaxValueValidator(6 * 3600)],
        help_text="Leave it empty for no alert on long waits.",
    )

    class Meta:
        ordering = ["site_id", "name"]

    def __str__(self) -> str:
        return self.name


class Alert(models.Model):
    """A trouble that a destination has been told of. The row goes when the trouble is over."""

    destination = models.ForeignKey(AlertDestination, models.CASCADE, related_name="alerts")
    key = models.CharField(max_length=50)
    title = models.CharField(max_length=200)
    started_at = models.DateTimeField()
    gone_since = models.DateTimeField(null=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["destination", "key"], name="alert_once")]

    def __str__(self) -> str:
        return self.title


class AlertMessage(OutboxMessage, ScopedModel):
    """One that is owed, was sent, or was given up."""

    site_path = "destination__site"

    destination = models.ForeignKey(AlertDestination, models.CASCADE, related_name="messages")
    title = models.TextField()
    body = models.TextField()
    is_good_news = models.BooleanField(default=False)
    created_at = models.DateTimeField("when", default=timezone.now)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return self.title
