from datetime import UTC, datetime

import pytest

from sites.models import Closure, OpeningHours, Site
from tests.support.forms import read_page
from tests.support.users import text

HOURS = "/admin/centres/openinghours/"
WEEK = {"monday": "9am-5pm", "tuesday": "9-12, 13-17", "friday": "22:00-06:00"}


@pytest.fixture(autouse=True)
def _monday_morning(time_machine):
    time_machine.move_to(datetime(2026, 12, 21, 8, tzinfo=UTC), tick=False)


def days(client, query=""):
    return [(day.hours, day.note) for day in client.get(HOURS + query).context["days"]]


def test_a_supervisor_sets_a_week_and_sees_the_days_as_they_will_be(site, supervisor):
    assert "open day and night" in text(supervisor.get(HOURS))
    page = supervisor.post(f"{HOURS}week/", WEEK | {"country": "DE", "region": "BY"}, follow=True)
    assert "Closed until Mon 21 Dec, 09:00" in text(page)
    assert "Public holidays of Germany, Bayern" in text(page)
    found = days(supervisor)
    assert found[:2] == [("09:00-17:00", ""), ("09:00-12:00, 13:00-17:00", "")]
    assert found[4] == ("", "Christmas Day")
    worked = {"country": "DE", "worked_holidays": ["Christmas Day"]}
    supervisor.post(f"{HOURS}week/", WEEK | worked)
    assert [hours for hours, _ in days(supervisor)[4:6]] == ["22:00-24:00", "00:00-06:00"]
    supervisor.post(f"{HOURS}week/", {"remove": ""})
    assert not Site.objects.get().hours


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (WEEK | {"monday": "9-5"}, "can be read in two ways"),
        (WEEK | {"monday": "8-10"}, "or 08:00-22:00"),
        (WEEK | {"monday": "9-17, 12-13"}, "These spans overlap"),
        (WEEK | {"monday": "1-2," * 60}, "at most 200 characters"),
        ({"monday": "closed"}, "at least one day"),
        (WEEK | {"country": "XX"}, "valid choice"),
        (WEEK | {"country": "FR", "region": "BY"}, "valid choice"),
    ],
)
def test_wrong_hours_are_explained_and_kept(supervisor, typed, message):
    page = supervisor.post(f"{HOURS}week/", typed)
    assert text(page).count(message) == 1
    assert page.context["form"]["monday"].value() == typed["monday"]
    assert not OpeningHours.objects.exists()


def test_a_queue_has_its_own_week_and_the_site_s_closures(administrator, centre_site):
    sales, support = (f"?queue={queue.pk}" for queue in centre_site.queues.all())
    administrator.post(f"{HOURS}week/", WEEK)
    assert (
        administrator.get(f"{HOURS}week/{sales}").context["form"]["monday"].value() == "09:00-17:00"
    )
    administrator.post(f"{HOURS}week/{sales}", {"monday": "8-20", "tuesday": "8-20"})
    administrator.post(HOURS, {"first_day": "2026-12-21", "from_time": "15:00"})
    administrator.post(HOURS, {"first_day": "2026-12-22", "queue": support.split("=")[1]})
    assert days(administrator, sales)[:2] == [
        ("08:00-15:00", "One-off closure"),
        ("08:00-20:00", ""),
    ]
    assert [hours for hours, _ in days(administrator, support)[:2]] == ["09:00-15:00", ""]
    administrator.post(f"{HOURS}closure/{Closure.objects.first().pk}/")
    assert days(administrator, sales)[0] == ("08:00-20:00", "")


@pytest.mark.parametrize(
    ("typed", "field"),
    [
        ({}, "first_day"),
        ({"first_day": "2025-12-22"}, "first_day"),
        ({"first_day": "2026-12-21", "until_time": "07:00"}, "first_day"),
        ({"first_day": "2026-12-22", "last_day": "2026-12-21"}, "last_day"),
        ({"first_day": "2026-12-22", "from_time": "15:00", "until_time": "14:00"}, "until_time"),
        ({"first_day": "2026-12-22", "last_day": "9999-12-31"}, "last_day"),
    ],
)
def test_a_wrong_closure_is_marked(supervisor, typed, field):
    assert list(supervisor.post(HOURS, typed).context["form"].errors) == [field]


def test_only_a_supervisor_of_the_site_changes_its_hours(site, other_site, supervisor, analyst):
    theirs = Closure.objects.create(site=other_site, first_day="2027-01-01", last_day="2027-01-01")
    assert "Set opening hours" not in text(analyst.get(HOURS))
    assert analyst.post(f"{HOURS}week/", WEEK).status_code == 403
    assert analyst.post(HOURS, {"first_day": "2026-12-22"}).status_code == 403
    assert supervisor.post(f"{HOURS}week/?site=other", WEEK).status_code == 404
    assert supervisor.post(f"{HOURS}week/?queue={other_site.queues.get().pk}").status_code == 404
    assert supervisor.post(f"{HOURS}closure/{theirs.pk}/").status_code == 404


def test_the_page_says_back_what_it_understood(site, supervisor):
    typed = {"monday": "9-12, 1-5", "tuesday": "24/7", "friday": "22-6"}
    page = text(supervisor.post(f"{HOURS}week/", typed, follow=True))
    assert "Monday: 9 am to noon and 1 pm to 5 pm; Tuesday: Open all day;" in page
    assert "Friday: 10 pm to 6 am the next day; Saturday to Sunday: Closed." in page
    assert "on its own day only" in page
    assert OpeningHours.objects.get().monday == "09:00-12:00, 13:00-17:00"


def test_what_an_earlier_release_stored_is_read_and_its_slips_are_pointed_out(site, supervisor):
    site.opening_hours.create()
    site.opening_hours.update(
        monday="01:00-05:00, 09:00-12:00", tuesday="00:00-23:59", friday="1-5"
    )
    assert "If you mean the afternoon, write 09:00-12:00, 13:00-17:00" in text(
        supervisor.get(HOURS)
    )
    found = [hours for hours, _ in days(supervisor)[:5]]
    assert found == ["01:00-05:00, 09:00-12:00", "00:00-24:00", "", "", "13:00-17:00"]


def test_a_whole_country_is_warned_of_and_a_region_is_not(site, supervisor):
    lacking = "Easter Monday (England, Northern Ireland, Wales)"
    assert lacking in text(supervisor.get(f"{HOURS}holidays/?country=GB"))
    assert lacking in text(supervisor.post(f"{HOURS}week/", WEEK | {"country": "GB"}, follow=True))
    for place in ({"country": "GB", "region": "SCT"}, {"country": "IE"}):
        assert "as a whole" not in text(supervisor.post(f"{HOURS}week/", WEEK | place, follow=True))


def test_a_holiday_that_moves_is_offered_under_its_own_name(site, supervisor):
    form = supervisor.get(f"{HOURS}holidays/?country=CO").context["form"]
    assert dict(form.fields["worked_holidays"].choices)["Epiphany"] == "Epiphany, Mon 11 Jan 2027"


def test_a_closure_that_would_reach_a_year_back_is_asked_about(site, supervisor):
    page = supervisor.post(HOURS, {"first_day": "2024-12-31", "last_day": "2099-01-02"})
    assert "began over a week ago" in text(page)
    assert not Closure.objects.exists()


def test_a_past_closure_is_asked_about_and_then_can_be_seen_and_removed(site, supervisor):
    typed = {"first_day": "2025-12-24"}
    assert "Record it all the same" in text(supervisor.post(HOURS, typed))
    supervisor.post(HOURS, typed | {"is_past": "on"}, follow=True)
    page = supervisor.get(HOURS)
    assert "Wed 24 Dec 2025" in text(page)
    remove = read_page(page)[0][0]
    remove.send(supervisor)
    assert not Closure.objects.exists()


@pytest.mark.parametrize("until", ["23:59", "00:00"])
def test_a_closure_until_the_end_of_the_day_leaves_no_minute_open(site, supervisor, until):
    typed = {"first_day": "2026-12-21", "from_time": "18:00", "until_time": until}
    supervisor.post(HOURS, typed)
    assert days(supervisor)[0][0] == "00:00-18:00"


def test_every_one_of_many_closures_is_on_some_page(site, supervisor):
    for day in range(1, 26):
        site.closures.create(first_day=f"2027-01-{day}", last_day=f"2027-01-{day}")
    pages = [text(supervisor.get(f"{HOURS}?closures={number}")) for number in (1, 2)]
    assert [page.count("Remove the closure") for page in pages] == [20, 5]
