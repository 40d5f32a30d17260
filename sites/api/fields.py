"""Fields that several routes take."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from sites.records.events import MAX_CALL_ID_LENGTH

MAX_ERRORS = 20  # in one reply


def call_id_field() -> serializers.CharField:
    return serializers.CharField(
        max_length=MAX_CALL_ID_LENGTH, help_text="The phone system's own id for the call"
    )


def optional_text(max_length: int, help_text: str, **options: Any) -> serializers.CharField:
    """Empty if it is left out."""
    return serializers.CharField(
        max_length=max_length, default="", allow_blank=True, help_text=help_text, **options
    )


@extend_schema_field(OpenApiTypes.DATETIME)
class InstantField(serializers.Field[Any, Any, Any, Any]):
    """ISO 8601 with an offset, as Unix seconds. Without an offset a time could be hours out."""

    default_error_messages = {
        "invalid": "Give an ISO 8601 time with an offset, such as 2025-03-01T09:30:00+01:00."
    }

    def to_internal_value(self, data: Any) -> float:
        try:
            moment = datetime.fromisoformat(data.upper())
        except (AttributeError, ValueError):
            self.fail("invalid")
        if moment.tzinfo is None:
            self.fail("invalid")
        return moment.timestamp()


class _Bounded(serializers.Field[Any, Any, Any, Any]):
    """DRF checks every item before the length, and keeps an error for each."""

    child: Any
    max_length: Any

    def _checked(self, length: int, items: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
        if length > self.max_length:
            raise serializers.ValidationError(
                f"Ensure this field has no more than {self.max_length} elements.", "max_length"
            )
        values, errors = {}, {}
        for key, item in items:
            try:
                values[key] = self.child.run_validation(item)
            except serializers.ValidationError as error:
                errors[key] = error.detail
                if len(errors) == MAX_ERRORS:
                    break
        if errors:
            raise serializers.ValidationError(errors)
        return values


class BoundedListField(_Bounded, serializers.ListField):
    def __init__(self, *, max_length: int, **options: Any) -> None:
        super().__init__(max_length=max_length, **options)

    def run_child_validation(self, data: Any) -> list[Any]:
        return list(self._checked(len(data), enumerate(data)).values())


class NamesField(BoundedListField):
    def __init__(self, *, longest_name: int, **options: Any) -> None:
        super().__init__(child=serializers.CharField(max_length=longest_name), **options)


class BoundedDictField(_Bounded, serializers.DictField):
    def __init__(self, *, max_length: int, **options: Any) -> None:
        super().__init__(**options)
        self.max_length = max_length

    def run_child_validation(self, data: Any) -> dict[str, Any]:
        return self._checked(len(data), data.items())
