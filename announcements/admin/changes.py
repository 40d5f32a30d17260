"""The history of policies, wordings and trials, and the page that reverts a change."""

from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from announcements.admin.differences import author_of, in_words, sides
from announcements.models.policies import Policy, PolicyChange, Terms
from announcements.models.trials import ClassTrial, TrialChange
from announcements.models.wording import ClassWording, WordingChange
from announcements.policies.inheritance import (
    POLICY,
    TRIAL,
    WORDING,
    Author,
    SettingKind,
    SiteSettings,
)
from announcements.policies.plans import (
    Plan,
    Review,
    StalePlan,
    carry_out,
    fingerprint,
    plan_revert,
    review,
)
from sites.admin.base import ReadOnlyAdmin
from sites.admin.formats import link
from sites.admin.permissions import list_address, nobody, routed
from sites.models import Site


def policies_address(site: Site) -> str:
    return list_address(Policy, site=site.slug)


def wordings_address(site: Site) -> str:
    return list_address(ClassWording, call_class__site__id__exact=site.pk)


def trials_address(site: Site) -> str:
    return list_address(ClassTrial, site=site.slug)


_ADDRESSES = {POLICY: policies_address, WORDING: wordings_address, TRIAL: trials_address}


def changeable_kinds(request: HttpRequest) -> list[SettingKind]:
    return [kind for kind in (POLICY, WORDING) if request.user.has_perm(kind.permission)]


def carry_out_as_read(
    request: HttpRequest,
    plan: Plan,
    author: Author,
    stale_cause: str = "Somebody saved a change after you opened the page.",
) -> bool:
    """With a message that says how it went."""
    done = "reverted" if author.is_revert else "changed"
    try:
        count = len(carry_out(plan, request.POST.get("seen", ""), author))
    except StalePlan:
        messages.error(request, f"Nothing was {done}. {stale_cause} Read it again.")
        return False
    settings = "1 setting was" if count == 1 else f"{count} settings were"
    messages.success(request, f"{settings} {done}. The next announcement follows suit.")
    return True


class _ChangeAdmin(ReadOnlyAdmin):
    kind: SettingKind
    list_display_links = None
    list_display = fields = readonly_fields = ["changed_at", "site", "whose", "who", "old", "new"]
    search_help_text = "Who made the change, or a queue or class"

    def get_list_select_related(self, request: HttpRequest) -> list[str]:
        return ["site", f"{self.model.ROW_FIELD}__call_class__queue"]

    def get_search_fields(self, request: HttpRequest) -> list[str]:
        call_class = f"{self.model.ROW_FIELD}__call_class"
        return ["username", f"{call_class}__name", f"{call_class}__queue__name"]

    def has_revert_permission(self, request: HttpRequest) -> bool:
        return request.user.has_perm(self.kind.permission)

    def get_list_display(self, request: HttpRequest) -> list[Any]:
        may_revert = self.has_revert_permission(request)
        return [*super().get_list_display(request), *["revert"] * may_revert]

    def whose(self, change: Any) -> str:
        return change.subject

    def who(self, change: Any) -> str:
        return author_of(change)

    @admin.display(description="from")
    def old(self, change: Any) -> str:
        return sides(self.kind, change.old_choice, change.new_choice)[0]

    @admin.display(description="to")
    def new(self, change: Any) -> str:
        return sides(self.kind, change.old_choice, change.new_choice)[1]

    def revert(self, change: Any) -> str:
        return link("Revert", f"{self.kind.name}_revert", change.pk)

    @routed("<int:pk>/revert/", "{self.kind.name}_revert", needs="revert")
    def revert_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        kind, change = self.kind, self.visible_object(request, pk)
        kinds = [k for k in _ADDRESSES if request.user.has_perm(k.permission)]
        batch = [(k, each) for k in kinds for each in _batch(request, k, change)]
        # A queue is on trial or live as a whole, so its classes are not reverted one by one.
        own = [each for each in batch if each[0] is TRIAL] if kind is TRIAL else [(kind, change)]
        alone, together, back = plan_revert(own), plan_revert(batch), _ADDRESSES[kind](change.site)
        plan = together if "batch" in request.POST else alone
        author = Author.of(request.user, is_revert=True)
        if request.method == "POST" and carry_out_as_read(request, plan, author):
            return redirect(back)
        reviews, batch_reviews = review(alone), review(together) if batch[len(own) :] else []
        before, after = sides(kind, change.old_choice, change.new_choice)
        now = SiteSettings(kind, change.site).choice(change.call_class and change.call_class.pk)
        return self.page(
            request,
            "admin/holdcast/revert.html",
            title=f"Revert: {change.site}, {change.subject}",
            kind=kind,
            change=change,
            site=change.site,
            before=before,
            after=after,
            changed_since=now != change.new_choice and not (now.follows and change.follows_after),
            reviews=in_words(reviews),
            seen=fingerprint(reviews),
            batch_reviews=in_words(batch_reviews),
            batch_seen=fingerprint(batch_reviews),
            button=_button(kind, reviews),
            back=back,
        )


def _button(kind: SettingKind, reviews: list[Review]) -> str:
    if kind is POLICY and reviews:
        return f"Revert to {Terms(**reviews[0].steps[0].after.values)}"
    return "Revert"


def _batch(request: HttpRequest, kind: SettingKind, change: Any) -> QuerySet[Any]:
    """The changes of one kind that were saved with `change`, at the user's sites."""
    changes = kind.change.objects.visible_to(request.user).filter(batch=change.batch)
    related = ["site", f"{kind.change.ROW_FIELD}__call_class"]
    return changes.exclude(batch=None).select_related(*related).order_by("pk")


@admin.register(PolicyChange)
class PolicyChangeAdmin(_ChangeAdmin):
    kind = POLICY
    intro = "Who changed which policy, when, and from what to what."
    empty_text = "Each change saved under Policies is listed here, with a way to revert it."
    list_filter = ["site", "policy__call_class"]


@admin.register(WordingChange)
class WordingChangeAdmin(_ChangeAdmin):
    kind = WORDING
    intro = "Who changed which wording, when, and from what to what."
    empty_text = "Each change saved under Wording is listed here, with a way to revert it."
    list_filter = ["site", "wording__call_class"]


@admin.register(TrialChange)
class TrialChangeAdmin(_ChangeAdmin):
    kind = TRIAL
    intro = "Who put which queue on trial or took it live, and when."
    empty_text = "Each change made under Trial or live is listed here, with a way to revert it."
    list_filter = ["site"]
    has_module_permission = nobody  # the page of trials links to it, so the menu need not
