"""Each load of history is on record, so that it can be undone."""

from datetime import timedelta

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils import timezone

from sites.models.scoping import ScopedModel
from sites.models.sites import Queue, Site
from sites.records.events import MAX_CALL_ID_LENGTH

SPAN_MARGIN = timedelta(seconds=1)


class Import(ScopedModel):
    """The events that it added point to it, in `added_by`."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="imports")
    names = models.JSONField("files", default=list)
    created_at = models.DateTimeField("when", default=timezone.now)
    # All its events lie between these two times, which are `SPAN_MARGIN` beyond them.
    first_at = models.DateTimeField("from", null=True)
    last_at = models.DateTimeField("to", null=True)
    events = models.PositiveBigIntegerField("events added", default=0)
    added_queues = models.ManyToManyField(Queue, related_name="+")
    undone_at = models.DateTimeField(null=True)
    undo_asked_at = models.DateTimeField(null=True)  # from then on it stores nothing
    is_unfinished = models.BooleanField(default=False, db_default=False)  # running, or cut short
    # Of each added queue's settings as the import left them, by the queue's id.
    queue_digests = models.JSONField(default=dict, db_default={})
    notes_copies = models.BooleanField(default=True, db_default=False)  # earlier releases did not

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"Import {self.pk}"


class EventCopies(models.Model):
    """Some imported events, of calls or of agents, that somebody else sent again."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="event_copies", db_index=False)
    # Empty for the phone system.
    sent_by = models.ForeignKey(Import, models.CASCADE, null=True, related_name="copies")
    received_at = models.DateTimeField()
    omits = models.JSONField(default=list)  # what the events say and the copies do not, as "agent"
    sequences = ArrayField(models.BigIntegerField())  # of the events
    lowest = models.BigIntegerField()  # of those
    highest = models.BigIntegerField()

    class Meta:
        verbose_name_plural = "event copies"
        default_permissions = ()
        indexes = [models.Index(fields=["site", "highest"], name="copies_by_sequence")]

    def __str__(self) -> str:
        return f"Copies of {len(self.sequences):,} events"


class IncumbentFigure(models.Model):
    """The wait that the phone system itself announced to an imported call.

    It is kept apart from the call, which a rebuild derives again from events alone. Each import
    has its own row, and the earliest counts.
    """

    site = models.ForeignKey(Site, models.CASCADE, related_name="incumbents", db_index=False)
    call_id = models.CharField(max_length=MAX_CALL_ID_LENGTH, db_collation="C")
    queued_at = models.DateTimeField()
    seconds = models.FloatField()
    added_by = models.ForeignKey(Import, models.SET_NULL, null=True, related_name="incumbents")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["site", "queued_at", "call_id", "added_by"], name="incumbent_once"
            )
        ]

    def __str__(self) -> str:
        return f"{self.call_id}: {self.seconds:g} s"
