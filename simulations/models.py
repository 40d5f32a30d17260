"""A study that runs on the workers, its shares of work, and its files."""

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils import timezone

from simulations.studies.options import SUBJECTS
from sites.models import Site
from sites.models.scoping import ScopedModel


class Study(ScopedModel):
    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"
        CANCELLED = "cancelled"

    UNFINISHED = (Status.QUEUED, Status.RUNNING)

    site = models.ForeignKey(Site, models.CASCADE, related_name="studies")
    name = models.CharField(max_length=32)
    order = models.JSONField()  # `StudyOptions.as_dict`
    status = models.CharField(max_length=9, choices=Status, default=Status.QUEUED, db_index=True)
    progress = models.FloatField(default=0)  # from 0 to 1
    totals = models.BinaryField(default=bytes)  # of the rounds that are over
    attempts = models.PositiveSmallIntegerField(default=0)  # at planning the next round
    findings = ArrayField(models.TextField(), default=list, blank=True)
    error = models.TextField(blank=True)
    started_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    created_at = models.DateTimeField("started", default=timezone.now)
    finished_at = models.DateTimeField("finished", null=True, blank=True)

    class Meta:
        ordering = ["-pk"]
        verbose_name_plural = "studies"

    def __str__(self) -> str:
        return f"{SUBJECTS.get(self.name, self.name)} (study {self.pk})"

    @property
    def is_unfinished(self) -> bool:
        return self.status in self.UNFINISHED


class StudyShare(models.Model):
    """Some replications of the present round. The rows go when the round is over."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="shares")
    plan = models.JSONField()  # a `Share`
    weight = models.FloatField()  # what it adds to the study's progress
    attempts = models.PositiveSmallIntegerField(default=0)
    totals = models.BinaryField(null=True)  # None until it has run

    class Meta:
        ordering = ["pk"]
        default_permissions = ()

    def __str__(self) -> str:
        return f"Share {self.pk} of study {self.study_id}"


class StudyFile(models.Model):
    study = models.ForeignKey(Study, models.CASCADE, related_name="files", db_index=False)
    name = models.CharField(max_length=32)
    content = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["study", "name"], name="study_file_once")]
        default_permissions = ()

    def __str__(self) -> str:
        return self.name
