"""Each load of history is on record, so that it can be undone."""

from django.db import models
from django.utils import timezone

from sites.models.scoping import ScopedModel
from sites.models.sites import Queue, Site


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
