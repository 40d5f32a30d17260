"""The pages on which a supervisor sets when a site and its queues are open."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from django.contrib import admin, messages
from django.core.paginator import Paginator
from django.db import transaction
from django.db.models import Q
from django.forms import model_to_dict
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone

from sites.admin.base import (
    SitePageAdmin,
    chosen_queue,
    required_site,
    visible_sites,
)
from sites.admin.hours_calendar import cautions, coming_days, state_now, week_in_words, week_lines
from sites.admin.hours_forms import LONGEST_TEXT, ClosureForm, DayReading, HoursForm
from sites.admin.permissions import list_address, routed
from sites.models import Closure, OpeningHours, Queue, Site
from sites.records.hours import ALL_DAY
from sites.records.spans import day_in_words, names_whole_week

_CLOSURES_A_PAGE = 20


class QueueLine(NamedTuple):
    queue: Queue
    week: list[tuple[str, str]]  # empty if it has no hours of its own
    state: str
    cautions: Sequence[str] = ()


def hours_address(site: Site) -> str:
    return list_address(OpeningHours, site=site.slug)


@admin.register(OpeningHours)
class OpeningHoursAdmin(SitePageAdmin):
    """The permission to change opening hours covers closures too."""

    title = "Opening hours"

    def site_view(self, request: HttpRequest, site: Site) -> HttpResponse:
        form = ClosureForm(site, request.POST if request.method == "POST" else None)
        if form.is_valid():
            _add_closure(request, form.instance)
            return redirect(hours_address(site))
        if form.is_bound:
            messages.error(request, "The closure was not saved. Correct the values marked below.")
        return self.page(
            request,
            "admin/hours/overview.html",
            title=f"Opening hours of {site}",
            sites=visible_sites(request),
            site=site,
            form=form,
            may_change=self.has_change_permission(request),
            **_overview(site, chosen_queue(request, site), timezone.now()),
            **_closures(request, site),
        )

    @routed("week/", "hours_week", needs="change")
    @transaction.atomic
    def week_view(self, request: HttpRequest) -> HttpResponse:
        site = required_site(request)
        if request.method == "POST":
            site.lock()  # or two supervisors could each find no row, and each make one
        row, initial = _row_to_edit(site, chosen_queue(request, site))
        form: Any = HoursForm(request.POST or None, instance=row, initial=initial)
        if "remove" in request.POST and not (row.pk and form.stale_fields()):
            return self._remove(request, row)
        if form.is_valid():
            form.save()
            saved = "The hours are saved. They hold from the next call."
            messages.success(request, f"{saved} {week_in_words(row)}.")
            if {*row.week} != {ALL_DAY} and any(
                names_whole_week(f.value() or "") for f in form.days
            ):
                only = "“24/7” was read as all day on its own day only."
                messages.warning(request, f"{only} To be always open, write it on every day.")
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

    @routed("reading/", "hours_reading", needs="change")
    def reading_view(self, request: HttpRequest) -> HttpResponse:
        """Says back one day's hours while they are typed."""
        reading = DayReading.of("".join(request.GET.dict().values())[:LONGEST_TEXT])
        return render(request, "admin/hours/reading.html", {"reading": reading})

    @routed("closure/<int:pk>/", "hours_reopen", needs="change", post_only=True)
    def reopen_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        closure = self.visible_object(request, pk, Closure)
        closure.delete()
        messages.success(request, f"The closure is removed: {closure}.")
        return redirect(hours_address(closure.site))

    def _remove(self, request: HttpRequest, row: OpeningHours) -> HttpResponse:
        if row.pk:
            row.delete()
            was = week_in_words(row)
            messages.success(request, f"The hours of {row} are removed. They were: {was}.")
        else:
            messages.info(request, f"The hours of {row} had already been removed.")
        return redirect(hours_address(row.site))


@transaction.atomic
def _add_closure(request: HttpRequest, closure: Closure) -> None:
    closure.site.lock()
    what = model_to_dict(closure, ["queue", "first_day", "from_time", "last_day", "until_time"])
    if closure.site.closures.filter(**what).exists():
        messages.info(request, f"There is already a closure for {closure}, so none was added.")
        return
    closure.save()
    days = (closure.period.ends - closure.period.starts).days
    said = f"The closure is saved: {closure}" + f" ({days:,} days)" * (days > 1)
    said += f", for queue {closure.queue}." if closure.queue else "."
    if closure.is_over:
        messages.success(request, f"{said} It is listed under “Past closures”.")
    elif closure.has_begun:
        messages.warning(request, f"{said} Callers hear from now on that you are closed.")
    else:
        messages.success(request, said)


def _row_to_edit(site: Site, queue: Queue | None) -> tuple[OpeningHours, dict[str, Any]]:
    """A queue's first hours start as the site's, and a site's as office hours."""
    if row := site.opening_hours.filter(queue=queue).first():
        return row, {}
    start = site.opening_hours.filter(queue=None).first()
    office = dict.fromkeys(HoursForm.Meta.fields[:5], "09:00-17:00")
    initial = model_to_dict(start, HoursForm.Meta.fields) if start else office
    return OpeningHours(site=site, queue=queue), initial


def _overview(site: Site, shown: Queue | None, now: datetime) -> dict[str, Any]:
    rows, today = site.opening_hours.all(), now.astimezone(site.zone).date()
    weeks = {row.queue_id: list(week_lines(row, day_in_words)) for row in rows}
    doubts = {row.queue_id: cautions(row, today) for row in rows}
    timetable = site.hours.of(shown.name) if shown else site.hours.default
    queues = [
        QueueLine(
            queue,
            weeks.get(queue.pk, []),
            state_now(site.hours.of(queue.name), now),
            [each for each in doubts.get(queue.pk, []) if each not in doubts.get(None, [])],
        )
        for queue in site.queues.all()
    ]
    return {
        "week": weeks.get(None),
        "cautions": doubts.get(None),
        "state": state_now(site.hours.default, now),
        "queues": queues if queues[1:] or site.hours.by_queue else [],
        "shown": shown,
        "days": coming_days(timetable, now) if timetable else [],
    }


def _closures(request: HttpRequest, site: Site) -> dict[str, Any]:
    now, every = timezone.localtime(timezone=site.zone), site.closures.select_related("queue")
    is_over = Q(last_day__lt=now.date()) | Q(last_day=now.date(), until_time__lte=now.time())
    lists = {"closures": every.exclude(is_over), "past": every.filter(is_over).reverse()}
    return {
        name: Paginator(rows, _CLOSURES_A_PAGE).get_page(request.GET.get(name))
        for name, rows in lists.items()
    }
