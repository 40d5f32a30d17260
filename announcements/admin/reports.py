"""Reading, asking for and subscribing to reports. All of it needs only the right to view them."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import Case, F, Model, OuterRef, Q, QuerySet, Subquery, Value, When
from django.db.models.lookups import IsNull
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.html import format_html, format_html_join
from unfold.decorators import display

from announcements.admin.report_views import (
    ALL_MY_SITES,
    CALL_RIGHTS,
    all_sites_view,
    call_rows_view,
    day_field,
)
from announcements.models.reports import Delivery, Report, Subscription
from announcements.reports import mail
from announcements.reports.downloads import MEDIA_TYPES, as_response
from announcements.reports.orders import check_request, request_report, request_reports
from announcements.reports.overview.figures import REPLAYED
from announcements.reports.periods import DAY, Period
from announcements.reports.rendering.findings import only
from sites.admin.base import ScopedAdmin, visible_sites
from sites.admin.formats import local_time
from sites.admin.permissions import nobody, routed
from sites.figures import duration
from sites.models import Site
from sites.models.audit import Topic

_BADGES = {"good": "hc-success", "warn": "hc-warning", "bad": "hc-danger", "none": ""}


def _file_path(report: Report, extension: str) -> str:
    return reverse("admin:announcements_report_download", args=[report.pk, extension])


class _ReaderAdmin(ScopedAdmin):
    has_change_permission = nobody

    def has_view_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return request.user.has_perm("announcements.view_report")

    def has_add_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def formfield_for_foreignkey(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        """The site, which may be left empty for all of the user's."""
        kwargs["required"] = not visible_sites(request)
        field = super().formfield_for_foreignkey(db_field, request, **kwargs)
        field.empty_label = ALL_MY_SITES  # as an argument, Unfold would replace it
        return field

    def get_form(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        """Our forms check against the user who asks."""
        form = super().get_form(request, *args, **kwargs)
        return type(form)(form.__name__, (form,), {"request": request})


class RequestForm(forms.ModelForm):
    request: HttpRequest
    first_day = day_field()
    last_day = day_field(required=False, help_text="Leave it empty for one day.")

    def clean(self) -> dict[str, Any]:
        # Leaves out the check for uniqueness: asking for a report that exists leads to it.
        data = self.cleaned_data
        if not self.errors:
            data["last_day"] = data["last_day"] or data["first_day"]
            data["sites"] = [data["site"]] if data["site"] else visible_sites(self.request)
            for site in data["sites"]:
                check_request(site, Period(data["first_day"], data["last_day"]))
        return data

    def _post_clean(self) -> None:
        """No row is made from the form."""


@admin.register(Report)
class ReportAdmin(_ReaderAdmin):
    watched = False
    audit_topic = Topic.OTHER
    form = RequestForm
    list_display = ["opener", "site", "verdict", "call_count", "in_time", "waits", "files"]
    list_display_links = None
    list_filter = ["site", "status"]
    date_hierarchy = "last_day"
    intro = "Each finished day is evaluated at 00:15, site time. Add a report for any other days."
    empty_text = "The first report comes after a day of calls, or soon after you upload history."
    actions = ["mail_to_me", "evaluate_again"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Report]:
        return super().get_queryset(request).defer("summary", "html")

    def get_fields(self, request: HttpRequest, obj: Report | None = None) -> list[str]:
        if obj is None:
            return ["site", "first_day", "last_day"]
        content = ["verdict", "files", "found", "evaluated_at"] if obj.evaluated_at else []
        return ["site", "days", "state", *(["error"] if obj.error else []), *content]

    call_rows = routed("calls/", "announcements_report_calls")(call_rows_view)

    @routed("all-sites.<slug:extension>", "announcements_report_all_sites")
    def all_sites(self, request: HttpRequest, extension: str) -> HttpResponse:
        return all_sites_view(request, extension)

    @routed("<int:pk>/report.<slug:extension>", "announcements_report_download")
    def download(self, request: HttpRequest, pk: int, extension: str) -> HttpResponse:
        if extension not in MEDIA_TYPES:
            raise Http404
        built = self.get_queryset(request).exclude(evaluated_at=None)
        return as_response(get_object_or_404(built, pk=pk), extension)

    def save_form(self, request: HttpRequest, form: RequestForm, change: bool) -> Report:
        data = form.cleaned_data
        days = Period(data["first_day"], data["last_day"])
        reports = [request_report(site, days) for site in data["sites"]]
        return reports[0]

    def save_model(self, *_: Any) -> None:
        """`save_form` has stored it."""

    def save_related(self, *_: Any) -> None:
        """It has none."""

    def response_add(self, request: HttpRequest, obj: Report, *_: Any) -> HttpResponse:
        if request.POST.get("site") or len(visible_sites(request)) == 1:
            return redirect("admin:announcements_report_change", obj.pk)
        days = {"first_day": obj.first_day, "last_day": obj.last_day}
        return redirect(reverse("admin:announcements_report_all_sites", args=["html"], query=days))

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        sites, shortcuts = visible_sites(request), []
        if len(sites) > 1:
            page = reverse("admin:announcements_report_all_sites", args=["html"])
            shortcuts.append(("Yesterday at all my sites", page))
        if sites and request.user.has_perms(CALL_RIGHTS):
            shortcuts.append(("Download calls", reverse("admin:announcements_report_calls")))
        return super().changelist_view(request, {"shortcuts": shortcuts} | (extra_context or {}))

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **options: Any
    ) -> TemplateResponse:
        context |= {"show_save_and_continue": False, "show_save_and_add_another": False}
        report = options["obj"]
        context["title"] = str(report) if report else "Ask for a report"
        is_pending = report and report.status == Report.Status.PENDING
        if is_pending:
            self.message_user(request, "This report is being prepared. The page will refresh.")
        response = super().render_change_form(request, context, *args, **options)
        if is_pending:
            response["Refresh"] = "5"
        return response

    @display(description="Days", ordering="last_day")
    def days(self, report: Report) -> str:
        return report.days

    @display(description="Days", ordering="last_day")
    def opener(self, report: Report) -> str:
        """Leads straight to the report, if there is one to read."""
        page = (
            _file_path(report, "html")
            if report.evaluated_at and report.status != Report.Status.FAILED
            else reverse("admin:announcements_report_change", args=[report.pk])
        )
        return format_html('<a class="hc-link hc-nowrap" href="{}">{}</a>', page, self.days(report))

    @display(description="Verdicts")
    def verdict(self, report: Report) -> str | None:
        rows = report.verdicts or ([report.verdict] if report.verdict else [])
        if report.status != Report.Status.READY:
            tone = "bad" if report.status == Report.Status.FAILED else "none"
            rows = [{"tone": tone, "word": report.get_status_display(), "reason": report.error}]
        replayed = report.opening and report.opening["overview"][0]["basis"] == REPLAYED
        names = {"truth": "Truth, replayed:" if replayed else "Truth:", "service": "Service:"}
        cells = (
            (
                names.get(row.get("question", ""), ""),
                _BADGES[row["tone"]],
                row["word"],
                row["reason"] if row["tone"] in ("bad", "warn") else "",
            )
            for row in rows
        )
        lines = format_html_join("", '<p>{} <span class="hc-badge {}">{}</span> {}</p>', cells)
        return format_html("<div>{}</div>", lines) if rows else None

    @display(description="Mean wait")
    def waits(self, report: Report) -> str | None:
        total = report.opening["overview"][0] if report.opening else {}
        if total.get("hung_up") is None:
            return None
        return f"{duration(total['mean_wait_seconds'])}; {total['hung_up']:.0%} hung up"

    @display(
        description="Status", label={"ready": "success", "pending": "info", "failed": "danger"}
    )
    def state(self, report: Report) -> str:
        return report.status

    @display(description="Calls", ordering="calls")
    def call_count(self, report: Report) -> str | None:
        return None if report.calls is None else f"{report.calls:,}"

    @display(description="In time, estimated", ordering="coverage")
    def in_time(self, report: Report) -> str | None:
        if report.coverage is None:
            return None
        scope = only(report.opening["overview"][0]) if report.opening else ""
        return f"{report.coverage:.0%} (aim {report.gamma:.0%}){scope}"

    @display(description="Findings")
    def found(self, report: Report) -> str:
        return format_html_join("", '<p class="mb-2">{}</p>', ([text] for text in report.findings))

    @display(description="Report")
    def files(self, report: Report) -> str | None:
        if not report.evaluated_at:
            return None
        links = ((_file_path(report, e), "Open" if e == "html" else e.upper()) for e in MEDIA_TYPES)
        return format_html_join(" · ", '<a class="hc-link" href="{}">{}</a>', links)

    @admin.action(description="Mail to me", permissions=["view"])
    def mail_to_me(self, request: HttpRequest, reports: QuerySet[Report]) -> None:
        if obstacle := mail.obstacle(request.user):
            self.message_user(request, obstacle, messages.ERROR)
            return
        for report in reports:
            mail.request_mail(report, request.user)
        self.message_user(request, "Each report will be mailed to you once it is ready.")

    @admin.action(description="Evaluate again", permissions=["view"])
    def evaluate_again(self, request: HttpRequest, reports: QuerySet[Report]) -> None:
        for site in Site.objects.filter(pk__in=reports.values("site")):
            days = reports.filter(site=site).values_list("first_day", "last_day")
            request_reports(site, map(Period._make, days))
        self.message_user(request, "The reports will be evaluated again.")


class SubscriptionForm(forms.ModelForm):
    request: HttpRequest

    def clean(self) -> dict[str, Any] | None:
        if cause := mail.lacks_address(self.request.user):
            raise forms.ValidationError(cause)
        return super().clean()


@admin.register(Subscription)
class SubscriptionAdmin(_ReaderAdmin):
    """Each user sees their own."""

    form = SubscriptionForm
    list_select_related = ["user"]
    list_display = ["__str__", "address", "last_mail"]
    intro = "Reports that are mailed to you, at the address of your account."
    empty_text = "Add a subscription to get a report each night or each week, on one site or all."

    def get_fields(self, request: HttpRequest, obj: Subscription | None = None) -> list[str]:
        """A stored one's title names its site, or says that it is on all."""
        return ["frequency", "address", "last_mail"] if obj else ["site", "frequency"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Subscription]:
        tried = Delivery.objects.filter(user=OuterRef("user"), on_request=False, attempts__gt=0)
        tried = tried.alias(lacks_site=IsNull(OuterRef("site"), True)).filter(
            Q(all_sites=False, report__site=OuterRef("site")) | Q(all_sites=True, lacks_site=True)
        )
        frequency = Case(
            When(report__first_day=F("report__last_day"), then=Value(Subscription.Frequency.DAILY)),
            When(
                report__first_day=F("report__last_day") - 6 * DAY,
                report__last_day__iso_week_day=7,
                then=Value(Subscription.Frequency.WEEKLY),
            ),
        )
        tried = tried.alias(frequency=frequency).filter(frequency=OuterRef("frequency"))
        latest = tried.order_by("-pk")[:1]
        own = Subscription.objects.filter(user=request.user.pk).filter(
            Q(site=None) | Q(site__in=visible_sites(request))
        )
        return own.annotate(
            sent_at=Subquery(latest.values("sent_at")), error=Subquery(latest.values("error"))
        )

    def has_delete_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return self.has_view_permission(request)

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        if self.has_view_permission(request) and (obstacle := mail.obstacle(request.user)):
            self.message_user(request, obstacle, messages.WARNING)
        return super().changelist_view(request, extra_context)

    def save_model(self, request: HttpRequest, obj: Subscription, *_: Any) -> None:
        wanted: dict[str, Any] = {
            "site": obj.site,
            "user": request.user,
            "frequency": obj.frequency,
        }
        obj.pk = Subscription.objects.get_or_create(**wanted)[0].pk

    @display(description="To")
    def address(self, subscription: Subscription) -> str:
        return subscription.user.email

    def last_mail(self, subscription: Any) -> Any:
        sent_at = subscription.sent_at
        return local_time(sent_at, subscription.site) if sent_at else subscription.error
