"""Turns what the identity provider says of a person into a user, with roles and sites."""

import hashlib
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from typing import Any

from allauth.socialaccount.models import SocialAccount
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import transaction

from config.single_sign_on import ALL_SITES, IdentityProvider
from sites.audit.actors import SINGLE_SIGN_ON, acting_as
from sites.audit.log import record
from sites.login.passwords import provider_accounts
from sites.models import Site
from sites.models.audit import Topic
from sites.roles import Role, set_access

logger = logging.getLogger(__name__)

PROVIDER_ID = "sso"
# Under `PROVIDER_ID`, allauth would find accounts by itself, and store all their claims.
_STORED_PROVIDER = "oidc"
_NAME_LENGTH = 150


class LoginRefused(Exception):
    """Its text is shown to the person, and goes in the audit log."""


class Identity:
    """A person is known by the provider's subject, which never changes. An address may."""

    def __init__(self, provider: IdentityProvider, claims: Mapping[str, Any]) -> None:
        self._provider, self._claims = provider, claims
        self.subject = str(claims["sub"])
        # Another provider may give the same subject to somebody else.
        self.uid = hashlib.sha256(f"{provider.issuer} {self.subject}".encode()).hexdigest()
        self.email = ""
        with suppress(ValidationError):
            validate_email(self._text("email", 254))
            self.email = self._text("email", 254)
        verified = claims.get("email_verified", provider.trusts_email)
        self.is_verified = bool(self.email) and str(verified).lower() == "true"
        self.name = self._text("preferred_username") or self.email or self._text("sub")

    def _text(self, claim: str, length: int = _NAME_LENGTH) -> str:
        value = self._claims.get(claim)
        return value.strip()[:length] if isinstance(value, str) and value.isprintable() else ""

    @property
    def groups(self) -> list[str] | None:
        """None if the provider did not say. A claim may be nested, as in realm_access.roles."""
        name, found = self._provider.groups_claim, self._claims
        for step in [name] if name in found else name.split("."):
            found = found.get(step) if isinstance(found, Mapping) else None  # type: ignore[assignment]
        if isinstance(found, list):
            return [group for group in found if isinstance(group, str)]
        return [found] if isinstance(found, str) else None

    def admit(self) -> Any:
        """Returns the `SocialAccount`, whose user has just the access that the groups give."""
        roles, sites = self._access()
        with acting_as(SINGLE_SIGN_ON), transaction.atomic():
            account = provider_accounts().filter(uid=self.uid).first()
            account = account or self._link(may_create=bool(roles))
            if account and not account.user.is_superuser:
                self._update(account.user, roles, sites if roles else [])
        # After the transaction, so that what was taken away stays so.
        if not roles:
            raise LoginRefused(self._why_no_role())
        if account.user.is_superuser:
            raise LoginRefused("A superuser cannot use single sign-on.")
        if not account.user.is_active:
            raise LoginRefused("Your Holdcast user is switched off. Ask an administrator.")
        return account

    def _access(self) -> tuple[set[Role], list[Site]]:
        rules = [rule for rule in self._provider.rules if rule.group in (self.groups or ())]
        slugs = {slug for rule in rules for slug in rule.site_slugs}
        sites = [site for site in Site.objects.all() if slugs & {site.slug, ALL_SITES}]
        if unknown := slugs - {ALL_SITES, *(site.slug for site in sites)}:
            logger.warning(
                "HOLDCAST_OIDC_GROUPS names no such site: %s", ", ".join(sorted(unknown))
            )
        return {Role[rule.role.upper()] for rule in rules if rule.role}, sites

    def _why_no_role(self) -> str:
        if self.groups is None:
            claim = self._provider.groups_claim
            return f"The provider did not send your groups, as “{claim}”. Ask an administrator."
        return "None of your groups has a role in Holdcast. Ask an administrator."

    def _link(self, may_create: bool) -> Any:
        """At a first login. Somebody with no role leaves no user behind, and alters none."""
        if not may_create:
            return None
        user = self._user_by_address() or self._new_user()
        record(Topic.USER, "Linked to single sign-on", user, after={"subject": self.subject})
        return SocialAccount.objects.create(
            user=user,
            provider=_STORED_PROVIDER,
            uid=self.uid,
            extra_data={"issuer": self._provider.issuer, "subject": self.subject},
        )

    def _user_by_address(self) -> User | None:
        """A superuser is the way back in when the provider fails, so is never taken over."""
        users = User.objects.filter(email__iexact=self.email).exclude(email="")
        # The database would take ı for i, and so somebody else's address for this one.
        users = users.filter(pk__in=[u.pk for u in users if u.email.lower() == self.email.lower()])
        if users and not self.is_verified:
            raise LoginRefused(
                "A Holdcast user has your email address, but the provider has not verified that "
                "it is yours. Ask an administrator."
            )
        free = users.filter(is_superuser=False).exclude(pk__in=provider_accounts().values("user"))
        if len(free) > 1:
            raise LoginRefused("Several Holdcast users have your address. Ask an administrator.")
        return free[0] if free else None

    def _new_user(self) -> User:
        """A name that is taken gets a number: like names prove nothing."""
        stem = User.normalize_username(self.name)
        stem = re.sub(r"[^\w.@+-]+", "-", stem)[: _NAME_LENGTH - 10] or "user"
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        name = next(n for n in names if not User.objects.filter(username__iexact=n).exists())
        return User.objects.create_user(name, **self._details())

    def _details(self) -> dict[str, Any]:
        """Reports are mailed to a user's address, so an unverified one is not kept."""
        details = {
            "first_name": self._text("given_name"),
            "last_name": self._text("family_name"),
            "email": self.email if self.is_verified else "",
        }
        return {name: value for name, value in details.items() if value}

    def _update(self, user: User, roles: set[Role], sites: list[Site]) -> None:
        details = self._details() | {"is_staff": bool(roles)}
        vars(user).update(details)
        user.save(update_fields=details)
        set_access(user, roles, sites)
