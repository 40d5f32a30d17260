"""Who is acting now: a user, an API key, somebody at the shell, or Holdcast itself."""

import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from allauth.core import context
from axes.helpers import get_client_ip_address
from celery import current_task
from django.contrib.auth.models import User

from sites.models import ApiKey


class Actor(NamedTuple):
    name: str
    user_id: int | None = None

    @classmethod
    def of(cls, user: Any) -> "Actor":
        return cls(user.get_username(), user.pk)


# No username has brackets, so nobody can pass for one of these.
HOLDCAST = Actor("(Holdcast)")
SINGLE_SIGN_ON = Actor("(single sign-on)")
_STRANGER = Actor("(not logged in)")

_stand_in: ContextVar[Actor | None] = ContextVar("stand_in", default=None)


@contextmanager
def acting_as(actor: Actor) -> Iterator[None]:
    token = _stand_in.set(actor)
    try:
        yield
    finally:
        _stand_in.reset(token)


def current_actor() -> Actor:
    if actor := _stand_in.get():
        return actor
    # allauth's middleware keeps the request, so the log needs no middleware of its own.
    if context.request is None:
        return HOLDCAST if current_task else Actor(f"(shell: {_system_user()})")
    user = getattr(context.request, "user", None)
    if isinstance(user, User):
        return Actor.of(user)
    if key_id := getattr(user, "key_id", None):
        return Actor(f"(key {ApiKey.objects.get(pk=key_id)})")
    return _STRANGER


def client_address() -> str:
    """Empty outside a request."""
    return (context.request and get_client_ip_address(context.request)) or ""


def _system_user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container may run as a number with no name
        return str(os.getuid())
