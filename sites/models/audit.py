"""Who did what, and when: the shape of every history, and the audit log."""

import uuid
from typing import Any, Self

import pgtrigger
from django.conf import settings
from django.db import models
from django.utils import timezone

from sites.models.scoping import ScopedQuerySet
from sites.models.sites import Site


class HistoryRecord(models.Model):
    """What the audit log shares with the changes of policy and wording that can be reverted."""

    changed_at = models.DateTimeField("when", default=timezone.now)
    username = models.CharField("who", max_length=150)  # outlives the account
    before = models.JSONField()  # values by field name
    after = models.JSONField()
    batch = models.UUIDField(null=True, default=uuid.uuid4, db_index=True)  # one for each save

    class Meta:
        abstract = True


class Topic(models.TextChoices):
    LOGIN = "login", "Logins"
    FAILED_LOGIN = "failed_login", "Failed logins"
    USER = "user", "Users and roles"
    KEY = "key", "API keys"
    SETTING = "setting", "Settings"
    IMPORT = "import", "Imports and undos"
    DOWNLOAD = "download", "Downloads"
    ERASURE = "erasure", "Erasures"
    OTHER = "other", "Other"


class AuditQuerySet(ScopedQuerySet["AuditEntry"]):
    def visible_to(self, viewer: Any) -> Self:
        """Administrators read it all. Others read the history of the settings that they can see."""
        entries = super().visible_to(viewer)
        if viewer.has_perm("centres.view_auditentry"):
            return entries
        views = (name.partition(".view_") for name in viewer.get_all_permissions())
        labels = [f"{app}.{model}" for app, _, model in views if model]
        return entries.filter(topic=Topic.SETTING, model_label__in=labels)


# Deleting a site or a user neither removes nor alters an entry.
_LOOSE_KEY: dict[str, Any] = {
    "on_delete": models.DO_NOTHING,
    "db_constraint": False,
    "null": True,
    "related_name": "+",
}


class AuditEntry(HistoryRecord):
    topic = models.CharField(max_length=16, choices=Topic)
    action = models.CharField(max_length=100)
    subject = models.CharField(max_length=300, blank=True)  # in words, as it was called then
    model_label = models.CharField(max_length=100, blank=True)
    object_id = models.CharField(max_length=64, blank=True)
    site = models.ForeignKey(Site, **_LOOSE_KEY)
    site_slug = models.CharField("site", max_length=50, blank=True)
    user = models.ForeignKey(settings.AUTH_USER_MODEL, db_index=False, **_LOOSE_KEY)
    address = models.CharField("IP address", max_length=45, blank=True)

    objects = AuditQuerySet.as_manager()

    class Meta:
        verbose_name = "audit entry"
        verbose_name_plural = "audit log entries"
        default_permissions = ("view",)
        ordering = ["-changed_at", "-pk"]
        indexes = [
            models.Index(fields=["changed_at", "id"], name="audit_by_time"),
            models.Index(fields=["topic", "changed_at"], name="audit_by_topic"),
            models.Index(fields=["model_label", "object_id"], name="audit_by_object"),
        ]
        triggers = [
            pgtrigger.Protect(name="append_only", operation=pgtrigger.Update | pgtrigger.Delete)
        ]

    def __str__(self) -> str:
        return f"{self.action}: {self.subject}" if self.subject else self.action
