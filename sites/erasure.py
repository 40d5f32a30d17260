"""Erases one call, or one agent's id, from every table of a site and from the processes' memory.

Tables are found by their columns, so one that is added later is covered if it follows the names:
a row with a `call_id` goes with its call, and an `agent` is emptied, or goes with its row if it
cannot be empty. Other text may quote an id, and is searched for it.
"""

import html
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal

import pgtrigger
from django.apps import apps
from django.contrib.postgres.fields import ArrayField
from django.db import models, transaction
from django.db.models import F, Q, QuerySet
from django.db.models.functions import Cast
from django.utils import timezone
from django.utils.crypto import salted_hmac

from sites.audit.log import record
from sites.audit.watched_models import WATCHES
from sites.models import Job, RateSnapshot, Site, Upload
from sites.models.audit import AuditEntry, HistoryRecord, Topic
from sites.store.rebuilds import derive_again
from sites.store.retention import BATCH_ROWS, delete_in_batches
from sites.store.rows import lock_feed, start_new_generation

Kind = Literal["call", "agent"]
ERASED = "[erased]"
PERMISSION = "centres.delete_call"
WHAT_STAYS = {
    "call": "Totals in finished reports stay, and backups and earlier downloads still hold the id.",
    "agent": "The agent's calls stay, without the id. Backups still hold it.",
}

_COLUMNS = {"call": "call_id", "agent": "agent"}
_SUBJECTS = {"call": "One call", "agent": "One agent's id"}
_PLAIN_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "cp1252")
# Zip and XLSX, gzip, bzip2, xz, and XLS. What such a file holds cannot be seen in its bytes.
_PACKED = (b"PK", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\xd0\xcf\x11\xe0")
_DISCARDED = "The files were discarded, because they may have held an id that was erased."


class ErasureError(ValueError):
    """Nothing was erased."""


class AlreadyErased(ErasureError):
    pass


def in_words(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.items())


def fingerprint(identifier: str) -> str:
    """What the audit log keeps of an id. Without the secret key, no guess can be tried on it."""
    value = identifier.encode(errors="replace")
    return salted_hmac("sites.erasure", value, algorithm="sha256").hexdigest()


class Erasure:
    """Counts are by the name of what is counted, such as "call events"."""

    def __init__(self, site: Site, kind: Kind, identifier: str) -> None:
        self.site, self.kind, self.identifier = site, kind, identifier.strip()
        if not self.identifier or not self.identifier.isprintable():
            raise ErasureError(f"Give the {kind}'s id, as the phone system sent it.")
        self._column = _COLUMNS[kind]
        self._quotes = _Quotes(self.identifier)

    def find(self) -> Counter[str]:
        """What `run` would remove or alter. Raises `ErasureError` if that is nothing."""
        found = Counter({_plural(rows.model): rows.count() for rows in self._own_rows()})
        found.update(_plural(type(row)) for row, _ in self._quoting_rows())
        found["uploaded files"] = sum(len(upload.names) for upload in self._uploads())
        if found.total():
            return +found
        own = {"subject": _SUBJECTS[self.kind], "object_id": fingerprint(self.identifier)}
        if entry := AuditEntry.objects.filter(topic=Topic.ERASURE, site=self.site, **own).first():
            self._drop_caches()  # in case that erasure was killed just before its end
            day = entry.changed_at.astimezone(self.site.zone).date()
            raise AlreadyErased(f"This {self.kind} was erased on {day}. Nothing of it is left.")
        raise ErasureError(
            f"{self.site} holds no {self.kind} with the id “{self.identifier}”. "
            "Give the whole id, in the same upper and lower case."
        )

    def run(self) -> Counter[str]:
        """If it is cut short, running it again completes it."""
        if self.site.uploads.filter(job__status=Job.Status.RUNNING).exists():
            raise ErasureError("An upload is being read, and may hold the id. Wait until it ends.")
        found = self.find()
        # First, so that an erasure that is cut short is on record too.
        entry: dict[str, Any] = {"site": self.site, "object_id": fingerprint(self.identifier)}
        record(Topic.ERASURE, "Erased", _SUBJECTS[self.kind], after=found, **entry)
        try:
            for upload in list(self._uploads()):
                _discard(upload)
            if self.kind == "call":
                self._erase_call()
            else:
                self._erase_agent()
            for row, values in self._quoting_rows():
                type(row)._base_manager.filter(pk=row.pk).update(**values)
        finally:
            self._drop_caches()
        return found

    def _drop_caches(self) -> None:
        """At its next request, each process drops the site's calls and what it made of them."""
        start_new_generation(self.site.pk)
        Site.objects.filter(pk=self.site.pk).update(stamp=F("stamp"))

    @transaction.atomic
    def _erase_call(self) -> None:
        lock_feed(self.site.pk)
        for rows in self._own_rows():
            rows.delete()

    def _erase_agent(self) -> None:
        """The agent's calls stay, as calls that nobody is known to have answered."""
        handled = self.site.events.filter(agent=self.identifier).values_list("call_id", flat=True)
        call_ids = sorted(set(handled))
        for start in range(0, len(call_ids), BATCH_ROWS):
            self._take_agent_from(call_ids[start : start + BATCH_ROWS])
        for rows in self._own_rows():
            if rows.model._meta.get_field("agent").blank:
                rows.update(agent="")
            else:
                delete_in_batches(rows)

    @transaction.atomic
    def _take_agent_from(self, call_ids: list[str]) -> None:
        """An agent's id helps to pair events, so the calls are derived again, as in a rebuild."""
        lock_feed(self.site.pk)
        with pgtrigger.ignore("centres.CallEvent:append_only"):
            self.site.events.filter(call_id__in=call_ids, agent=self.identifier).update(agent="")
        self.site.calls.filter(call_id__in=call_ids).delete()
        derive_again(self.site, call_ids)

    def _own_rows(self) -> Iterator[QuerySet[Any]]:
        for model in apps.get_models():
            if self._column in _column_names(model):
                yield _rows_of(self.site, model).filter(**{self._column: self.identifier})

    def _quoting_rows(self) -> Iterator[tuple[models.Model, dict[str, Any]]]:
        """Each with the values that its fields are to have instead."""
        for model in filter(_may_quote, apps.get_models()):
            fields = list(filter(_is_free_text, model._meta.concrete_fields))
            texts = {f"text_{f.name}": Cast(f.name, models.TextField()) for f in fields}
            tests = [(f"{name}__contains", s) for name in texts for s in self._quotes.spellings]
            rows = _rows_of(self.site, model).alias(**texts).filter(Q(*tests, _connector=Q.OR))
            for pk in list(rows.values_list("pk", flat=True)) if fields else ():
                for row in rows.filter(pk=pk):  # one at a time, as a report is large
                    if values := self._without_quotes(row, fields):
                        yield row, values

    def _without_quotes(self, row: models.Model, fields: list[Any]) -> dict[str, Any]:
        values = {}
        for field in fields:
            old = getattr(row, field.name)
            if (new := self._quotes.removed_from(old)) != old:
                values[field.name] = new[: field.max_length] if isinstance(new, str) else new
        # A sample of a file has the id in a cell of its own, beside such things as a phone number.
        if isinstance(row, Upload) and self._is_in_sample(row):
            values["survey"] = values.get("survey", row.survey) | {"rows": []}
        return values

    def _is_in_sample(self, upload: Upload) -> bool:
        return any(self.identifier in cells for cells in upload.survey.get("rows", ()))

    def _uploads(self) -> Iterator[Upload]:
        """Those whose files still wait in the database, and may hold the id."""
        spellings = {self.identifier.encode(name, "replace") for name in _PLAIN_ENCODINGS}
        overlap = max(map(len, spellings))
        for upload in self.site.uploads.filter(parts__isnull=False).distinct():
            parts = upload.parts.order_by("file", "pk").values_list("content", flat=True)
            tail = b""
            for part in map(bytes, parts.iterator(chunk_size=1)):
                text = tail + part
                tail = text[-overlap:]
                if part.startswith(_PACKED) or any(each in text for each in spellings):
                    yield upload
                    break


class _Quotes:
    """Finds an id in free text.

    A short id such as 101 or Ann may equally be a count or a word. So it counts only where it is
    set off as our messages set off what was sent: in quotation marks, or after "call" or "agent".
    """

    def __init__(self, identifier: str) -> None:
        self.spellings = {
            identifier,
            html.escape(identifier),
            json.dumps(identifier)[1:-1],
            json.dumps(identifier, ensure_ascii=False)[1:-1],
        }
        is_unmistakable = len(identifier) >= 8 and not identifier.isalpha()
        start = r"(?<![^\W_])" if is_unmistakable else r"[“‘']|\b(?i:call|agent|id) "
        any_spelling = "|".join(map(re.escape, sorted(self.spellings, key=len, reverse=True)))
        self._pattern = re.compile(rf"({start})(?:{any_spelling})(?![^\W_]|[-_/@:.,]\d)")

    def removed_from(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.removed_from(k): self.removed_from(v) for k, v in value.items()}
        if isinstance(value, list):
            return list(map(self.removed_from, value))
        if not isinstance(value, str):
            return value
        if value.startswith("{"):
            with suppress(ValueError):  # JSON that is kept as text must stay JSON
                old = json.loads(value)
                new = self.removed_from(old)
                return value if new == old else json.dumps(new, indent=1, ensure_ascii=False)
        return self._pattern.sub(rf"\1{ERASED}", value)


@transaction.atomic
def _discard(upload: Upload) -> None:
    upload.parts.all().delete()
    Upload.objects.filter(pk=upload.pk).update(survey={}, result={"error": _DISCARDED, "notes": []})
    failed = {"status": Job.Status.FAILED, "error": _DISCARDED, "finished_at": timezone.now()}
    Job.objects.filter(pk__in=[upload.job_id]).update(message="", **failed)


def _plural(model: type[models.Model]) -> str:
    return str(model._meta.verbose_name_plural)


def _column_names(model: type[models.Model]) -> set[str]:
    return {field.name for field in model._meta.concrete_fields}


def _path_to_site(model: type[models.Model]) -> str:
    """Empty for a table that belongs to no site."""
    if "site" in _column_names(model) or hasattr(model, "site_path"):
        return getattr(model, "site_path", "site")
    keys: Any = (field for field in model._meta.concrete_fields if field.is_relation)
    return next((f"{k.name}__site" for k in keys if "site" in _column_names(k.related_model)), "")


def _rows_of(site: Site, model: type[models.Model]) -> QuerySet[Any]:
    return model._base_manager.filter(**{_path_to_site(model): site.pk})


def _may_quote(model: type[models.Model]) -> bool:
    """Not settings or their history, nor the tables of millions of rows, which hold no prose."""
    is_setting = model in WATCHES and WATCHES[model].topic != Topic.IMPORT
    is_huge = model is RateSnapshot or _column_names(model) & {*_COLUMNS.values()}
    is_exempt = is_setting or is_huge or issubclass(model, HistoryRecord)
    return not is_exempt and bool(_path_to_site(model))


def _is_free_text(field: "models.Field[Any, Any]") -> bool:
    kinds = (models.CharField, models.TextField, models.JSONField)
    element = field.base_field if isinstance(field, ArrayField) else field
    return isinstance(element, kinds) and not field.choices and field.name != "username"
