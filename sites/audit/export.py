"""The audit log in words, and as a CSV file."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django.apps import apps
from django.core.exceptions import FieldDoesNotExist
from django.db.models import QuerySet

from sites.connections import release_connection
from sites.models.audit import AuditEntry
from sites.spreadsheets import csv_lines, inert

HEADER = ("number", "at", "who", "address", "topic", "action", "subject", "site", "before", "after")
_PAGE_ROWS = 1000


def detail_lines(entry: AuditEntry) -> Iterator[str]:
    """Such as "Monday: 09:00-17:00 → 08:00-18:00"."""
    for name in entry.before | entry.after:
        sides = (_in_words(side[name]) for side in (entry.before, entry.after) if name in side)
        yield f"{_label(entry.model_label, name)}: {' → '.join(sides)}"


def _label(model_label: str, name: str) -> str:
    label = name.replace("_", " ")
    with suppress(LookupError, ValueError, FieldDoesNotExist, AttributeError):
        field: Any = apps.get_model(model_label)._meta.get_field(name)
        label = str(field.verbose_name)
    return label[:1].upper() + label[1:] if label[:1].isascii() else label  # α is not Α


def _in_words(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value in (None, "", [], {}):
        return "none"
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else str(value)


def csv_chunks(entries: QuerySet[AuditEntry]) -> Iterator[str]:
    """In the order written. Excel reads a file as UTF-8 only if it starts with a mark."""
    yield "\ufeff" + csv_lines([HEADER])
    last = 0
    while page := list(entries.filter(pk__gt=last).order_by("pk")[:_PAGE_ROWS]):
        release_connection()
        yield csv_lines(map(inert, _cells(entry)) for entry in page)
        last = page[-1].pk


def _cells(entry: AuditEntry) -> list[Any]:
    return [
        *(entry.pk, entry.changed_at.isoformat(timespec="seconds"), entry.username, entry.address),
        *(entry.topic, entry.action, entry.subject, entry.site_slug),
        *(json.dumps(v, ensure_ascii=False) if v else "" for v in (entry.before, entry.after)),
    ]
