import pytest
from django.db import connection
from django.db.models import ProtectedError

from sites.models import CallClass, Site
from sites.records.events import Event
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from sites.store.directory import ChoiceError, Directory
from sites.store.provisioning import create_queue, create_site
from tests.support.api_client import SiteClient, event


@pytest.fixture
def directory(centre_site):
    create_queue(centre_site, "Claims", {"gold": 1})
    return Directory.of(centre_site)


def test_either_name_may_be_left_out_where_the_other_settles_it(directory):
    asked = [("support", "B"), ("SALES", "A"), ("claims", ""), ("", "gold")]
    labels = [directory.labels[directory.resolve(*names)] for names in asked]
    assert labels == ["support/B", "sales/A", "Claims/gold", "Claims/gold"]


def test_names_that_settle_nothing_get_the_choices(directory):
    for names, field, choices in [
        (("billing", "A"), "queue", "sales, support, Claims"),
        (("", "A"), "queue", "sales, support"),
        (("", ""), "queue", "sales, support, Claims"),
        (("sales", ""), "class", "A, B"),
        (("sales", "gold"), "class", "A, B"),
        (("", "Z"), "class", "A, B, gold"),
    ]:
        with pytest.raises(ChoiceError, match=f": {choices}.$") as caught:
            directory.resolve(*names)
        assert caught.value.field == field


def test_a_site_that_never_named_its_queue_ignores_queue_names(site):
    directory = Directory.of(site)
    assert (directory.resolve("anything", "B"), directory.labels) == (1, ("A", "B", "C"))


def test_a_second_queue_leaves_the_requests_of_the_first_as_they_were(site):
    create_queue(site, "support", {"A": 1})
    directory = Directory.of(site)
    assert (directory.resolve("", "A"), directory.resolve("support", "A")) == (0, 3)
    assert directory.labels == ("A", "B", "C", "support/A")


def test_a_class_made_without_a_queue_joins_the_first_and_may_tie(db):
    site = Site.objects.create(slug="bare")
    for name, priority in [("late", 2), ("one", 1), ("other", 1)]:
        CallClass.objects.create(site=site, name=name, priority=priority)
    layout = Directory.of(site).layout
    assert (layout.classes, layout.level_of(0)) == (("one", "other", "late"), range(2))
    assert site.queues.count() == 1


def queue_names(site):
    return list(site.queues.values_list("name", flat=True))


def test_a_site_that_adds_queues_gains_each_once_with_the_classes_of_the_first(db):
    site = create_site("growing", ["A", "B"], add_queues=True)
    api = SiteClient(site)
    api.send([event(name, "queued", 5) | {"queue": name} for name in ("sales", "Help", "help")])
    api.send_agents([{"agent": "ann", "state": "ready", "queues": ["sales", "claims"]}])
    live = LiveSite.of(site)
    rank = live.resolve("billing", "B", add=True)
    assert queue_names(site) == ["sales", "Help", "claims", "billing"]
    assert (live.directory.labels[rank], live.classes[rank].policy.alpha) == ("billing/B", 4)
    assert site.calls.filter(call_class__queue__name="Help").count() == 2


def test_a_refused_request_adds_no_queue(db):
    site = create_site("growing", ["A"], ["sales"], add_queues=True)
    for bad in ({"class": "Z"}, {"queue": "two\nlines"}):
        batch = [event("a", "queued", 5) | {"queue": "new"} | change for change in ({}, bad)]
        errors = SiteClient(site).post_events(batch).json()["errors"]
        assert errors[0]["field"] == f"events[1].{next(iter(bad))}"
    with pytest.raises(ChoiceError):
        LiveSite.of(site).resolve("new", "Z", add=True)
    assert queue_names(site) == ["sales"]


def test_no_queue_is_added_beyond_the_limit(db, monkeypatch):
    monkeypatch.setattr("sites.store.provisioning.MAX_ADDED_QUEUES", 2)
    api = SiteClient(create_site("growing", queues=["sales"], add_queues=True))
    replies = [api.post_events([{"call_id": q, "type": "queued", "queue": q}]) for q in "xy"]
    assert [reply.status_code for reply in replies] == [200, 400]
    assert "adds none beyond 2. It has: sales, x." in replies[1].json()["detail"]


def test_deleting_an_unused_queue_and_its_classes_reads_no_history(centre_site):
    def rows_read():
        cursor.execute(
            "SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables "
            "WHERE relname IN ('centres_call', 'centres_callevent')"
        )
        return cursor.fetchone()[0]

    record_events(
        centre_site, [Event(str(n), "queued", 1e9 + n, "A", "sales") for n in range(2000)]
    )
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE centres_call, centres_callevent")
        before = rows_read()
        centre_site.queues.get(name="support").delete()
        assert (rows_read() - before < 10, centre_site.classes.count()) == (True, 2)
    with pytest.raises(ProtectedError):
        centre_site.queues.get().delete()


def test_a_site_without_calls_is_deleted_with_its_queues_and_agent_events(centre_site):
    SiteClient(centre_site).send_agents([{"agent": "ann", "state": "ready", "queues": ["sales"]}])
    _, deleted = centre_site.delete()
    assert (deleted["centres.Queue"], deleted["centres.AgentEvent"]) == (2, 1)
