from typing import Any

from django.http import HttpResponse
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import exceptions, serializers
from rest_framework.pagination import LimitOffsetPagination
from rest_framework.request import Request
from rest_framework.response import Response

from simulations import downloads
from simulations.models import Study
from simulations.runner import orders
from simulations.runner.completion import end_study
from simulations.scenario import ScenarioError
from simulations.studies.design import JACKKNIFE_GROUPS
from simulations.studies.options import FACTORS, MAX_REPLICATIONS, MAX_SEED, SUBJECTS, StudyOptions
from sites.api.fields import BoundedDictField
from sites.api.views import KeyView, validate
from sites.models.keys import Scope


class OrderSerializer(serializers.Serializer[Any]):
    name = serializers.ChoiceField(list(SUBJECTS.items()))
    seed = serializers.IntegerField(min_value=0, max_value=MAX_SEED, default=1)
    quick = serializers.BooleanField(default=False, help_text="Small samples, for a first look")
    scenario = BoundedDictField(
        max_length=100, required=False, allow_null=True, help_text="For custom"
    )
    volume = serializers.FloatField(
        min_value=FACTORS[0], max_value=FACTORS[1], default=1, help_text="What if: times the calls"
    )
    staffing = serializers.FloatField(
        min_value=FACTORS[0], max_value=FACTORS[1], default=1, help_text="What if: times the agents"
    )
    replications = serializers.IntegerField(
        min_value=JACKKNIFE_GROUPS, max_value=MAX_REPLICATIONS, required=False, allow_null=True
    )
    service_seconds = serializers.FloatField(
        required=False, allow_null=True, help_text="For fitted: the mean handling time"
    )

    def to_internal_value(self, data: Any) -> dict[str, Any]:
        values = super().to_internal_value(data)
        # A misspelt option would otherwise run a long study that nobody asked for.
        if unknown := [key for key in data if key not in self.fields]:
            raise exceptions.ValidationError(f"A study has no option {unknown[0]!r}.")
        return values


class StudySerializer(serializers.ModelSerializer[Study]):
    order = OrderSerializer(help_text="A fitted study's has its scenario once it is running")
    files = serializers.SerializerMethodField(help_text="Paths by name; none until it is done")

    class Meta:
        model = Study
        fields = ["id", "name", "status", "progress", "error", "findings", "files"]
        fields += ["created_at", "finished_at", "order"]

    def get_files(self, study: Study) -> dict[str, str]:
        names = downloads.file_names(study)
        return {n: reverse("study-file", args=[study.site.slug, study.pk, n]) for n in names}


class _Pages(LimitOffsetPagination):
    default_limit = 20
    max_limit = 100


class _StudiesView(KeyView):
    scope = Scope.REPORTS

    def studies(self) -> Any:
        return orders.listed(Study.objects.visible_to(self.holder))

    def study(self, study_id: int) -> Study:
        if study := self.studies().filter(pk=study_id).first():
            return study
        raise exceptions.NotFound("This site has no such study.")


class StudyListView(_StudiesView):
    pagination_class = _Pages

    @extend_schema(
        summary="List the studies, newest first",
        operation_id="studies_list",
        responses=StudySerializer(many=True),
    )
    def get(self, request: Request, site: str) -> Response:
        pages = _Pages()
        page = pages.paginate_queryset(self.studies(), request)
        return pages.get_paginated_response(StudySerializer(page, many=True).data)

    @extend_schema(
        summary="Start a study", request=OrderSerializer, responses={202: StudySerializer}
    )
    def post(self, request: Request, site: str) -> Response:
        try:
            options = StudyOptions.from_dict(validate(OrderSerializer, request.data))
            orders.check_order(self.live.site, options)
        except ScenarioError as error:
            raise exceptions.ValidationError(str(error)) from None
        study = orders.start_study(self.live.site, options)
        location = reverse("study", args=[site, study.pk])
        return Response(StudySerializer(study).data, 202, headers={"Location": location})


class StudyView(_StudiesView):
    @extend_schema(summary="Watch a study", responses=StudySerializer)
    def get(self, request: Request, site: str, study_id: int) -> Response:
        return Response(StudySerializer(self.study(study_id)).data)


class CancelView(_StudiesView):
    @extend_schema(summary="Cancel a study", request=None, responses=StudySerializer)
    def post(self, request: Request, site: str, study_id: int) -> Response:
        """One that has ended stays as it is."""
        end_study(self.study(study_id).pk, Study.Status.CANCELLED)
        return Response(StudySerializer(self.study(study_id)).data)


class StudyFileView(_StudiesView):
    @extend_schema(
        summary="Download a study's file",
        operation_id="studies_file",
        parameters=[OpenApiParameter("name", location="path", description="Such as results.csv")],
        responses={(200, kind): OpenApiTypes.BINARY for kind in downloads.MEDIA_TYPES.values()},
    )
    def get(self, request: Request, site: str, study_id: int, name: str) -> HttpResponse:
        return downloads.file_response(self.study(study_id), name)
