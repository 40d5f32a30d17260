"""Today's calls, counted ahead so that the board need not read them. Any row can be made again."""

from django.contrib.postgres.fields import ArrayField
from django.db import models

from sites.models import CallClass, Site


class QuarterHour(models.Model):
    """The calls of a class that queued in a quarter of an hour."""

    is_automatic = True

    site = models.ForeignKey(Site, models.CASCADE, related_name="+", db_index=False)
    call_class = models.ForeignKey(CallClass, models.CASCADE, related_name="+")
    start = models.DateTimeField()
    numbers = ArrayField(models.FloatField())  # the fields of `Sums`

    class Meta:
        verbose_name_plural = "figures of the board"
        default_permissions = ()
        constraints = [
            models.UniqueConstraint(fields=["site", "start", "call_class"], name="quarter_once")
        ]

    def __str__(self) -> str:
        return f"{self.call_class} from {self.start:%H:%M} UTC"


class BoardCount(models.Model):
    """How far a site's quarter hours are up to date."""

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="board_count")
    version = models.BigIntegerField(default=0)  # of the feed
    basis = models.TextField(default="")  # when this changes, the whole day is counted again
    counted_at = models.DateTimeField(null=True)
    judged = models.JSONField(null=True)  # a `Standing` for the site, each queue and each class

    class Meta:
        verbose_name_plural = "figures of the board"
        default_permissions = ()

    def __str__(self) -> str:
        return f"Count of {self.site}"
