"""The pages that go with reports: the one on all of a user's sites, and the download of calls."""

from typing import Any

from django import forms
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBadRequest
from django.http.response import HttpResponseBase
from django.template.loader import render_to_string

from announcements.models.reports import Report
from announcements.reports import all_sites
from announcements.reports.call_rows import as_stream
from announcements.reports.downloads import MEDIA_TYPES, file_response
from announcements.reports.periods import DAY, Period, check_days, today
from sites.admin.base import ScopedAdmin, visible_sites
from sites.admin.permissions import require
from sites.models import Site

ALL_MY_SITES = "All my sites"
CALL_RIGHTS = ("announcements.view_report", "announcements.view_announcement", "centres.view_call")


def day_field(**options: Any) -> forms.DateField:
    widget = forms.DateInput({"type": "date", "class": "hc-input"}, "%Y-%m-%d")
    return forms.DateField(widget=widget, **options)


class PeriodForm(forms.Form):
    site = forms.TypedChoiceField(required=False, coerce=int, empty_value=None)
    first_day = day_field()
    last_day = day_field(required=False, help_text="Leave it empty for one day.")

    def __init__(self, sites: list[Site], data: Any = None, initial: Any = None) -> None:
        super().__init__(data, initial=initial)
        self.sites = sites
        everything = [("", ALL_MY_SITES)] * (len(sites) > 1)
        self.fields["site"].choices = everything + [(s.pk, str(s)) for s in sites]  # type: ignore[attr-defined]

    def clean(self) -> None:
        """Leaves the sites chosen in `sites`, and the days in `period`."""
        if not self.errors:
            data = self.cleaned_data
            self.sites = [site for site in self.sites if data["site"] in (None, site.pk)]
            self.period = Period(data["first_day"], data["last_day"] or data["first_day"])
            check_days(max(self.sites, key=today), self.period)


def all_sites_view(request: HttpRequest, extension: str) -> HttpResponse:
    """With no days given, it is of the latest that is over at every site."""
    sites = _own_sites(request, CALL_RIGHTS[:1])
    if extension not in MEDIA_TYPES:
        raise Http404
    latest = {"first_day": min(map(today, sites)) - DAY}
    form = PeriodForm(sites, latest | request.GET.dict())
    if (errors := form.errors) and extension == "html":  # so that the picker stays at hand
        form = PeriodForm(sites, latest)
    if not form.is_valid():
        return HttpResponseBadRequest(errors.as_text(), "text/plain; charset=utf-8")
    summary = all_sites.summary_of_sites(sites, form.period)
    response = file_response(all_sites.as_file(summary, extension))
    if extension == "html":
        statuses = list(all_sites.reports_of(sites, form.period).values_list("status", flat=True))
        picker = _day_picker(request, sites, form.period, len(statuses) < len(sites), errors)
        response.content = response.text.replace("</header>", f"</header>{picker}", 1)
        response.status_code = 400 if errors else 200
        if Report.Status.PENDING in statuses:
            response["Refresh"] = "5"
    return response


def _day_picker(
    request: HttpRequest, sites: list[Site], period: Period, lacks_reports: bool, errors: Any
) -> str:
    """It also says why the page opened on a day that is not yesterday at some of the sites."""
    wanted = max(map(today, sites)) - DAY
    unfinished = [s for s in sites if today(s) <= wanted and "first_day" not in request.GET]
    context = {"period": period, "wanted": wanted, "unfinished": unfinished, "errors": errors}
    template = "admin/holdcast/all_sites_picker.html"
    return render_to_string(template, context | {"lacks_reports": lacks_reports})


def call_rows_view(model_admin: ScopedAdmin, request: HttpRequest) -> HttpResponseBase:
    sites = _own_sites(request, CALL_RIGHTS)
    initial = {"first_day": min(map(today, sites)) - DAY} | request.GET.dict()
    form = PeriodForm(sites, request.GET if "download" in request.GET else None, initial)
    if form.is_valid():
        return as_stream(form.sites, form.period, for_excel=True)
    template = "admin/holdcast/call_rows.html"
    return model_admin.page(request, template, title="Download calls", form=form)


def _own_sites(request: HttpRequest, rights: tuple[str, ...]) -> list[Site]:
    require(request.user.has_perms(rights))
    if sites := visible_sites(request):
        return sites
    raise Http404("You have no site.")
