"""The figures and marks of classes, queues and sites, from stored calls."""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count
from random import Random

import pytest
from django.db import connections

from announcements.admin.board import site_summaries
from announcements.board.marks import Standing
from announcements.board.present import queue_rows
from announcements.board.quarter_hours import with_counts
from announcements.models.board import QuarterHour
from announcements.tasks.board import count_calls
from sites.models import Feed, Site
from sites.records.events import Event
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from sites.store.provisioning import create_site
from tests.announcements.admin.test_board import log_calls

NOON = datetime(2024, 7, 1, 12, tzinfo=UTC)
_numbers = count()


def add(site, number, end="answered", *, wait=10, ago=600, place="/A", now=NOON):
    """Calls that queued `ago` seconds before `now`. With no `end`, they still wait."""
    (queue, name), at, events = place.split("/"), now.timestamp() - ago, []
    for _ in range(number):
        call_id = f"call{next(_numbers)}"
        events.append(Event(call_id, "queued", at, name, queue))
        events += [Event(call_id, end, at + wait)] if end else []
    record_events(site, events, live=False)


def summary(site, now=NOON):
    Feed.objects.update(heard_at=now)
    return site_summaries(list(with_counts(Site.objects.filter(pk=site.pk))), now)[0]


def mark(standing):
    return standing.rating.label, standing.rating.reason


def first_class(site, now=NOON):
    return summary(site, now).classes[site.classes.first().pk]


def test_a_class_is_not_green_while_a_third_hang_up_though_its_figures_hold(site):
    log_calls(site, [30] * 32 + [90] * 8, at=NOON - timedelta(minutes=10))
    add(site, 20, "abandoned")
    add(site, 1, None, ago=30)
    add(site, 500, place="/B")
    found, reason = summary(site), "In the last hour: 33% of callers in class A hung up."
    first, second, third = found.classes.values()
    assert (first.today.coverage, mark(first)) == (pytest.approx(0.8), ("act now", reason))
    assert [each.word for each in first.verdicts] == ["Good", "Not good"]
    assert (second.rating.label, third.rating.label) == ("fine", "too few calls")
    assert found.whole.today.abandonment == 20 / 560
    assert mark(found.whole) == ("act now", reason)


@pytest.mark.parametrize(
    ("holder", "label"), [(None, "watch"), ("support/A", "watch"), ("sales/A", "act now")]
)
def test_act_now_takes_a_caller_on_hold_where_the_trouble_is(centre_site, holder, label):
    add(centre_site, 30, "abandoned", place="sales/A")
    add(centre_site, 1, "callback", ago=100, place="sales/A")
    if holder:
        add(centre_site, 1, None, ago=30, place=holder)
    found = summary(centre_site)
    assert (found.whole.rating.label, next(iter(found.queues.values())).rating.label) == (
        label,
    ) * 2


@pytest.mark.parametrize(
    ("answered", "hung_up", "label"),
    [(2, 1, "too few calls"), (27, 4, "no clear fault"), (85, 25, "watch"), (28, 2, "fine")],
)
def test_hang_ups_are_judged_by_their_share_and_by_chance(site, answered, hung_up, label):
    add(site, answered)
    add(site, hung_up, "abandoned")
    add(site, 1, None, ago=30)
    assert first_class(site).rating.label == label


def test_a_bad_hour_shows_through_a_good_day(site):
    add(site, 200, ago=4 * 3600)
    add(site, 10)
    add(site, 10, "abandoned")
    found = first_class(site)
    assert (found.rating.label, found.verdicts.service.word) == ("watch", "Good")
    assert found.rating.reason == "In the last hour: 50% of callers in class A hung up."
    assert first_class(site, NOON + timedelta(hours=1)).rating.label == "fine"


def test_waits_longer_than_told_and_a_missed_goal_are_named(site):
    log_calls(site, [15] * 20 + [90] * 20, at=NOON - timedelta(hours=2))
    add(site, 40, wait=21, place="/B")
    add(site, 40, wait=20, place="/B")
    Site.objects.update(service_level_percent=80)
    first, second, _ = summary(site).classes.values()
    assert first.verdicts.truth.reason.startswith("50% of callers in class A waited longer")
    assert second.verdicts.service.reason.startswith("50% of callers in class B were not answered")
    Site.objects.update(service_level_seconds=30)
    assert list(summary(site).classes.values())[1].today.service_level == 1


def test_callers_told_of_no_wait_who_then_hold_are_named(site):
    at = NOON - timedelta(hours=2)
    log_calls(site, [4] * 10 + [90] * 30, at=at, status="no_wait", announced_seconds=0)
    reason = "75% of callers in class A who were told of no wait held for over 20 s."
    assert mark(first_class(site)) == ("watch", reason)


def test_callbacks_count_for_as_long_as_they_held_and_more_than_is_no_promise(site):
    at = NOON - timedelta(minutes=10)
    log_calls(site, [30] * 6, at=at)
    log_calls(site, [120] * 3 + [20], at=at, outcome="callback")
    log_calls(site, [120] * 5, at=at, qualifier="more_than")
    today = first_class(site).today
    assert (today.calls, today.in_time, today.late, today.left_early) == (15, 6, 3, 1)
    assert (today.hung_up, today.coverage) == (0, pytest.approx(6 / 9))


def test_a_day_counted_in_pieces_comes_to_the_estimate_of_the_whole(
    site, monkeypatch, time_machine
):
    monkeypatch.setattr("announcements.board.quarter_hours._SMALL_DAY_CALLS", 0)
    log_calls(site, [5] * 4, at=NOON - timedelta(hours=3))
    log_calls(site, [10] * 8, at=NOON - timedelta(hours=3), outcome="abandoned")
    summary(site, NOON - timedelta(minutes=1))
    log_calls(site, [30] * 4 + [90] * 4, at=NOON - timedelta(hours=1))
    assert first_class(site).today.coverage == pytest.approx(8 / 12)
    for minute in range(15):
        time_machine.move_to(later := NOON + timedelta(minutes=minute))
        count_calls()
    # Of the 16 who held for 10 s, half left. So each of the other eight stands for two.
    assert first_class(site, later).today.coverage == pytest.approx((4 + 8) / 20)


def test_a_locked_site_does_not_keep_the_others_from_being_counted(transactional_db, time_machine):
    time_machine.move_to(NOON)
    sites = [create_site(slug, ["A"]) for slug in ("before", "locked", "after")]
    for site in sites:
        add(site, 3)
    with closing(connections.create_connection("default")) as other:
        other.cursor().execute("BEGIN; SELECT 1 FROM centres_site WHERE slug = 'locked' FOR UPDATE")
        count_calls()
    counted = {s.slug: Standing.stored(s, "site").today.calls for s in with_counts(Site.objects)}
    assert counted == {"before": 3, "locked": 0, "after": 3}


def test_a_line_that_nobody_answers_needs_action_but_a_callback_does_not(centre_site):
    add(centre_site, 2, None, ago=400, place="sales/B")
    add(centre_site, 1, None, ago=400, place="support/B")
    add(centre_site, 1, ago=60, place="support/A")
    add(centre_site, 1, "callback", ago=900, place="support/A")
    sales, support = summary(centre_site).queues.values()
    reason = "A caller in class sales/B has held for 6 min 40 s, and the queue has had no answer"
    assert (mark(sales), support.rating.is_trouble) == (("act now", f"{reason} in 5 min."), False)


def test_a_line_that_stands_while_nothing_comes_may_be_the_feed_s_fault(centre_site):
    add(centre_site, 2, None, ago=400, place="sales/B")
    assert "feed" not in summary(centre_site).whole.rating.reason
    sites = list(with_counts(Site.objects.all()))
    (later,) = site_summaries(sites, NOON + timedelta(minutes=6))
    assert later.whole.rating.reason.endswith("No event has come for 6 min: the feed may be down.")


def test_the_overview_counts_those_waiting_as_the_live_state_does(centre_site):
    add(centre_site, 2, None, ago=100, place="sales/A")
    add(centre_site, 1, None, ago=3601, place="sales/A")  # its exit was lost
    add(centre_site, 1, "callback", ago=500, place="sales/B")
    add(centre_site, 1, ago=5, wait=10, place="support/A")  # both by a fast clock
    add(centre_site, 1, None, ago=-5, place="support/B")
    live = [row for queue in queue_rows(LiveSite.of(centre_site), NOON) for row in queue.classes]
    for found in (live, summary(centre_site).classes.values()):
        lines = [(each.waiting, each.longest_wait_seconds) for each in found]
        assert lines == [(2, 100), (1, 500), (1, 5), (0, 0)]


def test_a_lost_exit_is_no_long_hold(site):
    add(site, 1, None, ago=1500)
    for number in range(30):
        add(site, 1, ago=1400 - 45 * number)
    found = summary(site).whole
    assert (found.waiting, found.longest_wait_seconds, found.rating.label) == (0, 0, "fine")


@pytest.mark.parametrize("seed", range(6))
def test_any_line_is_as_the_whole_live_state_has_it(centre_site, seed):
    random, longest = Random(seed), (600, 3000, 12000)[seed % 3]
    for _ in range(50):
        ago = random.uniform(1, longest)
        end = random.choice(["answered", "answered", "abandoned", "callback", None])
        place = random.choice(["sales/A", "sales/B", "support/A"])
        add(centre_site, 1, end, ago=ago, wait=ago * random.random() ** 2, place=place)
    live = [row for queue in queue_rows(LiveSite.of(centre_site), NOON) for row in queue.classes]
    found = [(c.waiting, c.longest_wait_seconds) for c in summary(centre_site).classes.values()]
    assert found == [(row.waiting, pytest.approx(row.longest_wait_seconds)) for row in live]
    assert any(waiting for waiting, _ in found)


def test_a_closed_site_says_when_it_opens_and_owes_nothing_for_hang_ups_meanwhile(site):
    site.opening_hours.create(monday="09:00-11:00", tuesday="08:30-11:00")
    add(site, 10, ago=2 * 3600)
    add(site, 10, "abandoned")
    whole = summary(site).whole
    assert (mark(whole), whole.today.hung_up) == (("closed", "Opens on Tue 2 Jul at 08:30."), 0)


def test_late_events_are_counted_once_and_the_day_starts_afresh_at_local_midnight(site):
    Site.objects.update(timezone="Asia/Kathmandu")  # midnight is at 18:15 UTC
    add(site, 3)
    assert first_class(site).today.calls == 3
    add(site, 2, "abandoned", ago=5 * 3600)
    add(site, 1)
    today = first_class(site, NOON + timedelta(seconds=20)).today
    assert (today.calls, today.answered_quickly, today.hung_up) == (6, 4, 2)
    next_day = NOON + timedelta(hours=6, minutes=20)
    add(site, 1, ago=330, now=next_day)
    add(site, 7, ago=60, now=next_day)
    found = first_class(site, next_day)
    assert (found.today.calls, found.recent.calls, QuarterHour.objects.count()) == (7, 8, 2)


def test_the_worker_counts_ahead_of_any_page(site):
    add(site, 4, ago=60, now=datetime.now(UTC))
    count_calls()
    assert sum(row.numbers[0] for row in QuarterHour.objects.all()) == 4
