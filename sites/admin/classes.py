"""The classes of a queue: named when the queue is made, and edited in a table."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from unfold.admin import TabularInline
from unfold.forms import PaginationInlineFormSet
from unfold.widgets import UnfoldAdminTextInputWidget

from sites.admin.deletion import GuardedDeletionAdmin
from sites.admin.formats import link
from sites.admin.permissions import nobody
from sites.models import CallClass, Site

_MOST_NAMES = 200


def split_names(text: str, model: type[Model], ignoring_case: bool = False) -> list[str]:
    """Names for rows of `model`, typed with commas between them."""
    if text.count(",") >= _MOST_NAMES:
        raise forms.ValidationError(f"Give at most {_MOST_NAMES} names.")
    names = [name.strip() for name in text.split(",")] if text else []
    if "" in names or len({name.lower() if ignoring_case else name for name in names}) < len(names):
        raise forms.ValidationError("Give different names, with a comma between each two.")
    return [model._meta.get_field("name").clean(name, None) for name in names]  # type: ignore[union-attr]


def class_names_field() -> forms.CharField:
    return forms.CharField(
        label="Classes",
        required=False,
        widget=UnfoldAdminTextInputWidget,
        help_text="Kinds of caller, as the phone system names them. Put the one that is answered "
        "first in front, such as VIP, Regular. Leave this empty if all callers are alike.",
    )


def in_order_served(classes: list[CallClass]) -> str:
    """Such as "VIP, then Gold and Silver"."""
    levels: dict[int, list[str]] = {}
    for each in classes:
        levels.setdefault(each.priority, []).append(each.name)
    return ", then ".join(" and ".join(names) for names in levels.values())


def save_classes(request: HttpRequest, formset: Any) -> None:
    formset.save()
    for call_class, fields in formset.changed_objects:
        if "name" in fields:
            messages.warning(request, f"The phone system must now send the class {call_class}.")


class _ClassFormSet(PaginationInlineFormSet):
    """Of one queue, or of a site that has only one."""

    def clean(self) -> None:
        """Marks the field itself, where Django would name the queue's hidden one."""
        rows = [form for form in self.forms if form.is_valid() and form.cleaned_data]
        for form in rows:
            others = [row for row in rows if row is not form]
            # The database checks names row by row, so two classes may not swap theirs.
            taken = [name for o in others for name in (o.instance.name, o.initial.get("name"))]
            if "name" in form.changed_data and form.instance.name in taken:
                form.add_error("name", "Another class has this name.")
        super().clean()


class ClassInline(TabularInline):
    model = CallClass
    formset = _ClassFormSet
    fields = ["name", "priority", "deletion"]
    readonly_fields = ["deletion"]
    can_delete = False  # its own page says first what would go with it
    verbose_name_plural = "Classes: priority 1 goes first, and equal numbers take turns by arrival"
    hide_title = True
    extra = 0

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        field = super().formfield_for_dbfield(db_field, request, **kwargs)
        if field:  # a table's inputs have no labels
            field.widget.attrs["aria-label"] = f"Class {db_field.verbose_name}"
        return field

    @admin.display(description="delete")
    def deletion(self, call_class: CallClass) -> str:
        pk = call_class.pk
        return link(f"Delete class {call_class}", "centres_callclass_delete", pk) if pk else ""


class PartOfSiteAdmin(GuardedDeletionAdmin):
    """For rows that are listed on their site's page, and have no list of their own."""

    has_module_permission = nobody

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        return redirect("admin:centres_site_changelist")

    def delete_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> Any:
        row = self.get_object(request, object_id)
        response = super().delete_view(request, object_id, *args, **kwargs)
        return back_to(row.site) if row and response.status_code == 302 else response


def back_to(site: Site) -> HttpResponse:
    return redirect("admin:centres_site_change", site.pk)


@admin.register(CallClass)
class CallClassAdmin(PartOfSiteAdmin):
    """Only deletes."""

    has_add_permission = nobody

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        return redirect(
            "admin:centres_queue_change", self.visible_object(request, object_id).queue_id
        )

    def obstacles(self, row: CallClass) -> list[str]:
        last = ["It is the only class of its queue."] if row.queue.classes.count() == 1 else []
        return last + super().obstacles(row)
