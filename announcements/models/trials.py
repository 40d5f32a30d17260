"""Which classes are on trial: their figures are worked out and logged, and not spoken.

It is kept apart from the policy, so that going live detaches no class from the default's α, and
reverting or copying a policy silences nobody.
"""

from django.db import models

from announcements.models.inheritance import Change, ClassSetting, Setting, SiteDefault
from sites.models import CallClass, Site
from sites.models.sites import restamp_site


class TrialFields(Setting):
    VALUE_FIELDS = ("on_trial",)

    on_trial = models.BooleanField(default=False)

    class Meta:
        abstract = True


class DefaultTrial(TrialFields, SiteDefault):
    site = models.OneToOneField(Site, models.CASCADE, related_name="default_trial")

    class Meta:
        default_permissions = ()  # those for classes cover it


class ClassTrial(TrialFields, ClassSetting):
    call_class = models.OneToOneField(
        CallClass, models.CASCADE, verbose_name="class", related_name="trial"
    )

    class Meta:
        verbose_name = "trial"
        default_permissions = ("view", "change")
        triggers = [restamp_site("call_class")]


class TrialChange(Change):
    ROW_FIELD = "trial"

    trial = models.ForeignKey(ClassTrial, models.CASCADE, null=True, related_name="changes")
