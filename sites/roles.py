"""The three roles. Each is a group, whose permissions every migration sets again."""

from collections.abc import Iterable
from enum import StrEnum
from fnmatch import fnmatchcase

from django.apps import apps
from django.contrib.auth.management import create_permissions
from django.contrib.auth.models import Group, Permission, User

from sites.models import Site


class Role(StrEnum):
    SUPERVISOR = "Supervisors"
    ANALYST = "Analysts"
    ADMINISTRATOR = "Administrators"


DESCRIPTIONS = {
    Role.SUPERVISOR: "set the policies, wording and hours of their sites, and read the rest",
    Role.ANALYST: "read the reports and calls of their sites, and run studies",
    Role.ADMINISTRATOR: "do everything at every site, and manage sites, users and keys",
}

_READING = (
    "centres.view_call",
    "centres.view_callevent",
    "centres.view_ratesnapshot",
    "centres.view_openinghours",
    "centres.view_closure",
    "announcements.view_announcement",
    "announcements.view_policy*",
    "announcements.view_classwording",
    "announcements.view_wordingchange",
    "announcements.view_classtrial",
    "announcements.view_trialchange",
    "announcements.view_incidentnotice",
    "announcements.view_calibrationversion",
    "announcements.view_autochoice",
    "announcements.view_feedproblem",
    "announcements.view_report",
    "announcements.view_experiment",
    "simulations.view_*",
)
_PERMISSIONS = {
    Role.SUPERVISOR: (
        *_READING,
        "announcements.change_policy",
        "announcements.change_classwording",
        "announcements.change_classtrial",
        "announcements.add_incidentnotice",
        "centres.change_openinghours",
        "announcements.view_alertmessage",
    ),
    Role.ANALYST: (*_READING, "simulations.*"),
    Role.ADMINISTRATOR: ("centres.*", "announcements.*", "simulations.*", "auth.*_user", "axes.*"),
}


def give_role(user: User, role: Role, sites: Iterable[Site] = ()) -> None:
    user.is_staff = True
    user.save()
    user.groups.add(Group.objects.get(name=role))
    user.sites.add(*sites)


def set_access(user: User, roles: Iterable[str], sites: Iterable[Site]) -> None:
    """Gives these and takes away the rest. A group that is no role of ours stays."""
    others = user.groups.exclude(name__in=list(Role))
    user.groups.set([*others, *Group.objects.filter(name__in=list(roles))])
    user.sites.set(sites)


def define_roles(using: str) -> None:
    for app in apps.get_app_configs():  # those after ours have not made theirs yet
        create_permissions(app, verbosity=0, using=using)
    rows = Permission.objects.values_list("pk", "content_type__app_label", "codename")
    names = {pk: f"{app}.{codename}" for pk, app, codename in rows}
    for role, patterns in _PERMISSIONS.items():
        group, _ = Group.objects.get_or_create(name=role)
        group.permissions.set(
            pk for pk, name in names.items() if any(fnmatchcase(name, p) for p in patterns)
        )
