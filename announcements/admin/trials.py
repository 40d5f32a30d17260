"""Trial or live: how each queue's figures have done, and the button that switches it."""

from datetime import timedelta
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from django.contrib import admin, messages
from django.core.cache import cache
from django.db.models import Q
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone

from announcements.admin.changes import trials_address
from announcements.admin.differences import author_of
from announcements.answering.outcome_store import outcomes_by_site
from announcements.measures.findings import Judgement, Verdict, groups_of
from announcements.measures.measure import Measure
from announcements.models.trials import ClassTrial, TrialChange
from announcements.policies.inheritance import TRIAL, Author, set_trial
from announcements.reports.overview.incumbent import incumbent_tables, logged_incumbents
from announcements.reports.overview.one_site import by_local_day
from announcements.reports.rendering.side_by_side import side_by_side, verdict
from sites.admin.base import (
    SitePageAdmin,
    named_site,
    visible_sites,
)
from sites.admin.permissions import nobody, routed
from sites.figures import listed
from sites.models import Queue, Site
from sites.store.directory import Directory

# A page shares its process with callers, so it reads only so much. A report covers any range.
_DAYS, _MOST_CALLS = 7, 10_000
_KEPT_SECONDS, _FEWEST_KEPT = 300, 1000
_RECENT_CHANGES = 8


class QueueTrial(NamedTuple):
    queue: Queue
    on_trial: bool
    truth: Verdict  # on its figures, spoken or not
    scores: dict[str, Any] | None  # against the incumbent

    @property
    def comparison(self) -> tuple[str, str] | None:
        return (
            verdict(self.scores["winner"], self.scores["winner_if_tuned"]) if self.scores else None
        )


@admin.register(ClassTrial)
class TrialAdmin(SitePageAdmin):
    title = "Trial or live"
    has_change_permission = nobody  # a queue changes as a whole, and no row alone

    def may_save(self, request: HttpRequest) -> bool:
        return request.user.has_perm(TRIAL.permission)

    def site_view(self, request: HttpRequest, site: Site) -> HttpResponse:
        if request.method == "POST":
            _switch(request, site)
            return redirect(trials_address(site))
        context = _figures(site) | {"sites": visible_sites(request), "changes": _changes(site)}
        title = f"Trial or live: {site}"
        return self.page(request, "admin/holdcast/trials.html", title=title, **context)

    @routed("board/<slug:slug>/", "board_trial")
    def board_view(self, request: HttpRequest, slug: str) -> HttpResponse:
        """Empty for a live site that sends no figures of its own."""
        site = named_site(request, slug)
        latest = site.announcements.order_by("-asked_at").values_list("incumbent_seconds")[:100]
        if not (_queues_on_trial(site) or any(seconds is not None for (seconds,) in latest)):
            return HttpResponse()
        return render(request, "admin/holdcast/trial_figures.html", _figures(site))


def _switch(request: HttpRequest, site: Site) -> None:
    queues = {str(queue.pk): queue for queue in site.queues.all()} | {"": None}
    wanted, pk = request.POST.get("to"), request.POST.get("queue", "")
    if wanted not in ("trial", "live") or pk not in queues:
        raise Http404("This site has no such queue, or there is no such state.")
    set_trial(site, wanted == "trial", Author.of(request.user), queue := queues[pk])
    news = "on trial: Holdcast speaks nothing" if wanted == "trial" else "live: Holdcast speaks"
    messages.success(request, f"{f'Queue {queue}' if queue else site} is {news} from now on.")


def _changes(site: Site) -> list[tuple[TrialChange, str, str]]:
    """A line for each click. Its first change is the site default's, or else of the one queue."""
    changes = TrialChange.objects.filter(site=site).select_related("trial__call_class__queue")
    batches = [list(own) for _, own in groupby(changes[:200], attrgetter("batch"))]
    lines = []
    for batch in batches[:_RECENT_CHANGES]:
        queues = {each.call_class.queue.name if each.call_class else "" for each in batch}
        kind, was = ("Queues", "were") if all(queues) and len(queues) > 1 else ("Queue", "was")
        where = f"{kind} {listed(sorted(queues))}" if all(queues) else "The whole site"
        what = f"{was} put on trial" if batch[-1].after["on_trial"] else "went live"
        lines.append((batch[-1], author_of(batch[-1]), f"{where} {what}."))
    return lines


def _queues_on_trial(site: Site) -> set[int]:
    trials = ClassTrial.objects.filter(call_class__site=site, on_trial=True)
    return set(trials.values_list("call_class__queue", flat=True))


def _figures(site: Site) -> dict[str, Any]:
    directory, key = Directory.of(site), f"trial:{site.stamp}"
    if (found := cache.get(key)) is None:
        found = _scores(site, directory)
        if found["calls"] >= _FEWEST_KEPT:
            cache.set(key, found, _KEPT_SECONDS)
    on_trial, by_name = _queues_on_trial(site), {r["queue"]: r for r in found["incumbent_by_queue"]}
    queues = [
        QueueTrial(queue, queue.pk in on_trial, truth, by_name.get(queue.name))
        for queue, truth in zip(directory.queues, found["truths"], strict=False)
    ]
    return {
        "site": site,
        "queues": queues,
        "on_trial_count": len(on_trial),
        "calls": found["calls"],
        "is_cut": found["calls"] >= _MOST_CALLS,
        "days": _DAYS,
        "passage": side_by_side(found),
    }


def _scores(site: Site, directory: Directory) -> dict[str, Any]:
    calls = site.calls.filter(queued_at__gt=timezone.now() - timedelta(_DAYS))
    log = outcomes_by_site([site], calls.order_by("-queued_at")[:_MOST_CALLS], Q(repeat=0))[site.pk]
    seen, layout = by_local_day(log.firsts(), site.zone).as_worked_out(), directory.layout
    groups = groups_of(layout, Measure.split(seen, seen.rank))
    judgement = Judgement(groups, zone=site.zone, replayed=bool(seen.extra["is_silent"].any()))
    queues = groups[1 : -len(layout)] or groups[:1]
    return incumbent_tables(seen, logged_incumbents(seen), layout) | {
        "calls": len(seen),
        "truths": [judgement.verdicts(group).truth._replace(finding=None) for group in queues],
    }
