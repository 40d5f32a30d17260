from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

from django.core.exceptions import ValidationError
from django.http import HttpResponse, StreamingHttpResponse
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import exceptions, serializers
from rest_framework.pagination import LimitOffsetPagination
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.models.reports import Report
from announcements.reports.call_rows import as_stream
from announcements.reports.downloads import MEDIA_TYPES, as_response
from announcements.reports.orders import check_request, listed, poll_report
from announcements.reports.periods import Period, check_days
from announcements.reports.rendering.labels import TABLES
from sites.api.views import KeyView, validate
from sites.models.keys import Scope

_NAMES = "A day as 2025-03-10, or a range as 2025-03-01_2025-03-31"


class VerdictSerializer(serializers.Serializer[Any]):
    tone = serializers.CharField(help_text="`good`, `warn`, `bad` or `none`")
    word = serializers.CharField()
    reason = serializers.CharField()


class QuestionVerdictSerializer(VerdictSerializer):
    question = serializers.CharField(help_text="`truth` or `service`")


class ReportSerializer(serializers.ModelSerializer[Report]):
    name = serializers.CharField(help_text=_NAMES)
    files = serializers.SerializerMethodField(help_text="Paths by format; none until it is built")
    verdict = VerdictSerializer(allow_null=True, help_text="The worse of `verdicts`")
    verdicts = QuestionVerdictSerializer(many=True)

    class Meta:
        model = Report
        fields = ["name", "first_day", "last_day", "status", "error", "evaluated_at"]
        fields += ["calls", "findings", "files", "verdict", "verdicts"]

    def get_files(self, report: Report) -> dict[str, str]:
        extensions = MEDIA_TYPES if report.evaluated_at else ()
        return {e: reverse("report", args=[report.site.slug, report.name, e]) for e in extensions}


class PeriodSerializer(serializers.Serializer[Any]):
    first_day = serializers.DateField()
    last_day = serializers.DateField(required=False, help_text="By default, the first day")


class FilterSerializer(serializers.Serializer[Any]):
    first_day = serializers.DateField(required=False, help_text="None that starts earlier")
    last_day = serializers.DateField(required=False, help_text="None that ends later")


class TableSerializer(serializers.Serializer[Any]):
    table = serializers.ChoiceField(list(TABLES), required=False, help_text="Narrows a CSV")


class _Pages(LimitOffsetPagination):
    default_limit = 100
    max_limit = 1000


class ReportsView(KeyView):
    scope = Scope.REPORTS
    pagination_class = _Pages

    @extend_schema(
        summary="List the reports, newest first",
        operation_id="reports_list",
        parameters=[FilterSerializer],
        responses=ReportSerializer(many=True),
    )
    def get(self, request: Request, site: str) -> Response:
        days, pages = validate(FilterSerializer, request.query_params), _Pages()
        reports = listed(self.live.site).filter(
            first_day__gte=days.get("first_day", date.min),
            last_day__lte=days.get("last_day", date.max),
        )
        page = pages.paginate_queryset(reports, request)
        return pages.get_paginated_response(ReportSerializer(page, many=True).data)

    @extend_schema(
        summary="Ask for a report on a day or a range",
        request=PeriodSerializer,
        responses={200: ReportSerializer, 202: ReportSerializer},
    )
    def post(self, request: Request, site: str) -> Response:
        """202 while it is pending, and 200 once it is ready.

        One that includes today, or has failed, is made again only five minutes after the last try.
        """
        period = _checked(request.data, partial(check_request, self.live.site))
        report = poll_report(self.live.site, period)
        status = 200 if report.status == Report.Status.READY else 202
        return Response(ReportSerializer(report).data, status)


class ReportFileView(KeyView):
    scope = Scope.REPORTS

    @extend_schema(
        summary="Download a report",
        operation_id="reports_download",
        parameters=[
            OpenApiParameter("name", location="path", description=_NAMES),
            OpenApiParameter("extension", location="path", enum=list(MEDIA_TYPES)),
            TableSerializer,
        ],
        responses={
            (200, media_type): OpenApiTypes.OBJECT if extension == "json" else OpenApiTypes.BINARY
            for extension, media_type in MEDIA_TYPES.items()
        },
    )
    def get(self, request: Request, site: str, name: str, extension: str) -> HttpResponse:
        if extension not in MEDIA_TYPES:
            raise exceptions.NotFound(f"A report's formats are {', '.join(MEDIA_TYPES)}.")
        query = validate(TableSerializer, request.query_params) if extension == "csv" else {}
        report = listed(self.live.site).filter(**_period(name)._asdict()).first()
        if report is None:
            raise exceptions.NotFound("There is no such report. POST to …/reports asks for one.")
        if not report.evaluated_at:
            raise exceptions.NotFound(f"This report is {report.status}. {report.error}".strip())
        return as_response(report, extension, query.get("table", ""))


class CallRowsView(KeyView):
    scope = Scope.REPORTS

    @extend_schema(
        summary="Download a row for each call and announcement",
        operation_id="calls_download",
        parameters=[PeriodSerializer],
        responses={(200, "text/csv"): OpenApiTypes.BINARY},
    )
    def get(self, request: Request, site: str) -> StreamingHttpResponse:
        """Of any number of the site's days. The file is sent as it is made."""
        period = _checked(request.query_params, partial(check_days, self.live.site))
        return as_stream([self.live.site], period, for_excel=False)


def _checked(data: Any, check: Callable[[Period], None]) -> Period:
    days = validate(PeriodSerializer, data)
    period = Period(days["first_day"], days.get("last_day", days["first_day"]))
    try:
        check(period)
    except ValidationError as error:
        raise exceptions.ValidationError(serializers.as_serializer_error(error)) from None
    return period


def _period(name: str) -> Period:
    first, _, last = name.partition("_")
    try:
        return Period(date.fromisoformat(first), date.fromisoformat(last or first))
    except ValueError:
        raise exceptions.NotFound(f"A report's name is: {_NAMES.lower()}.") from None
