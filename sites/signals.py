"""What this app does after a migration, and which of its models the audit log watches."""

from typing import Any

from django.apps import AppConfig, apps
from django.contrib.auth.models import User
from django.db.models.signals import post_migrate
from django.dispatch import receiver

from sites.audit import accounts  # noqa: F401 (it holds receivers too)
from sites.audit.watched_models import ADDED, CHANGED, watch
from sites.login import sessions  # noqa: F401
from sites.models import ApiKey, Closure, Import, Upload
from sites.models.audit import Topic
from sites.roles import define_roles

# A model with a page in the admin is watched as a setting, unless it is named here.
_OF_A_USER = ["username", "password", "first_name", "last_name", "email"]
watch(User, Topic.USER, fields=[*_OF_A_USER, "is_active", "is_superuser"])
_OF_A_KEY = ["name", "scopes", "expires_at", "revoked_at"]
watch(ApiKey, Topic.KEY, fields=_OF_A_KEY, milestones={"revoked_at": "Revoked"})
watch(Closure)
watch(Upload, Topic.IMPORT, fields=["names"], actions=[ADDED])
watch(
    Import,
    Topic.IMPORT,
    fields=["names", "undone_at"],
    actions=[ADDED, CHANGED],
    milestones={"undone_at": "Undone"},
)


@receiver(post_migrate)
def _define_roles(sender: AppConfig, using: str, **kwargs: Any) -> None:
    migrated = {app.label for app in kwargs.get("apps", apps).get_app_configs()}
    if sender.label == "centres" and "auth" in migrated:
        define_roles(using)
