"""Background work is a row. The broker only carries its id."""

from django.db import models
from django.utils import timezone

from sites.models.scoping import ScopedModel
from sites.models.sites import Site


class Job(ScopedModel):
    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    UNFINISHED = (Status.QUEUED, Status.RUNNING)

    site = models.ForeignKey(Site, models.CASCADE, related_name="jobs")
    kind = models.CharField(max_length=32)
    arguments = models.JSONField(default=dict, blank=True)
    status = models.CharField(max_length=8, choices=Status, default=Status.QUEUED)
    progress = models.FloatField(default=0)  # from 0 to 1
    message = models.TextField(blank=True)  # what it did
    error = models.TextField(blank=True)
    attempts = models.PositiveSmallIntegerField(default=0)
    created_at = models.DateTimeField(default=timezone.now)
    sent_at = models.DateTimeField(default=timezone.now)  # last put on the broker
    finished_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        indexes = [models.Index(fields=["status", "sent_at"], name="job_by_status")]

    def __str__(self) -> str:
        return f"{self.kind.capitalize()} for {self.site}"

    def report_progress(self, share: float) -> None:
        if abs(share - self.progress) >= 0.01:
            self.progress = share
            self.save(update_fields=["progress"])
