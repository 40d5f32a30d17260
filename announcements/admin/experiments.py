"""Planning, watching and stopping an experiment, and adopting one of its arms."""

from hashlib import sha256
from typing import Any

from django.contrib import admin, messages
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from unfold.decorators import display

from announcements.admin.experiment_forms import MOST_WEEKS, PlanForm, arm_in_words
from announcements.experiments import downloads, lifecycle
from announcements.experiments.effects import METRICS
from announcements.experiments.plan import prospects
from announcements.experiments.results import result_page
from announcements.models.experiments import Experiment
from announcements.policies.inheritance import POLICY, TRIAL, WORDING
from sites.admin.base import NO_SITE_PAGE, ScopedAdmin, chosen_site, visible_sites
from sites.admin.permissions import nobody, require, routed

# An experiment changes what callers hear, so it takes the rights to do that.
_RIGHTS = (POLICY.permission, WORDING.permission, TRIAL.permission)
_PLAN = "Plan an experiment"
_PAGE = "admin:announcements_experiment_change"


@admin.register(Experiment)
class ExperimentAdmin(ScopedAdmin):
    intro = "Learn what is best to tell your callers: whole queues take turns between a few ways."
    empty_text = "Add an experiment to compare another γ, wording, a callback offer or silence."
    list_display = ["name", "site", "state", "started_at", "ends_at", "winner"]
    list_filter = ["site"]
    actions = None
    has_change_permission = nobody

    def get_queryset(self, request: HttpRequest) -> QuerySet[Experiment]:
        return super().get_queryset(request).select_related("site", "result")

    def has_add_permission(self, request: HttpRequest) -> bool:
        return request.user.has_perms(_RIGHTS)

    def add_view(self, request: HttpRequest, *_: Any, **__: Any) -> HttpResponse:
        """It starts only a plan whose prospects the supervisor has seen."""
        require(self.has_add_permission(request))
        if (site := chosen_site(request)) is None:
            return self.page(request, NO_SITE_PAGE, title=_PLAN)
        form = PlanForm(site, request.POST or None)
        context: dict[str, Any] = {"sites": visible_sites(request), "site": site, "form": form}
        if form.is_valid():
            experiment = form.instance
            found = prospects(experiment, form.chosen_queues, len(form.arms))
            seen = _fingerprint(request)
            if request.POST.get("start") == seen:
                experiment.started_by = request.user.get_username()
                experiment.remarks = [f"Before the start: {each}" for each in found.warnings]
                try:
                    lifecycle.start(experiment, form.chosen_queues, form.arms)
                    return redirect(_PAGE, experiment.pk)
                except ValidationError as error:
                    form.add_error(None, error)
            lengths = sorted({1, 2, 4, 8, 12, MOST_WEEKS, experiment.weeks})
            context |= {
                "prospects": found,
                "lengths": [found.power.after(weeks) for weeks in lengths],
                "arms": [(arm, arm_in_words(arm)) for arm in form.arms],
                "seen": seen,
            }
        return self.page(request, "admin/experiments/plan.html", title=_PLAN, **context)

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        require(self.has_view_permission(request))
        experiment = self.visible_object(request, object_id)
        summary, result = experiment.summary, getattr(experiment, "result", None)
        is_running = experiment.status == "running"
        return self.page(
            request,
            "admin/experiments/result.html",
            title=str(experiment),
            experiment=experiment,
            site=experiment.site,
            is_running=is_running,
            is_awaited=not result or (not is_running and result.analysed_at < experiment.ends_at),
            main=METRICS[experiment.main_measure].label,
            arms=[(arm, arm_in_words(arm)) for arm in experiment.arms.all()],
            report=summary and result_page(summary),
            files=downloads.file_names(experiment),
            may_act=self.has_add_permission(request),
        )

    @routed("<int:pk>/stop/", "experiment_stop", needs="add", post_only=True)
    def stop(self, request: HttpRequest, pk: int) -> HttpResponse:
        experiment = self.visible_object(request, pk)
        if lifecycle.stop(experiment, request.user.get_username()):
            messages.success(request, "It is stopped. New callers hear the usual announcements.")
        else:
            messages.info(request, "It had already ended.")
        return redirect(_PAGE, pk)

    @routed("<int:pk>/adopt/<int:arm_id>/", "experiment_adopt", needs="add", post_only=True)
    def adopt(self, request: HttpRequest, pk: int, arm_id: int) -> HttpResponse:
        experiment = self.visible_object(request, pk)
        arm = get_object_or_404(experiment.arms, pk=arm_id)
        if experiment.status == "running":
            messages.error(request, "Stop the experiment before you adopt an arm.")
        elif lifecycle.adopt(arm, request.user):
            messages.success(request, f"“{arm}” is adopted. The history can revert it.")
        else:
            messages.info(request, f"Nothing was changed: callers already hear “{arm}”.")
        return redirect(_PAGE, pk)

    @routed("<int:pk>/files/<str:name>", "experiment_file")
    def download(self, request: HttpRequest, pk: int, name: str) -> HttpResponse:
        return downloads.as_response(self.visible_object(request, pk), name)

    @display(description="Status", label={"running": "info", "finished": "success"})
    def state(self, experiment: Experiment) -> str:
        return experiment.status

    def winner(self, experiment: Experiment) -> str | None:
        return (experiment.summary or {}).get("winner")


def _fingerprint(request: HttpRequest) -> str:
    typed = [
        item for item in request.POST.lists() if item[0] not in ("start", "csrfmiddlewaretoken")
    ]
    return sha256(repr(sorted(typed)).encode()).hexdigest()
