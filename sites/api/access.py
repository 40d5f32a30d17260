"""Who is calling the API, and what their key lets them do."""

import base64
import hmac
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from time import monotonic
from typing import TYPE_CHECKING, Any

from django.db import DatabaseError
from django.db.models import Q
from django.utils import timezone
from rest_framework import authentication, exceptions, permissions
from rest_framework.request import Request

from sites.models.keys import ApiKey, Scope, key_digest
from sites.state.memo import cached_property
from sites.store.cache import MARKER_COLUMNS, MARKER_TABLES, LiveSite, Marker
from sites.store.sql import fetch

if TYPE_CHECKING:
    from rest_framework.views import APIView

_MARKER_SECONDS = 0.5
_USE_NOTED_EVERY = timedelta(minutes=1)
_TOKEN = re.compile(r"(hc_[0-9a-f]{10})_[0-9a-f]{48}")
_FIND_KEY = f"""
    SELECT key.id, key.digest, key.scopes, key.last_used_at, key.expires_at, site.slug,
        {MARKER_COLUMNS}
    FROM {MARKER_TABLES} JOIN centres_apikey AS key ON key.site_id = site.id
    WHERE key.prefix = %s AND key.revoked_at IS NULL
"""


@dataclass
class KeyHolder:
    """`request.user` on the API."""

    key_id: int
    scopes: list[str]
    slug: str
    marker: Marker
    found_at: float = field(default_factory=monotonic, compare=False)

    is_authenticated = is_active = True

    @property
    def site_id(self) -> int:
        return self.marker.site_id

    @cached_property
    def live(self) -> LiveSite:
        """The marker came with the key. After a slow body it is too old to answer from."""
        is_old = monotonic() - self.found_at > _MARKER_SECONDS
        return (is_old and LiveSite.find(self.slug).get(self.slug)) or LiveSite(self.marker)

    def admit(self, slug: str, scope: str | None) -> None:
        # The same reply whether or not the other site exists.
        if slug != self.slug:
            raise exceptions.NotFound("This key belongs to no site of that name.")
        if scope:
            self.require(scope)
        elif set(self.scopes) == {Scope.STATUS}:  # such a key is kept in less safe places
            raise exceptions.PermissionDenied("This key allows only GET /status.")

    def require(self, scope: str) -> None:
        if scope not in self.scopes:
            raise exceptions.PermissionDenied(f"This key lacks the scope “{scope}”.")


def find_key_holder(token: str) -> KeyHolder:
    if match := _TOKEN.fullmatch(token):
        found = fetch(_FIND_KEY, [match[1]], binary=True)  # as text, its times are slow to read
        for key_id, digest, scopes, used_at, expires_at, *site in found:
            if hmac.compare_digest(digest, key_digest(token)):
                if expires_at and expires_at <= timezone.now():
                    raise exceptions.AuthenticationFailed("This key has expired. Issue a new one.")
                _note_use(key_id, used_at)
                return KeyHolder(key_id, scopes, site[0], Marker(*site[1:]))
    raise exceptions.AuthenticationFailed("This key is unknown or revoked.")


def _note_use(key_id: int, used_at: datetime | None) -> None:
    now = timezone.now()
    if used_at is None or now - used_at > _USE_NOTED_EVERY:
        with suppress(DatabaseError):  # such as a full disk, which need not stop a read
            ApiKey.objects.filter(pk=key_id, last_used_at=used_at).update(last_used_at=now)


def is_revoked_key_of(site_id: int, token: str) -> bool:
    """An expired key counts as revoked."""
    keys = ApiKey.objects.filter(
        Q(revoked_at__isnull=False) | Q(expires_at__lte=timezone.now()), site=site_id
    )
    return bool(_TOKEN.fullmatch(token)) and keys.filter(digest=key_digest(token)).exists()


def header_token(meta: Mapping[str, Any]) -> str:
    scheme, _, value = meta.get("HTTP_AUTHORIZATION", "").strip().partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).decode().partition(":")[2]
        except ValueError:
            return ""
    return value.strip() if scheme.lower() == "bearer" else ""


class KeyAuthentication(authentication.BaseAuthentication):
    """A bearer token, or the password of HTTP Basic.

    A view sets `key_parameter = True` to take `key` from the query or a form as well, for phone
    systems that cannot set a header.
    """

    def authenticate(self, request: Request) -> tuple[KeyHolder, None] | None:
        token = header_token(request.META) or self._from_parameter(request)
        return (find_key_holder(token), None) if token else None

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"

    def _from_parameter(self, request: Request) -> str:
        context: dict[str, Any] = request.parser_context or {}
        if not getattr(context.get("view"), "key_parameter", False):
            return ""
        return request.query_params.get("key") or request._request.POST.get("key", "")


class KeyPermission(permissions.BasePermission):
    def has_permission(self, request: Request, view: "APIView") -> bool:
        holder = request.user
        if not isinstance(holder, KeyHolder):
            raise exceptions.NotAuthenticated("Send the site's key: Authorization: Bearer KEY.")
        holder.admit(view.kwargs.get("site", holder.slug), getattr(view, "scope", None))
        return True
