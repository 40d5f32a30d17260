"""The loads of history that sites have had, from the admin or the shell, and undoing one."""

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.html import format_html

from sites.admin.base import ReadOnlyAdmin
from sites.admin.formats import link, local_time
from sites.admin.permissions import require, routed
from sites.audit.log import record
from sites.models import Import
from sites.models.audit import Topic
from sites.models.imports import SPAN_MARGIN
from sites.store.undo import is_being_undone, plan_undo, start_undo


@admin.register(Import)
class ImportAdmin(ReadOnlyAdmin):
    intro = "An undo leaves the site as if the import had never been made. What others did stays."
    empty_text = "No history has been imported."
    list_display = ["__str__", "site", "files", "created_at", "since", "events", "state"]
    list_filter = ["site"]
    fields = ["site", "files", "created_at", "since", "until", "events", "state"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Import]:
        """One with no span has stored nothing: its files are being read, or were refused."""
        return super().get_queryset(request).exclude(first_at=None)

    def files(self, entry: Import) -> str:
        return ", ".join(entry.names)

    @admin.display(description="from", ordering="first_at")
    def since(self, entry: Import) -> str | None:
        return local_time(entry.first_at + SPAN_MARGIN, entry.site) if entry.first_at else None

    @admin.display(description="to")
    def until(self, entry: Import) -> str | None:
        return local_time(entry.last_at - SPAN_MARGIN, entry.site) if entry.last_at else None

    def state(self, entry: Import) -> str:
        if entry.undone_at:
            return f"Undone on {local_time(entry.undone_at, entry.site)}"
        if (undoing := undo_state(entry)) and is_being_undone(entry):
            return undoing
        state = undoing or ("Not finished" if entry.is_unfinished else "Stored")
        return format_html("{} · {}", state, link("Undo", "import_undo", entry.pk))

    @routed("<int:pk>/undo/", "import_undo")
    def undo_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        require(request.user.has_perm("centres.change_import"))
        entry = self.visible_object(request, pk)
        if entry.undone_at:
            messages.info(request, f"{entry} has been undone.")
        elif is_being_undone(entry):
            messages.info(request, f"{entry} is being undone.")
        elif request.method == "POST":
            start_undo(entry)
            record(Topic.IMPORT, "Asked to undo", entry)
            messages.success(request, f"{entry} is being undone. Reports and fits are then redone.")
        else:
            context = {"entry": entry, "plan": plan_undo(entry), "opts": self.opts}
            return self.page(request, "admin/holdcast/import_undo.html", title="Undo", **context)
        return redirect("admin:centres_import_changelist")


def undo_state(entry: Import | None) -> str:
    """Empty if nobody has asked to undo it."""
    if entry and entry.undone_at:
        return "Undone"
    if entry and entry.undo_asked_at:
        return "Being undone" if is_being_undone(entry) else "Undo not finished"
    return ""
