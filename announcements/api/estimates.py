import math
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.estimators.paper import PAPER_ESTIMATORS, fractile
from announcements.models.policies import MAX_PENALTY, MIN_PENALTY
from sites.api.views import KeyView, example, validate
from sites.state.moment import QueueState

_MOST = 1_000_000
_LEAST_NET_RATE_PER_MINUTE = 1e-6


class NumberField(serializers.FloatField):
    def validate_empty_values(self, data: Any) -> tuple[bool, Any]:
        return super().validate_empty_values(None if data == "" else data)

    def to_internal_value(self, data: Any) -> float:
        value = super().to_internal_value(data)
        if isinstance(data, bool) or not math.isfinite(value):
            self.fail("invalid")
        return value


class StateSerializer(serializers.Serializer[Any]):
    ahead = serializers.IntegerField(min_value=0, max_value=_MOST)
    service_rate_per_minute = NumberField(min_value=0, max_value=_MOST)
    higher_rate_per_minute = NumberField(min_value=0, max_value=_MOST, default=0.0)
    alpha = NumberField(min_value=MIN_PENALTY, max_value=MAX_PENALTY)
    beta = NumberField(min_value=MIN_PENALTY, max_value=MAX_PENALTY)

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        net_rate = attrs["service_rate_per_minute"] - attrs["higher_rate_per_minute"]
        if net_rate < _LEAST_NET_RATE_PER_MINUTE:
            cause = "The formulas are undefined unless this is above higher_rate_per_minute."
            raise serializers.ValidationError({"service_rate_per_minute": cause})
        return attrs


class EstimatesSerializer(serializers.Serializer[Any]):
    """In seconds."""

    def get_fields(self) -> dict[str, Any]:
        return {name: serializers.FloatField() for name in PAPER_ESTIMATORS}


class EstimatesView(KeyView):
    @extend_schema(
        summary="Apply the paper's formulas",
        request=StateSerializer,
        responses=EstimatesSerializer,
        examples=example(
            "Three callers ahead",
            {"ahead": 3, "service_rate_per_minute": 3.2, "alpha": 4, "beta": 1},
        ),
    )
    def post(self, request: Request) -> Response:
        """Stores nothing. Takes any site's key, but for one that has only the scope `status`."""
        fields = validate(StateSerializer, request.data)
        gamma = fractile(fields.pop("alpha"), fields.pop("beta"))
        state = QueueState(**fields)
        return Response(
            {name: float(rule(state, gamma)) for name, rule in PAPER_ESTIMATORS.items()}
        )
