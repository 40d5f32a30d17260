from datetime import UTC, datetime

import pytest

from announcements.models import Announcement
from sites.models import Call, CallEvent, RateSnapshot
from sites.records.events import Event
from sites.store import snapshots
from sites.store.call_events import record_events
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls
from tests.support.users import text

STORY = "/admin/announcements/announcement/call/"
NOON = datetime(2024, 7, 1, 12, tzinfo=UTC).timestamp()


def address(model):
    return f"/admin/{model._meta.app_label}/{model._meta.model_name}/"


def listed(client, model, **query):
    return list(client.get(address(model), query).context["cl"].result_list)


@pytest.fixture
def records(site, other_site):
    for each in (site, other_site):
        api = SiteClient(each)
        api.send(answered_calls(2, prefix=each.slug))
        api.ask(f"{each.slug}-asks")
        snapshots.take(each, [NOON])


@pytest.mark.parametrize("model", [CallEvent, Call, RateSnapshot, Announcement])
def test_records_are_read_only_even_for_an_administrator(records, administrator, model):
    row = f"{address(model)}{model.objects.first().pk}"
    assert administrator.get(f"{row}/change/", follow=True).status_code == 200
    for page in (f"{row}/change/", f"{row}/delete/", f"{address(model)}add/"):
        assert administrator.post(page, {"post": "yes"}).status_code == 403


@pytest.mark.parametrize("model", [CallEvent, Call, Announcement])
def test_a_search_finds_a_call_id_by_its_start_at_the_users_sites_only(
    records, supervisor, administrator, model
):
    assert {row.call_id[:5] for row in listed(supervisor, model, q=" main-")} == {"main-"}
    assert listed(supervisor, model, q="other-") == listed(supervisor, model, q="%") == []
    assert listed(administrator, model, q="other-")


@pytest.mark.parametrize(
    ("term", "count"),
    [("2024-07-01", 2), ("2024-07-01 14:01", 1), ("2024-07-01 12:01", 0), ("soon", 0)],
)
def test_snapshots_are_searched_by_local_time(site, supervisor, term, count):
    site.timezone = "Europe/Paris"
    site.save()
    snapshots.take(site, [NOON, NOON + 60, NOON + 86400])
    assert len(listed(supervisor, RateSnapshot, q=term)) == count


def test_a_list_opens_on_the_latest_local_day_and_shows_local_times(site, supervisor):
    site.timezone = "Asia/Tokyo"
    site.save()
    arrivals = [Event(f"at-{hour}", "queued", NOON + hour * 3600, "A") for hour in (2, 4)]
    record_events(site, arrivals, live=False)
    assert [call.call_id for call in listed(supervisor, Call)] == ["at-4"]
    assert "1 Jul 2024, 23:00:00 JST" in text(supervisor.get(address(Call), {"day": "2024-07-01"}))


@pytest.mark.parametrize(
    "query", [{"day": "9999-12-31"}, {"day": "x"}, {"p": "²"}, {"q": "\0"}, {"o": "2"}]
)
def test_a_mistyped_address_still_gives_a_list(records, supervisor, query):
    assert supervisor.get(address(Call), query, follow=True).status_code == 200


def test_the_story_of_a_call_gives_its_inputs_policy_words_and_wait(api, supervisor):
    api.send([*answered_calls(32), *waiting_calls(3), event("<b>", "queued", 1)])
    reply = api.ask("<b>")
    api.send([event("<b>", "answered", -2)])
    page = text(supervisor.get(STORY, {"call_id": "<b>"}))
    for part in (
        "Call &lt;b&gt; at main",
        "Joined the queue in class A",
        "With 3 ahead and 3.2 answers a minute",
        "α 4, β 1 (γ 0.8), auto",
        f"<dd>{reply['estimator']}",
        reply["text"],
        "Answered after 2 s: within the time told.",
    ):
        assert part in page


def test_a_call_of_another_site_has_no_story(records, supervisor):
    for query in ({"call_id": "other-asks"}, {"call_id": "other-A0", "site": "other"}):
        context = supervisor.get(STORY, query).context
        assert (context["stories"], context["suggestions"]) == ([], [])
