"""The Connect page: a recipe for the site's phone system, and how the wiring is doing."""

import re
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import path, reverse
from django.utils import timezone
from django.utils.html import escape
from django.utils.http import content_disposition_header
from django.utils.safestring import SafeString, mark_safe
from django.views.decorators.debug import sensitive_post_parameters

from announcements.health.checklist import checklist
from announcements.health.verdicts import feed_problems
from announcements.integrations.recipes import RecipeStep, Wiring
from announcements.integrations.systems import SYSTEMS
from announcements.integrations.webhooks.intake import mapping_names
from announcements.integrations.webhooks.preview import try_sample
from announcements.models.health import FeedProblem
from sites.admin.base import NO_SITE_PAGE, ReadOnlyAdmin, chosen_site, named_site, visible_sites
from sites.admin.permissions import require
from sites.feeds.webhooks.mappings import BUILT_IN
from sites.models import Site
from sites.store.cache import LiveSite

_KEYS_SHOWN = 10
_PERMISSION = "announcements.view_feedproblem"


class SampleForm(forms.Form):
    sample = forms.CharField(
        max_length=100_000,
        widget=forms.Textarea({"rows": 8, "class": "hc-input hc-code", "spellcheck": "false"}),
    )

    def __init__(self, names: list[str], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["mapping"] = forms.ChoiceField(choices=[(name, name) for name in names])


@sensitive_post_parameters()
def connect_view(request: HttpRequest, slug: str = "") -> HttpResponse:
    require(request.user.has_perm(_PERMISSION))
    context = admin.site.each_context(request) | {"title": "Connect"}
    if not slug or "site" in request.GET:
        if site := chosen_site(request):
            return redirect("admin:connect", site.slug)
        return render(request, NO_SITE_PAGE, context)
    site = named_site(request, slug)
    chosen = request.GET.get("system", "")
    if chosen and chosen not in SYSTEMS:
        raise Http404("Holdcast has no recipe of this name.")
    wiring = Wiring.of(site, settings.PUBLIC_URL or request.build_absolute_uri("/"))
    steps = SYSTEMS[chosen].steps(wiring) if chosen else []
    if "file" in request.GET:
        return _download(steps, request.GET["file"])
    context |= {
        "sites": visible_sites(request),
        "systems": SYSTEMS,
        "chosen": chosen,
        "guide": chosen and reverse("admin:manual", args=[f"integrator/{SYSTEMS[chosen].page}"]),
        "wiring": wiring,
        "is_local": not settings.PUBLIC_URL and _is_loopback(request),
        "steps": [(_with_code_spans(step.instruction), step) for step in steps],
    }
    if chosen and SYSTEMS[chosen].is_mapped:
        context |= _sample(request, LiveSite.of(site), chosen)
    return render(request, "admin/connect/page.html", context | _state(request, site))


def _sample(request: HttpRequest, live: LiveSite, system: str) -> dict[str, Any]:
    """A sample may hold a caller's number, so it goes nowhere but back to the page."""
    names = sorted(mapping_names(live), key=lambda name: (name in BUILT_IN) != (name == system))
    form = SampleForm(names, request.POST or None, initial={"mapping": request.GET.get("mapping")})
    if not form.is_valid():
        return {"sample_form": form}
    result = try_sample(live, form.cleaned_data["mapping"], form.cleaned_data["sample"])
    return {"sample_form": form, "result": result, "refusal": _with_code_spans(result.refusal)}


def state_view(request: HttpRequest, slug: str) -> HttpResponse:
    """The part that refreshes itself."""
    require(request.user.has_perm(_PERMISSION))
    return render(request, "admin/connect/state.html", _state(request, named_site(request, slug)))


def _state(request: HttpRequest, site: Site) -> dict[str, Any]:
    now = timezone.now()
    problems = feed_problems(site, now)
    keys = site.keys.filter(revoked_at=None).order_by("-created_at")[:_KEYS_SHOWN]
    return {
        "site": site,
        "now": now,
        "problems": [
            (problem, *map(_with_code_spans, (problem.cause, problem.remedy)))
            for problem in problems
        ],
        "checklist": checklist(LiveSite.of(site), {problem.code for problem in problems}),
        "refusals": site.refusals.all(),
        "keys": keys if request.user.has_perm("centres.view_apikey") else None,
    }


def _download(steps: list[RecipeStep], filename: str) -> HttpResponse:
    for step in steps:
        if step.filename and step.filename == filename:
            headers = {"Content-Disposition": content_disposition_header(True, filename)}
            return HttpResponse(step.code, "text/plain; charset=utf-8", headers=headers)
    raise Http404("This recipe has no such file.")


def _is_loopback(request: HttpRequest) -> bool:
    return request.get_host().startswith(("127.", "localhost", "[::1]"))


def _with_code_spans(text: str) -> SafeString:
    return mark_safe(re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text)))


@admin.register(FeedProblem)
class FeedProblemAdmin(ReadOnlyAdmin):
    intro = "Each spell in which something was wrong with what a phone system sent."
    empty_text = "No feed has had a problem."
    list_display = ["__str__", "site", "since", "until", "figures", "detail"]
    list_filter = ["site", "code"]
    fields = ["site", "code", "since", "until", "figures", "detail", "cause", "remedy"]
    ordering = ["-since"]

    def figures(self, spell: FeedProblem) -> str:
        return "Withheld" if spell.withholds else "Given"


urlpatterns = [
    path("connect/", admin.site.admin_view(connect_view), name="connect"),
    path("connect/<slug:slug>/", admin.site.admin_view(connect_view), name="connect"),
    path("connect/<slug:slug>/state/", admin.site.admin_view(state_view), name="connect_state"),
]
