"""How each session was logged in, and whether that is still enough.

It is asked at every page, so a stricter setting also holds for those who are logged in already.
"""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from allauth.core import context
from allauth.mfa.models import Authenticator
from allauth.mfa.utils import is_mfa_enabled
from django.conf import settings
from django.contrib.auth.models import User
from django.db.models.signals import post_save
from django.dispatch import receiver
from django.http import HttpRequest
from django.utils import timezone

from sites.audit.actors import Actor
from sites.audit.log import record
from sites.login.passwords import password_refusal
from sites.models.audit import Topic

_PROOF, _LOGGED_IN_AT = "login_proof", "logged_in_at"


class Proof(StrEnum):
    PASSWORD = "password"
    SECOND_FACTOR = "password and second factor"
    SINGLE_SIGN_ON = "single sign-on"


def begin_session(request: HttpRequest, user: User, proof: Proof) -> None:
    request.session.update({_PROOF: proof.value, _LOGGED_IN_AT: timezone.now().isoformat()})
    record(Topic.LOGIN, "Logged in", user, after={"with": proof}, actor=Actor.of(user))


@receiver(post_save, sender=Authenticator)
def _count_new_factor(instance: Authenticator, created: bool, **_: Any) -> None:
    """Setting one up takes a right code, so this session need not give another."""
    if created and instance.type == Authenticator.Type.TOTP:
        record(Topic.USER, "Set up a second factor", instance.user)
        if context.request and context.request.user == instance.user:
            context.request.session[_PROOF] = Proof.SECOND_FACTOR.value


def proof_of(request: HttpRequest) -> Proof:
    """A session from an earlier release had a password."""
    return Proof(request.session.get(_PROOF, Proof.PASSWORD))


def login_age(request: Any) -> timedelta:
    at = request.session.get(_LOGGED_IN_AT)
    since = datetime.fromisoformat(at) if at else request.user.last_login
    return timezone.now() - since if since else timedelta.max


def has_ended(request: Any) -> bool:
    """Whether a user who is logged in must log in again."""
    limit = settings.SESSION_MINUTES
    if limit and login_age(request) >= timedelta(minutes=limit):
        return True
    if proof_of(request) is Proof.SINGLE_SIGN_ON:
        return not settings.IDENTITY_PROVIDER
    if password_refusal(request.user):
        return True
    return lacks_second_factor(request) and is_mfa_enabled(request.user)


def lacks_second_factor(request: HttpRequest) -> bool:
    return settings.SECOND_FACTOR == "required" and proof_of(request) is Proof.PASSWORD
