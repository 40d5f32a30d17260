import math
from datetime import UTC, date, datetime

import pytest

from announcements.answering.outcome_store import load_outcomes, outcomes_by_site
from announcements.evaluation.log_scores import told_tables
from announcements.measures.outcomes import Exclusion, Result
from sites.models import Call
from sites.records.events import Event
from sites.store.call_events import record_events
from tests.announcements.measures.conftest import MONDAY


def at(seconds):
    return datetime.fromtimestamp(MONDAY + seconds, UTC)


def visit(site, call_id, call_class="A", **times):
    events = [Event(call_id, kind, MONDAY + when, call_class) for kind, when in times.items()]
    record_events(site, events)


def tell(site, call_id, seconds, figure, repeat=0, qualifier="about"):
    site.announcements.create(
        **{"call_id": call_id, "call_class": site.classes.first(), "asked_at": at(seconds)},
        **{"number": site.announcements.count() + 1, "repeat": repeat, "qualifier": qualifier},
        **{"alpha": 3, "beta": 1, "announced_seconds": figure, "estimate_seconds": figure},
        **{"ahead": 0, "service_rate_per_minute": 1, "higher_rate_per_minute": 0},
        status="estimate" if figure else "no_wait",
    )


@pytest.fixture
def day(site):
    visit(site, "twice", queued=100, answered=200)
    tell(site, "twice", 90, 60)
    tell(site, "twice", 160, 60, repeat=1)
    visit(site, "untold", "B", queued=300, abandoned=330)
    tell(site, "gone", 400, 600)
    visit(site, "back", queued=500, callback=620)
    tell(site, "back", 500, 60)
    visit(site, "floor", queued=700, answered=840)
    tell(site, "floor", 700, 30, qualifier="more_than")
    visit(site, "shortly", queued=900, answered=904)
    tell(site, "shortly", 900, 0)
    visit(site, "twice", queued=1000, answered=1030)
    tell(site, "twice", 980, 20)
    tell(site, "twice", 990, 60)
    return site


def rows(outcomes):
    results = (Result(each).name for each in outcomes.result)
    return list(zip(outcomes.extra["call_id"], outcomes.is_first.tolist(), results, strict=True))


def test_each_announcement_meets_its_own_visit(day):
    outcomes = load_outcomes(day, MONDAY, MONDAY + 86400, fields=["call_id"])
    assert rows(outcomes) == [
        ("twice", True, "LATE"),
        ("twice", False, "IN_TIME"),
        (None, True, "NO_FIGURE"),
        ("gone", True, "NOT_COUNTED"),
        ("back", True, "LATE"),
        ("floor", True, "NO_PROMISE"),
        ("shortly", True, "NO_WAIT"),
        ("twice", True, "IN_TIME"),
        ("twice", False, "LATE"),
    ]
    assert outcomes.seen_seconds[:3].tolist() == [100, 40, 30]
    assert (outcomes.rank[2], outcomes.gamma[0]) == (1, 0.75)
    assert outcomes.exclusion[3] == Exclusion.NEVER_QUEUED
    assert outcomes.extra["visit_id"][2:4].tolist() == [day.calls.get(call_id="untold").pk, 0]


def test_a_call_belongs_to_the_period_in_which_it_queued(day):
    def ids(since, until, **options):
        outcomes = load_outcomes(day, MONDAY + since, MONDAY + until, fields=["call_id"], **options)
        return outcomes.extra["call_id"].tolist()

    assert ids(0, 100) == []
    assert ids(100, 101) == ["twice", "twice"]
    assert ids(100, 101, repeats=False) == ["twice"]
    assert ids(101, 401) == [None, "gone"]
    assert len(ids(-math.inf, math.inf)) == 9


def test_sites_are_kept_apart_in_the_same_queries(day, other_site, django_assert_num_queries):
    visit(other_site, "back", queued=500, answered=510)
    words = dict.fromkeys(("detail", "cause", "remedy"), "")
    sites, calls = [day, other_site], Call.objects.filter(call_id="back")
    assert not any(site.hours for site in sites)
    with django_assert_num_queries(4):
        found = outcomes_by_site(sites, calls, fields=["call_id"])
    assert rows(found[day.pk]) == [("back", True, "LATE")]
    assert rows(found[other_site.pk]) == [(None, True, "NO_FIGURE")]
    day.feed_problems.create(code="silent", since=at(600), until=at(700), withholds=True, **words)
    found = outcomes_by_site(sites, calls)
    assert [found[site.pk].exclusion[0] for site in sites] == [Exclusion.UNTRUSTED, Exclusion.NONE]
    assert len(outcomes_by_site(sites, calls.none())[day.pk]) == 0


def test_the_report_tells_why_each_request_is_not_scored(day):
    day.closures.create(first_day=date(2026, 1, 6), last_day=date(2026, 1, 6))
    day.refresh_from_db()
    visit(day, "shut", queued=90_000, answered=90_500)
    tell(day, "shut", 90_000, 60)
    tables = told_tables(load_outcomes(day, 0, math.inf), "ABC", day.rules, UTC)
    counts = {key: value for key, value in tables["told_counts"][0].items() if value == 1}
    assert set(counts) == {
        "no_wait",
        "never_queued",
        "callbacks",
        "closed_or_untrusted",
        "no_promise",
    }
    told = tables["told"][0]
    assert (told["in_time_calls"], told["late_calls"], told["left_early_calls"]) == (1, 2, 0)
    assert (told["spoken_coverage"], told["coverage"]) == (pytest.approx(1 / 3), 0.5)
