from dataclasses import replace

import pytest

from sites.feeds.errors import FeedError
from sites.feeds.history.reader import ReadOptions
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event
from sites.store.call_columns import load_calls
from sites.store.call_events import record_events
from sites.store.imports import import_calls, import_files
from sites.store.provisioning import create_site
from sites.store.rebuilds import rebuild
from tests.support.api_client import iso
from tests.support.stored import T, awkward_calls, awkward_centre, stored


@pytest.fixture(autouse=True)
def _no_reports_or_fits(monkeypatch):
    monkeypatch.setattr("sites.store.imports.calls_imported.send", lambda *_, **__: None)


@pytest.mark.parametrize("queues", [(), ("sales", "support")])
def test_an_import_stores_what_the_same_events_would(db, queues):
    site, twin = (create_site(slug, ["A", "B", "C"], queues) for slug in ("site", "twin"))
    calls = awkward_centre(queues) if queues else awkward_calls()
    receipt = record_events(twin, list(calls.events()))

    first = import_calls(site, calls[:99])
    second = import_calls(site, calls)

    assert (first.accepted + second.accepted, second.duplicates) == (receipt[0], first.accepted)
    assert stored(site) == stored(twin)
    sequences = sorted(site.events.values_list("sequence", flat=True))
    assert sequences == list(range(1, site.feed.version + 1))
    rebuild(site)
    assert stored(site) == stored(twin)
    assert import_calls(site, calls)[1:5] == (0, receipt[0], (), None)


def test_what_was_imported_loads_as_the_same_centre(db):
    site = create_site("site", ["A", "B", "C"], ["sales", "support"])
    logins = (AgentEvent("ann", "ready", T - 5, ("support",)), AgentEvent("bo", "paused", T + 9))
    given = replace(awkward_centre(["sales", "support"]), agent_events=logins)
    import_calls(site, given)

    loaded = load_calls(site, ids=True)

    paired = Calls.from_events(given.classes, given.events(), given.queues)
    assert list(loaded.events()) == list(paired.events())
    assert (loaded.agent_events, loaded.priorities) == (logins, (1, 2, 3, 1, 2, 3))


def test_a_file_adds_agents_to_calls_that_the_feed_gave_without(site, tmp_path):
    record_events(site, [Event("c1", "queued", T, "B"), Event("c1", "answered", T + 5)])
    bare = f"call_id,class,queued_at,wait,outcome\nc1,B,{iso(T)},5,answered\n"
    assert import_text(site, tmp_path, bare)[1:3] == (0, 2)
    import_text(site, tmp_path, bare.replace("outcome", "outcome,agent").replace("red", "red,ann"))
    assert list(site.calls.values_list("agent", "call_class__name")) == [("ann", "B")]


TWO_QUEUES = f"""queue,queued_at,wait,outcome
Sales,{iso(T)},5,answered
billing,{iso(T + 9)},7,abandoned
"""


def test_an_import_adds_queues_where_the_site_is_set_to(db, tmp_path):
    site = create_site("site", queues=["sales"], add_queues=True)
    assert "Added the queues billing." in import_text(site, tmp_path, TWO_QUEUES).notes
    queues = site.calls.order_by("queued_at").values_list("call_class__queue__name", flat=True)
    assert list(queues) == ["sales", "billing"]


@pytest.mark.parametrize(
    ("queues", "said"), [([], "has one queue"), (["sales", "support"], "billing.*sales, support")]
)
def test_a_queue_that_the_site_lacks_is_named_and_nothing_is_stored(db, tmp_path, queues, said):
    site = create_site("site", ["A"], queues)
    with pytest.raises(FeedError, match=said):
        import_text(site, tmp_path, TWO_QUEUES, all_queues=True)
    assert (site.events.count(), site.imports.count()) == (0, 0)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Priority name", "AB"), ("Call entered queue at", (iso(T + 2), iso(T + 3)))],
)
def test_a_column_that_an_earlier_release_did_not_know_doubles_no_call(
    site, other_site, tmp_path, header, cells
):
    text = f"start,wait,outcome,{header}\n"
    text += "".join(f"{iso(T + n)},5,answered,{cell}\n" for n, cell in enumerate(cells))
    import_text(site, tmp_path, text.replace(header, "unknown"))
    assert "as they were then" in import_text(site, tmp_path, text).warnings[-1]
    assert site.calls.count() == 2
    for _ in range(2):
        assert not import_text(other_site, tmp_path, text).warnings
    assert {c.call_id for c in other_site.calls.all()} != {c.call_id for c in site.calls.all()}


def import_text(site, folder, text, **options):
    (folder / "calls.csv").write_text(text)
    return import_files(site, [folder / "calls.csv"], ReadOptions(**options))


def test_a_row_from_the_future_is_named_and_nothing_is_stored(site, tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text(
        "queued_at,wait,outcome\n2024-01-01 09:00:01,5,answered\n2094-01-01 09:00:01,5,answered\n"
    )
    with pytest.raises(FeedError, match="line 3: the call queued in the future"):
        import_files(site, [path], ReadOptions())
    assert not site.events.exists()
