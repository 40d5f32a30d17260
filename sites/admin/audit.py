"""The audit log: filtered, searched and downloaded, and never edited."""

from datetime import UTC, datetime, time, timedelta
from typing import Any

from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.core.exceptions import BadRequest
from django.db.models import QuerySet
from django.http import HttpRequest, StreamingHttpResponse
from django.utils.html import format_html, format_html_join
from django.utils.http import content_disposition_header
from django.utils.safestring import mark_safe
from unfold.views import ChangeList

from sites.admin.base import ReadOnlyAdmin, visible_sites
from sites.admin.history import parse_day
from sites.admin.permissions import routed
from sites.audit.export import csv_chunks, detail_lines
from sites.audit.log import record
from sites.erasure import fingerprint
from sites.models.audit import AuditEntry, Topic

_DAYS = ("from", "to")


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

    def get_list_select_related(self, request: HttpRequest) -> list[str]:
        return ["site"]  # which is then None if it was deleted

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).select_related("site")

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
        return StreamingHttpResponse(
            csv_chunks(entries),
            content_type="text/csv; charset=utf-8",
            headers={"Content-Disposition": content_disposition_header(True, "audit-log.csv")},
        )
