"""What policies and wordings share: a site's default, classes that follow it, and a history.

Each class's row holds the values in force, so whoever reads it need know nothing of defaults.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

from django.conf import settings
from django.db import models

from sites.models import CallClass, Site
from sites.models.audit import HistoryRecord
from sites.models.scoping import ScopedModel

Values = dict[str, Any]  # by field name


class SettingChoice(NamedTuple):
    """What a class has: its own values or, if it `follows`, those of its site's default."""

    values: Values
    follows: bool = False


class Setting(ScopedModel):
    """A policy or a wording."""

    VALUE_FIELDS: ClassVar[tuple[str, ...]]

    class Meta:
        abstract = True

    @property
    def values(self) -> Values:
        return {name: getattr(self, name) for name in self.VALUE_FIELDS}

    def take(self, values: Mapping[str, Any]) -> None:
        for name in self.VALUE_FIELDS:
            setattr(self, name, values.get(name, getattr(self, name)))


class SiteDefault(Setting):
    site: Any

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"{self.site}, default"

    @classmethod
    def of(cls, site: Site) -> Self:
        default: Any = cls.objects.get_or_create(site=site)[0]
        default.site = site
        return default


class ClassSetting(Setting):
    site_path = "call_class__site"

    call_class: Any
    # Needed only while its own values happen to equal the default's.
    keeps_own = models.BooleanField(default=False, db_default=False, editable=False)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return full_name(self.call_class)

    @property
    def is_automatic(self) -> bool:
        """See `sites.store.added_queues`."""
        return self.choice(self.default_model().of(self.call_class.site)).follows

    @classmethod
    def default_model(cls) -> type[SiteDefault]:
        return next(m for m in SiteDefault.__subclasses__() if m.VALUE_FIELDS == cls.VALUE_FIELDS)

    def choice(self, default: SiteDefault) -> SettingChoice:
        """Whatever saves other values in the row, by any means, makes them the class's own."""
        values = self.values
        return SettingChoice(values, follows=not self.keeps_own and values == default.values)


class Change(HistoryRecord, ScopedModel):
    """Of one class's setting or, with no class, of the site's default."""

    ROW_FIELD: ClassVar[str]  # the key to the class's setting

    site = models.ForeignKey(Site, models.CASCADE, related_name="+")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+")
    is_revert = models.BooleanField(default=False)
    followed_before = models.BooleanField(default=False)
    follows_after = models.BooleanField(default=False)
    copied_from = models.CharField(max_length=100, blank=True)  # a site's name

    class Meta:
        abstract = True
        ordering = ["-changed_at", "-pk"]

    def __str__(self) -> str:
        return f"Change to {getattr(self, self.ROW_FIELD) or f'{self.site}, default'}"

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self.site_id is None and self.call_class:
            self.site_id = self.call_class.site_id
        super().save(*args, **kwargs)

    @property
    def call_class(self) -> CallClass | None:
        row = getattr(self, self.ROW_FIELD)
        return row.call_class if row else None

    @property
    def subject(self) -> str:
        return subject_name(self.call_class)

    @property
    def old_choice(self) -> SettingChoice:
        return SettingChoice(self.before, self.followed_before)

    @property
    def new_choice(self) -> SettingChoice:
        return SettingChoice(self.after, self.follows_after)


def subject_name(call_class: CallClass | None) -> str:
    """Whose setting it is, within a site."""
    if call_class is None:
        return "Site default"
    queue = call_class.queue.name
    return f"Queue {queue}, class {call_class}" if queue else f"Class {call_class}"


def full_name(call_class: CallClass) -> str:
    queue = call_class.queue.name
    return f"{call_class.site}, {f'queue {queue}, ' if queue else ''}class {call_class}"
