"""The pages on which a supervisor sets what a site's classes hear."""

from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils.html import format_html

from announcements.admin.bulk_edit import one_wording_view
from announcements.admin.wording_form import (
    DIALLING_FIELDS,
    WordingForm,
    language_warnings,
    short_duration,
    stock_placeholders,
)
from announcements.models.inheritance import SettingChoice
from announcements.models.policies import Policy
from announcements.models.wording import PLACEHOLDERS, ClassWording, DefaultWording, WordingChange
from announcements.policies.inheritance import WORDING, Author, SiteSettings
from announcements.speech.examples import examples
from sites.admin.base import ScopedAdmin, visible_sites
from sites.admin.formats import badge
from sites.admin.permissions import list_address, nobody, routed
from sites.models.scoping import site_of


class _SourceFilter(admin.SimpleListFilter):
    title, parameter_name = "kind of wording", "kind"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [
            ("default", "Follows the default"),
            ("own", "Its own"),
            ("foreign", "Has a sentence in another language"),
        ]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        if self.value() == "foreign":
            return queryset.exclude(foreign_sentences={})
        if self.value() in ("default", "own"):
            wanted = self.value() == "default"
            rows = queryset.select_related("call_class__site__default_wording")
            return queryset.filter(pk__in=[row.pk for row in rows if _follows(row) == wanted])
        return queryset


class _WordingPage(ScopedAdmin):
    """For a class's wording and for a site's default, under the same permissions."""

    form = WordingForm
    change_form_template = "admin/wording/change_form.html"
    empty_text = "Each class gets its wording here once a site has classes."
    has_add_permission = has_delete_permission = nobody  # a row comes and goes with its owner

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> list[Any]:
        sentences = list(PLACEHOLDERS)
        if obj and obj.foreign_sentences and self.has_change_permission(request):
            sentences.append("sentences_are_right")
        offer = ("after_seconds", "key", "says_time", "fractile", "limit")
        return [
            (None, {"fields": ["language", "style", "say_position", "may_climb"]}),
            ("Rounding", {"fields": ["floor_seconds", "ceiling_seconds", "steps_seconds"]}),
            ("If the style is a range", {"fields": ["range_low_fractile", "range_high_fractile"]}),
            ("Callback", {"fields": [f"callback_{name}" for name in offer]}),
            ("If your phone system rings the caller before an agent", {"fields": DIALLING_FIELDS}),
            ("Your own sentences, in place of the grey ones", {"fields": sentences}),
        ]

    @admin.display(description="site")
    def site(self, row: Any) -> str:
        return str(site_of(row))

    @admin.display(description="language", ordering="language")
    def spoken_language(self, row: Any) -> str:
        if not row.foreign_sentences:
            return row.get_language_display()
        warning = badge("not all translated", "hc-warning")
        return format_html("{} {}", row.get_language_display(), warning)

    def example(self, row: Any) -> str:
        return _examples(row)[1][1]

    @admin.display(description="callback offered over")
    def callback(self, row: Any) -> str:
        seconds = row.callback_after_seconds
        return "never" if seconds is None else short_duration(seconds)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        may_view = request.user.has_perm("announcements.view_classwording")
        return may_view or self.has_change_permission(request)

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm(WORDING.permission)

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        row = kwargs["obj"]
        settings = SiteSettings(WORDING, site_of(row))
        context |= {
            "default": settings.default,
            "follows": settings.choice(_target(row)).follows,
            "followers": len(settings.followers),
            "classes": len(settings.rows),
            "preview_address": reverse(
                f"admin:announcements_{self.opts.model_name}_preview", args=[row.pk]
            ),
        }
        return super().render_change_form(request, context, *args, **kwargs)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        settings, target = SiteSettings.locked(WORDING, site_of(obj)), _target(obj)
        if obj.values != settings.choice(target).values:
            settings.change({target: SettingChoice(obj.values)}, Author.of(request.user))
        for warning in language_warnings(obj):
            messages.warning(request, warning)

    def response_post_save_change(self, request: HttpRequest, obj: Any) -> HttpResponse:
        if isinstance(obj, DefaultWording):
            return redirect("admin:announcements_classwording_changelist")
        return super().response_post_save_change(request, obj)

    def history_view(
        self, request: HttpRequest, object_id: str, *_: Any, **__: Any
    ) -> HttpResponse:
        row = self.visible_object(request, object_id)
        own = {"wording__call_class__id__exact": _target(row)} if _target(row) else {}
        return redirect(list_address(WordingChange, site__id__exact=site_of(row).pk, **own))

    @routed("<int:pk>/preview/", "announcements_{self.opts.model_name}_preview")
    def preview(self, request: HttpRequest, pk: int) -> HttpResponse:
        """Of the posted form, or else of the stored row. Saves nothing."""
        row = self.visible_object(request, pk)
        faults = []
        if "language" in request.POST:
            data = {**request.POST.dict(), "loaded": ""}
            form = self.get_form(request, row)(data, instance=row)
            faults = [(field.label, field.errors[0]) for field in form if field.errors]
        context = {
            "faults": faults,
            "warnings": language_warnings(row),
            "examples": [] if faults else _examples(row),
            "language": row.language,
            "placeholders": stock_placeholders(row.language),
        }
        return render(request, "admin/wording/preview.html", context)


@admin.register(ClassWording)
class WordingAdmin(_WordingPage):
    change_list_template = "admin/wording/change_list.html"
    intro = (
        "How estimates are put into words. Each class follows its site's default until you give it "
        "its own. Open one to change it and preview."
    )
    list_display = ["class_name", "site", "source", "spoken_language", "example", "callback"]
    list_select_related = [
        "call_class__queue",
        "call_class__site__default_wording",
        "call_class__policy",
    ]
    list_filter = ["call_class__site", _SourceFilter, "language", "style"]
    search_fields = [
        *(f"call_class__{name}" for name in ("name", "queue__name", "site__name", "site__slug")),
        *PLACEHOLDERS,
    ]
    search_help_text = "A site, queue or class, or words of a sentence"
    actions = ["give_one_wording"]

    @admin.display(description="class")
    def class_name(self, row: ClassWording) -> str:
        return " / ".join(filter(None, [row.call_class.queue.name, row.call_class.name]))

    @admin.display(description="wording")
    def source(self, row: ClassWording) -> str:
        return "Follows the default" if _follows(row) else "Its own"

    @admin.action(description="Give the selected classes one wording", permissions=["change"])
    def give_one_wording(self, request: HttpRequest, rows: QuerySet[Any]) -> HttpResponse:
        ids = ",".join(map(str, rows.values_list("pk", flat=True)))
        return redirect(f"{reverse('admin:wording_give')}?rows={ids}")

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        sites = visible_sites(request)
        chosen = [s for s in sites if str(s.pk) == request.GET.get("call_class__site__id__exact")]
        context = {
            "title": "Wording",
            "defaults": DefaultWording.objects.filter(site__in=chosen or sites).select_related(
                "site"
            ),
            "may_copy": len(sites) > 1 and self.has_change_permission(request),
        }
        return super().changelist_view(request, context | (extra_context or {}))

    give_view = routed("give/", "wording_give", needs="change")(one_wording_view)


@admin.register(DefaultWording)
class DefaultWordingAdmin(_WordingPage):
    intro = "The wording of every class that has none of its own."
    list_display = ["site_name", "spoken_language", "example", "callback"]
    list_select_related = ["site__default_policy"]
    list_filter = ["language", "style"]
    search_fields = ["site__name", "site__slug", *PLACEHOLDERS]
    search_help_text = "A site, or words of a sentence"
    ordering = ["site__slug"]
    actions = None
    has_module_permission = nobody  # it is reached from the classes' wording

    @admin.display(description="site")
    def site_name(self, row: DefaultWording) -> str:
        return str(row.site)


def _target(row: ClassWording | DefaultWording) -> int | None:
    return None if isinstance(row, DefaultWording) else row.call_class_id


def _follows(row: ClassWording) -> bool:
    default = getattr(row.call_class.site, "default_wording", None)
    return row.choice(default or DefaultWording()).follows


def _examples(row: ClassWording | DefaultWording) -> list[tuple[str, str]]:
    if isinstance(row, DefaultWording):
        policy = getattr(row.site, "default_policy", None)
    else:
        policy = getattr(row.call_class, "policy", None)
    return examples(row.as_wording(), (policy or Policy()).gamma)
