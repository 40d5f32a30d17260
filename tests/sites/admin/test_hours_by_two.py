"""Two supervisors with the same hours open."""

import pytest

from tests.support.forms import form_at, form_on

WEEK = "/admin/centres/openinghours/week/?site=main"


@pytest.mark.parametrize("has_hours", [False, True])
def test_neither_overwrites_the_other(site, supervisor, has_hours):
    if has_hours:
        form_at(supervisor, WEEK).send(supervisor)
    mine, theirs = form_at(supervisor, WEEK), form_at(supervisor, WEEK)
    theirs.send(supervisor, monday="08:00-16:00", friday="09:00-13:00")
    refusal = mine.send(supervisor, monday="10:00-18:00")
    assert "Monday: “08:00-16:00”" in refusal.text
    assert site.opening_hours.get().monday == "08:00-16:00"
    assert form_on(refusal).send(supervisor).status_code == 302
    hours = site.opening_hours.get()
    assert (hours.monday, hours.friday) == ("10:00-18:00", "09:00-13:00")


def test_hours_that_a_colleague_has_just_changed_are_not_removed_unseen(site, supervisor):
    form_at(supervisor, WEEK).send(supervisor)
    mine = form_at(supervisor, WEEK)
    form_at(supervisor, WEEK).send(supervisor, monday="08:00-16:00")
    refusal = mine.send(supervisor, {"remove": ""})
    assert site.opening_hours.exists()
    form_on(refusal).send(supervisor, {"remove": ""})
    assert not site.opening_hours.exists()
