"""History sent through the admin. It waits in the database, which every worker can reach."""

from django.db import models
from django.utils import timezone

from sites.figures import listed
from sites.models.imports import Import
from sites.models.jobs import Job
from sites.models.scoping import ScopedModel
from sites.models.sites import Site


class Upload(ScopedModel):
    site = models.ForeignKey(Site, models.CASCADE, related_name="uploads")
    job = models.OneToOneField(Job, models.CASCADE, null=True, related_name="+")  # the latest try
    names = models.JSONField(default=list)  # of its files
    options = models.JSONField(default=dict)  # for `ReadOptions.from_arguments`
    username = models.CharField("who", max_length=150)
    created_at = models.DateTimeField("when", default=timezone.now)
    imported = models.OneToOneField(Import, models.SET_NULL, null=True, related_name="upload")
    survey = models.JSONField(default=dict)  # a `Survey` of the latest try
    result = models.JSONField(default=dict)  # what that try understood, or why it could not

    class Meta:
        verbose_name = "history upload"
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return listed(self.names, 1) or "History upload"


class UploadPart(models.Model):
    """A piece of a file, small enough that no process holds much in memory."""

    upload = models.ForeignKey(Upload, models.CASCADE, related_name="parts")
    file = models.PositiveSmallIntegerField()  # its place in the upload's names
    content = models.BinaryField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"Part of {self.upload}"
