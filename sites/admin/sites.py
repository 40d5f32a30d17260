"""Sites: making one with its queues and classes, and its settings."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import redirect
from django.template.loader import render_to_string
from unfold.widgets import (
    UnfoldAdminSelectWidget,
    UnfoldAdminTextInputWidget,
    UnfoldBooleanSwitchWidget,
)

from sites.admin.base import board_address
from sites.admin.classes import (
    ClassInline,
    class_names_field,
    in_order_served,
    save_classes,
    split_names,
)
from sites.admin.deletion import GuardedDeletionAdmin
from sites.admin.upload_form import zone_choices
from sites.figures import listed
from sites.models import CallClass, Queue, Site
from sites.store.provisioning import ONLY_CLASS, create_queue, trial_requested

_NAMES = ["name", "slug", "timezone"]
_MOST_QUEUES_LISTED = 4


class SiteForm(forms.ModelForm):
    class Meta:
        labels = {"slug": "Short name"}
        help_texts = {"slug": "Letters, digits and hyphens. The phone system uses it in addresses."}
        widgets = {"timezone": UnfoldAdminSelectWidget(choices=zone_choices)}


class NewSiteForm(SiteForm):
    queue_names = forms.CharField(
        label="Queues",
        required=False,
        widget=UnfoldAdminTextInputWidget,
        help_text="As the phone system names them, such as sales, support. Each gets the classes "
        "below. Leave this empty if there is only one queue.",
    )
    class_names = class_names_field()
    on_trial = forms.BooleanField(
        label="Start on trial",
        required=False,
        widget=UnfoldBooleanSwitchWidget,
        help_text="Holdcast works out and logs every figure, and speaks none until you go live.",
    )

    def clean_queue_names(self) -> list[str]:
        return split_names(self.cleaned_data["queue_names"], Queue, ignoring_case=True) or [""]

    def clean_class_names(self) -> list[str]:
        return split_names(self.cleaned_data["class_names"], CallClass) or [ONLY_CLASS]


@admin.register(Site)
class SiteAdmin(GuardedDeletionAdmin):
    intro = "A site is one call centre. In each of its queues, classes are answered by priority."
    empty_text = "Create one, with the queues and classes of callers that its phone system knows."
    list_display = ["site", "slug", "queue_names", "class_names", "timezone", "is_simulated"]
    search_fields = ["name", "slug"]
    readonly_fields = ["queue_table"]
    form, add_form = SiteForm, NewSiteForm
    add_form_template = "admin/holdcast/one_button_form.html"

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).prefetch_related("queues__classes")

    def site(self, site: Site) -> str:
        return str(site)

    @admin.display(description="queues")
    def queue_names(self, site: Site) -> str:
        return listed(map(str, site.queues.all()), _MOST_QUEUES_LISTED)

    @admin.display(description="classes")
    def class_names(self, site: Site) -> str:
        names = (each.name for queue in site.queues.all() for each in queue.classes.all())
        return ", ".join(dict.fromkeys(names))

    @admin.display(description="queues")
    def queue_table(self, site: Site) -> str:
        queues = [(each, in_order_served(list(each.classes.all()))) for each in site.queues.all()]
        return render_to_string("admin/holdcast/queue_table.html", {"site": site, "queues": queues})

    def get_fieldsets(self, request: HttpRequest, obj: Site | None = None) -> list[Any]:
        first = [*_NAMES, *(["queue_table"] if obj else ["queue_names", "class_names", "on_trial"])]
        first += ["add_queues", "service_level_seconds", "service_level_percent"]
        rest = [f.name for f in self.opts.fields if f.editable and f.name not in ("id", *first)]
        return [
            (None, {"fields": first}),
            ("Fine tuning", {"fields": rest, "classes": ["collapse"]}),
        ]

    def get_prepopulated_fields(self, request: HttpRequest, obj: Site | None = None) -> Any:
        return {} if obj else {"slug": ["name"]}

    def get_inlines(self, request: HttpRequest, obj: Site | None) -> list[Any]:
        """With several queues, each has its classes on its own page."""
        return [ClassInline] if obj and len(obj.queues.all()) <= 1 else []

    def save_model(self, request: HttpRequest, obj: Site, form: Any, change: bool) -> None:
        obj.save()
        typed = form.cleaned_data
        if typed.get("on_trial"):
            trial_requested.send(Site, site=obj)
        for name in typed.get("queue_names", ()):
            create_queue(obj, name, {each: n for n, each in enumerate(typed["class_names"], 1)})
        if change and "slug" in form.changed_data:
            messages.warning(request, f"The phone system must now use /api/v1/sites/{obj.slug}.")

    def save_formset(self, request: HttpRequest, form: Any, formset: Any, change: bool) -> None:
        save_classes(request, formset)

    def response_add(self, request: HttpRequest, obj: Site, *args: Any, **kwargs: Any) -> Any:
        messages.success(request, f"{obj} is ready. Its next steps are below.")
        return redirect(board_address(obj))
