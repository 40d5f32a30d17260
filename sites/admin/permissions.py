"""Says who may open a page of the admin."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import Http404, HttpRequest, HttpResponseBase
from django.shortcuts import redirect
from unfold.admin import ModelAdmin

View = Callable[..., HttpResponseBase]


class RowGoneError(Http404):
    """The row exists for nobody. A button on a page that was drawn earlier may still name it."""


def say_gone(page: ModelAdmin, request: HttpRequest, news: object) -> HttpResponseBase:
    messages.info(request, str(news))
    return redirect(f"admin:{page.opts.app_label}_{page.opts.model_name}_changelist")


def require(is_permitted: object) -> None:
    if not is_permitted:
        raise PermissionDenied


def nobody(self: ModelAdmin, request: HttpRequest, obj: Model | None = None) -> bool:
    """For what no user may do, as in `has_add_permission = nobody`."""
    return False


def routed(route: str, name: str, needs: str = "view") -> Callable[[View], View]:
    """Makes a method a page, for users who pass `has_NEEDS_permission`. `name` may use {self}."""

    def guard(view: View) -> View:
        @wraps(view)
        def guarded(self: ModelAdmin, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
            require(getattr(self, f"has_{needs}_permission")(request))
            try:
                return view(self, request, *args, **kwargs)
            except RowGoneError as error:
                if request.method != "POST":
                    raise
                return say_gone(self, request, error)

        vars(guarded).update(route=route, route_name=name)
        return guarded

    return guard
