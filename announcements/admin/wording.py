"""The page on which a supervisor sets what a class hears."""

from typing import Any

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import URLPattern, path

from announcements.admin.wording_form import WordingForm, short_duration, stock_placeholders
from announcements.models import Policy
from announcements.models.wording import PLACEHOLDERS, ClassWording
from announcements.speech.examples import examples
from sites.admin.base import ScopedAdmin


@admin.register(ClassWording)
class WordingAdmin(ScopedAdmin):
    form = WordingForm
    change_form_template = "admin/wording/change_form.html"
    list_display = ["class_name", "site", "language", "example", "callback"]
    list_select_related = ["call_class__site", "call_class__policy"]
    actions = None
    intro = "How each class's estimate is put into words. Open a class to change it and preview."
    empty_text = "Each class gets its wording here once a site has classes."
    fieldsets = [
        (None, {"fields": ["language", "style", "say_position", "may_climb"]}),
        ("Rounding", {"fields": ["floor_seconds", "ceiling_seconds", "steps_seconds"]}),
        ("If the style is a range", {"fields": ["range_low_fractile", "range_high_fractile"]}),
        ("Callback", {"fields": ["callback_after_seconds", "callback_key"]}),
        ("Your own sentences, in place of the grey ones", {"fields": list(PLACEHOLDERS)}),
    ]

    @admin.display(description="class")
    def class_name(self, row: ClassWording) -> str:
        return row.call_class.name

    @admin.display(description="site")
    def site(self, row: ClassWording) -> str:
        return str(row.call_class.site)

    @admin.display(description="for an estimate of 1 min 5 s")
    def example(self, row: ClassWording) -> str:
        return _examples(row)[1][1]

    @admin.display(description="callback offered over")
    def callback(self, row: ClassWording) -> str:
        seconds = row.callback_after_seconds
        return "never" if seconds is None else short_duration(seconds)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False  # every class has a row

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        # A row goes only with its class, whose page asks this before it deletes.
        own_page = request.resolver_match and "classwording" in request.resolver_match.view_name
        return not own_page

    def get_urls(self) -> list[URLPattern]:
        preview = self.admin_site.admin_view(self.preview)
        name = "announcements_classwording_preview"
        return [path("<int:pk>/preview/", preview, name=name), *super().get_urls()]

    def preview(self, request: HttpRequest, pk: int) -> HttpResponse:
        """Of the posted form, or else of the stored row. Saves nothing."""
        row = self.visible_object(request, pk)
        if not self.has_view_permission(request, row):
            raise PermissionDenied
        faults = []
        if "language" in request.POST:
            data = {**request.POST.dict(), "loaded": ""}
            form = self.get_form(request, row)(data, instance=row)
            faults = [(field.label, field.errors[0]) for field in form if field.errors]
        context = {
            "faults": faults,
            "examples": [] if faults else _examples(row),
            "language": row.language,
            "placeholders": stock_placeholders(row.language),
        }
        return render(request, "admin/wording/preview.html", context)


def _examples(row: ClassWording) -> list[tuple[str, str]]:
    policy = getattr(row.call_class, "policy", None) or Policy()
    return examples(row.as_wording(), policy.gamma)
