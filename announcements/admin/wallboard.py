"""The board on a television: one screen, with no menus, that may stay open for weeks."""

from datetime import datetime
from hashlib import sha256
from typing import Any

from django.core.cache import caches
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render
from django.template.loader import render_to_string
from django.utils import timezone

from announcements.admin.board import site_panel, site_summaries
from announcements.admin.board_lines import BoardRow
from announcements.admin.incidents import lasting_notices
from announcements.board.quarter_hours import with_counts
from config import __version__
from sites.background.heartbeats import SCHEDULE_LATE_AFTER, last_scheduled_work
from sites.models import Site

REFRESH_SECONDS = 10
MOST_TILES = 60
# Screens that show the same share one rendering in each web process, so that callers do not wait.
_SHARED_SECONDS = 5


def wallboard_view(request: HttpRequest) -> HttpResponse:
    """Of the site that `?site=` names, or of all the user's. `?tiles` leaves out the frame."""
    now, slug = timezone.now(), request.GET.get("site", "")
    sites = Site.objects.visible_to(request.user).values_list("slug", "pk", "stamp")
    stamps = {pk: stamp for own, pk, stamp in sites if slug in ("", own)}
    if not stamps:
        raise Http404("None of your sites has this name." if slug else "You have no site yet.")
    _keep_session(request, now)
    key = f"wallboard:{sha256(repr(stamps).encode()).hexdigest()}"
    tiles = caches["local"].get_or_set(key, lambda: _tiles(list(stamps), now), _SHARED_SECONDS)
    if "tiles" in request.GET:
        return HttpResponse(tiles, headers={"Holdcast-Version": __version__})
    context = {"tiles": tiles, "version": __version__, "refresh_seconds": REFRESH_SECONDS}
    return render(request, "admin/holdcast/wallboard.html", context)


def _keep_session(request: HttpRequest, now: datetime) -> None:
    """A session ends two weeks after it was last written to."""
    if request.session.get("wallboard_day") != (day := now.date().isoformat()):
        request.session["wallboard_day"] = day


def _tiles(site_ids: list[int], now: datetime) -> str:
    sites = list(with_counts(Site.objects.filter(pk__in=site_ids)))
    context: dict[str, Any] = {"now": now, "is_simulated": any(s.is_simulated for s in sites)}
    context["incident_notices"] = lasting_notices(site_ids)
    late = now - (last_scheduled_work(Site.objects.filter(pk__in=site_ids)) or now)
    context["late_seconds"] = late.total_seconds() if late > SCHEDULE_LATE_AFTER else None
    if len(sites) == 1:
        context["panel"] = panel = site_panel(sites[0], now)
        lines = list(panel.lines)
    else:
        lines = [BoardRow(s.site.slug, str(s.site), s.whole) for s in site_summaries(sites, now)]
    context |= {"lines": lines[:MOST_TILES], "left_out": len(lines[MOST_TILES:])}
    return render_to_string("admin/holdcast/wallboard_tiles.html", context)
