"""Fields that several routes take."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers
from rest_framework.validators import ProhibitSurrogateCharactersValidator

from sites.api.quick_checks import quick_check
from sites.records.events import MAX_CALL_ID_LENGTH

MAX_ERRORS = 20  # in one reply
_SURROGATE = re.compile("[\ud800-\udfff]")


def call_id_field() -> serializers.CharField:
    return serializers.CharField(
        max_length=MAX_CALL_ID_LENGTH, help_text="The phone system's own id for the call"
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
                values[key] = self._item(item)
            except serializers.ValidationError as error:
                errors[key] = error.detail
                if len(errors) == MAX_ERRORS:
                    break
        if errors:
            raise serializers.ValidationError(errors)
        return values

    def _item(self, item: Any) -> Any:
        return self.child.run_validation(item)


class BoundedListField(_Bounded, serializers.ListField):
    def __init__(self, *, max_length: int, **options: Any) -> None:
        super().__init__(max_length=max_length, **options)

    def run_child_validation(self, data: Any) -> list[Any]:
        return list(self._checked(len(data), enumerate(data)).values())


class NamesField(BoundedListField):
    def __init__(self, *, longest_name: int, **options: Any) -> None:
        super().__init__(child=serializers.CharField(max_length=longest_name), **options)
        self._check = quick_check(self.child)

    def _item(self, item: Any) -> Any:
        """One body can hold half a million names, and DRF takes seconds over so many."""
        return self._check(item)


class BoundedDictField(_Bounded, serializers.DictField):
    def __init__(self, *, max_length: int, **options: Any) -> None:
        super().__init__(**options)
        self.max_length = max_length

    def run_child_validation(self, data: Any) -> dict[str, Any]:
        return self._checked(len(data), data.items())


def check_texts_quickly(field: Any) -> None:
    """DRF steps through each character in Python, even of a text that is far too long."""
    field.validators = [
        _no_surrogates if type(each) is ProhibitSurrogateCharactersValidator else each
        for each in field.validators
    ]
    for part in [field.child] if hasattr(field, "child") else getattr(field, "fields", {}).values():
        check_texts_quickly(part)


def _no_surrogates(text: str) -> None:
    if found := _SURROGATE.search(text):
        ProhibitSurrogateCharactersValidator()(found[0])
