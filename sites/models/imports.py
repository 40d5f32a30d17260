"""Each load of history is on record, so that it can be undone."""

from django.db import models
from django.utils import timezone

from sites.models.scoping import ScopedModel
from sites.models.sites import Queue, Site
from sites.records.events import MAX_CALL_ID_LENGTH


class Import(ScopedModel):
    """The events that it added point to it, in `added_by`."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="imports")
    names = models.JSONField("files", default=list)
    created_at = models.DateTimeField("when", default=timezone.now)
    # All its events lie between these two times.
    first_at = models.DateTimeField("from", null=True)
    last_at = models.DateTimeField("to", null=True)
    events = models.PositiveBigIntegerField("events added", default=0)
    added_queues = models.ManyToManyField(Queue, related_name="+")
    undone_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"Import {self.pk}"


class IncumbentFigure(models.Model):
    """The wait that the phone system itself announced to an imported call.

    It is kept apart from the call, which a rebuild derives again from events alone.
    """

    site = models.ForeignKey(Site, models.CASCADE, related_name="incumbents", db_index=False)
    call_id = models.CharField(max_length=MAX_CALL_ID_LENGTH, db_collation="C")
    queued_at = models.DateTimeField()
    seconds = models.FloatField()
    added_by = models.ForeignKey(Import, models.SET_NULL, null=True, related_name="incumbents")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["site", "queued_at", "call_id"], name="incumbent_once")
        ]

    def __str__(self) -> str:
        return f"{self.call_id}: {self.seconds:g} s"
