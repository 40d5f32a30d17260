"""How a site is joined to hosted phone systems, and to other sites."""

from collections.abc import Callable
from typing import Any

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator, RegexValidator
from django.db import models

from sites.feeds.webhooks.mappings import (
    BUILT_IN,
    MAX_RULES_LENGTH,
    EventMapping,
    MappingError,
    built_in,
    read_mapping,
)
from sites.feeds.webhooks.messages import check_work
from sites.feeds.webhooks.names import read_priorities, read_queue_names
from sites.models import CallClass, Site
from sites.models.calls import CALL_ID
from sites.models.scoping import ScopedModel
from sites.models.sites import restamp_site
from sites.store.directory import Directory

MAX_HANDICAP_SECONDS = 3600


class TwilioAccount(ScopedModel):
    site = models.OneToOneField(Site, models.CASCADE, related_name="twilio_account")
    # Checking a signature takes the secret itself, so unlike our own keys it cannot be hashed.
    secret = models.CharField(
        "auth token",
        max_length=200,
        validators=[RegexValidator(r"\A[!-~]{16,}\Z", "This is too short, or holds a space.")],
        help_text="Or the secret of the shared key that signs your webhooks.",
    )

    class Meta:
        verbose_name = "Twilio account"
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return f"Twilio account of {self.site}"


class WebhookMapping(ScopedModel):
    """How another system's JSON becomes a site's events."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="webhook_mappings")
    name = models.SlugField(help_text="The end of the address: …/webhooks/NAME.")
    rules = models.TextField(
        blank=True,
        max_length=MAX_RULES_LENGTH,
        help_text="TOML with JMESPath, as the manual describes. With the name genesys, leave it "
        "empty to use the built-in rules.",
    )
    queue_names = models.TextField(
        blank=True,
        max_length=100_000,
        help_text="A line for each queue: ID = QUEUE, or ID = QUEUE/CLASS. A site's unnamed queue "
        "is *. Once there is a line, the system's other queues are skipped.",
    )
    class_priorities = models.TextField(
        "priorities of classes",
        blank=True,
        max_length=2000,
        help_text="A line for each class, with its least priority: 1000 = A. Any other call joins "
        "its queue's lowest class.",
    )

    class Meta:
        ordering = ["site_id", "name"]
        constraints = [
            models.UniqueConstraint(
                fields=["site", "name"],
                name="mapping_name_once",
                violation_error_message="This site has a mapping of this name.",
            )
        ]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return f"{self.name} of {self.site}"

    def save(self, *args: Any, **kwargs: Any) -> None:
        self.clean()
        super().save(*args, **kwargs)

    def clean(self) -> None:
        checks: dict[str, Callable[[], object]] = {"rules": lambda: check_work(self.parsed())}
        if self.site_id:
            layout = Directory.of(self.site).layout
            checks["queue_names"] = lambda: read_queue_names(self.queue_names, layout)
            checks["class_priorities"] = lambda: read_priorities(self.class_priorities, layout)
        errors = {}
        for field, check in checks.items():
            try:
                check()
            except MappingError as error:
                errors[field] = str(error)
        if errors:
            raise ValidationError(errors)

    def parsed(self) -> EventMapping:
        """Raises `MappingError`."""
        if self.name in BUILT_IN and not self.rules.strip():
            return built_in(self.name)
        return read_mapping(self.rules)


class RoutingTarget(ScopedModel):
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


class CallbackClaim(models.Model):
    """One dialler's right to make one attempt. It goes some time after it has run out."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="callback_claims", db_index=False)
    call_id = models.CharField("call id", **CALL_ID)
    dialler = models.CharField(max_length=128)
    attempt = models.PositiveSmallIntegerField()  # from 1
    expires_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["site", "call_id"], name="claim_once")]

    def __str__(self) -> str:
        return f"Claim on {self.call_id}"
