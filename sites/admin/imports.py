"""The loads of history that sites have had, from the admin or the shell, and undoing one."""

from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.html import format_html

from sites.admin.base import ReadOnlyAdmin
from sites.admin.formats import local_time
from sites.admin.permissions import require, routed
from sites.audit.log import record
from sites.models import Import
from sites.models.audit import Topic
from sites.store.undo import start_undo


@admin.register(Import)
class ImportAdmin(ReadOnlyAdmin):
    intro = "Undoing an import removes exactly what it added, and redoes the reports and fits."
    empty_text = "No history has been imported."
    list_display = ["__str__", "site", "files", "created_at", "first_at", "events", "state"]
    list_filter = ["site"]
    fields = ["site", "files", "created_at", "first_at", "last_at", "events", "state"]

    def files(self, entry: Import) -> str:
        return ", ".join(entry.names)

    def state(self, entry: Import) -> str:
        if entry.undone_at:
            return f"Undone on {local_time(entry.undone_at, entry.site)}"
        address = reverse("admin:import_undo", args=[entry.pk])
        return format_html('Stored · <a class="hc-link" href="{}">Undo</a>', address)

    @routed("<int:pk>/undo/", "import_undo")
    def undo_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        require(request.user.has_perm("centres.change_import"))
        entry = self.visible_object(request, pk)
        if request.method != "POST":
            context = {"entry": entry, "opts": self.opts}
            return self.page(request, "admin/holdcast/import_undo.html", title="Undo", **context)
        start_undo(entry)
        record(Topic.IMPORT, "Asked to undo", entry)
        messages.success(request, f"{entry} is being undone. Its reports and fits are then redone.")
        return redirect("admin:centres_import_changelist")
