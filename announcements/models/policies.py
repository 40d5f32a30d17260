"""What a supervisor decides for each class, and as a site's default."""

import math
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.db import models

from announcements.estimators.paper import fractile
from announcements.estimators.table import ESTIMATORS
from announcements.models.inheritance import Change, ClassSetting, Setting, SiteDefault
from sites.models import CallClass, Site
from sites.models.sites import restamp_site

# Wide enough for any use, and narrow enough that γ is never 0 or 1 in floating point.
MIN_PENALTY, MAX_PENALTY = 1e-6, 1e6

AUTO = "auto"

# What a policy can name: `Estimator.AUTO`, `Estimator.ERLANG` and so on.
Estimator: Any = models.TextChoices(  # type: ignore[call-overload]
    "Estimator",
    {"AUTO": (AUTO, "Automatic: whichever has been cheaper")}
    | {name.upper(): (name, estimator.label) for name, estimator in ESTIMATORS.items()},
)


def estimator_choices() -> list[tuple[str, str]]:
    """A function, so that a new estimator needs no migration."""
    return Estimator.choices


def validate_penalty(value: float) -> None:
    if not (math.isfinite(value) and MIN_PENALTY <= value <= MAX_PENALTY):
        raise ValidationError("Give a positive number, from 0.000001 to 1,000,000.")


class Terms(NamedTuple):
    """Everything that a policy decides."""

    alpha: float
    beta: float
    estimator: str
    enabled: bool

    def __str__(self) -> str:
        off = "" if self.enabled else ", switched off"
        return f"α {self.alpha:g}, β {self.beta:g} (γ {self.gamma:.3g}), {self.estimator}{off}"

    @property
    def in_words(self) -> str:
        """Leads with the share, as the page of policies writes it."""
        percent = round(100 * self.gamma, 1)
        share = f"{percent:g} in 100" if percent % 10 else f"{percent / 10:g} in 10"
        share = {0.0: "almost none", 100.0: "almost all"}.get(percent, share)
        return f"{share} answered within the time told: {self}"

    @property
    def gamma(self) -> float:
        return fractile(self.alpha, self.beta)


class PolicyFields(Setting):
    VALUE_FIELDS = Terms._fields

    alpha = models.FloatField(
        "α",
        default=4,
        validators=[validate_penalty],
        help_text="The cost of a second that a caller waits beyond what they were told.",
    )
    beta = models.FloatField(
        "β",
        default=1,
        validators=[validate_penalty],
        help_text="The cost of a second that a caller is told and does not wait.",
    )
    estimator = models.CharField(max_length=16, choices=estimator_choices, default=AUTO)
    enabled = models.BooleanField("announce", default=True)

    class Meta:
        abstract = True

    @property
    def gamma(self) -> float:
        return fractile(self.alpha, self.beta)

    @property
    def terms(self) -> Terms:
        return Terms(self.alpha, self.beta, self.estimator, self.enabled)


class DefaultPolicy(PolicyFields, SiteDefault):
    site = models.OneToOneField(Site, models.CASCADE, related_name="default_policy")

    class Meta:
        verbose_name_plural = "default policies"
        default_permissions = ()  # those for policies cover it


class Policy(PolicyFields, ClassSetting):
    call_class = models.OneToOneField(
        CallClass, models.CASCADE, verbose_name="class", related_name="policy"
    )

    class Meta:
        verbose_name_plural = "policies"
        constraints = [
            models.CheckConstraint(
                condition=models.Q(
                    alpha__range=(MIN_PENALTY, MAX_PENALTY), beta__range=(MIN_PENALTY, MAX_PENALTY)
                ),
                name="penalties_in_range",
            )
        ]
        triggers = [restamp_site("call_class")]


class PolicyChange(Change):
    ROW_FIELD = "policy"

    policy = models.ForeignKey(Policy, models.CASCADE, null=True, related_name="changes")

    @property
    def old_terms(self) -> Terms:
        return Terms(**self.before)

    @property
    def new_terms(self) -> Terms:
        return Terms(**self.after)
