"""API keys: a public prefix to find one by, and a hash of the whole."""

import hashlib
import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Self

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils import timezone

from sites.figures import time_in
from sites.models.scoping import ScopedQuerySet
from sites.models.sites import Site


class Scope(models.TextChoices):
    EVENTS = "events", "Send call events"
    ANNOUNCE = "announce", "Ask for announcements"
    REPORTS = "reports", "Read reports and run studies"
    STATUS = "status", "See the queues, as a wallboard or a website does"
    CONTROL = "control", "Put up notices that callers hear"


# A key gets `control` only if it is asked for.
DEFAULT_SCOPES = tuple(scope for scope in Scope.values if scope != Scope.CONTROL)
EXPIRY_WARNING = timedelta(days=14)
MAX_EXPIRY_DAYS = 3650


def key_digest(token: str) -> str:
    # A key is 192 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(token.encode()).hexdigest()


class KeyQuerySet(ScopedQuerySet["ApiKey"]):
    def working(self, now: datetime) -> Self:
        return self.filter(revoked_at=None).exclude(expires_at__lte=now)

    def expiring(self, now: datetime) -> Self:
        """Those to warn of: they expire soon, or have just expired. Revoking one ends that."""
        span = now - EXPIRY_WARNING, now + EXPIRY_WARNING
        return self.filter(revoked_at=None, expires_at__range=span).order_by("expires_at")


class ApiKey(models.Model):
    site = models.ForeignKey(Site, models.CASCADE, related_name="keys")
    name = models.CharField(max_length=100, blank=True, help_text="What uses this key.")
    prefix = models.CharField(max_length=16, unique=True, editable=False)
    digest = models.CharField(max_length=64, editable=False)
    scopes = ArrayField(models.CharField(max_length=16, choices=Scope))
    created_at = models.DateTimeField(default=timezone.now, editable=False)
    revoked_at = models.DateTimeField(null=True, blank=True, editable=False)
    last_used_at = models.DateTimeField(
        "last used", null=True, editable=False
    )  # to within a minute
    expires_at = models.DateTimeField(null=True, blank=True, editable=False)

    objects = KeyQuerySet.as_manager()

    class Meta:
        verbose_name = "API key"

    def __str__(self) -> str:
        return f"{self.prefix}…"

    @classmethod
    def issue(
        cls,
        site: Site,
        name: str = "",
        scopes: Iterable[str] = DEFAULT_SCOPES,
        expires_at: datetime | None = None,
    ) -> tuple["ApiKey", str]:
        """The row, and the key itself, which is not stored."""
        prefix = f"hc_{secrets.token_hex(5)}"
        token = f"{prefix}_{secrets.token_hex(24)}"
        key = cls.objects.create(
            site=site,
            name=name,
            prefix=prefix,
            digest=key_digest(token),
            scopes=list(scopes),
            expires_at=expires_at,
        )
        return key, token

    def has_expired(self, now: datetime) -> bool:
        return self.expires_at is not None and self.expires_at <= now

    def expiry_warning(self, now: datetime) -> str:
        """For a key that has an expiry."""
        assert self.expires_at
        key = f"The API key {self}{f' ({self.name})' if self.name else ''} of {self.site}"
        when = time_in(self.site.zone, self.expires_at)
        if self.has_expired(now):
            return f"{key} expired on {when}, and is refused. Replace it, and then revoke it."
        return f"{key} expires on {when}. Replace it before that, and then revoke it."

    def revoke(self) -> None:
        self.revoked_at = self.revoked_at or timezone.now()
        self.save(update_fields=["revoked_at"])
