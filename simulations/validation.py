"""Checks the values that an analyst writes in a scenario."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

YEAR_SECONDS = 365 * 86400
_LONGEST_NAME = 1000
_DEPTH_NAMES = ("a number", "a list of numbers", "a list of equally long lists of numbers")


class ScenarioError(ValueError):
    """Says, for the analyst, why a scenario or a study is refused."""


class Numbers(NamedTuple):
    """What a field may hold."""

    least: float
    greatest: float
    depths: tuple[int, ...] = (0,)  # how deep in lists the numbers may stand
    whole: bool = False
    gaps: bool = False  # a list may have nulls


def check_keys(kind: Any, values: Mapping[str, Any], what: str) -> None:
    """That `values` can be the arguments of the dataclass `kind`."""
    names = [field.name for field in fields(kind)]
    if unknown := [name for name in values if name not in names]:
        raise ScenarioError(f"{what} has no {unknown[0]!r:.100}. It has: {', '.join(names)}.")
    for field in fields(kind):
        if field.default is MISSING and field.name not in values:
            raise ScenarioError(f"{what} needs {field.name}.")


def check_fields(record: Any, allowed: Mapping[str, Numbers]) -> None:
    """A field whose default is None may be None."""
    for field in fields(record):
        value = getattr(record, field.name)
        if field.name in allowed and not (value is None and field.default is None):
            check_numbers(field.name, value, allowed[field.name])


def check_numbers(name: str, value: object, allowed: Numbers) -> None:
    least, greatest, depths, whole, gaps = allowed
    table = np.array(value, dtype=object)
    kinds = set(map(type, table.ravel())) - ({type(None)} if gaps else set())
    if not (table.ndim in depths and table.size and all(map(_is_number, kinds))):
        raise ScenarioError(f"{name} must be {' or '.join(_DEPTH_NAMES[d] for d in depths)}.")
    for number in (one for one in dict.fromkeys(table.ravel()) if one is not None):
        if number < 0:
            raise ScenarioError(f"{name} cannot be negative, but has {number}.")
        if not least <= number <= greatest:
            raise ScenarioError(f"{name} must be from {least:,} to {greatest:,}, not {number}.")
        if whole and number % 1:
            raise ScenarioError(f"{name} must be whole numbers, but has {number}.")


def check_names(name: str, value: object, most: int) -> None:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= most:
        raise ScenarioError(f"{name} must be a list of 1 to {most} names.")
    if not all(isinstance(one, str) and one.strip() and one.isprintable() for one in value):
        raise ScenarioError(f"Each of {name} must be a name, in printable text.")
    if max(map(len, value)) > _LONGEST_NAME:
        raise ScenarioError(f"Each of {name} may have at most {_LONGEST_NAME:,} characters.")


def _is_number(kind: type) -> bool:
    return issubclass(kind, Real) and kind is not bool
