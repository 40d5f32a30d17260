import re
from datetime import timedelta

import pytest
from django.utils import timezone

from announcements.models.trials import ClassTrial
from sites.models.audit import AuditEntry
from sites.roles import Role
from tests.support.api_client import SiteClient, answered_calls
from tests.support.users import client_of, make_user, text

TRIALS = "/admin/announcements/classtrial/"
NOTICES = "/admin/announcements/incidentnotice/"


@pytest.fixture
def sam(centre_site):
    return client_of(make_user("sam", Role.SUPERVISOR, centre_site))


def on_trial():
    trials = ClassTrial.objects.filter(on_trial=True)
    return sorted(trials.values_list("call_class__queue__name", flat=True))


def test_one_click_takes_a_queue_live_and_a_revert_takes_all_its_classes_back(centre_site, sam):
    sam.post(TRIALS, {"to": "trial"})
    assert "not spoken" in text(sam.get("/admin/"))
    sales = centre_site.queues.get(name="sales")
    page = text(sam.post(TRIALS, {"to": "live", "queue": sales.pk}, follow=True))
    assert on_trial() == ["support", "support"]
    assert re.search("sam.*Queue sales went live.*sam.*The whole site was put on trial", page)
    assert AuditEntry.objects.filter(subject__startswith="Trial", username="sam").count() == 3
    revert = re.search(r'href="([^"]+/revert/)"', page)[1]
    sam.post(revert, {"seen": sam.get(revert).context["seen"]})
    assert on_trial() == ["sales", "sales", "support", "support"]


def test_only_a_supervisor_of_the_site_switches_it_or_gives_it_a_notice(
    site, centre_site, sam, analyst
):
    notice = site.notices.create(text="Secret outage", ends_at=timezone.now() + timedelta(1))
    for client, refusal in ((analyst, 403), (sam, 404)):
        assert client.post(f"{TRIALS}?site=main", {"to": "trial"}).status_code == refusal
        given = {"text": "x", "minutes": 15}
        assert client.post(f"{NOTICES}add/?site=main", given).status_code == refusal
        assert client.post(f"{NOTICES}{notice.pk}/end/").status_code == refusal
    assert sam.post(TRIALS, {"to": "trial", "queue": site.queues.get().pk}).status_code == 404
    assert (on_trial(), list(site.notices.lasting())) == ([], [notice])
    assert "Secret outage" not in text(sam.get("/admin/"))


def test_a_site_can_be_made_on_trial_in_the_admin(administrator):
    form = {"name": "Pilot", "slug": "pilot", "timezone": "UTC", "queue_names": "a, b"}
    form |= {"window_seconds": 600, "ring_seconds": 2, "max_wait_seconds": 3600}
    administrator.post(
        "/admin/centres/site/add/", form | {"service_level_seconds": 20, "on_trial": 1}
    )
    assert on_trial() == ["a", "b"]


def test_a_notice_shows_on_every_page_until_it_is_ended(centre_site, sam):
    SiteClient(centre_site).send([each | {"queue": "sales"} for each in answered_calls(30)])
    assert "Give a text" in text(sam.post(f"{NOTICES}add/", {"minutes": 15}))
    sam.post(f"{NOTICES}add/", {"text": "<b>Down</b>", "withhold": "on", "minutes": 15})
    notice = centre_site.notices.get()
    assert (notice.ends_at - notice.starts_at).total_seconds() == pytest.approx(900, abs=5)
    pages = "", "manual/", "announcements/policy/", "announcements/announcement/wallboard/"

    def showing():
        return ["“&lt;b&gt;Down&lt;/b&gt;”" in text(sam.get(f"/admin/{page}")) for page in pages]

    assert all(showing())
    assert text(sam.get("/admin/")).count("&lt;b&gt;Down") == 1  # and not again in each line
    assert "nobody seems to be answering" not in text(sam.get("/admin/"))
    sam.post(f"{NOTICES}{notice.pk}/end/")
    assert not any(showing())
    assert "&lt;b&gt;Down" in text(sam.get(NOTICES))
    entries = AuditEntry.objects.filter(model_label="announcements.incidentnotice", username="sam")
    assert sorted(entries.values_list("action", flat=True)) == ["Added", "Changed"]


def test_a_notice_that_replaces_another_says_so_and_outlives_its_button(centre_site, sam):
    old = centre_site.notices.create(text="A fault", ends_at=timezone.now() + timedelta(1))
    typed = {"text": "A strike", "minutes": 15}
    page = sam.post(f"{NOTICES}add/?site={centre_site.slug}", typed, follow=True)
    assert "It replaces the notice “A fault”." in text(page)
    page = sam.post(f"{NOTICES}{old.pk}/end/", follow=True)
    assert "had already ended, or been replaced" in text(page)
    assert centre_site.notices.lasting().get().text == "A strike"
