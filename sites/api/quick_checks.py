"""Shortcuts that pass sound JSON as a serializer would, in a third of the time.

None of them reports a fault: DRF runs to do that. Whatever has a check of its own gets no shortcut.
"""

import re
from collections.abc import Callable
from typing import Any

from rest_framework import serializers
from rest_framework.exceptions import ValidationError
from rest_framework.fields import empty
from rest_framework.validators import ProhibitSurrogateCharactersValidator

Check = Callable[[Any], Any]
_TEXT_VALIDATORS = 3  # a `CharField`'s own: of its length, of nulls and of surrogates
_SURROGATE = re.compile("[\ud800-\udfff]")


def quickened(field: Any) -> Check:
    """Puts a shortcut before the `run_validation` of the field, and of each one inside it."""
    for part in [field.child] if hasattr(field, "child") else getattr(field, "fields", {}).values():
        quickened(part)
    field.validators = [
        _no_surrogates if type(each) is ProhibitSurrogateCharactersValidator else each
        for each in field.validators
    ]
    kind = type(field)
    is_list = issubclass(kind, serializers.ListSerializer | serializers.ListField)
    is_text = kind is serializers.CharField and field.trim_whitespace
    if issubclass(kind, serializers.Serializer) and _is_plain_object(field):
        field.run_validation = _of_object(field, field.run_validation)
    elif is_list and field.max_length and field.allow_empty and not field.min_length:
        field.run_validation = _of_list(field, field.run_validation)
    elif kind is serializers.ChoiceField:
        field.run_validation = _of_choice(field, field.run_validation)
    elif is_text and field.max_length and len(field.validators) == _TEXT_VALIDATORS:
        field.run_validation = _of_text(field, field.run_validation)
    return field.run_validation


def _no_surrogates(text: str) -> None:
    """DRF steps through each character in Python, even of a text that is far too long."""
    if found := _SURROGATE.search(text):
        ProhibitSurrogateCharactersValidator()(found[0])


def _is_plain_object(serializer: serializers.Serializer[Any]) -> bool:
    kind, stock = type(serializer), serializers.Serializer
    steps = "run_validation", "to_internal_value", "validate"
    if serializer.validators or any(getattr(kind, n) is not getattr(stock, n) for n in steps):
        return False
    return not any(
        hasattr(kind, f"validate_{name}")
        or (field.source != name or field.read_only)
        or not (field.default is empty or isinstance(field.default, str | int | float | None))
        for name, field in serializer.fields.items()
    )


def _of_object(serializer: serializers.Serializer[Any], slowly: Check) -> Check:
    fields = dict(serializer.fields)
    checks = {name: field.run_validation for name, field in fields.items()}
    required = {name for name, field in fields.items() if field.required}
    defaults = {name: each.default for name, each in fields.items() if each.default is not empty}

    def check(data: Any) -> Any:
        if type(data) is not dict or not data.keys() >= required:
            return slowly(data)
        try:
            return defaults | {name: checks[name](data[name]) for name in data if name in checks}
        except ValidationError:
            return slowly(data)

    return check


def _of_list(field: Any, slowly: Check) -> Check:
    def check(items: Any) -> Any:
        if type(items) is not list or len(items) > field.max_length:
            return slowly(items)
        try:
            return list(map(field.child.run_validation, items))
        except ValidationError:
            return slowly(items)

    return check


def _of_choice(field: Any, slowly: Check) -> Check:
    known = {each for each in field.choices if type(each) is str}
    return lambda value: value if type(value) is str and value in known else slowly(value)


def _of_text(field: Any, slowly: Check) -> Check:
    def check(value: Any) -> Any:
        text = value.strip() if type(value) is str else ""
        return text if 0 < len(text) <= field.max_length and text.isprintable() else slowly(value)

    return check
