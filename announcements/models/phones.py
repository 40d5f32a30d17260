"""How a site is joined to hosted phone systems, and to other sites."""

from django.core.validators import MaxValueValidator, MinValueValidator, RegexValidator
from django.db import models

from sites.models import CallClass, Site
from sites.models.calls import CALL_ID
from sites.models.scoping import ScopedQuerySet
from sites.models.sites import restamp_site

MAX_HANDICAP_SECONDS = 3600


class TwilioAccount(models.Model):
    site = models.OneToOneField(Site, models.CASCADE, related_name="twilio_account")
    # Checking a signature takes the secret itself, so unlike our own keys it cannot be hashed.
    secret = models.CharField(
        "auth token",
        max_length=200,
        validators=[RegexValidator(r"\A[!-~]{16,}\Z", "This is too short, or holds a space.")],
        help_text="Or the secret of the shared key that signs your webhooks.",
    )

    objects = ScopedQuerySet.as_manager()

    class Meta:
        verbose_name = "Twilio account"
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return f"Twilio account of {self.site}"


class RoutingTarget(models.Model):
    """Lets the keys of `site` see how long the wait is at `target`, and send callers there."""

    site = models.ForeignKey(
        Site, models.CASCADE, verbose_name="from site", related_name="routing_targets"
    )
    target = models.ForeignKey(Site, models.CASCADE, verbose_name="to site", related_name="+")
    handicap_seconds = models.IntegerField(
        "handicap, seconds",
        default=0,
        validators=[
            MinValueValidator(-MAX_HANDICAP_SECONDS),
            MaxValueValidator(MAX_HANDICAP_SECONDS),
        ],
        help_text="Added to the wait there. With 30, a call goes only if that saves 30 seconds.",
    )

    objects = ScopedQuerySet.as_manager()

    class Meta:
        ordering = ["site_id", "target_id"]
        constraints = [models.UniqueConstraint(fields=["site", "target"], name="target_once")]

    def __str__(self) -> str:
        return f"{self.site} to {self.target}"


class Transfer(models.Model):
    """A caller who was just sent to a site. The next ranking of that site deletes it once old."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="+")  # whose key asked
    call_class = models.ForeignKey(CallClass, models.CASCADE, related_name="+")  # of the target
    call_id = models.CharField("call id", blank=True, **CALL_ID)
    sent_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Transfer of {self.call_id}"
