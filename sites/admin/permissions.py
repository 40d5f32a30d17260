"""Says who may open a page of the admin."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import Http404, HttpRequest, HttpResponseBase, HttpResponseNotAllowed
from django.shortcuts import redirect
from django.urls import reverse
from unfold.admin import ModelAdmin

View = Callable[..., HttpResponseBase]


class RowGoneError(Http404):
    """The row exists for nobody. A button on a page that was drawn earlier may still name it."""


def list_address(model: Any, **query: Any) -> str:
    return reverse(
        f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist", query=query
    )


def say_gone(page: ModelAdmin, request: HttpRequest, news: object) -> HttpResponseBase:
    messages.info(request, str(news))
    return redirect(list_address(page.model))


def require(is_permitted: object) -> None:
    if not is_permitted:
        raise PermissionDenied


def nobody(self: ModelAdmin, request: HttpRequest, obj: Model | None = None) -> bool:
    """For what no user may do, as in `has_add_permission = nobody`."""
    return False


def routed(
    route: str, name: str, needs: str = "view", post_only: bool = False
) -> Callable[[View], View]:
    """Makes a method a page, for users who pass `has_NEEDS_permission`. `name` may use {self}."""

    def guard(view: View) -> View:
        @wraps(view)
        def guarded(self: ModelAdmin, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
            require(getattr(self, f"has_{needs}_permission")(request))
            if post_only and request.method != "POST":
                return HttpResponseNotAllowed(["POST"])
            try:
                return view(self, request, *args, **kwargs)
            except RowGoneError as error:
                if request.method != "POST" or not kwargs:  # a form, and not a row's button
                    raise
                return say_gone(self, request, error)

        vars(guarded).update(route=route, route_name=name)
        return guarded

    return guard
