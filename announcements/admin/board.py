"""The admin's home page: a line for each of the user's sites, or the page of one."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone

from announcements.admin import notices
from announcements.admin.board_lines import BoardRow, board_lines
from announcements.admin.today import class_days
from announcements.board.marks import Rating, Standing, Urgency
from announcements.board.present import AgentCounts, ClassRow, agent_counts, queue_rows
from announcements.board.quarter_hours import count_for_page, with_counts
from announcements.board.summary import SiteSummary, summarise
from announcements.callbacks.totals import Backlog, backlogs
from announcements.health.verdicts import problems_by_site
from announcements.measures.feed_problems import Problem
from sites.admin.base import chosen_queue, chosen_site, visible_sites
from sites.admin.permissions import require
from sites.models import Queue, Site
from sites.store.cache import LiveSite


class SitePanel(NamedTuple):
    site: Site
    rows: list[ClassRow]
    is_live: bool
    notices: list[notices.Notice]
    steps: list[notices.SetUpStep]
    lines: Sequence[BoardRow] = ()
    whole: Standing | None = None  # of the site, or of the one queue in view
    agents: AgentCounts | None = None
    queue: Queue | None = None
    problems: Sequence[Problem] = ()
    callbacks: Backlog | None = None


def board(request: HttpRequest, context: dict[str, Any]) -> dict[str, Any]:
    now, every = timezone.now(), visible_sites(request)
    slug = request.GET.get("site") or (every[0].slug if len(every) == 1 else "")
    rows = Site.objects.filter(pk__in=[site.pk for site in every if slug in ("", site.slug)])
    sites = list(with_counts(notices.with_facts(rows, now)))
    if slug and not sites:
        raise Http404("None of your sites has this name.")
    found = _site_page(request, sites[0], now) if slug else _overview(request, sites, now)
    service = [*notices.service_notices(sites, now), *notices.upgrade_notices(sites)]
    service += notices.key_notices(sites, now)
    shared = {"title": "Live board", "now": now, "notices": service, "site_count": len(every)}
    return context | shared | found


def today_view(request: HttpRequest, slug: str) -> HttpResponse:
    """The charts. They are asked for apart from the board, and less often."""
    require(request.user.has_perm("announcements.view_announcement"))
    site = get_object_or_404(with_counts(Site.objects.visible_to(request.user)), slug=slug)
    now = timezone.now()
    count_for_page([site], now)
    days = class_days(site, now, chosen_queue(request, site))
    context = {"days": days, "is_empty": not any(day.announcements for day in days)}
    return render(request, "admin/holdcast/today.html", context)


def site_panel(site: Any, now: datetime, queue: Queue | None = None) -> SitePanel:
    """With nothing in it that depends on who looks. `site` was read `with_counts`."""
    live = LiveSite.of(site)
    queues = queue_rows(live, now, queue)
    (summary,) = site_summaries([site], now)
    problems = summary.problems
    lines = board_lines(summary, queues, live.directory.layout.classes)
    whole = summary.queues.get(queue.pk, summary.whole) if queue else summary.whole
    agents = queues[0].agents if queue and queues else agent_counts(live, now)
    rows = [row for each in queues for row in each.classes]
    is_live = live.heard_at is not None and not any(each.withholds for each in problems)
    callbacks = backlogs([site], now, queue)[site.pk]
    return SitePanel(site, rows, is_live, [], [], lines, whole, agents, queue, problems, callbacks)


def site_summaries(sites: Sequence[Site], now: datetime) -> list[SiteSummary]:
    """Worst first. `sites` were read `with_counts`."""
    by_name = sorted(sites, key=lambda site: str(site).casefold())
    summaries = summarise(by_name, problems_by_site(sites, now), now)
    return sorted(summaries, key=lambda summary: _urgency(summary.whole.rating))


def _urgency(rating: Rating) -> tuple[float, ...]:
    """Lines that are in no trouble keep their places."""
    return -rating.level, -rating.callers if rating.is_trouble else rating.own_label == "closed"


def _site_page(request: HttpRequest, site: Any, now: datetime) -> dict[str, Any]:
    if "HX-Request" not in request.headers:
        chosen_site(request)  # the other pages then open on this site
    panel, user = site_panel(site, now, chosen_queue(request, site)), request.user
    heard_at = site.feed.heard_at if hasattr(site, "feed") else None
    found = list(notices.problem_notices(site, panel.problems))
    if panel.is_live:
        found += notices.estimate_notices({row.name: row.told for row in panel.rows})
    found += [*notices.failure_notices(site, user), *notices.experiment_notices(site)]
    has_queues = len({line.queue for line in panel.lines}) > 1
    # Classes of one queue stay in the order in which they are served.
    lines = sorted(panel.lines, key=lambda line: _urgency(line.standing.rating) * has_queues)
    steps = notices.set_up_steps(site, heard_at, user)
    return {
        "panel": panel._replace(notices=found, steps=steps, lines=lines),
        "has_queues": has_queues,
    }


def _overview(request: HttpRequest, sites: list[Any], now: datetime) -> dict[str, Any]:
    callbacks = backlogs(sites, now)
    summaries = [
        _with_failures(each, request.user, callbacks[each.site.pk])
        for each in site_summaries(sites, now)
    ]
    summaries.sort(key=lambda summary: _urgency(summary.whole.rating))
    query = request.GET.get("q", "").replace("\0", "").strip()
    levels = Counter(each.whole.rating.level for each in summaries)
    return {
        "query": query,
        "summaries": _matching(summaries, query) if query else summaries,
        "urgent": levels[Urgency.URGENT],
        "to_watch": levels[Urgency.WATCH],
    }


def _with_failures(summary: SiteSummary, user: Any, callbacks: Backlog) -> SiteSummary:
    failure = next(iter(notices.failure_notices(summary.site, user)), None)
    trouble = callbacks.news or (failure.text if failure else "")
    if not trouble or summary.whole.rating.is_trouble:
        return summary
    rating = Rating(Urgency.WATCH, 0, trouble)
    return summary._replace(whole=summary.whole._replace(rating=rating))


def _matching(summaries: list[SiteSummary], query: str) -> list[SiteSummary]:
    """Those that have each word in their name, their rating or the name of a queue."""
    texts = {
        each.site.pk: f"{each.site.name} {each.site.slug} {each.whole.rating.label}"
        for each in summaries
    }
    for pk, name in Queue.objects.filter(site__in=texts).values_list("site", "name"):
        texts[pk] += f" {name}"
    words = query.casefold().split()
    return [s for s in summaries if all(word in texts[s.site.pk].casefold() for word in words)]
