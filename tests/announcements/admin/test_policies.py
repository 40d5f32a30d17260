import threading

import pytest
from django.db import connection

from announcements.models.policies import PolicyChange, Terms
from announcements.policies.changes import Edit, StalePolicy, change_policies
from sites.roles import Role
from tests.support.api_client import answered_calls, waiting_calls
from tests.support.users import POLICIES, client_of, make_user, policy_form, policy_of, text

DEFAULT = Terms(4, 1, "auto", True)


def revert_address():
    return f"/admin/announcements/policychange/{PolicyChange.objects.last().pk}/revert/"


def test_the_next_announcement_uses_what_a_supervisor_saves(site, api, supervisor):
    api.send(answered_calls(32) + waiting_calls(3))
    assert api.ask("before")["gamma"] == 0.8
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 1, "estimator": "erlang"}))
    reply = api.ask("after")
    assert reply["gamma"] == 0.5
    # The median of an Erlang with 4 stages is 3.67206, and 3.2 calls are answered a minute.
    assert reply["estimate_seconds"] == pytest.approx(3.67206 / 3.2 * 60, rel=1e-5)
    assert "<span data-gamma>0.5" in text(supervisor.get(POLICIES))


@pytest.mark.parametrize("typed", ["0", "-1", "nan", "inf", "1e999", "1e-9", "four", "4,5", ""])
def test_a_bad_penalty_is_marked_and_kept_and_nothing_is_saved(site, supervisor, typed):
    response = supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}, B={"beta": typed}))
    first, second, _ = response.context["forms"]
    assert (list(second.errors), second["beta"].value()) == (["beta"], typed)
    assert "Give a positive number" in text(response)
    assert first["alpha"].value() == "9"
    assert policy_of(site).terms == DEFAULT


def test_history_says_who_changed_what_and_only_what_changed(site, supervisor):
    supervisor.post(POLICIES, policy_form(site, B={"alpha": 9, "enabled": False}))
    change = PolicyChange.objects.get()
    assert (change.username, change.policy) == ("supervisor", policy_of(site, "B"))
    assert (change.old_terms, change.new_terms) == (DEFAULT, Terms(9, 1, "auto", False))
    page = text(supervisor.get("/admin/announcements/policychange/"))
    assert "α 9, β 1 (γ 0.9), auto, switched off" in page


def test_a_revert_restores_the_old_terms_and_is_itself_recorded(site, supervisor):
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}))
    seen = supervisor.get(revert_address()).context["seen"]
    supervisor.post(revert_address(), {"seen": seen})
    assert policy_of(site).terms == DEFAULT
    assert [change.is_revert for change in PolicyChange.objects.all()] == [True, False]


def test_a_revert_does_not_undo_a_change_that_it_has_not_seen(site, supervisor):
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}))
    seen = supervisor.get(revert_address()).context["seen"]
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 7}))
    assert "Nothing was reverted" in text(supervisor.post(revert_address(), {"seen": seen}))
    assert policy_of(site).alpha == 7


def test_the_second_to_save_is_told_and_may_then_overwrite(site, supervisor):
    colleague = client_of(make_user("colleague", Role.SUPERVISOR, site))
    mine = policy_form(site, A={"alpha": 2}, B={"alpha": 3})
    colleague.post(POLICIES, policy_form(site, A={"alpha": 9}))
    response = supervisor.post(POLICIES, mine)
    assert "colleague changed this policy after you opened the page" in text(response)
    assert (policy_of(site).alpha, policy_of(site, "B").alpha) == (9, 4)
    shown = {field.html_name: field.value() for form in response.context["forms"] for field in form}
    shown = {name: value for name, value in shown.items() if value is not None}
    supervisor.post(POLICIES, shown)
    assert (policy_of(site).alpha, policy_of(site, "B").alpha) == (2, 3)


def test_saving_one_class_leaves_a_colleagues_change_to_another(site, supervisor):
    mine = policy_form(site, B={"alpha": 3})
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}))
    assert supervisor.post(POLICIES, mine).status_code == 302
    assert (policy_of(site).alpha, policy_of(site, "B").alpha) == (9, 3)


@pytest.mark.django_db(transaction=True)
def test_of_saves_at_the_same_instant_one_wins(site):
    user, pk = make_user("racer", Role.SUPERVISOR, site), policy_of(site).pk
    start, refused = threading.Barrier(4), []

    def save(alpha):
        connection.ensure_connection()
        start.wait()
        try:
            change_policies({pk: Edit(DEFAULT, DEFAULT._replace(alpha=alpha))}, user)
        except StalePolicy:
            refused.append(alpha)
        finally:
            connection.close()

    threads = [threading.Thread(target=save, args=[alpha]) for alpha in (5, 6, 7, 8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted([*refused, policy_of(site).alpha]) == [5, 6, 7, 8]
    assert PolicyChange.objects.count() == 1


def test_a_supervisor_cannot_reach_the_policies_of_another_site(site, other_site, supervisor):
    theirs = policy_form(other_site, A={"alpha": 9})
    assert supervisor.post(f"{POLICIES}?site=other", theirs).status_code == 404
    supervisor.post(POLICIES, theirs)
    assert supervisor.get(f"{POLICIES}{policy_of(other_site).pk}/change/").status_code == 404
    assert policy_of(other_site).terms == DEFAULT


def test_an_analyst_reads_policies_but_neither_saves_nor_reverts(site, analyst, supervisor):
    supervisor.post(POLICIES, policy_form(site, A={"alpha": 9}))
    assert "Save policies" not in text(analyst.get(POLICIES))
    assert analyst.post(POLICIES, policy_form(site, A={"alpha": 2})).status_code == 403
    assert analyst.post(revert_address()).status_code == 403


@pytest.mark.parametrize(
    ("alpha", "share"), [(9, "9 in 10"), (3, "75 in 100"), (2, "66.7 in 100"), (19, "95 in 100")]
)
def test_the_history_gives_each_policy_as_a_share(site, supervisor, alpha, share):
    supervisor.post(POLICIES, policy_form(site, A={"alpha": alpha}))
    page = text(supervisor.get("/admin/announcements/policychange/"))
    assert "8 in 10 answered within the time told" in page
    assert f"{share} answered within the time told" in page


def test_what_was_typed_for_a_deleted_class_is_given_back_and_nothing_is_saved(site, supervisor):
    typed = policy_form(site, A={"alpha": 9}, C={"alpha": 7.25})
    site.classes.get(name="C").delete()
    page = text(supervisor.post(POLICIES, typed))
    assert ("Nothing was saved" in page, "7.25" in page) == (True, True)
    assert policy_of(site).terms == DEFAULT
