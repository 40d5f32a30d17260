"""Records each change to a watched model, be it made in the admin, the API or the shell.

It listens to `save` and `delete`. A queryset's `update` and `bulk_create` go unseen, so code that
changes a setting with those must call `record` itself.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from django.db.models import Field, Model
from django.db.models.signals import post_save, pre_delete, pre_save

from sites.audit.log import record
from sites.models.audit import Topic

ADDED, CHANGED, DELETED = "Added", "Changed", "Deleted"

# The log says that such a field changed, and not to what. An alert's address may hold a token.
_SECRET_NAME = re.compile(r"(^|_)(secret|token|password|digest|address|url)$")


class Watch(NamedTuple):
    topic: Topic
    fields: Sequence["Field[Any, Any]"]
    actions: Collection[str]
    milestones: Mapping[str, str]


WATCHES: dict[type[Model], Watch] = {}


def watch(
    model: type[Model],
    topic: Topic = Topic.SETTING,
    *,
    fields: Sequence[str] | None = None,
    actions: Collection[str] = (ADDED, CHANGED, DELETED),
    milestones: Mapping[str, str] | None = None,
) -> None:
    """`fields` are by default those that a form could edit. A later call replaces an earlier one.

    `milestones` names the change that first fills a field, as in {"revoked_at": "Revoked"}.
    """
    chosen = [
        field
        for field in model._meta.concrete_fields
        if (field.name in fields if fields is not None else _is_editable(field))
    ]
    WATCHES[model] = Watch(topic, chosen, actions, milestones or {})
    pre_save.connect(_before_save, sender=model)
    post_save.connect(_after_save, sender=model)
    pre_delete.connect(_before_deletion, sender=model)


def _is_editable(field: "Field[Any, Any]") -> bool:
    return field.editable and not field.primary_key and field.name != "site"


def _stored(row: Model) -> Any:
    """In memory, a value may be of another type, out of date, or one that was not saved."""
    return type(row)._base_manager.filter(pk=row.pk).first()


def _before_save(sender: Any, instance: Model, update_fields: Any, raw: bool, **_: Any) -> None:
    watched = WATCHES[sender]
    is_seen = update_fields is None or any(
        {f.name, f.attname} & update_fields for f in watched.fields
    )
    if is_seen and CHANGED in watched.actions and instance.pk is not None and not raw:
        vars(instance)["_before_save"] = _stored(instance)


def _after_save(sender: Any, instance: Model, created: bool, raw: bool, **_: Any) -> None:
    topic, fields, actions, milestones = WATCHES[sender]
    old = vars(instance).pop("_before_save", None)
    if created and ADDED in actions and not raw and (new := _stored(instance)):
        record(topic, ADDED, new, after=_filled(new, fields))
    elif old and (new := _stored(instance)):
        changed = [f for f in fields if f.value_from_object(old) != f.value_from_object(new)]
        reached = (milestones.get(f.name) for f in changed if f.value_from_object(old) is None)
        if changed:
            before, after = _shown(old, changed), _shown(new, changed, "(changed)")
            record(topic, next(filter(None, reached), CHANGED), new, before=before, after=after)


def _before_deletion(sender: Any, instance: Model, **_: Any) -> None:
    watched = WATCHES[sender]
    if DELETED in watched.actions and (old := _stored(instance)):
        record(watched.topic, DELETED, old, before=_filled(old, watched.fields))


def _filled(row: Model, fields: Sequence["Field[Any, Any]"]) -> dict[str, Any]:
    return _shown(row, [f for f in fields if f.value_from_object(row) not in f.empty_values])


def _shown(
    row: Model, fields: Sequence["Field[Any, Any]"], mask: str = "(hidden)"
) -> dict[str, Any]:
    """A related row is shown by its name."""
    return {f.name: mask if _SECRET_NAME.search(f.name) else getattr(row, f.name) for f in fields}
