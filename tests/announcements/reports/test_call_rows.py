import csv
import io

import pytest
from django.contrib.auth.models import Permission
from django.db import connection

from announcements.reports import call_rows
from sites.records.events import Event
from sites.store.call_events import record_events
from tests.announcements.reports.nights import at, record
from tests.support.api_client import SiteClient, answered_calls, event

PAGE = "/admin/announcements/report/calls/"


def rows_of(response, encoding="utf-8"):
    text = b"".join(response.streaming_content).decode(encoding)
    return list(csv.DictReader(io.StringIO(text)))


def download(api, first_day="2025-03-10", **query):
    return api.get(f"{api.base}/calls.csv", {"first_day": first_day} | query)


def test_each_call_and_each_announcement_is_there_once(site, api, clock, monkeypatch):
    monkeypatch.setattr(call_rows, "PAGE_ROWS", 2)
    api.send([*answered_calls(5), event("=me", "queued", 0)])
    told = [api.ask("=me", all_agents_busy=True)["announced_seconds"]]
    api.ask("left-first")
    clock("2025-03-10T20:00:40Z")
    told.append(api.ask("=me")["announced_seconds"])
    clock("2025-03-10T20:10Z")
    api.send([event("=me", "answered", 0)])
    clock("2025-03-10T21:00Z")
    api.send([event("=me", "queued", 0)])
    rows = rows_of(download(api))
    assert len(rows) == 5 + 2 + 1 + 1
    first, repeat, again = (row for row in rows if row["call_id"] == "'=me")
    assert [int(row["announced_seconds"]) for row in (first, repeat)] == told
    remaining = [float(row["remaining_seconds"]) for row in (first, repeat)]
    assert remaining == pytest.approx([600, 560], abs=3)
    assert (repeat["repeat"], repeat["outcome"], repeat["gamma"]) == ("1", "answered", "0.8")
    assert (again["outcome"], again["asked_at"], again["wait_seconds"]) == ("waiting", "", "")
    (unqueued,) = (row for row in rows if row["call_id"] == "left-first")
    assert (unqueued["queued_at"], unqueued["class"]) == ("", "A")


def test_pages_are_read_as_they_are_sent_and_lose_no_call_of_one_instant(
    site, api, clock, monkeypatch
):
    monkeypatch.setattr(call_rows, "PAGE_ROWS", 10)
    record_events(site, [Event(str(n), "queued", at("2025-03-10T10:00Z"), "A") for n in range(95)])
    chunks, queries = iter(download(api).streaming_content), []
    with connection.execute_wrapper(lambda run, *query: queries.append(query) or run(*query)):
        start = next(chunks) + next(chunks)
        assert (start.count(b"\n"), len(queries) <= 9) == (11, True)
        ids = [line.split(b",")[1] for line in (start + b"".join(chunks)).splitlines()[1:]]
    assert sorted(map(int, ids)) == list(range(95))


def test_days_are_the_sites_own_and_may_span_years(site, api, clock):
    site.timezone = "Asia/Tokyo"
    site.save()
    record(site, "2021-01-01T00:00Z", "2025-03-09T14:59Z", "2025-03-09T15:00Z")
    assert [row["queued_at"] for row in rows_of(download(api))] == ["2025-03-10T00:00:00+09:00"]
    assert len(rows_of(download(api, "2020-01-01", last_day="2025-03-09"))) == 2


def test_a_bad_period_or_key_is_refused(site, api, clock):
    for first, last, field in (("x", "", "first_day"), ("2025-03-02", "2025-03-01", "last_day")):
        reply = download(api, first, last_day=last)
        assert (reply.status_code, reply.json()["errors"][0]["field"]) == (400, field)
    assert download(SiteClient(site, scopes=["events"])).status_code == 403


def test_the_admin_gives_only_ones_own_sites_to_those_who_may_read_calls(
    site, other_site, analyst, client, clock
):
    for one in (site, other_site):
        record(one, "2025-03-10T10:00Z")
    client.force_login(analyst, backend="django.contrib.auth.backends.ModelBackend")
    assert client.get(PAGE).status_code == 403
    rights = Permission.objects.filter(codename__in=["view_call", "view_announcement"])
    analyst.user_permissions.add(*rights)
    assert 'value="2025-03-09"' in client.get(PAGE).text
    query = {"first_day": "2025-03-10", "download": "csv"}
    assert [row["site"] for row in rows_of(client.get(PAGE, query), "utf-8-sig")] == ["main"]
    assert "valid choice" in client.get(PAGE, query | {"site": other_site.pk}).text
