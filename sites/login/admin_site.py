"""The admin's one door: every page goes through `admin_view`, and each password through `login`."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from allauth.account.utils import perform_login
from django.conf import settings
from django.contrib import auth
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.decorators import method_decorator
from django.views.decorators.cache import never_cache
from unfold.sites import UnfoldAdminSite

from sites.login.sessions import has_ended, lacks_second_factor
from sites.repeated_forms import carry_out_once

View = Callable[..., HttpResponse]

# All that a user can open who has yet to set up a second factor that is required.
_BEFORE_SECOND_FACTOR = ("mfa_activate_totp", "account_reauthenticate", "admin:logout")


class _PasswordLoginView(LoginView):
    template_name = "admin/login.html"

    def form_valid(self, form: Any) -> HttpResponse:
        """allauth asks for a code if the user has a second factor, and only then logs them in."""
        if self.request.user.is_authenticated:
            auth.logout(self.request)
        return perform_login(self.request, form.get_user(), redirect_url=self.get_success_url())


class HoldcastAdminSite(UnfoldAdminSite):
    def admin_view(self, view: View, cacheable: bool = False) -> View:
        return held_to_login_rules(super().admin_view(view, cacheable))

    def get_app_list(self, request: HttpRequest, app_label: str | None = None) -> list[Any]:
        """Worked out once for each request, as a page asks for it three times."""
        lists = vars(request).setdefault("app_lists", {})
        if app_label not in lists:
            lists[app_label] = super().get_app_list(request, app_label)
        return lists[app_label]

    @method_decorator(never_cache)
    def login(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        if request.method == "GET" and self.has_permission(request) and not has_ended(request):
            return redirect("admin:index")
        request.current_app = self.name
        context = self.each_context(request) | {
            "title": "Log in",
            "app_path": request.get_full_path(),
            "username": request.user.get_username(),
            "provider_name": settings.IDENTITY_PROVIDER and settings.IDENTITY_PROVIDER.name,
            "passwords": settings.PASSWORDS,
        }
        return _PasswordLoginView.as_view(  # type: ignore[return-value]
            authentication_form=self.login_form, extra_context=context | (extra_context or {})
        )(request)


def held_to_login_rules(view: View) -> View:
    """`view` itself turns away whoever is not logged in. Its forms are carried out once."""

    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if request.user.is_authenticated:
            if has_ended(request):
                auth.logout(request)
            elif lacks_second_factor(request) and not _is_before_second_factor(request):
                return redirect("mfa_activate_totp")
            elif request.user.is_staff:
                return carry_out_once(request, partial(view, request, *args, **kwargs))
        return view(request, *args, **kwargs)

    return guarded


def _is_before_second_factor(request: HttpRequest) -> bool:
    return request.path in map(reverse, _BEFORE_SECOND_FACTOR)
