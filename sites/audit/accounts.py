"""Records logins, failures, second factors, and who has which roles and sites."""

from typing import Any

from allauth.mfa import signals as mfa
from allauth.mfa.models import Authenticator
from django.contrib.auth import signals as auth
from django.contrib.auth.models import User
from django.db.models import Model
from django.db.models.signals import m2m_changed
from django.dispatch import receiver

from sites.audit.actors import Actor
from sites.audit.log import record
from sites.audit.watched_models import CHANGED
from sites.models import Site
from sites.models.audit import Topic


def record_failure(name: str, cause: str) -> None:
    """`name` is whatever the stranger gave, so it goes in the subject, and not under who."""
    record(Topic.FAILED_LOGIN, "Login failed", name, after={"cause": cause})


@receiver(auth.user_login_failed)
def _password_failed(credentials: dict[str, Any], request: Any = None, **_: Any) -> None:
    cause = getattr(request, "password_refusal", "Wrong name or password, or not an active user.")
    if getattr(request, "axes_locked_out", False):
        cause = "Too many failures: the name is blocked at this address."
    record_failure(credentials.get("username") or "", cause)


@receiver(mfa.authentication_failed)
def _code_failed(user: User, **_: Any) -> None:
    record_failure(user.username, "The password was right, and the code was wrong.")


@receiver(auth.user_logged_out)
def _logged_out(user: User | None, **_: Any) -> None:
    if user:
        record(Topic.LOGIN, "Logged out", user, actor=Actor.of(user))


@receiver(mfa.authenticator_used)
def _code_used(user: User, authenticator: Authenticator, **_: Any) -> None:
    if authenticator.type == Authenticator.Type.RECOVERY_CODES:
        record(Topic.LOGIN, "Used a recovery code", user, actor=Actor.of(user))


@receiver(mfa.authenticator_reset)
def _codes_replaced(user: User, **_: Any) -> None:
    record(Topic.USER, "Replaced the recovery codes", user)


@receiver(mfa.authenticator_removed)
def _factor_removed(user: User, authenticator: Authenticator, **_: Any) -> None:
    if authenticator.type == Authenticator.Type.TOTP:
        record(Topic.USER, "Removed the second factor", user)


@receiver(m2m_changed, sender=User.groups.through)
@receiver(m2m_changed, sender=Site.members.through)
def _access_changed(
    sender: Any, instance: Model, action: str, pk_set: set[int] | None, **_: Any
) -> None:
    """Either side of the relation may be the one that was changed."""
    if action.startswith("pre_"):
        if isinstance(instance, User):
            pk_set = {instance.pk}
        elif pk_set is None:  # all are being taken away
            links = sender.objects.filter(**{str(instance._meta.model_name): instance})
            pk_set = set(links.values_list("user", flat=True))
        users = User.objects.filter(pk__in=pk_set)
        vars(instance)["_access"] = {user: _access(user, sender) for user in users}
        return
    for user, before in vars(instance).pop("_access").items():
        if (after := _access(user, sender)) != before:
            record(Topic.USER, CHANGED, user, before=before, after=after)


def _access(user: User, relation: Any) -> dict[str, list[str]]:
    if relation is User.groups.through:
        return {"roles": sorted(user.groups.values_list("name", flat=True))}
    return {"sites": sorted(user.sites.values_list("slug", flat=True))}
