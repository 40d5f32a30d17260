"""Users, each with roles and sites, and the logins that have failed."""

from typing import Any

from axes import admin as axes_admin  # noqa: F401
from axes.models import AccessAttempt, AccessFailureLog, AccessLog
from django import forms
from django.conf import settings
from django.contrib import admin
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import Group, User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold import forms as unfold_forms
from unfold.admin import ModelAdmin
from unfold.widgets import UnfoldAdminCheckboxSelectMultipleWidget

from sites.models import Site
from sites.roles import DESCRIPTIONS, Role

# Importing their modules registered these. Roles are fixed, so groups have no page.
for model in (User, Group, AccessAttempt, AccessFailureLog, AccessLog):
    if admin.site.is_registered(model):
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

    def clean_roles(self) -> list[str]:
        roles = self.cleaned_data["roles"]
        if self.instance.is_superuser:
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
class UserAdmin(auth_admin.UserAdmin, ModelAdmin):
    intro = "A user's roles say what they may do, and their sites say where."
    form, add_form = UserForm, NewUserForm
    change_password_form = unfold_forms.AdminPasswordChangeForm
    add_form_template = None
    actions = None
    list_display = ["username", "email", "role_names", "site_names", "is_active", "last_login"]
    list_filter = ["is_active", "sites"]
    filter_horizontal = []
    add_fieldsets = [
        (None, {"fields": ["username", "email", "password1", "password2"]}),
        ("Access", {"fields": ["roles", "sites"]}),
    ]
    fieldsets = [
        (None, {"fields": ["username", "password", "first_name", "last_name", "email"]}),
        ("Access", {"fields": ["is_active", "roles", "sites"]}),
    ]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).prefetch_related("groups", "sites")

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
        if user and user.is_superuser and not request.user.is_superuser:
            raise PermissionDenied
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
        others = obj.groups.exclude(name__in=list(Role))
        obj.groups.set([*others, *Group.objects.filter(name__in=form.cleaned_data["roles"])])
        obj.sites.set(form.cleaned_data["sites"])


@admin.register(AccessAttempt)
class FailedLoginAdmin(ModelAdmin):
    intro = (
        f"After {settings.AXES_FAILURE_LIMIT} failures a name is blocked at that address for "
        f"{settings.AXES_COOLOFF_TIME * 60:g} minutes. Delete its row to lift the block."
    )
    list_display = fields = ["username", "ip_address", "failures_since_start", "attempt_time"]
    search_fields = ["username", "ip_address"]

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False
