"""All of a site's policies on one page."""

from collections import Counter
from hashlib import sha256
from typing import Any

from django.contrib import admin, messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from announcements.admin.bulk_edit import copy_view
from announcements.admin.changes import policies_address
from announcements.admin.differences import author_of, sides
from announcements.admin.policy_forms import PolicyForm, prefix_of
from announcements.measures.scoring import FEW_CALLS
from announcements.models.policies import Policy, PolicyChange
from announcements.policies.changes import Edit, StalePolicy, change_site_policies
from announcements.policies.inheritance import POLICY, Author, SiteSettings
from announcements.policies.preview import Effect, Preview, preview
from sites.admin.base import (
    SitePageAdmin,
    required_site,
    visible_sites,
)
from sites.admin.formats import duration, percent
from sites.admin.permissions import routed
from sites.models import Site
from sites.models.scoping import site_of

_RECENT_CHANGES = 5
_FEW_CLASSES = 4  # so many are shown unfolded
_SAMPLE_CALLS = 1000  # the latest, to find a site's busiest class


@admin.register(Policy)
class PolicyAdmin(SitePageAdmin):
    title = "Policies"
    copy = routed("copy/", "settings_copy", needs="module")(copy_view)  # it also serves wording

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        policy = self.visible_object(request, object_id)
        return redirect(f"{policies_address(policy.call_class.site)}#policy-{policy.pk}")

    def site_view(self, request: HttpRequest, site: Site) -> HttpResponse:
        default_form, *forms = all_forms = _forms(SiteSettings(POLICY, site), request.POST)
        extremes: list[str] = []
        if request.method == "POST" and (edits := _edits(request, all_forms)) is not None:
            extremes = _extremes(edits)
            if not extremes or request.POST.get("confirmed") == _token(edits):
                extremes = []
                if _save(request, site, edits):
                    return redirect(policies_address(site))
        return self.page(
            request,
            "admin/holdcast/policies.html",
            title=f"Policies of {site}",
            sites=visible_sites(request),
            site=site,
            default_form=default_form,
            forms=forms,
            are_few=len(forms) <= _FEW_CLASSES,
            may_change=self.has_change_permission(request),
            extremes=extremes,
            extremes_token=_token(edits or {}) if extremes else "",
            changes=_recent_changes(site),
        )

    @routed("<int:pk>/preview/", "policy_preview")
    def preview_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        policy = self.visible_object(request, pk)
        return _preview_page(request, PolicyForm(policy, request.GET), policy, site_of(policy))

    @routed("default/preview/", "default_policy_preview")
    def default_preview_view(self, request: HttpRequest) -> HttpResponse:
        """On the calls of the busiest class that follows the default."""
        site = required_site(request)
        settings = SiteSettings(POLICY, site)
        latest = site.calls.order_by("-queued_at").values_list("call_class_id", flat=True)
        calls = Counter(latest[:_SAMPLE_CALLS])
        busiest = max(settings.followers, key=lambda row: calls[row.call_class_id], default=None)
        return _preview_page(request, PolicyForm(settings.default, request.GET), busiest, site)


def _forms(settings: SiteSettings, posted: Any) -> list[PolicyForm]:
    """The default's comes first. The page sends only those that were changed."""
    forms = [
        PolicyForm(
            policy,
            posted if f"{prefix_of(policy)}-seen" in posted else None,
            settings.choice(target).follows,
        )
        for target, policy in [(None, settings.default), *settings.rows.items()]
    ]
    if sum(name.endswith("-seen") for name in posted) > sum(form.is_bound for form in forms):
        raise Http404  # a class has been deleted; that page gives back what was typed
    return forms


def _recent_changes(site: Site) -> list[tuple[PolicyChange, str, str, str]]:
    changes = PolicyChange.objects.filter(site=site).select_related("policy__call_class__queue")
    return [
        (change, author_of(change), *sides(POLICY, change.old_choice, change.new_choice))
        for change in changes[:_RECENT_CHANGES]
    ]


def _preview_page(
    request: HttpRequest, form: PolicyForm, policy: Policy | None, site: Site
) -> HttpResponse:
    context: dict[str, Any] = {"form": form, "site": site, "has_followers": policy is not None}
    if policy and form.is_valid() and (found := preview(policy, form.terms)):
        context |= {
            "preview": found,
            "subject": PolicyForm(policy).subject,
            "chart": _trade_off(found),
            "trade": _trade_in_words(found.saved, found.new),
            "is_changed": form.terms != policy.terms,
            "is_rough": found.callers < FEW_CALLS,
        }
    return render(request, "admin/holdcast/policy_preview.html", context)


def _trade_in_words(saved: Effect, new: Effect) -> str:
    """What a change gains, and what it costs."""
    callers = round(100 * new.late_share) - round(100 * saved.late_share)
    seconds = round(new.vain_seconds) - round(saved.vain_seconds)
    late = f"{abs(callers)} {'more' if callers > 0 else 'fewer'} in 100 wait longer than told"
    vain = f"callers are told {duration(abs(seconds))} {'more' if seconds > 0 else 'less'} in vain"
    parts = [late] * bool(callers) + [vain] * bool(seconds)
    joint = ", but " if callers * seconds < 0 else ", and "
    return f"With your change, {joint.join(parts)}." if parts else ""


def _trade_off(found: Preview) -> dict[str, Any]:
    def point(effect: Effect) -> dict[str, float]:
        return {"x": effect.vain_seconds, "y": 100 * effect.late_share, "gamma": effect.gamma}

    curve = [point(effect) for effect in found.curve]
    return {
        "kind": "tradeOff",
        "curve": curve,
        "saved": point(found.saved),
        "new": point(found.new),
    }


def _edits(request: HttpRequest, forms: list[PolicyForm]) -> dict[PolicyForm, Edit] | None:
    """None if a value is wrong."""
    sent = [form for form in forms if form.is_bound]
    if not all(form.is_valid() for form in sent):
        messages.error(request, "Nothing was saved. Correct the values marked below.")
        return None
    default = forms[0].terms if forms[0].is_bound else forms[0].policy.terms
    return {form: edit for form in sent if (edit := form.edit(default))}


def _extremes(edits: dict[PolicyForm, Edit]) -> list[str]:
    """A warning for each extreme γ."""
    subjects: dict[float, list[str]] = {}
    for form, edit in edits.items():
        if edit.is_extreme:
            subjects.setdefault(edit.wanted.gamma, []).append(form.subject)
    return [f"{_some(names)}: {_consequence(gamma)}" for gamma, names in subjects.items()]


def _consequence(gamma: float) -> str:
    if gamma < 0.5:
        return f"{percent(1 - gamma)} of callers would wait longer than they were told."
    return (
        f"to be right for {percent(gamma)} of callers, most would be told far more than they will "
        "wait, and some would hang up for nothing."
    )


def _some(subjects: list[str]) -> str:
    named = [*subjects[:2], f"{len(subjects) - 2} more"] if subjects[3:] else subjects
    return "; ".join(named)


def _token(edits: dict[PolicyForm, Edit]) -> str:
    """A confirmation holds only for the values that it was given for."""
    extreme = [(form.prefix, edit.wanted.gamma) for form, edit in edits.items() if edit.is_extreme]
    return sha256(repr(extreme).encode()).hexdigest()


def _save(request: HttpRequest, site: Site, edits: dict[PolicyForm, Edit]) -> bool:
    try:
        by_target = {form.target: edit for form, edit in edits.items()}
        changes = change_site_policies(site, by_target, Author.of(request.user))
    except StalePolicy as conflict:
        by_prefix = {form.prefix: form for form in edits}
        for policy in conflict.policies:
            by_prefix[prefix_of(policy)].report_conflict(policy)
        messages.error(request, "Nothing was saved: somebody else saved first. See below.")
        return False
    _confirm(request, changes)
    return True


def _confirm(request: HttpRequest, changes: list[PolicyChange]) -> None:
    subjects: dict[str, list[str]] = {}
    for change in changes:
        now = f"{'follows the default, ' * change.follows_after}{change.new_terms.in_words}"
        subjects.setdefault(now, []).append(change.subject)
    for now, names in subjects.items():
        messages.success(request, f"{_some(names)}: now {now}. The next announcement uses it.")
    if not changes:
        messages.info(request, "Nothing was changed.")
