"""Deleting a site or a class: refused while it has calls, and explicit about the rest."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from django.contrib.humanize.templatetags.humanize import intcomma
from django.db import models
from django.http import HttpRequest

from sites.admin.base import ScopedAdmin, site_of


class GuardedDeletionAdmin(ScopedAdmin):
    """Django's own page would load every call in order to list it."""

    actions = None
    delete_confirmation_template = "admin/holdcast/delete.html"

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> tuple[Any, ...]:
        (row,) = objs
        if obstacles := self.obstacles(row):
            return [], {}, set(), obstacles
        counts: Counter[str] = Counter()
        for rows in _dependants(type(row).objects.filter(pk=row.pk)):
            name = str(rows.model._meta.verbose_name_plural)
            counts[name] = max(counts[name], rows.count())  # two paths may lead to one table
        return [f"{name}: {intcomma(n)}" for name, n in counts.items() if n], {}, set(), []

    def obstacles(self, row: Any) -> list[str]:
        """Sentences on why `row` must stay."""
        held = [
            str(relation.related_model._meta.verbose_name_plural)
            for relation in _relations(type(row), models.PROTECT)
            if _rows(relation, row).exists()
        ]
        return [f"It has history: {', '.join(sorted(held))}."] if held else []


def _relations(model: Any, on_delete: Any) -> list[Any]:
    fields = model._meta.get_fields(include_hidden=True)
    return [
        field
        for field in fields
        if field.auto_created
        and getattr(field, "on_delete", None) is on_delete
        and not field.related_model._meta.auto_created
    ]


def _rows(relation: Any, row: Any) -> models.QuerySet[Any]:
    rows = relation.related_model.objects.filter(**{relation.field.name: row})
    # The indexes of history begin with the site.
    return rows.filter(site=site_of(row)) if hasattr(relation.related_model, "site") else rows


def _dependants(rows: models.QuerySet[Any]) -> Iterator[models.QuerySet[Any]]:
    for relation in _relations(rows.model, models.CASCADE):
        found = relation.related_model._base_manager.filter(**{f"{relation.field.name}__in": rows})
        yield found
        yield from _dependants(found)
