"""Every address of the admin, against each role and against another site's rows."""

import pytest
from django.apps import apps
from django.contrib import admin
from django.db import transaction
from django.urls import URLResolver, reverse

from config import urls
from sites.models import Site
from sites.roles import Role
from tests.support.rows import add_rows
from tests.support.users import client_of, make_user

NOBODY = set()
ADMINS = {Role.ADMINISTRATOR}
SUPERVISORS = {Role.SUPERVISOR, *ADMINS}
ANALYSTS = {Role.ANALYST, *ADMINS}
ALL = set(Role)

# Who may view, add, change and delete.
MODELS = {
    "announcements_alertdestination": (ADMINS, ADMINS, ADMINS, ADMINS),
    "announcements_alertmessage": (SUPERVISORS, NOBODY, NOBODY, NOBODY),
    "announcements_announcement": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_autochoice": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_calibrationversion": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_classtrial": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_classwording": (ALL, NOBODY, SUPERVISORS, NOBODY),
    "announcements_defaultwording": (ALL, NOBODY, SUPERVISORS, NOBODY),
    "announcements_experiment": (ALL, SUPERVISORS, NOBODY, ADMINS),
    "announcements_feedproblem": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_incidentnotice": (ALL, SUPERVISORS, NOBODY, NOBODY),
    "announcements_policy": (ALL, NOBODY, SUPERVISORS, NOBODY),
    "announcements_policychange": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_report": (ALL, ALL, NOBODY, ADMINS),
    "announcements_routingtarget": (ADMINS, ADMINS, ADMINS, ADMINS),
    "announcements_subscription": (ALL, ALL, NOBODY, ALL),
    "announcements_trialchange": (ALL, NOBODY, NOBODY, NOBODY),
    "announcements_twilioaccount": (ADMINS, ADMINS, ADMINS, ADMINS),
    "announcements_webhookmapping": (ADMINS, ADMINS, ADMINS, ADMINS),
    "announcements_wordingchange": (ALL, NOBODY, NOBODY, NOBODY),
    "auth_user": (ADMINS, ADMINS, ADMINS, ADMINS),
    "axes_accessattempt": (ADMINS, NOBODY, NOBODY, ADMINS),
    "centres_apikey": (ADMINS, ADMINS, ADMINS, NOBODY),
    "centres_auditentry": (ALL, NOBODY, NOBODY, NOBODY),
    "centres_call": (ALL, NOBODY, NOBODY, NOBODY),
    "centres_callclass": (ADMINS, NOBODY, ADMINS, ADMINS),
    "centres_callevent": (ALL, NOBODY, NOBODY, NOBODY),
    "centres_import": (ADMINS, NOBODY, NOBODY, NOBODY),
    "centres_job": (ADMINS, NOBODY, NOBODY, NOBODY),
    "centres_openinghours": (ALL, NOBODY, SUPERVISORS, NOBODY),
    "centres_queue": (ADMINS, ADMINS, ADMINS, ADMINS),
    "centres_ratesnapshot": (ALL, NOBODY, NOBODY, NOBODY),
    "centres_site": (ADMINS, ADMINS, ADMINS, ADMINS),
    "centres_upload": (ADMINS, ADMINS, NOBODY, NOBODY),  # only a failed one can be changed
    "simulations_study": (ALL, ANALYSTS, NOBODY, ANALYSTS),
}
# Who may, the method, and the address's arguments: a model stands for the id of one of its rows.
OWN_PAGES = {
    "index": (ALL, "get"),
    "call_story": (ALL, "get"),
    "wallboard": (ALL, "get"),
    "board_today": (ALL, "get", "slug"),
    "board_trial": (ALL, "get", "slug"),
    "trial_revert": (SUPERVISORS, "post", "announcements_trialchange"),
    "notice_end": (SUPERVISORS, "post", "announcements_incidentnotice"),
    "policy_preview": (ALL, "get", "announcements_policy"),
    "policy_revert": (SUPERVISORS, "post", "announcements_policychange"),
    "default_policy_preview": (ALL, "get"),
    "settings_copy": (SUPERVISORS, "get"),
    "wording_give": (SUPERVISORS, "get"),
    "wording_revert": (SUPERVISORS, "post", "announcements_wordingchange"),
    "announcements_defaultwording_preview": (ALL, "get", "announcements_defaultwording"),
    "hours_week": (SUPERVISORS, "get"),
    "hours_holidays": (SUPERVISORS, "get"),
    "hours_reading": (SUPERVISORS, "get"),
    "hours_reopen": (SUPERVISORS, "post", "centres_closure"),
    "import_undo": (ADMINS, "post", "centres_import"),
    "connect": (ALL, "get", "slug"),
    "connect_state": (ALL, "get", "slug"),
    "announcements_report_all_sites": (ALL, "get", "html"),
    "announcements_report_calls": (ALL, "get"),
    "manual": (ALL, "get"),
    "key_revoke": (ADMINS, "post", "centres_apikey"),
    "announcements_classwording_preview": (ALL, "get", "announcements_classwording"),
    "announcements_report_download": (ALL, "get", "announcements_report", "html"),
    "experiment_stop": (SUPERVISORS, "post", "announcements_experiment"),
    "experiment_adopt": (SUPERVISORS, "post", "announcements_experiment", "announcements_arm"),
    "experiment_file": (ALL, "get", "announcements_experiment", "effects.json"),
    "simulations_study_cancel": (ANALYSTS, "post", "simulations_study"),
    "simulations_study_file": (ALL, "get", "simulations_study", "results.csv"),
    "auth_user_password_change": (ADMINS, "get", "auth_user"),
    "second_factor_reset": (ADMINS, "post", "auth_user"),
    "audit_download": (ALL, "get"),
    "erase": (ADMINS, "get"),
    "app_list": (ALL, "get", "centres"),
    "search": (ALL, "get"),
    "jsi18n": (ALL, "get"),
    "password_change": (ALL, "get"),
    "password_change_done": (ALL, "get"),
    "autocomplete": (NOBODY, "get"),  # without a field; see the last test
    "view_on_site": (NOBODY, "get", "1", "1"),
}
ROWS = {*MODELS, "announcements_arm", "centres_closure"}
FOR_ANYONE = {"login", "logout"}

PAGES = OWN_PAGES | {
    f"{model}_{page}": (roles, "get", *arguments)
    for model, (view, add, _, delete) in MODELS.items()
    for page, roles, *arguments in (
        ("changelist", view),
        ("add", add),
        ("change", view, model),
        ("history", view, model),
        ("delete", delete, model),
    )
}
ADMINS_BY_NAME = {
    model._meta.label_lower.replace(".", "_"): page for model, page in admin.site._registry.items()
}


def names(patterns):
    for pattern in patterns:
        yield from (
            names(pattern.url_patterns) if isinstance(pattern, URLResolver) else [pattern.name]
        )


def row_of(name, site, user):
    model = apps.get_model(*name.split("_"))
    rows = model.objects.order_by("pk")
    if name == "announcements_subscription":
        rows = rows.filter(user=user)
    if name == "centres_auditentry":  # one that every role may read
        rows = rows.filter(model_label="announcements.policy")
    if hasattr(rows, "visible_to"):
        rows = rows.filter(**{getattr(model, "site_path", "site"): site.pk})
    return rows.last()


def address(name, site, user):
    arguments = [
        row_of(each, site, user).pk if each in ROWS else site.slug if each == "slug" else each
        for each in PAGES[name][2:]
    ]
    return reverse(f"admin:{name}", args=arguments)


def opens(client, name, site, user):
    with transaction.atomic():
        response = getattr(client, PAGES[name][1])(address(name, site, user), follow=True)
        page = response.getvalue().decode()
        transaction.set_rollback(True)
    assert response.status_code in (200, 403, 404), name
    assert "Elsewhere" not in page or user.has_perm("centres.access_all_sites"), name
    # Django answers for a row that it cannot find with a message on the home page.
    return response.status_code == 200 and "Perhaps it was deleted?" not in page


@pytest.fixture
def viewer(role, site, other_site):
    Site.objects.filter(pk=other_site.pk).update(name="Elsewhere")
    user = make_user("viewer", role, site)
    add_rows(site, [0])
    add_rows(other_site, [1])
    return user


def test_the_table_holds_every_address():
    # Those without a name only redirect to one with a name, or answer 404.
    assert set(names([*admin.site.get_urls(), *urls.pages])) - {None} == {*PAGES, *FOR_ANYONE}


@pytest.mark.parametrize("role", [Role.SUPERVISOR])
def test_every_address_asks_a_stranger_to_log_in(client, viewer, site):
    for name, (_, method, *_) in PAGES.items():
        response = getattr(client, method)(address(name, site, viewer))
        assert response.url.startswith("/admin/login/"), name


@pytest.mark.parametrize("role", Role)
def test_a_role_opens_and_changes_what_the_table_says(role, viewer, site, rf):
    client, request = client_of(viewer), rf.get("/")
    request.user = viewer
    opened = {name for name in PAGES if opens(client, name, site, viewer)}
    assert opened == {name for name, (roles, *_) in PAGES.items() if role in roles}
    for name, (_, _, may_change, _) in MODELS.items():
        row = row_of(name, site, viewer)
        assert ADMINS_BY_NAME[name].has_change_permission(request, row) == (role in may_change), (
            name
        )


@pytest.mark.parametrize("role", [Role.SUPERVISOR, Role.ANALYST])
def test_no_address_opens_a_row_of_another_site(role, viewer, other_site):
    client = client_of(viewer)
    of_a_row = [name for name, (_, _, *of) in PAGES.items() if {*of} & {*ROWS, "slug"}]
    assert [name for name in of_a_row if opens(client, name, other_site, viewer)] == []


def test_django_s_search_for_choices_is_no_way_round(other_site, supervisor):
    field = {"app_label": "centres", "model_name": "call", "field_name": "site"}
    assert supervisor.get("/admin/autocomplete/", field).status_code == 403
