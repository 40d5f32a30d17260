"""Experiments and their results."""

from typing import Any

from django.http import HttpResponse
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema, inline_serializer
from rest_framework import exceptions, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.experiments import downloads
from announcements.models.experiments import Arm, Experiment
from sites.api.views import KeyView
from sites.models.keys import Scope


class ArmSerializer(serializers.ModelSerializer[Arm]):
    class Meta:
        model = Arm
        fields = ["name", "is_silent", "gamma", "wording", "adopted_at"]


class ExperimentSerializer(serializers.ModelSerializer[Experiment]):
    status = serializers.CharField(help_text="running, stopped or finished")
    queues: Any = serializers.SlugRelatedField("name", many=True, read_only=True)
    arms = ArmSerializer(many=True, help_text="The first is the control")
    analysed_at = serializers.DateTimeField(source="result.analysed_at", allow_null=True)
    harm = serializers.CharField(
        source="result.harm", allow_null=True, help_text="Empty unless an arm is clearly worse"
    )
    files = serializers.SerializerMethodField(help_text="Paths by name")

    class Meta:
        model = Experiment
        fields = ["id", "name", "status", "queues", "arms", "main_measure", "weeks"]
        fields += ["block_minutes", "started_at", "ends_at", "analysed_at", "harm", "files"]

    def get_files(self, experiment: Experiment) -> dict[str, str]:
        where = experiment.site.slug, experiment.pk
        names = downloads.file_names(experiment)
        return {name: reverse("experiment_file", args=[*where, name]) for name in names}


class ExperimentResultSerializer(ExperimentSerializer):
    result = serializers.DictField(source="summary", allow_null=True, help_text="effects.json")

    class Meta(ExperimentSerializer.Meta):
        fields = [*ExperimentSerializer.Meta.fields, "result"]


class _ExperimentsView(KeyView):
    scope = Scope.REPORTS

    def experiments(self) -> Any:
        rows = Experiment.objects.visible_to(self.holder).select_related("site", "result")
        return rows.prefetch_related("arms", "queues")

    def experiment(self, pk: int) -> Experiment:
        if experiment := self.experiments().filter(pk=pk).first():
            return experiment
        raise exceptions.NotFound("This site has no such experiment.")


class ExperimentListView(_ExperimentsView):
    @extend_schema(
        summary="List the experiments, newest first",
        operation_id="experiments_list",
        responses=inline_serializer("Experiments", {"results": ExperimentSerializer(many=True)}),
    )
    def get(self, request: Request, site: str) -> Response:
        rows = self.experiments().defer("result__summary")
        return Response({"results": ExperimentSerializer(rows, many=True).data})


class ExperimentView(_ExperimentsView):
    @extend_schema(summary="An experiment with its result", responses=ExperimentResultSerializer)
    def get(self, request: Request, site: str, experiment_id: int) -> Response:
        return Response(ExperimentResultSerializer(self.experiment(experiment_id)).data)


class ExperimentFileView(_ExperimentsView):
    @extend_schema(
        summary="Download an experiment's file",
        operation_id="experiments_file",
        parameters=[OpenApiParameter("name", location="path", description="Such as effects.csv")],
        responses={
            (200, kind): OpenApiTypes.BINARY
            for kind in ("text/html", "text/csv", "application/json")
        },
    )
    def get(self, request: Request, site: str, experiment_id: int, name: str) -> HttpResponse:
        return downloads.as_response(self.experiment(experiment_id), name)
