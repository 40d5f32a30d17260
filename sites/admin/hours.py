"""The pages on which a supervisor sets when a site and its queues are open."""

from datetime import datetime
from typing import Any, NamedTuple

from django.contrib import admin, messages
from django.db import transaction
from django.forms import model_to_dict
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.utils import timezone
from django.utils.decorators import method_decorator
from django.views.decorators.http import require_POST

from sites.admin.base import ScopedAdmin, chosen_queue, chosen_site, required_site, visible_sites
from sites.admin.hours_calendar import coming_days, state_now, week_lines
from sites.admin.hours_forms import ClosureForm, HoursForm
from sites.admin.permissions import nobody, require, routed
from sites.models import Closure, OpeningHours, Queue, Site


class QueueLine(NamedTuple):
    queue: Queue
    week: list[tuple[str, str]]  # empty if it has no hours of its own
    state: str


def hours_address(site: Site) -> str:
    return f"{reverse('admin:centres_openinghours_changelist')}?site={site.slug}"


@admin.register(OpeningHours)
class OpeningHoursAdmin(ScopedAdmin):
    """The permission to change opening hours covers closures too."""

    has_add_permission = has_delete_permission = nobody

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        return redirect(hours_address(self.visible_object(request, object_id).site))

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        may_change, adding = self.has_change_permission(request), request.method == "POST"
        require(may_change if adding else self.has_view_permission(request))
        site, template = chosen_site(request), "admin/hours/overview.html"
        if site is None:
            return self.page(request, template, title="Opening hours")
        form = ClosureForm(site, request.POST if adding else None)
        if form.is_valid():
            closure = form.save()
            messages.success(request, f"The closure is saved: {closure}.")
            return redirect(hours_address(site))
        if adding:
            messages.error(request, "The closure was not saved. Correct the values marked below.")
        return self.page(
            request,
            template,
            title=f"Opening hours of {site}",
            sites=visible_sites(request),
            site=site,
            form=form,
            may_change=may_change,
            **_overview(site, chosen_queue(request, site), timezone.now()),
        )

    @routed("week/", "hours_week", needs="change")
    @transaction.atomic
    def week_view(self, request: HttpRequest) -> HttpResponse:
        site = required_site(request)
        if request.method == "POST":  # or two first saves could each make a row
            Site.objects.select_for_update(no_key=True).get(pk=site.pk)
        row, initial = _row_to_edit(site, chosen_queue(request, site))
        form: Any = HoursForm(request.POST or None, instance=row, initial=initial)
        if "remove" in request.POST and not form.stale_fields():
            return self._remove(request, row)
        if form.is_valid():
            form.save()
            messages.success(request, "The hours are saved. They hold from the next call.")
            return redirect(hours_address(site) + f"&queue={row.queue_id}" * bool(row.queue))
        if form.is_bound:
            messages.error(request, "Nothing was saved. Correct the values marked below.")
        title = f"Opening hours of {row}"
        return self.page(request, "admin/hours/week.html", title=title, site=site, form=form)

    @routed("holidays/", "hours_holidays", needs="change")
    def holidays_view(self, request: HttpRequest) -> HttpResponse:
        """The part of the form that depends on the country and region picked."""
        site, picked = required_site(request), request.GET
        initial: dict[str, Any] = {name: picked.get(name, "") for name in HoursForm.Meta.fields}
        if picked.get("shown_country") != initial["country"]:
            initial["region"] = ""
        initial["worked_holidays"] = []
        form = HoursForm(instance=OpeningHours(site=site), initial=initial)
        form.initial["worked_holidays"] = picked.getlist("worked_holidays")
        return render(request, "admin/hours/holidays.html", {"form": form, "site": site})

    @routed("closure/<int:pk>/", "hours_reopen", needs="change")
    @method_decorator(require_POST)
    def reopen_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        closure = get_object_or_404(Closure.objects.visible_to(request.user), pk=pk)
        closure.delete()
        messages.success(request, f"The closure is removed: {closure}.")
        return redirect(hours_address(closure.site))

    def _remove(self, request: HttpRequest, row: OpeningHours) -> HttpResponse:
        if row.pk:
            row.delete()
        was = "; ".join(map(": ".join, week_lines(row)))
        messages.success(request, f"The hours of {row} are removed. They were: {was}.")
        return redirect(hours_address(row.site))


def _row_to_edit(site: Site, queue: Queue | None) -> tuple[OpeningHours, dict[str, Any]]:
    """A queue's first hours start as the site's, and a site's as office hours."""
    if row := site.opening_hours.filter(queue=queue).first():
        return row, {}
    start = site.opening_hours.filter(queue=None).first()
    office = dict.fromkeys(HoursForm.Meta.fields[:5], "09:00-17:00")
    initial = model_to_dict(start, HoursForm.Meta.fields) if start else office
    return OpeningHours(site=site, queue=queue), initial


def _overview(site: Site, shown: Queue | None, now: datetime) -> dict[str, Any]:
    weeks = {row.queue_id: list(week_lines(row)) for row in site.opening_hours.all()}
    timetable = site.hours.of(shown.name) if shown else site.hours.default
    closures = site.closures.filter(last_day__gte=now.astimezone(site.zone).date())
    queues = [
        QueueLine(queue, weeks.get(queue.pk, []), state_now(site.hours.of(queue.name), now))
        for queue in site.queues.all()
    ]
    return {
        "week": weeks.get(None),
        "state": state_now(site.hours.default, now),
        "queues": queues if queues[1:] or site.hours.by_queue else [],
        "shown": shown,
        "days": coming_days(timetable, now) if timetable else [],
        "closures": closures.select_related("queue"),
    }
