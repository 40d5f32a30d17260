"""The pages of django-allauth that Holdcast uses, under the names by which allauth finds them.

Its others are left out on purpose: sign-up, password reset, login by mail and linking of accounts
would each be another way in.
"""

from typing import Any

from allauth.account.views import ReauthenticateView
from allauth.mfa.base.views import AuthenticateView, IndexView
from allauth.mfa.recovery_codes.views import GenerateRecoveryCodesView, ViewRecoveryCodesView
from allauth.mfa.totp.views import ActivateTOTPView, DeactivateTOTPView
from django.conf import settings
from django.contrib import admin
from django.contrib.admin.views.decorators import staff_member_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path, re_path
from django.views.decorators.cache import never_cache

from sites.login import openid_connect
from sites.login.admin_site import View, held_to_login_rules
from sites.login.identities import PROVIDER_ID
from sites.login.sessions import Proof, proof_of


def _in_our_frame(view_class: Any, template: str, title: str) -> View:
    view = view_class.as_view(template_name=f"admin/login/{template}.html")

    @never_cache
    def page(request: HttpRequest) -> HttpResponse:
        response = view(request)
        if hasattr(response, "context_data"):
            request.current_app = admin.site.name
            own = {"title": title, "is_required": settings.SECOND_FACTOR == "required"}
            response.context_data |= admin.site.each_context(request) | own
        return response

    return page


def _own_page(route: str, name: str, *page: Any) -> URLPattern:
    """For a user who has logged in with a password."""
    view = _in_our_frame(*page)

    def with_password(request: HttpRequest) -> HttpResponse:
        is_elsewhere = proof_of(request) is Proof.SINGLE_SIGN_ON
        return redirect("admin:index") if is_elsewhere else view(request)

    return path(route, held_to_login_rules(staff_member_required(with_password)), name=name)


_ask_for_code = _in_our_frame(AuthenticateView, "code", "Enter your code")


def _code(request: HttpRequest) -> HttpResponse:
    # allauth would take a form without a code for a security key's.
    is_stray = request.method == "POST" and "code" not in request.POST
    return redirect("mfa_authenticate") if is_stray else _ask_for_code(request)


urlpatterns = [
    path("login/code/", _code, name="mfa_authenticate"),
    path(f"login/{PROVIDER_ID}/", openid_connect.start, name="single_sign_on"),
    re_path(
        rf"^login/(?P<provider_id>{PROVIDER_ID})/callback/$",
        openid_connect.callback,
        name="openid_connect_callback",
    ),
    _own_page("login/again/", "account_reauthenticate", ReauthenticateView, "again", "Confirm"),
    _own_page("second-factor/", "mfa_index", IndexView, "second_factor", "Second factor"),
    _own_page(
        "second-factor/set-up/",
        "mfa_activate_totp",
        *(ActivateTOTPView, "set_up", "Set up a second factor"),
    ),
    _own_page(
        "second-factor/remove/",
        "mfa_deactivate_totp",
        *(DeactivateTOTPView, "remove", "Second factor"),
    ),
    _own_page(
        "second-factor/codes/",
        "mfa_view_recovery_codes",
        *(ViewRecoveryCodesView, "recovery_codes", "Recovery codes"),
    ),
    _own_page(
        "second-factor/codes/new/",
        "mfa_generate_recovery_codes",
        *(GenerateRecoveryCodesView, "new_codes", "Recovery codes"),
    ),
]
