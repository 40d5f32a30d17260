"""What every admin page of a site's rows is built on."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import cache, cached_property
from inspect import getmembers
from typing import Any
from zlib import crc32

from django.contrib import admin, messages
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.utils import unquote
from django.contrib.admin.widgets import RelatedFieldWidgetWrapper
from django.core.paginator import Paginator
from django.db import transaction
from django.db.models import DateTimeField, ForeignKey, Model, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.template.response import TemplateResponse
from django.urls import URLPattern, path, reverse
from django.utils import timezone
from unfold.admin import ModelAdmin

from sites.admin.formats import local_time
from sites.admin.permissions import RowGoneError, list_address, nobody, require, say_gone
from sites.admin.stale_edits import stale_checked
from sites.audit.log import record
from sites.audit.watched_models import ADDED, CHANGED, DELETED, WATCHES, watch
from sites.background.locks import Lock, lock_until_commit
from sites.models import CallClass, Queue, Site
from sites.models.audit import AuditEntry, Topic
from sites.models.scoping import site_of, site_steps

NO_SITE_PAGE = "admin/holdcast/no_site_page.html"


def visible_sites(request: HttpRequest) -> list[Site]:
    """Read once for each request."""
    if "visible_sites" not in vars(request):
        vars(request)["visible_sites"] = list(Site.objects.visible_to(request.user))
    return vars(request)["visible_sites"]


def chosen_site(request: HttpRequest) -> Site | None:
    """The one that `?site=SLUG` names, else the last one chosen. None if the user has no site."""
    sites = {site.slug: site for site in visible_sites(request)}
    slug = request.GET.get("site")
    if not slug:
        return sites.get(request.session.get("site", "")) or next(iter(sites.values()), None)
    if slug not in sites:
        raise Http404("None of your sites has this name.")
    if request.session.get("site") != slug:
        request.session["site"] = slug
    return sites[slug]


def named_site(request: HttpRequest, slug: str) -> Site:
    return get_object_or_404(Site.objects.visible_to(request.user), slug=slug)


def required_site(request: HttpRequest) -> Site:
    if (site := chosen_site(request)) is None:
        raise Http404("You have no site.")
    return site


def chosen_queue(request: HttpRequest, site: Site) -> Queue | None:
    """The one that `?queue=ID` names, if any."""
    if not (pk := request.GET.get("queue")):
        return None
    if queue := next((each for each in site.queues.all() if str(each.pk) == pk), None):
        return queue
    raise _not_found(Queue, pk)


def _is_gone(model: Any, pk: Any) -> bool:
    return (
        bool(re.fullmatch("[0-9]{1,18}", str(pk)))
        and not model._base_manager.filter(pk=pk).exists()
    )


def _not_found(model: Any, pk: Any) -> Http404:
    name = model._meta.verbose_name
    if _is_gone(model, pk):
        return RowGoneError(f"This {name} has already been removed, so nothing more was done.")
    return Http404(f"None of your sites has this {name}.")


def board_address(site: Site) -> str:
    return reverse("admin:index", query={"site": site.slug})


def _is_scoped(model: Any) -> bool:
    return model is not None and hasattr(model._default_manager, "visible_to")


def _visible_choices(model: Any, request: HttpRequest) -> QuerySet[Any]:
    rows = model._default_manager.visible_to(request.user)
    related = {CallClass: ["site", "queue"], Queue: ["site"]}.get(model)
    return rows.select_related(*related) if related else rows


def _choice_label(row: Model) -> str:
    if isinstance(row, CallClass):
        return f"{row.site}, {f'queue {row.queue}, ' if row.queue.name else ''}class {row}"
    return f"{row.site}, {row}" if isinstance(row, Queue) else str(row)


class _ScopedFilter(admin.RelatedFieldListFilter):
    def field_choices(self, field: Any, request: HttpRequest, model_admin: Any) -> list[Any]:
        rows = _visible_choices(field.related_model, request)
        return [(row.pk, _choice_label(row)) for row in rows]


admin.FieldListFilter.register(
    lambda field: _is_scoped(field.related_model), _ScopedFilter, take_priority=True
)


class _LookaheadPaginator(Paginator):
    """Counts only a little beyond the page in view."""

    template_name = "admin/holdcast/pagination.html"
    most = 10_000

    @cached_property
    def count(self) -> int:
        return self.object_list.order_by().values("pk")[: self.most].count()  # type: ignore[attr-defined]


@cache
def _time_column(field: "DateTimeField[Any, Any]") -> Callable[[Model], str]:
    @admin.display(description=field.verbose_name, ordering=field.name)
    def column(row: Model) -> str | None:
        moment: datetime | None = getattr(row, field.name)
        return local_time(moment, site_of(row)) if moment else None

    column.__name__ = field.name
    return column  # type: ignore[return-value]


class AuditedAdmin(ModelAdmin):
    """Puts its model's changes in the audit log, in place of Django's own log.

    With `watched`, every save and deletion of the model or an inline's is recorded, with the values
    before and after, wherever it is made. Turn it off for a model that workers write. Then only
    what this page does is recorded.

    Its change form, with any inlines, refuses an edit that was made on stale values. An
    `add_form`, if it has one, takes the place of `form` for a new row.
    """

    watched = True
    audit_topic = Topic.SETTING
    change_form_before_template = "admin/holdcast/loaded.html"

    def __init__(self, model: type[Model], admin_site: admin.AdminSite) -> None:
        super().__init__(model, admin_site)
        for each in (model, *(inline.model for inline in self.inlines)):
            if self.watched and each not in WATCHES:
                watch(each, self.audit_topic)

    def get_urls(self) -> list[URLPattern]:
        views = (getattr(self, name) for name, m in getmembers(type(self)) if hasattr(m, "route"))
        wrap = self.admin_site.admin_view
        own = [path(one.route, wrap(one), name=one.route_name.format(self=self)) for one in views]
        return own + super().get_urls()

    def get_form(self, request: HttpRequest, obj: Any = None, *args: Any, **kwargs: Any) -> Any:
        if obj is None and hasattr(self, "add_form"):
            kwargs.setdefault("form", self.add_form)
        form = super().get_form(request, obj, *args, **kwargs)
        return stale_checked(form) if obj else form

    def get_formsets_with_inlines(self, request: HttpRequest, obj: Any = None) -> Iterator[Any]:
        for formset, inline in super().get_formsets_with_inlines(request, obj):
            formset.form = stale_checked(formset.form)  # the class is new each time
            yield formset, inline

    def changeform_view(
        self, request: HttpRequest, object_id: str | None = None, *args: Any, **kwargs: Any
    ) -> Any:
        if request.method != "POST" or object_id is None:
            return super().changeform_view(request, object_id, *args, **kwargs)
        with transaction.atomic():
            # Or two saves at once would each find the row as their page had it.
            lock_until_commit(Lock.ADMIN_EDIT, crc32(f"{self.opts.label} {object_id}".encode()))
            row = self.get_object(request, unquote(object_id))
            if row is None:  # Django's redirect would lose what was typed
                require(self.has_change_permission(request))
                raise _not_found(self.model, object_id)
            # A row's state may close it to everyone, as when an upload has been imported.
            is_closed = not self.has_change_permission(request, row)
            if is_closed and self.has_change_permission(request):
                news = f"This {self.opts.verbose_name} was dealt with after you opened the page"
                messages.warning(request, f"{news}, so nothing more was done. Here it is now.")
                return redirect(request.get_full_path())
            return super().changeform_view(request, object_id, *args, **kwargs)

    def delete_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> Any:
        if self.has_delete_permission(request) and _is_gone(self.model, object_id):
            return say_gone(self, request, _not_found(self.model, object_id))
        return super().delete_view(request, object_id, *args, **kwargs)

    def response_action(self, request: HttpRequest, queryset: QuerySet[Any]) -> Any:
        ticked = request.POST.getlist(ACTION_CHECKBOX_NAME)
        if ticked and all(_is_gone(self.model, pk) for pk in ticked):
            gone = "What you selected has already been removed, so nothing more was done."
            return say_gone(self, request, gone)
        return super().response_action(request, queryset)

    def log_addition(self, request: HttpRequest, obj: Model, message: Any) -> Any:
        self._record(ADDED, obj)

    def log_change(self, request: HttpRequest, obj: Model, message: Any) -> Any:
        """A `message` in words, such as "Cancelled.", names the action."""
        self._record(message.rstrip(".") if isinstance(message, str) else CHANGED, obj)

    def log_deletions(self, request: HttpRequest, queryset: Any) -> Any:
        for row in queryset:
            self._record(DELETED, row)

    def _record(self, action: str, row: Model) -> None:
        if type(row) not in WATCHES:
            record(self.audit_topic, action, row)

    def history_view(
        self, request: HttpRequest, object_id: str, *_: Any, **__: Any
    ) -> HttpResponse:
        row = self.visible_object(request, object_id)
        require(self.has_view_or_change_permission(request, row))
        query = {"model_label": self.opts.label_lower, "object_id": row.pk}
        return redirect(list_address(AuditEntry, **query))

    def page(self, request: HttpRequest, template: str, **context: Any) -> TemplateResponse:
        """A page of our own inside the admin's frame. Give it a `title`."""
        request.current_app = self.admin_site.name
        return TemplateResponse(request, template, self.admin_site.each_context(request) | context)

    def visible_object(self, request: HttpRequest, object_id: Any, model: Any = None) -> Any:
        """Of this page's model, unless another is given."""
        if model:
            row = model.objects.visible_to(request.user).filter(pk=object_id).first()
        else:
            row, model = self.get_object(request, str(object_id)), self.model
        if row is None:
            raise _not_found(model, object_id)
        return row


class ScopedAdmin(AuditedAdmin):
    """Rows, filters and choices of the user's sites only, with times in each site's zone.

    The model's manager is a `ScopedQuerySet`.
    """

    intro = ""  # a sentence above the list
    empty_text = ""  # what to do next, while the list is empty
    list_per_page = 50
    show_full_result_count = False
    show_facets = admin.ShowFacets.NEVER

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).visible_to(request.user)

    def get_list_select_related(self, request: HttpRequest) -> Any:
        if self.list_select_related is True:
            return True
        keys = {field.name for field in self.opts.fields if field.is_relation}
        site = {"__".join(site_steps(self.model))} if keys & {*site_steps(self.model)} else set()
        return sorted({*(self.list_select_related or ()), *site, *(keys & {*self.list_display})})

    def get_list_display(self, request: HttpRequest) -> Sequence[Any]:
        return self._in_local_time(super().get_list_display(request))

    def get_list_display_links(self, request: HttpRequest, list_display: Sequence[Any]) -> Any:
        links = super().get_list_display_links(request, list_display)
        return links and self._in_local_time(links)

    def _in_local_time(self, columns: Sequence[Any]) -> list[Any]:
        times = {f.name: f for f in self.opts.fields if isinstance(f, DateTimeField)}
        return [_time_column(times[name]) if name in times else name for name in columns]

    def get_paginator(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Paginator:
        paginator = _LookaheadPaginator(*args, **kwargs)
        page = request.GET.get("p", "")
        if page.isascii() and page.isdigit() and len(page) < 7:
            paginator.most = max(paginator.most, (int(page) + 10) * paginator.per_page)
        return paginator

    def formfield_for_foreignkey(
        self, db_field: "ForeignKey[Any, Any]", request: HttpRequest, **kwargs: Any
    ) -> Any:
        return _narrow(super().formfield_for_foreignkey(db_field, request, **kwargs), request)

    def formfield_for_manytomany(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        return _narrow(super().formfield_for_manytomany(db_field, request, **kwargs), request)

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        sites = visible_sites(request)
        only = {"site": sites[0].pk} if len(sites) == 1 else {}
        return only | super().get_changeform_initial_data(request)

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        field = super().formfield_for_dbfield(db_field, request, **kwargs)
        if field and isinstance(field.widget, RelatedFieldWidgetWrapper):
            field.widget = field.widget.widget  # without the icons that edit the related row
            field.widget.choices = field.choices
        return field

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> TemplateResponse:
        response = super().render_change_form(request, context, *args, **kwargs)
        site = site_of(kwargs.get("obj"))
        # Forms read times as UTC, so only a page with no time to type may show local ones.
        if site and not _has_time_input(context["adminform"].form):
            with timezone.override(site.zone):
                response.render()
        return response


def _narrow(field: Any, request: HttpRequest) -> Any:
    if field is not None and _is_scoped(model := field.queryset.model):
        field.queryset = _visible_choices(model, request).filter(pk__in=field.queryset)
        field.label_from_instance = _choice_label
    return field


def _has_time_input(form: Any) -> bool:
    return any(isinstance(form.initial.get(name), datetime) for name in form.fields)


class ReadOnlyAdmin(ScopedAdmin):
    watched = False
    audit_topic = Topic.OTHER
    has_add_permission = has_change_permission = has_delete_permission = nobody


class SitePageAdmin(ScopedAdmin):
    """One page for all the rows of a site, in place of Django's list and forms."""

    title: str  # for a user who has no site
    site_view: Callable[[HttpRequest, Site], HttpResponse]
    has_add_permission = has_delete_permission = nobody

    def may_save(self, request: HttpRequest) -> bool:
        return self.has_change_permission(request)

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        may = self.may_save if request.method == "POST" else self.has_view_permission
        require(may(request))
        if (site := chosen_site(request)) is None:
            return self.page(request, NO_SITE_PAGE, title=self.title)
        return self.site_view(request, site)

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        site = site_of(self.visible_object(request, object_id))
        return redirect(list_address(self.model, site=site.slug))
