"""Passes sound JSON as a serializer would, in a third of the time.

It never reports a fault: the serializer runs again to do that. Whatever has a check of its own
goes to DRF as it is.
"""

from collections.abc import Callable
from typing import Any

from rest_framework import serializers
from rest_framework.exceptions import ValidationError
from rest_framework.fields import empty

Check = Callable[[Any], Any]  # raises `ValidationError`, whose message is of no use

_TEXT_VALIDATORS = 3  # a `CharField`'s own: of its length, of nulls and of surrogates


def quick_check(field: Any) -> Check:
    if isinstance(field, serializers.Serializer) and _is_plain_object(field):
        return _of_object(field)
    is_list = isinstance(field, serializers.ListSerializer | serializers.ListField)
    if is_list and field.max_length and field.allow_empty and not field.min_length:
        return _of_list(field)
    if type(field) is serializers.ChoiceField:
        return _of_choice(field)
    is_text = type(field) is serializers.CharField and field.trim_whitespace
    if is_text and field.max_length and len(field.validators) == _TEXT_VALIDATORS:
        return _of_text(field)
    return field.run_validation


def _is_plain_object(serializer: serializers.Serializer[Any]) -> bool:
    kind, stock = type(serializer), serializers.Serializer
    steps = "run_validation", "to_internal_value", "validate"
    if serializer.validators or any(getattr(kind, n) is not getattr(stock, n) for n in steps):
        return False
    return not any(
        hasattr(kind, f"validate_{name}")
        or (field.source != name or field.read_only)
        or not isinstance(_default(field), str | int | float | None)
        for name, field in serializer.fields.items()
    )


def _default(field: Any) -> Any:
    return None if field.default is empty else field.default


def _of_object(serializer: serializers.Serializer[Any]) -> Check:
    fields = dict(serializer.fields)
    checks = {name: quick_check(field) for name, field in fields.items()}
    required = {name for name, field in fields.items() if field.required}
    defaults = {name: each.default for name, each in fields.items() if each.default is not empty}

    def check(data: Any) -> Any:
        if type(data) is not dict or not data.keys() >= required:
            raise ValidationError
        return defaults | {name: checks[name](data[name]) for name in data if name in checks}

    return check


def _of_list(field: Any) -> Check:
    each = quick_check(field.child)

    def check(items: Any) -> Any:
        is_sound = type(items) is list and len(items) <= field.max_length
        return list(map(each, items)) if is_sound else field.run_validation(items)

    return check


def _of_choice(field: Any) -> Check:
    known = {each for each in field.choices if type(each) is str}
    return lambda value: (
        value if type(value) is str and value in known else field.run_validation(value)
    )


def _of_text(field: Any) -> Check:
    def check(value: Any) -> Any:
        text = value.strip() if type(value) is str else ""
        is_sound = 0 < len(text) <= field.max_length and text.isprintable()
        return text if is_sound else field.run_validation(value)

    return check
