"""The one rule for who sees which site's rows."""

from typing import Any, Self, TypeVar

from django.db import models

M = TypeVar("M", bound=models.Model)


class ScopedQuerySet(models.QuerySet[M]):
    def visible_to(self, viewer: Any) -> Self:
        """`viewer` is a user, or the holder of an API key."""
        path = getattr(self.model, "site_path", "site")
        if not (viewer.is_authenticated and viewer.is_active):
            return self.none()
        if not isinstance(viewer, models.Model) and hasattr(viewer, "site_id"):
            return self.filter(**{path: viewer.site_id})
        if viewer.has_perm("centres.access_all_sites"):
            return self
        return self.filter(**{f"{path}__in": viewer.sites.values("pk")})


class ScopedModel(models.Model):
    """A row of a site. A model whose site is not at `site` names the way there in `site_path`."""

    objects = ScopedQuerySet.as_manager()

    class Meta:
        abstract = True


def site_steps(model: type[models.Model]) -> list[str]:
    return [step for step in getattr(model, "site_path", "site").split("__") if step != "pk"]


def site_of(row: Any) -> Any:
    """The row's `Site`, or None."""
    for step in site_steps(type(row)):
        row = getattr(row, step, None)
    return row
