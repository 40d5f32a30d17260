"""What happened at a site. Events are the record; calls and snapshots are derived from them."""

import uuid
from typing import Any

import pgtrigger
from django.contrib.postgres.fields import ArrayField
from django.db import models

from sites.models.imports import Import
from sites.models.scoping import ScopedModel
from sites.models.sites import CallClass, Queue, Site
from sites.records.agents import AGENT_STATES, MAX_AGENT_LENGTH
from sites.records.events import EVENT_TYPES, MAX_CALL_ID_LENGTH, Outcome

# For tables of millions of rows, where a check and an index per key would triple an import's time.
HISTORY_KEY: dict[str, Any] = {
    "on_delete": models.PROTECT,
    "db_constraint": False,
    "db_index": False,
}
CALL_ID: dict[str, Any] = {"max_length": MAX_CALL_ID_LENGTH, "db_collation": "C"}
_AGENT: dict[str, Any] = {"max_length": MAX_AGENT_LENGTH, "db_collation": "C"}


def _added_by() -> "models.ForeignKey[Import | None]":
    """The import that added an event. Empty for an event from the phone system."""
    return models.ForeignKey(
        Import, models.DO_NOTHING, null=True, related_name="+", db_constraint=False, db_index=False
    )


def _index_where_set(field: str, name: str) -> models.Index:
    """Shows at once whether a class or a queue has history, and so may not be deleted."""
    return models.Index(
        fields=[field], name=name, condition=models.Q(**{f"{field}__isnull": False})
    )


class Feed(ScopedModel):
    """How far a site's events have come. Writers lock this row, so versions commit in order."""

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="feed")
    version = models.BigIntegerField(default=0)  # the latest event's sequence number
    # Changes when calls are deleted, which a reader of changed calls would not notice.
    generation = models.UUIDField(default=uuid.uuid4)
    # The last sign of life from the phone system: an event, or an empty batch. Not an import,
    # nor the IVR's `enqueue`, which would hide that the feed has stopped.
    heard_at = models.DateTimeField(null=True)
    heartbeat_at = models.DateTimeField(null=True)  # the last one; empty if none is expected
    kept_since = models.DateTimeField(null=True)  # retention may have pruned what is older

    def __str__(self) -> str:
        return f"Feed of {self.site}"


class CallEvent(ScopedModel):
    site = models.ForeignKey(Site, related_name="events", **HISTORY_KEY)
    call_id = models.CharField("call id", **CALL_ID)
    type = models.CharField(max_length=9, choices=[(name, name) for name in EVENT_TYPES])
    call_class = models.ForeignKey(
        CallClass, verbose_name="class", null=True, related_name="+", **HISTORY_KEY
    )
    at = models.DateTimeField()
    received_at = models.DateTimeField()
    sequence = models.BigIntegerField()  # its place in the site's feed
    # Set only where the event names a queue and no class. A class has its own queue.
    queue = models.ForeignKey(Queue, null=True, related_name="+", **HISTORY_KEY)
    agent = models.CharField(blank=True, default="", db_default="", **_AGENT)
    added_by = _added_by()

    class Meta:
        # No unique index: two events of one call, type and time are both kept if they disagree.
        # Writers hold the feed's lock, and leave out what is stored already.
        indexes = [
            models.Index(fields=["site", "call_id"], name="event_by_call"),
            models.Index(fields=["site", "at"], name="event_by_time"),
            _index_where_set("call_class", "event_by_class"),
            _index_where_set("queue", "event_by_queue"),
        ]
        triggers = [pgtrigger.Protect(name="append_only", operation=pgtrigger.Update)]

    def __str__(self) -> str:
        return f"{self.call_id} {self.type}"


class AgentEvent(ScopedModel):
    """A login, a pause or a logout."""

    site = models.ForeignKey(
        Site, models.CASCADE, related_name="agent_events", db_constraint=False, db_index=False
    )
    agent = models.CharField(**_AGENT)
    state = models.CharField(max_length=7, choices=[(name, name) for name in AGENT_STATES])
    queue_ids = ArrayField(models.BigIntegerField(), default=list)  # sorted; none means all
    at = models.DateTimeField()
    received_at = models.DateTimeField()
    sequence = models.BigIntegerField()  # its place in the site's feed
    added_by = _added_by()

    class Meta:
        constraints = [
            # Also finds the latest event before a time, for each agent and set of queues.
            models.UniqueConstraint(
                fields=["site", "agent", "queue_ids", "at", "state"], name="agent_event_once"
            )
        ]
        indexes = [
            models.Index(fields=["site", "at"], name="agent_event_by_time"),
            models.Index(fields=["site", "sequence"], name="agent_event_by_sequence"),
        ]
        triggers = [pgtrigger.Protect(name="append_only", operation=pgtrigger.Update)]

    def __str__(self) -> str:
        return f"{self.agent} {self.state}"


class Call(ScopedModel):
    """One visit to a queue."""

    site = models.ForeignKey(Site, related_name="calls", **HISTORY_KEY)
    call_id = models.CharField("call id", **CALL_ID)
    call_class = models.ForeignKey(CallClass, verbose_name="class", related_name="+", **HISTORY_KEY)
    queued_at = models.DateTimeField()
    exited_at = models.DateTimeField(null=True)
    outcome = models.PositiveSmallIntegerField(
        choices=[(outcome.value, outcome.name.lower()) for outcome in Outcome]
    )
    sequence = models.BigIntegerField()  # of its arrival, which orders calls queued at one instant
    version = models.BigIntegerField()  # of the feed when this row last changed
    agent = models.CharField(blank=True, default="", db_default="", **_AGENT)  # who answered
    ended_at = models.DateTimeField("conversation ended at", null=True)
    callback_at = models.DateTimeField("took a callback at", null=True)
    attempts = models.PositiveSmallIntegerField("attempts to call back", default=0, db_default=0)
    dialled_at = models.DateTimeField("first rung back at", null=True)
    latest_attempt = models.CharField(max_length=9, blank=True, default="", db_default="")
    latest_attempt_at = models.DateTimeField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["site", "call_id"], name="call_by_id"),
            models.Index(fields=["site", "queued_at"], name="call_by_arrival"),
            models.Index(fields=["site", "exited_at"], name="call_by_exit"),
            models.Index(fields=["site", "version"], name="call_by_version"),
            models.Index(fields=["call_class"], name="call_by_class"),
            models.Index(
                fields=["site", "callback_at"],
                name="call_by_callback",
                condition=models.Q(callback_at__isnull=False),
            ),
        ]

    def __str__(self) -> str:
        return self.call_id

    @property
    def wait_seconds(self) -> float | None:
        return (self.exited_at - self.queued_at).total_seconds() if self.exited_at else None


class RateSnapshot(ScopedModel):
    """A site's state at a whole minute, for people to read. No announcement uses it."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="snapshots", db_index=False)
    at = models.DateTimeField()
    service_rate_per_minute = models.FloatField("answers a minute")
    arrival_rates_per_minute = models.JSONField("arrivals a minute")  # by class label
    waiting = models.JSONField("callers waiting")  # by class label
    # By queue name. Empty at a site with one queue, where it would repeat the site's rate.
    queue_service_rates_per_minute = models.JSONField(
        "answers a minute in each queue", default=dict, db_default={}
    )

    class Meta:
        constraints = [models.UniqueConstraint(fields=["site", "at"], name="snapshot_once")]

    def __str__(self) -> str:
        return f"{self.site} at {self.at:%Y-%m-%d %H:%M} UTC"
