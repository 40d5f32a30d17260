"""Uploads of history, and the background jobs behind them."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.text import Truncator

from sites.admin.base import ReadOnlyAdmin, ScopedAdmin
from sites.admin.formats import badge
from sites.admin.imports import undo_state
from sites.admin.permissions import nobody
from sites.admin.upload_choices import CHOSEN_OPTIONS
from sites.admin.upload_form import OPTIONS, ReadingForm, UploadForm, has_choices, in_form_words
from sites.background.heartbeats import silent_queues
from sites.models import Job
from sites.models.uploads import Upload
from sites.store.uploads import PREVIEW_JOB, start_import

_TONES = {"done": "hc-success", "failed": "hc-danger"}


@admin.display(description="status")
def job_status(job: Job) -> str:
    share = f", {job.progress:.0%}" if job.status == Job.Status.RUNNING else ""
    return badge(f"{job.status}{share}", _TONES.get(job.status, ""))


@admin.display(description="result")
def job_result(job: Job) -> str:
    return Truncator(in_form_words(job.error or job.message)).chars(120)


@admin.register(Job)
class JobAdmin(ReadOnlyAdmin):
    intro = "Imports, reports and calibrations. A job that is lost is started again by itself."
    list_display = ["created_at", "kind", "site", job_status, job_result]
    list_filter = ["status", "site"]
    ordering = ["-pk"]
    fields = ["site", "kind", "status", "message", "error", "attempts", "created_at", "finished_at"]


@admin.register(Upload)
class UploadAdmin(ScopedAdmin):
    intro = "Past calls give a first report, the policy preview and a calibrated estimator."
    empty_text = "Export a few weeks of calls from your phone system and upload them here."
    list_display = ["files_named", "site", "created_at", "username", "status"]
    list_select_related = ["job", "imported__site"]
    form, add_form = ReadingForm, UploadForm
    change_form_template = "admin/holdcast/upload.html"
    has_delete_permission = nobody  # it would not take the calls out again; undoing its import does

    @admin.display(description="files")
    def files_named(self, upload: Upload) -> str:
        return str(upload)

    def status(self, upload: Upload) -> str:
        job, entry = upload.job, upload.imported
        if undoing := undo_state(entry):
            return undoing
        if not (job and job.finished_at):
            return job_status(job) if job else ""
        if job.status == Job.Status.DONE and job.kind != PREVIEW_JOB:
            return badge("Imported", "hc-success")
        if entry and entry.first_at:
            return badge("Partly imported", "hc-danger")
        if _is_previewed(upload) and not upload.result.get("error"):
            return "Previewed, not imported"
        return badge("Refused" if upload.result.get("error") else "Failed", "hc-danger")

    def has_change_permission(self, request: HttpRequest, obj: Upload | None = None) -> bool:
        return super().has_change_permission(request) and (obj is None or _can_retry(obj))

    def get_fieldsets(self, request: HttpRequest, obj: Upload | None = None) -> list[Any]:
        if obj is None:
            options = {"fields": OPTIONS, "classes": ["collapse"]}
            return [(None, {"fields": ["site", "history"]}), ("How to read the files", options)]
        if self.has_change_permission(request, obj):
            folded = [] if obj.result.get("error") else ["collapse"]
            typed = [n for n in OPTIONS if not (has_choices(obj) and n in CHOSEN_OPTIONS)]
            return [("How to read the files", {"fields": typed, "classes": folded})]
        return [(None, {"fields": ["site", "username", "created_at"]})]

    def save_model(self, request: HttpRequest, obj: Upload, form: Any, change: bool) -> None:
        files = form.cleaned_data.get("history", [])
        if not change:
            obj.names, obj.username = [file.name for file in files], request.user.get_username()
        start_import(obj, files, preview="_preview" in request.POST)

    def response_add(self, request: HttpRequest, obj: Upload, *_: Any, **__: Any) -> HttpResponse:
        return redirect("admin:centres_upload_change", obj.pk)

    response_change = response_add

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        if (upload := kwargs.get("obj")) and upload.job:
            context["job"], context["job_error"] = upload.job, in_form_words(upload.job.error)
            context["job_message"] = in_form_words(upload.job.message)
            context["warnings"] = _in_form_words(upload.result)["warnings"]
            context["choices"] = getattr(context["adminform"].form, "choices", None)
            if not self.has_change_permission(request, upload):
                context["choices"] = None
            if _is_previewed(upload):
                context["preview"] = _in_form_words(upload.result)
            context["undoing"] = undo_state(upload.imported)
            context["no_worker"] = "jobs" in silent_queues()
        return super().render_change_form(request, context, *args, **kwargs)


def _can_retry(upload: Upload) -> bool:
    has_failed = upload.job and upload.job.status == Job.Status.FAILED
    return bool((has_failed or _is_previewed(upload)) and upload.parts.exists())


def _is_previewed(upload: Upload) -> bool:
    return bool(upload.job and (upload.job.kind, upload.job.status) == (PREVIEW_JOB, "done"))


def _in_form_words(result: dict[str, Any]) -> dict[str, Any]:
    lists = {key: [*map(in_form_words, result.get(key, ()))] for key in ("notes", "warnings")}
    return result | lists | {"error": in_form_words(result.get("error", ""))}
