"""A site's queues: adding one, naming it, and ranking its classes."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest

from sites.admin.classes import (
    ClassInline,
    PartOfSiteAdmin,
    back_to,
    class_names_field,
    save_classes,
    split_names,
)
from sites.models import CallClass, Queue
from sites.store.provisioning import ONLY_CLASS


class QueueForm(forms.ModelForm):
    def clean(self) -> None:
        super().clean()
        queue, name = self.instance, self.cleaned_data.get("name")
        site = queue.site if queue.pk else self.cleaned_data.get("site")
        if name == "" and (queue.name or not queue.pk):
            self.add_error("name", "Give the name that the phone system sends.")
        elif name and site and site.queues.filter(name__iexact=name).exclude(pk=queue.pk).exists():
            self.add_error("name", "Another queue of this site has this name.")


class NewQueueForm(QueueForm):
    class_names = class_names_field()

    def clean_class_names(self) -> list[str]:
        return split_names(self.cleaned_data["class_names"], CallClass) or [ONLY_CLASS]


@admin.register(Queue)
class QueueAdmin(PartOfSiteAdmin):
    form, add_form = QueueForm, NewQueueForm
    add_form_template = "admin/holdcast/one_button_form.html"

    def get_fields(self, request: HttpRequest, obj: Queue | None = None) -> list[str]:
        return ["site", "name"] if obj else ["site", "name", "class_names"]

    def get_readonly_fields(self, request: HttpRequest, obj: Queue | None = None) -> list[str]:
        return ["site"] if obj else []

    def get_inlines(self, request: HttpRequest, obj: Queue | None) -> list[Any]:
        return [ClassInline] if obj else []

    def save_model(self, request: HttpRequest, obj: Queue, form: Any, change: bool) -> None:
        obj.save()
        for priority, name in enumerate(form.cleaned_data.get("class_names", ()), 1):
            obj.classes.create(name=name, priority=priority)
        if change and "name" in form.changed_data:
            messages.warning(request, f"The phone system must now call this queue {obj}.")
        elif not change and obj.site.queues.filter(name="").exists():
            messages.warning(
                request,
                "The unnamed queue now takes only the calls that name no queue. If the phone "
                "system sends a name for it, give it that name now.",
            )

    def save_formset(self, request: HttpRequest, form: Any, formset: Any, change: bool) -> None:
        save_classes(request, formset)

    def response_post_save_add(self, request: HttpRequest, obj: Queue) -> Any:
        return back_to(obj.site)

    response_post_save_change = response_post_save_add

    def obstacles(self, row: Queue) -> list[str]:
        last = ["It is the only queue of its site."] if row.site.queues.count() == 1 else []
        return last + super().obstacles(row)
