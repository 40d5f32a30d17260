"""Shows what the nightly refit decided. Supervisors overrule it by pinning a policy's estimator."""

from django.contrib import admin
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.http import HttpRequest
from django.utils.html import format_html_join

from announcements.models.calibrations import AutoChoice, CalibrationVersion
from announcements.models.policies import Estimator
from sites.admin.base import ReadOnlyAdmin
from sites.admin.history import queue_name
from sites.models import Site

_EMPTY = "Nothing yet. The first fit follows an import of history, or the first night with calls."


@admin.display(description="site", ordering="call_class__site")
def _site(row: AutoChoice | CalibrationVersion) -> Site:
    return row.call_class.site


@admin.register(AutoChoice)
class AutoChoiceAdmin(ReadOnlyAdmin):
    intro = (
        "Each night the estimators are compared on the latest days. A policy set to automatic "
        "follows the choice below, which changes only for a clear saving."
    )
    empty_text = _EMPTY
    list_display = [_site, queue_name, "call_class", "estimator", "followed", "reason"]
    list_filter = ["call_class__site"]
    list_select_related = ["call_class__site", "call_class__queue", "call_class__policy"]
    ordering = ["call_class__site", "call_class"]
    fields = [*list_display[1:], "cost", "changed_at", "compared_at"]
    readonly_fields = [queue_name]

    @admin.display(description="in use")
    def followed(self, choice: AutoChoice) -> str:
        policy = getattr(choice.call_class, "policy", None)
        if policy is None or policy.estimator == Estimator.AUTO:
            return "Yes"
        return f"No: the policy pins {policy.estimator}"

    @admin.display(description="cost of a call, with β = 1")
    def cost(self, choice: AutoChoice) -> str:
        cheapest_first = sorted(choice.costs.items(), key=lambda item: item[1])
        lines = ((name, f"{cost:,.1f}") for name, cost in cheapest_first)
        return format_html_join("", "<div>{}: {}</div>", lines) or "-"


@admin.register(CalibrationVersion)
class CalibrationVersionAdmin(ReadOnlyAdmin):
    intro = (
        "What the calibrated estimator has learned of each class. It uses the latest version, and "
        "each announcement names the version behind it."
    )
    empty_text = _EMPTY
    list_display = [
        *(_site, queue_name, "call_class"),
        *("version", "is_latest", "first_day", "last_day", "calls"),
    ]
    list_filter = ["call_class__site"]
    list_select_related = ["call_class__site", "call_class__queue"]
    readonly_fields = [queue_name]
    ordering = ["-fitted_at"]
    fields = [*list_display[1:], "made_by", "fitted_at"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[CalibrationVersion]:
        newer = CalibrationVersion.objects.filter(
            call_class=OuterRef("call_class"), version__gt=OuterRef("version")
        )
        # One whose fit has gone is not in use. Format 1 had no fits.
        stands = Q(fit__isnull=False) | Q(numbers__has_key="prior_share")
        rows = super().get_queryset(request).defer("numbers")
        return rows.annotate(latest=stands & ~Exists(newer.filter(stands)))

    @admin.display(description="latest", boolean=True)
    def is_latest(self, calibration: CalibrationVersion) -> bool:
        return calibration.latest  # type: ignore[attr-defined]

    def made_by(self, calibration: CalibrationVersion) -> str:
        if calibration.numbers.get("withdrawn"):
            return "An import that was undone. Not in use."
        if "prior_share" not in calibration.numbers:
            return "This release"
        share = self.prior_share(calibration)
        return f"The estimator of an earlier release, which left {share} to its prior. Not in use."

    @admin.display(description="left to the prior")
    def prior_share(self, calibration: CalibrationVersion) -> str:
        share = calibration.numbers.get("prior_share")  # only format 1 has one
        return "-" if share is None else f"{share:.0%}"
