"""The audit log: filtered, searched and downloaded, and never edited."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import Any

from django.apps import apps
from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.core.exceptions import BadRequest, FieldDoesNotExist
from django.db.models import QuerySet
from django.http import HttpRequest, StreamingHttpResponse
from django.utils.html import format_html, format_html_join
from django.utils.safestring import mark_safe
from unfold.views import ChangeList

from sites.admin.base import ReadOnlyAdmin, visible_sites
from sites.admin.history import parse_day
from sites.admin.permissions import routed
from sites.audit.log import record
from sites.connections import release_connection
from sites.erasure import fingerprint
from sites.models.audit import AuditEntry, Topic
from sites.spreadsheets import csv_lines, csv_response, inert

_DAYS = ("from", "to")
HEADER = ("number", "at", "who", "address", "topic", "action", "subject", "site", "before", "after")
_PAGE_ROWS = 1000


class _PeriodList(ChangeList):
    """`from` and `to` are days in UTC, and both are included."""

    def get_filters_params(self, params: Any = None) -> dict[str, Any]:
        lookups = super().get_filters_params(params)
        return {name: value for name, value in lookups.items() if name not in _DAYS}

    def get_queryset(self, request: HttpRequest, *args: Any, **kwargs: Any) -> QuerySet[Any]:
        entries = super().get_queryset(request, *args, **kwargs)
        self.first_day, self.last_day = (parse_day(request.GET.get(name, "")) for name in _DAYS)
        self.kept_filters = [(name, request.GET[name]) for name in self.get_filters_params()]
        if self.first_day:
            entries = entries.filter(changed_at__gte=datetime.combine(self.first_day, time(), UTC))
        if self.last_day:
            end = datetime.combine(self.last_day + timedelta(days=1), time(), UTC)
            entries = entries.filter(changed_at__lt=end)
        return entries


@admin.register(AuditEntry)
class AuditLogAdmin(ReadOnlyAdmin):
    intro = "Who did what, and when. Nobody can change or remove an entry."
    empty_text = "Changes to settings are listed here."
    list_before_template = "admin/holdcast/audit_tools.html"
    list_display = ["when", "username", "action", "subject", "site_slug", "details", "address"]
    list_display_links = None
    list_filter = ["topic", "site"]
    fields = readonly_fields = list_display
    search_fields = ["username", "action", "subject", "address", "site_slug", "before", "after"]
    search_help_text = "A name, a word or an IP address"
    sortable_by = ()
    actions = None

    def has_module_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        """Each role sees its own part: see `AuditQuerySet.visible_to`."""
        return super().has_view_permission(request, obj) or bool(visible_sites(request))

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return _PeriodList

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).select_related("site")  # None if it was deleted

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[Any], search_term: str
    ) -> tuple[QuerySet[Any], bool]:
        """An erased id finds its erasure, though the log does not hold it."""
        term = search_term.replace("\0", "").strip()
        found, _ = super().get_search_results(request, queryset, term)
        if term:
            found |= queryset.filter(topic=Topic.ERASURE, object_id=fingerprint(term))
        return found, False

    @admin.display(description="when, UTC")
    def when(self, entry: AuditEntry) -> str:
        day, clock = f"{entry.changed_at.astimezone(UTC):%Y-%m-%d %H:%M:%S}".split()
        return format_html('<span><span class="hc-nowrap">{}</span> {}</span>', day, clock)

    def details(self, entry: AuditEntry) -> str:
        return format_html_join(mark_safe("<br>"), "{}", ([line] for line in detail_lines(entry)))

    @routed("download/", "audit_download")
    def download_view(self, request: HttpRequest) -> StreamingHttpResponse:
        """What the list shows under the same filters, on all its pages."""
        try:
            entries = self.get_changelist_instance(request).queryset
        except IncorrectLookupParameters:
            raise BadRequest("The audit log has no such filter.") from None
        # Not the search, which may be for an erased id.
        filters = {name: value for name, value in request.GET.items() if value and name != "q"}
        record(Topic.DOWNLOAD, "Downloaded", "The audit log", after=filters)
        return csv_response("audit-log.csv", csv_chunks(entries))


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
