"""Where django-allauth's logins differ from its defaults."""

from datetime import timedelta
from typing import Any

from allauth.account.adapter import DefaultAccountAdapter
from allauth.mfa.adapter import DefaultMFAAdapter
from allauth.mfa.stages import AuthenticateStage
from allauth.mfa.utils import is_mfa_enabled
from django.conf import settings
from django.contrib import auth
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse

from sites.audit.actors import client_address
from sites.login.sessions import Proof, begin_session, login_age

_FRESH_LOGIN = timedelta(minutes=15)  # long enough to install an authenticator app


class PasswordCodeStage(AuthenticateStage):
    """Asks for the code after a password. With single sign-on, that is the provider's business."""

    def handle(self) -> tuple[HttpResponse | None, bool]:
        return (None, True) if _is_single_sign_on(self.login.signal_kwargs) else super().handle()


class AccountAdapter(DefaultAccountAdapter):
    def is_open_for_signup(self, request: HttpRequest) -> bool:
        return False

    def get_login_stages(self) -> list[str]:
        return [f"{__name__}.PasswordCodeStage"]

    def login(self, request: HttpRequest, user: User) -> None:
        auth.login(request, user, "django.contrib.auth.backends.ModelBackend")

    def post_login(self, request: HttpRequest, user: User, **kwargs: Any) -> HttpResponse:
        """Every stage has been passed."""
        if _is_single_sign_on(kwargs["signal_kwargs"]):
            proof = Proof.SINGLE_SIGN_ON
        else:
            proof = Proof.SECOND_FACTOR if is_mfa_enabled(user) else Proof.PASSWORD
        begin_session(request, user, proof)
        return super().post_login(request, user, **kwargs)

    def is_reauthentication_required(self, **_: Any) -> bool:
        """Before a second factor is changed, the password is asked for, unless it just was."""
        return login_age(self.request) > _FRESH_LOGIN

    def get_client_ip(self, request: HttpRequest) -> str:
        return client_address()

    def add_message(self, *args: Any, **kwargs: Any) -> None:
        """Our pages say for themselves how things stand."""


class SecondFactorAdapter(DefaultMFAAdapter):
    error_messages = DefaultMFAAdapter.error_messages | {
        "incorrect_code": "This code is wrong, or has been used. Try the next one.",
        "cannot_delete_authenticator": "A second factor is required here. For a new phone, ask "
        "an administrator to reset yours.",
    }

    def can_delete_authenticator(self, authenticator: Any) -> bool:
        return settings.SECOND_FACTOR != "required"


def _is_single_sign_on(signal_kwargs: dict[str, Any] | None) -> bool:
    return "sociallogin" in (signal_kwargs or {})
