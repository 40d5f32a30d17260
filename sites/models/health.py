"""What a request needs to know of its feed's health, and the requests that were refused."""

from django.contrib.postgres.fields import ArrayField
from django.db import models

from sites.models.scoping import ScopedModel
from sites.models.sites import Site

MAX_CAUSE_LENGTH = 400


class Verdict(ScopedModel):
    """The latest judgement of a site's feed. It is apart from `Feed`, which writers lock."""

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="verdict")
    judged_at = models.DateTimeField(null=True)  # empty: the next question judges afresh
    # The queues whose callers hear no figure.
    withheld_queue_ids = ArrayField(models.BigIntegerField(), default=list)
    # Before each of the last two heartbeats. Some phone systems send one only every few minutes.
    heartbeat_gaps_seconds = ArrayField(models.FloatField(), default=list, db_default=[])
    # A `ClockOffset`, while the phone system's clock is wrong and for some hours after.
    clock_offset = ArrayField(models.FloatField(), null=True)

    def __str__(self) -> str:
        return f"Verdict on {self.site}"


class Refusal(ScopedModel):
    """A run of requests that were refused on one route for one cause."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="refusals", db_index=False)
    kind = models.CharField(max_length=32)  # a digest that is the same for like refusals
    route = models.CharField(max_length=100)
    status = models.PositiveSmallIntegerField()
    cause = models.CharField(max_length=MAX_CAUSE_LENGTH)  # of the latest
    # Whether the sender had a key of this site. Anybody can send a request that has none.
    is_own = models.BooleanField()
    requests = models.PositiveIntegerField()
    call_events = models.PositiveIntegerField()  # in those requests
    first_at = models.DateTimeField()
    last_at = models.DateTimeField()
    # Set where a call event's time was the cause: how slow its clock is. Negative means fast.
    skew_seconds = models.FloatField(null=True)
    # One for each of the latest different sets of call ids, so that a retry is no new evidence.
    call_digests = ArrayField(models.IntegerField(), default=list, db_default=[])

    class Meta:
        ordering = ["-last_at"]
        constraints = [models.UniqueConstraint(fields=["site", "kind"], name="refusal_once")]

    def __str__(self) -> str:
        return f"{self.status} on {self.route}"
