"""Says who may open a page of the admin."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import HttpRequest, HttpResponseBase
from unfold.admin import ModelAdmin

View = Callable[..., HttpResponseBase]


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
            return view(self, request, *args, **kwargs)

        vars(guarded).update(route=route, route_name=name)
        return guarded

    return guard
