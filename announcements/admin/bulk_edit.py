"""Pages that spread a setting to other sites or to many classes, showing first what they do."""

from typing import Any
from urllib.parse import urlencode

from django import forms
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import redirect
from django.urls import reverse

from announcements.admin.changes import carry_out_as_read, changeable_kinds, policies_address
from announcements.admin.differences import in_words
from announcements.models.wording import ClassWording
from announcements.policies.inheritance import WORDING, Author, SettingKind
from announcements.policies.plans import Plan, fingerprint, plan_copy, plan_one_wording, review
from sites.admin.base import ScopedAdmin, required_site
from sites.admin.permissions import require
from sites.models import Site


class CopyForm(forms.Form):
    site = forms.ModelChoiceField(
        Site.objects.none(), to_field_name="slug", label="Copy from", empty_label=None
    )
    what = forms.MultipleChoiceField(widget=forms.CheckboxSelectMultiple)
    to = forms.ModelMultipleChoiceField(
        Site.objects.none(),
        label="To these sites",
        widget=forms.CheckboxSelectMultiple,
        error_messages={"required": "Tick at least one site."},
    )

    def __init__(
        self, data: Any, sites: QuerySet[Site], site: Site, kinds: list[SettingKind]
    ) -> None:
        self.kinds = {kind.name: kind for kind in kinds}
        super().__init__(data, initial={"site": site.slug, "what": list(self.kinds)})
        fields: Any = self.fields
        fields["site"].queryset = fields["to"].queryset = sites
        labels = {"policy": "Policies", "wording": "Wording"}
        fields["what"].choices = [(name, labels[name]) for name in self.kinds]

    def plan(self) -> Plan:
        source, kinds = self.cleaned_data["site"], map(self.kinds.get, self.cleaned_data["what"])
        targets = [site for site in self.cleaned_data["to"] if site != source]
        return plan_copy(source, targets, filter(None, kinds))


class OneWordingForm(forms.Form):
    rows = forms.CharField(widget=forms.HiddenInput)  # ids, with commas between
    like = forms.ModelChoiceField(
        ClassWording.objects.none(),
        label="Give them",
        required=False,
        empty_label="Their site's default, to follow from now on",
    )

    def __init__(self, data: Any, visible: QuerySet[ClassWording]) -> None:
        super().__init__(data)
        like: Any = self.fields["like"]
        self.visible = like.queryset = visible.select_related(
            "call_class__site", "call_class__queue"
        )
        like.label_from_instance = lambda row: f"A copy of the wording of {row}"

    def clean_rows(self) -> list[ClassWording]:
        ids = set(self.cleaned_data["rows"].split(","))
        return [row for row in self.visible if str(row.pk) in ids]

    def plan(self) -> Plan:
        return plan_one_wording(self.cleaned_data["rows"], self.cleaned_data["like"])


def copy_view(model_admin: ScopedAdmin, request: HttpRequest) -> HttpResponse:
    require(kinds := changeable_kinds(request))
    site = required_site(request)
    data = _choices(request, "site") if request.POST or "review" in request.GET else None
    form = CopyForm(data, Site.objects.visible_to(request.user), site, kinds)
    source = form.cleaned_data["site"] if form.is_valid() else site
    return _review_then_apply(
        model_admin,
        request,
        form,
        Author.of(request.user, copied_from=str(source)),
        title="Copy to other sites",
        intro="The site's default is copied, and each class's setting goes to the class of the "
        "same name in the queue of the same name. A site with one queue gives to all queues. You "
        "can revert the whole copy from the history.",
        back=policies_address(site),
    )


def one_wording_view(model_admin: ScopedAdmin, request: HttpRequest) -> HttpResponse:
    require(WORDING in changeable_kinds(request))
    form = OneWordingForm(_choices(request, "rows"), ClassWording.objects.visible_to(request.user))
    count = len(form.cleaned_data["rows"]) if form.is_valid() else 0
    return _review_then_apply(
        model_admin,
        request,
        form,
        Author.of(request.user),
        title="Give classes one wording",
        intro=f"You have selected {count} class{'es' * (count != 1)}.",
        back=reverse("admin:announcements_classwording_changelist"),
    )


def _choices(request: HttpRequest, field_name: str) -> QueryDict:
    """As they stood on the page when its button was pressed, or else as its address has them."""
    return request.POST if field_name in request.POST else request.GET


def _review_then_apply(
    model_admin: ScopedAdmin,
    request: HttpRequest,
    form: CopyForm | OneWordingForm,
    author: Author,
    **context: str,
) -> HttpResponse:
    if "review" in request.POST:
        query = {name: request.POST.getlist(name) for name in [*form.fields, "review"]}
        return redirect(f"{request.path}?{urlencode(query, doseq=True)}")
    plan = form.plan() if form.is_valid() else {}
    cause = "Your choices, or the settings, are no longer those that you reviewed."
    if request.method == "POST" and plan and carry_out_as_read(request, plan, author, cause):
        return redirect(context["back"])
    reviews = review(plan)
    return model_admin.page(
        request,
        "admin/holdcast/spread.html",
        form=form,
        reviews=in_words(reviews),
        seen=fingerprint(reviews),
        **context,
    )
