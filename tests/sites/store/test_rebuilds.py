"""A rebuild mends whatever is wrong, and keeps the feed waiting only while it does."""

import pytest
from django.db import connection

from sites.store import rebuilds
from sites.store.rebuilds import rebuild
from tests.support.api_client import answered_calls

COLUMNS = ("call_id", "call_class", "queued_at", "exited_at", "outcome", "sequence")


@pytest.fixture
def calls(api, site, monkeypatch):
    monkeypatch.setattr(rebuilds, "_CALLS_PER_BATCH", 3)
    api.send(answered_calls(10))
    return site.calls


def test_wrong_missing_doubled_and_baseless_calls_are_mended(site, calls):
    right = sorted(calls.values_list(*COLUMNS))
    calls.filter(call_id="done-A0").update(exited_at=None, outcome=0)
    calls.filter(call_id="done-A4").delete()
    for call_id in ("done-A7", "a", "done-A55", "z"):
        copy = calls.filter(call_id="done-A7").first()
        copy.pk, copy.call_id = None, call_id
        copy.save()
    assert rebuild(site) == 10
    assert sorted(calls.values_list(*COLUMNS)) == right


def test_the_feed_is_locked_only_for_a_batch_that_differs(site, calls, monkeypatch):
    calls.filter(call_id__in=["done-A0", "done-A9"]).delete()
    transactions, lock_feed = set(), rebuilds.rows.lock_feed

    def noted(site_id):
        transactions.add(connection.savepoint_ids[-1])
        return lock_feed(site_id)

    monkeypatch.setattr(rebuilds.rows, "lock_feed", noted)
    rebuild(site)
    assert len(transactions) == 2
    rebuild(site)
    assert len(transactions) == 2
