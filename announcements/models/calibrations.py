"""What the nightly refit leaves for the live path: calibrations, and the choice behind `auto`."""

from django.db import models
from django.utils import timezone

from announcements.models.policies import Estimator
from sites.models import CallClass
from sites.models.scoping import ScopedQuerySet
from sites.models.sites import restamp_site


class CalibrationVersion(models.Model):
    """A class's highest version is the one in use."""

    site_path = "call_class__site"

    call_class = models.ForeignKey(
        CallClass, models.CASCADE, verbose_name="class", related_name="calibrations", db_index=False
    )
    version = models.PositiveIntegerField()  # from 1; in the log, 0 stands for the prior alone
    first_day = models.DateField("learned from")
    last_day = models.DateField("learned until")
    calls = models.PositiveIntegerField(help_text="The class's calls that the fit learned from.")
    numbers = models.JSONField()  # see `Calibration.as_dict`
    fitted_at = models.DateTimeField(default=timezone.now)

    objects = ScopedQuerySet.as_manager()

    class Meta:
        verbose_name = "calibration"
        constraints = [
            models.UniqueConstraint(fields=["call_class", "version"], name="calibration_once")
        ]
        triggers = [restamp_site("call_class")]

    def __str__(self) -> str:
        return f"{self.call_class.site}, class {self.call_class}, version {self.version}"


class AutoChoice(models.Model):
    """Kept up to date for a pinned class too, so that going back to `auto` needs no wait."""

    site_path = "call_class__site"

    call_class = models.OneToOneField(
        CallClass, models.CASCADE, verbose_name="class", related_name="auto_choice"
    )
    estimator = models.CharField(max_length=16, choices=Estimator, default=Estimator.ERLANG)
    reason = models.TextField(default="Erlang is used until there are calls to compare on.")
    costs = models.JSONField(default=dict)  # of a call, by estimator
    changed_at = models.DateTimeField(null=True)
    compared_at = models.DateTimeField(null=True)

    objects = ScopedQuerySet.as_manager()

    class Meta:
        verbose_name = "automatic choice"
        triggers = [restamp_site("call_class")]

    def __str__(self) -> str:
        return f"{self.call_class.site}, class {self.call_class}"

    @classmethod
    def of(cls, call_class: CallClass) -> "AutoChoice":
        """Unsaved if nothing has been compared yet."""
        return cls.objects.filter(call_class=call_class).first() or cls(call_class=call_class)
