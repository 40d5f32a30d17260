"""Starting, watching, cancelling and reading studies."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.html import format_html_join
from unfold.decorators import display

from simulations import downloads
from simulations.forms import StudyForm
from simulations.models import Study
from simulations.runner import orders
from simulations.runner.completion import end_study
from simulations.studies.options import CUSTOM, OWN_SUBJECTS, StudyOptions
from sites.admin.base import NO_SITE_PAGE, ScopedAdmin, chosen_site
from sites.admin.permissions import nobody, require, routed
from sites.models import Site
from sites.models.audit import Topic

_FILES = {"report.html": "Report", "results.csv": "CSV", "scenario.json": "Scenario"}
_LABELS = {"done": "success", "running": "info", "queued": "info", "failed": "danger"}


class _SubjectFilter(admin.SimpleListFilter):
    """With no choice made, the paper's studies are folded away if there are any others."""

    title, parameter_name = "subject", "about"
    folded = 0

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("own", "Your own centre"), ("paper", "The paper's")]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Study]) -> QuerySet[Study]:
        own, paper = queryset.filter(name__in=OWN_SUBJECTS), queryset.exclude(name__in=OWN_SUBJECTS)
        if self.value() is None and own.exists():
            self.folded = paper.count()
            return own
        return {"own": own, "paper": paper}.get(self.value() or "", queryset)


@admin.register(Study)
class StudyAdmin(ScopedAdmin):
    watched = False
    audit_topic = Topic.OTHER
    intro = "Simulations that show where the estimates hold, and what other volumes would bring."
    empty_text = "Start a study: your own centre with a what-if, or one of the paper's tables."
    list_display = ["__str__", "site", "state", "options", "created_at", "started_by", "results"]
    list_filter = ["site", "status", _SubjectFilter]
    change_list_template = "admin/simulations/studies.html"
    has_change_permission = nobody

    def get_queryset(self, request: HttpRequest) -> QuerySet[Study]:
        return orders.listed(super().get_queryset(request)).select_related("started_by")

    def add_view(self, request: HttpRequest, *_: Any, **__: Any) -> HttpResponse:
        require(self.has_add_permission(request))
        sites = Site.objects.visible_to(request.user)
        posted = request.POST if request.method == "POST" else None
        form = StudyForm(posted, sites=sites, initial=self._initial(request))
        if form.is_valid():
            study = orders.start_study(form.cleaned_data["site"], form.options, request.user)
            return redirect("admin:simulations_study_change", study.pk)
        template = "admin/simulations/start.html" if sites else NO_SITE_PAGE
        return self.page(request, template, title="Start a study", form=form)

    def _initial(self, request: HttpRequest) -> dict[str, Any]:
        """With `?like=ID`, that study's choices. With `&edit`, its scenario to change."""
        if not request.GET.get("like"):
            return {"site": chosen_site(request)}
        study = self.visible_object(request, request.GET["like"])
        initial = {key: value for key, value in study.order.items() if value is not None}
        if scenario := StudyOptions.from_dict(study.order).scenario:
            initial["scenario"] = scenario.as_json()
        return initial | {"site": study.site} | ({"name": CUSTOM} if "edit" in request.GET else {})

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        require(self.has_view_permission(request))
        study = self.visible_object(request, object_id)
        context = {"study": study, "options": self.options(study), "files": _files(study)}
        return self.page(request, "admin/simulations/study.html", title=str(study), **context)

    @routed("<int:pk>/cancel/", "simulations_study_cancel", needs="add", post_only=True)
    def cancel(self, request: HttpRequest, pk: int) -> HttpResponse:
        end_study(self.visible_object(request, pk).pk, Study.Status.CANCELLED)
        return redirect("admin:simulations_study_change", pk)

    @routed("<int:pk>/files/<str:name>", "simulations_study_file")
    def download(self, request: HttpRequest, pk: int, name: str) -> HttpResponse:
        return downloads.file_response(self.visible_object(request, pk), name)

    @display(description="Status", label=_LABELS)
    def state(self, study: Study) -> tuple[str, str]:
        done = f", {study.progress:.0%}" if study.status == Study.Status.RUNNING else ""
        return study.status, f"{study.status}{done}"

    def options(self, study: Study) -> str:
        chosen = study.order
        what_if = [f"{key} × {chosen[key]:g}" for key in ("volume", "staffing") if chosen[key] != 1]
        size = "Quick look" if chosen["quick"] else "Full size"
        return ", ".join((size, *what_if, f"seed {chosen['seed']}"))

    def results(self, study: Study) -> str | None:
        return format_html_join(" · ", '<a class="hc-link" href="{}">{}</a>', _files(study)) or None


def _files(study: Study) -> list[tuple[str, str]]:
    return [
        (reverse("admin:simulations_study_file", args=[study.pk, name]), _FILES[name])
        for name in downloads.file_names(study)
    ]
