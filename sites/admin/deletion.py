"""Deleting a site, a queue or a class: refused while it has calls, and explicit about the rest."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from django.contrib.humanize.templatetags.humanize import intcomma
from django.db import models
from django.db.models.deletion import get_candidate_relations_to_delete
from django.http import HttpRequest

from sites.admin.base import ScopedAdmin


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
        own = type(row).objects.filter(pk=row.pk)
        held = {
            str(relation.related_model._meta.verbose_name_plural)
            for rows in (own, *_dependants(own))
            for relation in _relations(rows.model, models.PROTECT)
            if _rows(relation, rows)[:1]
        }
        return [f"It has history: {', '.join(sorted(held))}."] if held else []


def _relations(model: Any, on_delete: Any) -> list[Any]:
    relations: Any = get_candidate_relations_to_delete(model._meta)
    own = (each for each in relations if not each.related_model._meta.auto_created)
    return [each for each in own if each.on_delete is on_delete]


def _rows(relation: Any, owners: models.QuerySet[Any]) -> models.QuerySet[Any]:
    # Shown the ids, and asked for their order, PostgreSQL takes the index and scans no history.
    key, ids = relation.field.attname, list(owners.values_list("pk", flat=True))
    return relation.related_model.objects.filter(**{f"{key}__in": ids}).order_by(key).values(key)


def _dependants(rows: models.QuerySet[Any]) -> Iterator[models.QuerySet[Any]]:
    for relation in _relations(rows.model, models.CASCADE):
        found = relation.related_model._base_manager.filter(**{f"{relation.field.name}__in": rows})
        yield found
        yield from _dependants(found)
