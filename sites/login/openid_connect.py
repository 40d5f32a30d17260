"""Single sign-on. django-allauth speaks OpenID Connect, and `identities` decides who gets in."""

import logging
from typing import Any

import requests
from allauth.account.utils import get_next_redirect_url
from allauth.core.exceptions import ImmediateHttpResponse
from allauth.socialaccount.adapter import DefaultSocialAccountAdapter, get_adapter
from allauth.socialaccount.models import SocialApp
from allauth.socialaccount.providers.base import AuthError, AuthProcess
from allauth.socialaccount.providers.oauth2.client import OAuth2Error
from allauth.socialaccount.providers.openid_connect import views
from django.conf import settings
from django.contrib import auth, messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET, require_POST

from sites.audit.accounts import record_failure
from sites.connections import release_connection
from sites.login.identities import PROVIDER_ID, Identity, LoginRefused

logger = logging.getLogger(__name__)

# The last four are what allauth raises where a reply is not of the shape that it should have.
_PROVIDER_FAULTS = (requests.RequestException, KeyError, TypeError, ValueError, AttributeError)
_UNAVAILABLE = "The identity provider did not answer as it should. Try again in a moment."


class _ProviderSession(requests.Session):
    def request(self, *args: Any, **kwargs: Any) -> requests.Response:
        release_connection()  # or a slow provider would hold up the IVRs
        kwargs["timeout"] = settings.SOCIALACCOUNT_REQUESTS_TIMEOUT
        return super().request(*args, **kwargs)


class SingleSignOnAdapter(DefaultSocialAccountAdapter):
    def list_apps(self, request: HttpRequest, *args: Any, **kwargs: Any) -> list[SocialApp]:
        """Only the one in the settings."""
        if not (provider := settings.IDENTITY_PROVIDER):
            return []
        options = {"server_url": provider.issuer, "scope": provider.scopes}
        app = SocialApp(
            provider="openid_connect",
            provider_id=PROVIDER_ID,
            name=provider.name,
            client_id=provider.client_id,
            secret=provider.client_secret,
            settings=options | {"oauth_pkce_enabled": True},
        )
        return [app]

    def get_requests_session(self) -> requests.Session:
        return _ProviderSession()

    def is_open_for_signup(self, request: HttpRequest, sociallogin: Any) -> bool:
        return False

    def pre_social_login(self, request: HttpRequest, sociallogin: Any) -> None:
        """allauth has checked the token's issuer, audience and time, and has stored nothing."""
        data = sociallogin.account.extra_data
        token, userinfo = data.get("id_token", {}), data["userinfo"]
        # OpenID Connect Core 1.0, section 5.3.2.
        if not token.get("sub") or token["sub"] != userinfo.get("sub"):
            raise OAuth2Error("The ID token is missing, or is not of the same subject.")
        assert settings.IDENTITY_PROVIDER
        identity = Identity(settings.IDENTITY_PROVIDER, token | userinfo)
        try:
            account = identity.admit()
        except LoginRefused as refusal:
            auth.logout(request)
            raise ImmediateHttpResponse(_refuse(request, str(refusal), identity.name)) from None
        sociallogin.account, sociallogin.user = account, account.user

    def on_authentication_error(
        self,
        request: HttpRequest,
        provider: Any,
        error: str | None = None,
        exception: Exception | None = None,
        extra_context: Any = None,
    ) -> None:
        if exception:
            response = _fail(request, exception)
        elif error == AuthError.CANCELLED:
            response = _refuse(request, "The login was cancelled or denied at the provider.")
        elif code := request.GET.get("error"):
            response = _fail(request, OAuth2Error(code[:100]))
        else:
            response = _refuse(request, "This login is too old, or began elsewhere. Try again.")
        raise ImmediateHttpResponse(response)


@never_cache
@require_POST
def start(request: HttpRequest) -> HttpResponse:
    """Not allauth's own view, whose parameters could link an account or widen the scope."""
    if not settings.IDENTITY_PROVIDER:
        raise Http404("Single sign-on is not set up.")
    provider = get_adapter().get_provider(request, PROVIDER_ID)
    try:
        return provider.redirect(request, AuthProcess.LOGIN, get_next_redirect_url(request))
    except _PROVIDER_FAULTS as error:
        return _fail(request, error)


@never_cache
@require_GET
def callback(request: HttpRequest, provider_id: str) -> HttpResponse:
    try:
        return views.callback(request, provider_id)
    except _PROVIDER_FAULTS as error:
        return _fail(request, error)


def _fail(request: HttpRequest, error: Exception) -> HttpResponse:
    cause = f"{error!r} {error.__cause__ or ''}"[:500]
    logger.warning("Single sign-on failed: %s", cause)
    return _refuse(request, _UNAVAILABLE)


def _refuse(request: HttpRequest, cause: str, name: str = "") -> HttpResponse:
    record_failure(name, cause)
    messages.error(request, cause)
    return redirect("admin:login")
