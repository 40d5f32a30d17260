"""What the nightly refit leaves for the live path: calibrations, and the choice behind `auto`."""

from django.db import models
from django.utils import timezone

from announcements.estimators.table import PREFERRED
from announcements.models.policies import estimator_choices
from sites.models import CallClass, Site
from sites.models.scoping import ScopedModel
from sites.models.sites import restamp_site


class SiteFit(models.Model):
    """What an estimator has learned of a site. Its latest is the one in use."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="fits")
    estimator = models.CharField(max_length=16)
    last_day = models.DateField("learned until")
    numbers = models.JSONField()  # see `Estimator.as_numbers`

    class Meta:
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return f"{self.site}, until {self.last_day}"


class CalibrationVersion(ScopedModel):
    """A class's part in a fit. Announcements name the version, so it outlives the fit's numbers."""

    site_path = "call_class__site"
    is_automatic = True

    call_class = models.ForeignKey(
        CallClass, models.CASCADE, verbose_name="class", related_name="calibrations", db_index=False
    )
    version = models.PositiveIntegerField()  # from 1; in the log, 0 stands for the prior alone
    first_day = models.DateField("learned from")
    last_day = models.DateField("learned until")
    calls = models.PositiveIntegerField(help_text="The class's calls that the fit learned from.")
    numbers = models.JSONField()  # the fit's `format`, and `withdrawn`; in format 1, all of it
    fitted_at = models.DateTimeField(default=timezone.now)
    fit = models.ForeignKey(SiteFit, models.SET_NULL, null=True, related_name="versions")

    class Meta:
        verbose_name = "calibration"
        constraints = [
            models.UniqueConstraint(fields=["call_class", "version"], name="calibration_once")
        ]
        triggers = [restamp_site("call_class")]

    def __str__(self) -> str:
        return f"{self.call_class.site}, class {self.call_class}, version {self.version}"


class AutoChoice(ScopedModel):
    """Kept up to date for a pinned class too, so that going back to `auto` needs no wait."""

    site_path = "call_class__site"
    is_automatic = True

    call_class = models.OneToOneField(
        CallClass, models.CASCADE, verbose_name="class", related_name="auto_choice"
    )
    estimator = models.CharField(max_length=16, choices=estimator_choices, default=PREFERRED.name)
    reason = models.TextField(default="It is used until another proves clearly cheaper.")
    costs = models.JSONField(default=dict)  # of a call, by estimator
    changed_at = models.DateTimeField(null=True)
    compared_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "automatic choice"
        triggers = [restamp_site("call_class")]

    def __str__(self) -> str:
        return f"{self.call_class.site}, class {self.call_class}"

    @classmethod
    def of(cls, call_class: CallClass) -> "AutoChoice":
        """Unsaved if nothing has been compared yet."""
        return cls.objects.filter(call_class=call_class).first() or cls(call_class=call_class)


class CoverageCorrection(models.Model):
    """The correction of a site's figures as of one time, which every web process shares."""

    site = models.OneToOneField(Site, models.CASCADE, related_name="correction")
    as_of = models.DateTimeField()
    numbers = models.JSONField()  # by the id of each class; see `Correction.as_numbers`

    def __str__(self) -> str:
        return f"Correction of {self.site}"


class MethodUpgrade(models.Model):
    """A release changed how a site's waits are worked out. That release's migration adds it."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="method_upgrades")
    upgraded_at = models.DateTimeField(default=timezone.now)
    refit_started = models.BooleanField(default=False)

    def __str__(self) -> str:
        return f"Upgrade of {self.site}"
