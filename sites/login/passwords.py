"""Who may log in with a password, and taking a lost second factor away."""

from typing import Any

from allauth.mfa.models import Authenticator
from allauth.socialaccount.models import SocialAccount
from django.conf import settings
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import QuerySet

from sites.audit.log import record
from sites.models.audit import Topic


def provider_accounts() -> QuerySet[Any]:
    """The links between users and the present identity provider."""
    provider = settings.IDENTITY_PROVIDER
    accounts = SocialAccount.objects
    return accounts.filter(extra_data__issuer=provider.issuer) if provider else accounts.none()


def uses_single_sign_on(user: User) -> bool:
    return not user.is_superuser and provider_accounts().filter(user=user).exists()


def password_refusal(user: User | None) -> str:
    """Why this user may not use a password. Empty if they may."""
    if settings.PASSWORDS == "off":
        return "Passwords are turned off."
    if settings.PASSWORDS == "superusers" and not (user and user.is_superuser):
        return "Only superusers may use a password."
    # A password would let them keep roles that the provider has taken away.
    if user and uses_single_sign_on(user):
        return "This user must use single sign-on."
    return ""


class PasswordRuleBackend:
    """Comes before the backend that checks passwords, so that no form can go round the rule."""

    def authenticate(self, request: Any, username: str | None = None, **_: Any) -> None:
        if cause := password_refusal(User.objects.filter(username=username).first()):
            if request is not None:
                request.password_refusal = cause  # for the audit log, and not for the stranger
            raise PermissionDenied


@transaction.atomic
def reset_second_factor(user: User) -> bool:
    """Removes the authenticator app and the recovery codes. False if there were none."""
    count, _ = Authenticator.objects.filter(user=user).delete()
    if count:
        record(Topic.USER, "Removed the second factor", user)
    return bool(count)
