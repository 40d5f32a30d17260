"""Reads the settings of single sign-on; docs/operator/logging-in.md explains them."""

import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlsplit

from config.paths import SetupError

ALL_SITES = "*"
_PREFIX = "HOLDCAST_OIDC_"
_NEEDED = ("ISSUER", "CLIENT_ID", "CLIENT_SECRET", "GROUPS")
_ROLES = ("supervisor", "analyst", "administrator")
_NO_ROLE = "sites"
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class GroupRule(NamedTuple):
    """What the members of one of the provider's groups get."""

    group: str
    role: str  # empty if it gives only sites
    site_slugs: tuple[str, ...]


class IdentityProvider(NamedTuple):
    issuer: str
    client_id: str
    client_secret: str
    rules: tuple[GroupRule, ...]
    groups_claim: str
    scopes: tuple[str, ...]
    name: str
    trusts_email: bool


def read_provider(environment: Mapping[str, str]) -> IdentityProvider | None:
    """None if none of the four needed settings is given."""

    def setting(name: str, default: str = "") -> str:
        return environment.get(_PREFIX + name, "").strip() or default

    if not any(map(setting, _NEEDED)):
        return None
    if missing := [_PREFIX + name for name in _NEEDED if not setting(name)]:
        raise SetupError(f"Single sign-on also needs {', '.join(missing)}.")
    if (trust := setting("TRUST_EMAIL", "off").lower()) not in ("on", "off"):
        raise SetupError(f"{_PREFIX}TRUST_EMAIL must be on or off.")
    scopes = setting("SCOPES", "profile email").replace(",", " ").split()
    return IdentityProvider(
        _issuer(setting("ISSUER")),
        setting("CLIENT_ID"),
        setting("CLIENT_SECRET"),
        tuple(_rule(text) for text in re.split(r"[;\n]", setting("GROUPS")) if text.strip()),
        setting("GROUPS_CLAIM", "groups"),
        tuple(dict.fromkeys(["openid", *scopes])),
        setting("NAME", "single sign-on"),
        trust == "on",
    )


def _issuer(text: str) -> str:
    """TLS is what proves that a token comes from the provider."""
    issuer = text.removesuffix("/.well-known/openid-configuration").rstrip("/")
    try:
        parts = urlsplit(issuer)
    except ValueError:
        parts = urlsplit("")
    is_local = parts.scheme == "http" and parts.hostname in _LOOPBACK
    if not (is_local or (parts.scheme == "https" and parts.hostname)):
        raise SetupError(f"{_PREFIX}ISSUER must look like https://login.example.com.")
    return issuer


def _rule(text: str) -> GroupRule:
    """A group's own name may hold = and commas, as one from LDAP does."""
    group, _, grant = (part.strip() for part in text.rpartition("="))
    role, _, sites = (part.strip() for part in grant.partition(":"))
    role = _NO_ROLE if role.lower() == _NO_ROLE else role.lower().removesuffix("s")
    slugs = tuple(sites.replace(",", " ").split())
    if not group or not (role in _ROLES or (role == _NO_ROLE and slugs)):
        raise SetupError(
            f"{_PREFIX}GROUPS cannot take “{text.strip()}”. Write GROUP=ROLE:SITE,SITE with "
            f"semicolons between groups. ROLE is {', '.join(_ROLES)}, or {_NO_ROLE}."
        )
    if role == "administrator" and slugs not in ((), (ALL_SITES,)):
        raise SetupError(f"{_PREFIX}GROUPS: an administrator has every site, so name none.")
    return GroupRule(group, "" if role == _NO_ROLE else role, slugs)
