"""Users, each with roles and sites, and the logins that have failed."""

from typing import Any

from allauth.account import admin as account_admin  # noqa: F401
from allauth.mfa import admin as mfa_admin  # noqa: F401
from allauth.mfa.models import Authenticator
from allauth.socialaccount import admin as socialaccount_admin  # noqa: F401
from axes import admin as axes_admin  # noqa: F401
from axes.models import AccessAttempt
from django import forms
from django.apps import apps
from django.conf import settings
from django.contrib import admin, messages
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import User
from django.db.models import Exists, OuterRef, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.html import format_html
from unfold import forms as unfold_forms
from unfold.widgets import UnfoldAdminCheckboxSelectMultipleWidget

from sites.admin.base import AuditedAdmin
from sites.admin.formats import link
from sites.admin.permissions import nobody, require, routed
from sites.audit.log import record
from sites.login.passwords import provider_accounts, reset_second_factor, uses_single_sign_on
from sites.models import Site
from sites.models.audit import Topic
from sites.roles import DESCRIPTIONS, Role, set_access

# Importing their modules registered these apps' pages. Roles are fixed, so groups have none, and
# allauth's would show secrets and let any provider be added.
_LIBRARY_APPS = {"auth", "axes", "account", "mfa", "socialaccount"}
for model in apps.get_models():
    if model._meta.app_label in _LIBRARY_APPS and admin.site.is_registered(model):
        admin.site.unregister(model)


class _AccessForm(forms.ModelForm):
    roles = forms.MultipleChoiceField(
        choices=[(role.value, f"{role} {text}") for role, text in DESCRIPTIONS.items()],
        widget=UnfoldAdminCheckboxSelectMultipleWidget,
        required=False,
    )
    sites = forms.ModelMultipleChoiceField(
        Site.objects.all(),
        widget=UnfoldAdminCheckboxSelectMultipleWidget,
        required=False,
        help_text="Supervisors and analysts see these sites and no others.",
    )
    editor: Any = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.instance.pk:
            self.initial["roles"] = [group.name for group in self.instance.groups.all()]
            self.initial["sites"] = list(self.instance.sites.all())
            if uses_single_sign_on(self.instance):
                for name in ("roles", "sites"):
                    self.fields[name].disabled = True
                    self.fields[name].help_text = "The provider's groups set this at each login."

    def clean_roles(self) -> list[str]:
        roles = self.cleaned_data["roles"]
        if self.instance.is_superuser or self.fields["roles"].disabled:
            return roles
        if self.instance == self.editor and Role.ADMINISTRATOR not in roles:
            raise forms.ValidationError("You would lock yourself out. Ask another administrator.")
        if not roles:
            raise forms.ValidationError("Tick at least one. To shut a user out, switch Active off.")
        return roles

    def clean_is_active(self) -> bool:
        if self.instance == self.editor and not self.cleaned_data["is_active"]:
            raise forms.ValidationError("You would lock yourself out. Ask another administrator.")
        return self.cleaned_data["is_active"]


class NewUserForm(_AccessForm, unfold_forms.UserCreationForm):
    pass


class UserForm(_AccessForm, unfold_forms.UserChangeForm):
    pass


@admin.register(User)
class UserAdmin(auth_admin.UserAdmin, AuditedAdmin):
    intro = "A user's roles say what they may do, and their sites say where."
    form, add_form = UserForm, NewUserForm
    change_password_form = unfold_forms.AdminPasswordChangeForm
    add_form_template = None
    actions = None
    list_display = [
        "username",
        "email",
        "role_names",
        "site_names",
        "logs_in_with",
        "is_active",
        "last_login",
    ]
    list_filter = ["is_active", "sites"]
    filter_horizontal = []
    add_fieldsets = [
        (None, {"fields": ["username", "email", "password1", "password2"]}),
        ("Access", {"fields": ["roles", "sites"]}),
    ]
    fieldsets = [
        (None, {"fields": ["username", "password", "first_name", "last_name", "email"]}),
        ("Access", {"fields": ["is_active", "logs_in_with", "roles", "sites"]}),
    ]
    readonly_fields = ["logs_in_with"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        users = super().get_queryset(request).prefetch_related("groups", "sites")
        return users.annotate(
            is_linked=Exists(provider_accounts().filter(user=OuterRef("pk"))),
            has_second_factor=Exists(Authenticator.objects.filter(user=OuterRef("pk"))),
        )

    def logs_in_with(self, user: Any) -> str:
        if user.is_linked:
            return "Single sign-on"
        if not user.has_second_factor:
            return "Password"
        return format_html("Password and code · {}", link("Reset", "second_factor_reset", user.pk))

    @routed("<int:pk>/second-factor/", "second_factor_reset", needs="change")
    def reset_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        user = self.visible_object(request, pk)
        if request.method != "POST":
            context = {"account": user, "opts": self.opts}
            return self.page(request, "admin/login/reset.html", title="Second factor", **context)
        reset_second_factor(user)
        messages.success(request, f"{user} has no second factor now, and can set up a new one.")
        return redirect("admin:auth_user_changelist")

    @admin.display(description="roles")
    def role_names(self, user: User) -> str:
        return "Superuser" if user.is_superuser else ", ".join(g.name for g in user.groups.all())

    @admin.display(description="sites")
    def site_names(self, user: User) -> str:
        if user.is_superuser or any(g.name == Role.ADMINISTRATOR for g in user.groups.all()):
            return "All"
        return ", ".join(map(str, user.sites.all()))

    def get_object(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        user = super().get_object(request, *args, **kwargs)
        # Whoever could set a superuser's password could become one.
        require(request.user.is_superuser or not (user and user.is_superuser))
        return user

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return obj != request.user and super().has_delete_permission(request, obj)

    def get_form(self, request: HttpRequest, obj: Any = None, *args: Any, **kwargs: Any) -> Any:
        form = super().get_form(request, obj, *args, **kwargs)  # a new class each time
        form.editor = request.user  # type: ignore[attr-defined]
        return form

    def save_model(self, request: HttpRequest, obj: User, form: Any, change: bool) -> None:
        obj.is_staff = True
        obj.save()
        set_access(obj, form.cleaned_data["roles"], form.cleaned_data["sites"])


@admin.register(AccessAttempt)
class FailedLoginAdmin(AuditedAdmin):
    watched = False
    intro = (
        f"After {settings.AXES_FAILURE_LIMIT} failures a name is blocked at that address for "
        f"{settings.AXES_COOLOFF_TIME * 60:g} minutes. Delete its row to lift the block."
    )
    list_display = fields = ["username", "ip_address", "failures_since_start", "attempt_time"]
    search_fields = ["username", "ip_address"]
    has_add_permission = has_change_permission = nobody

    def log_deletions(self, request: HttpRequest, queryset: Any) -> None:
        for attempt in queryset:
            after = {"address": attempt.ip_address}
            record(Topic.USER, "Lifted a block on logins", attempt.username or "", after=after)
