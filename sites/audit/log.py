"""Writes to the audit log, and prunes it."""

import json
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import pgtrigger
from django.conf import settings
from django.core.serializers.json import DjangoJSONEncoder
from django.db.models import CharField, Model
from django.utils import timezone
from django.utils.text import capfirst

from sites.audit.actors import Actor, client_address, current_actor
from sites.background.jobs import every
from sites.models import Site
from sites.models.audit import AuditEntry, Topic
from sites.models.scoping import site_of
from sites.store.retention import delete_in_batches


def record(
    topic: Topic,
    action: str,
    subject: Model | str = "",
    *,
    site: Site | None = None,
    before: Mapping[str, Any] | None = None,
    after: Mapping[str, Any] | None = None,
    actor: Actor | None = None,
    **fields: Any,
) -> AuditEntry:
    """The entry is part of the present transaction, so it stands or falls with what it tells of.

    A row as the `subject` gives the site too. The log is never edited, so pass no secret, and no
    call's or agent's id. `fields` are other fields of `AuditEntry`.
    """
    if isinstance(subject, Model):
        site = site or site_of(subject)
        fields = {"model_label": subject._meta.label_lower, "object_id": subject.pk} | fields
        subject = _name(subject)
    actor = actor or current_actor()
    entry = AuditEntry(
        topic=topic,
        action=action,
        subject=subject,
        site_id=site.pk if site else None,
        site_slug=site.slug if site else "",
        user_id=actor.user_id,
        username=actor.name,
        address=client_address(),
        before=_as_json(before),
        after=_as_json(after),
        **fields,
    )
    for field in entry._meta.fields:
        if isinstance(field, CharField):
            setattr(entry, field.name, _storable(getattr(entry, field.name))[: field.max_length])
    entry.save()
    return entry


def _name(row: Model) -> str:
    kind, name = str(capfirst(row._meta.verbose_name)), str(row)
    return name if name.startswith(kind) else f"{kind} “{name}”"


def _storable(value: Any) -> str:
    """One line. A stranger's text may hold what PostgreSQL refuses."""
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


class _Encoder(DjangoJSONEncoder):
    def default(self, o: Any) -> Any:
        try:
            return super().default(o)
        except TypeError:
            return str(o)


def _as_json(values: Mapping[str, Any] | None) -> dict[str, Any]:
    plain = {k: _storable(v) if isinstance(v, str) else v for k, v in (values or {}).items()}
    return json.loads(json.dumps(plain, cls=_Encoder), parse_constant=str)


@every(seconds=3600, name="sites.audit.prune_audit_log")
def prune_audit_log() -> None:
    if settings.AUDIT_RETENTION_DAYS:
        long_ago = timezone.now() - timedelta(days=settings.AUDIT_RETENTION_DAYS)
        with pgtrigger.ignore("centres.AuditEntry:append_only"):
            delete_in_batches(AuditEntry.objects.filter(changed_at__lt=long_ago))
