"""Finding a call without its id, and what its story says of the rest of the centre."""

from datetime import UTC, datetime

import pytest

from announcements.models import Announcement
from sites.models import Call, CallEvent
from sites.records.agents import AgentEvent
from sites.records.events import Event
from sites.store.agents import record_agent_events
from sites.store.call_events import record_events
from tests.announcements.admin.test_records import NOON, STORY, address, listed
from tests.support.users import text


def call(site, call_id, at, wait, *, place="sales/B", end="answered", agent="", told=None, **words):
    """`at` is in seconds after noon, UTC."""
    queue, name = place.split("/")
    queued = Event(call_id, "queued", NOON + at, name, queue)
    record_events(site, [queued, Event(call_id, end, NOON + at + wait, agent=agent)], live=False)
    if told is not None:
        site.announcements.create(
            call_class=site.classes.get(queue__name=queue, name=name),
            call_id=call_id,
            asked_at=datetime.fromtimestamp(NOON + at, UTC),
            **{"alpha": 4, "beta": 1, "ahead": 0, "announced_seconds": told},
            **{"service_rate_per_minute": 1, "higher_rate_per_minute": 0, "estimate_seconds": told},
            status="estimate" if told else "no_wait",
            **words,
        )


def found(client, **query):
    return [row.call.call_id for row in client.get(STORY, query).context["found"]]


def test_a_call_is_found_by_local_time_and_queue(centre_site, administrator, monkeypatch):
    monkeypatch.setattr("announcements.admin.call_finder.MOST_FOUND", 2)
    centre_site.timezone = "Europe/Paris"
    centre_site.save()
    for minute in range(0, 60, 10):
        call(centre_site, f"sales{minute}", 60 * minute, 5)
        call(centre_site, f"support{minute}", 60 * minute + 1, 5, place="support/A")
    assert found(administrator) == ["support50", "sales50"]
    assert found(administrator, time="14:21") == ["support20", "sales20"]
    sales = centre_site.queues.first().pk
    assert found(administrator, time="14:24", queue=sales) == ["sales30", "sales20"]
    assert found(administrator, day="2024-07-02") == []


@pytest.mark.parametrize(
    "query", [{"day": "9999-12-31"}, {"day": "0001-01-01"}, {"time": "25:00"}, {"queue": "0"}]
)
def test_a_wrong_day_time_or_queue_is_marked(centre_site, administrator, query):
    assert list(administrator.get(STORY, query).context["finder"].errors) == list(query)


def test_those_who_waited_longer_than_told_can_be_picked_out(centre_site, administrator):
    call(centre_site, "late", 0, 61, told=60)
    call(centre_site, "late-and-gone", 1, 90, told=60, end="abandoned")
    call(centre_site, "told-no-wait", 2, 30, told=0)
    call(centre_site, "in-time", 3, 60, told=60)
    call(centre_site, "only-rang", 4, 2, told=0)
    call(centre_site, "gone-early", 5, 30, told=60, end="abandoned")
    call(centre_site, "told-nothing", 6, 500)
    call(centre_site, "called-back", 7, 500, told=60)
    record_events(centre_site, [Event("called-back", "callback", NOON + 20)], live=False)
    call(centre_site, "shortly", 8, 4, told=0)
    call(centre_site, "no-promise", 9, 60, told=30, qualifier="more_than")
    call(centre_site, "late-callback", 10, 90, told=60, end="callback")
    call(centre_site, "gone-on-time", 11, 60, told=60, end="abandoned")
    call(centre_site, "gone-shortly", 12, 20, told=0, end="abandoned")
    late = ["gone-on-time", "late-callback", "told-no-wait", "late-and-gone", "late"]
    assert found(administrator, late="on") == late
    rows = {row.call.call_id: row for row in administrator.get(STORY).context["found"]}
    assert [call_id for call_id, row in rows.items() if row.is_late] == late
    assert {call_id: row.result for call_id, row in rows.items()} == {
        "late": "Answered after 1 min 1 s: 1 s longer than told.",
        "late-and-gone": "Hung up after 1 min 30 s: 30 s longer than told.",
        "told-no-wait": "Answered after 30 s, though told of no wait.",
        "in-time": "Answered after 1 min: within the time told.",
        "only-rang": "Answered at once.",
        "gone-early": "Hung up after 30 s, before the time was up.",
        "told-nothing": "Answered after 8 min 20 s.",
        "called-back": "Took a callback after 13 s, before the time was up. No time was promised "
        "for the callback. The caller was reached, after 1 attempt. That saved 8 min 7 s of hold.",
        "gone-on-time": "Hung up after 1 min: the time told was up.",
        "gone-shortly": "Hung up after 20 s.",
        "shortly": "Answered after 4 s.",
        "no-promise": "Answered after 1 min. “More than” promises no time, so it is not scored.",
        "late-callback": "Took a callback after 1 min 30 s: 30 s longer than told. No time was "
        "promised for the callback. The caller was not reached.",
    }
    assert [row.call_id for row in listed(administrator, Announcement, late="yes")] == late
    assert [row.call_id for row in listed(administrator, Call, callback="yes")] == [
        "late-callback",
        "called-back",
    ]


def test_callers_who_heard_us_and_never_queued_are_found(centre_site, administrator, monkeypatch):
    monkeypatch.setattr("announcements.admin.call_finder.MOST_FOUND", 3)
    for number in range(8):
        call(centre_site, f"c{number}", 60 * number, 5, told=60)
    Call.objects.filter(call_id__in=["c1", "c7"]).delete()
    assert found(administrator) == ["c7", "c6", "c5"]
    assert found(administrator, time="12:01") == ["c2", "c1", "c0"]
    assert found(administrator, queue=centre_site.queues.last().pk) == []
    assert "The call did not join the queue." in text(administrator.get(STORY))


def test_the_story_blames_a_silent_feed_and_not_the_agents(centre_site, administrator):
    record_agent_events(centre_site, [AgentEvent("a", "offline", NOON - 600)], live=False)
    call(centre_site, "ours", 0, 300, told=60)
    Announcement.objects.update(status="unavailable", announced_seconds=None, agents_logged_in=0)
    assert "No agent was" in text(administrator.get(STORY, {"call_id": "ours"}))
    since, until = (datetime.fromtimestamp(NOON + at, UTC) for at in (-300, 100))
    centre_site.feed_problems.create(code="silent", since=since, until=until, withholds=True)
    page = text(administrator.get(STORY, {"call_id": "ours"}))
    assert "(“The feed has gone silent”). So Holdcast gave no figure." in page
    assert "It is not scored, as the feed could not be trusted then." in page
    assert "No agent was" not in page


def test_a_list_is_narrowed_to_a_queue_and_a_time_and_names_no_agent(centre_site, administrator):
    for minute in (0, 10, 20):
        call(centre_site, f"sales{minute}", 60 * minute + 30, 5, agent="Agent/7")
        call(centre_site, f"support{minute}", 60 * minute, 5, place="support/A")
    query = {"call_class__queue__id__exact": centre_site.queues.first().pk, "until": "12:10"}
    assert [row.call_id for row in listed(administrator, Call, **query)] == ["sales10", "sales0"]
    row = f"{address(Call)}{Call.objects.first().pk}/change/"
    for page in (address(Call), address(CallEvent), row, f"{STORY}?call_id=sales0"):
        assert "sales" in text(administrator.get(page))
        assert "Agent/7" not in text(administrator.get(page))


def test_the_story_tells_what_held_the_caller_up(centre_site, administrator):
    site, agents = centre_site, ["a", "b", "c", "d"]
    duty = [AgentEvent(name, "ready", NOON - 600, ("sales", "support")) for name in agents]
    duty += [AgentEvent(name, "offline", NOON + 50) for name in agents[2:]]
    record_agent_events(site, duty, live=False)
    call(site, "called-back", -100, 130, agent="b")
    call(site, "ours", 0, 300, agent="a", told=60)
    call(site, "higher", 10, 10, place="sales/A", agent="a")
    call(site, "shared1", 60, 10, place="support/A", agent="a")
    call(site, "shared2", 90, 10, place="support/B", agent="b")
    call(site, "not-shared", 60, 10, place="support/A", agent="z")
    more = [Event("called-back", "callback", NOON - 50), Event("ours", "ended", NOON + 400)]
    record_events(site, more, live=False)
    response = administrator.get(STORY, {"call_id": "ours"})
    assert response.context["stories"][0].meanwhile == [
        "1 caller ahead had taken a callback and kept the place.",
        "1 caller of a higher priority came later and went first.",
        "This queue's agents took 2 calls from other queues (support 2), and 2 from this one.",
        "The agents at work for the queue fell from 4 to 2.",
    ]
    for part in (
        "Joined the queue sales in class B",
        "4 min longer than told",
        "conversation ended",
    ):
        assert part in text(response)
    assert "Took a callback" in text(administrator.get(STORY, {"call_id": "called-back"}))


def test_the_story_of_an_undisturbed_wait_speaks_of_no_other_queue(centre_site, administrator):
    call(centre_site, "ours", 0, 50, agent="a", told=60)
    call(centre_site, "theirs", 10, 10, place="support/A", agent="z")
    assert administrator.get(STORY, {"call_id": "ours"}).context["stories"][0].meanwhile == []
