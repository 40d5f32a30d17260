"""The figures and marks of classes, queues and sites, from stored calls."""

from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from announcements.admin.board import site_summaries
from announcements.board.present import queue_rows
from announcements.board.quarter_hours import with_counts
from announcements.models.board import QuarterHour
from announcements.tasks.board import count_calls
from sites.models import Feed, Site
from sites.records.events import Event
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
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
    add(site, 500, place="/B")
    found, reason = summary(site), "33% hung up in the last hour (20 of 60)."
    first, second, third = found.classes.values()
    assert (first.today.coverage, mark(first)) == (0.8, ("act now", reason))
    assert (second.rating.label, third.rating.label) == ("fine", "too few calls")
    assert found.whole.today.abandonment == 20 / 560
    assert mark(found.whole) == ("act now", f"Class A: {reason}")


@pytest.mark.parametrize(
    ("answered", "hung_up", "label"),
    [(2, 1, "too few calls"), (6, 3, "act now"), (27, 3, "watch"), (28, 2, "fine")],
)
def test_hang_ups_are_judged_by_their_share(site, answered, hung_up, label):
    add(site, answered)
    add(site, hung_up, "abandoned")
    assert first_class(site).rating.label == label


def test_a_bad_hour_shows_through_a_good_day(site):
    add(site, 200, ago=4 * 3600)
    add(site, 5)
    add(site, 5, "abandoned")
    assert mark(first_class(site)) == ("act now", "50% hung up in the last hour (5 of 10).")


def test_waits_longer_than_told_and_a_missed_goal_are_named(site):
    log_calls(site, [30] * 20 + [90] * 20, at=NOON - timedelta(minutes=10))
    add(site, 40, wait=21, place="/B")
    add(site, 40, wait=20, place="/B")
    Site.objects.update(service_level_percent=80)
    assert [mark(each) for each in summary(site).classes.values()][:2] == [
        ("act now", "Only 50% were answered in the time told; the target is 80%."),
        ("watch", "50% were answered within 20 s; the goal is 80%."),
    ]
    Site.objects.update(service_level_seconds=30)
    assert list(summary(site).classes.values())[1].today.service_level == 1


def test_callers_told_of_no_wait_who_then_hold_are_named(site):
    at = NOON - timedelta(minutes=10)
    log_calls(site, [1] * 10 + [90] * 30, at=at, status="no_wait", announced_seconds=0)
    assert mark(first_class(site)) == ("watch", "75% of those told of no wait held for over 20 s.")


def test_a_line_that_nobody_answers_needs_action_but_a_callback_does_not(centre_site):
    add(centre_site, 2, None, ago=400, place="sales/B")
    add(centre_site, 1, None, ago=400, place="support/B")
    add(centre_site, 1, ago=60, place="support/A")
    add(centre_site, 1, "callback", ago=900, place="support/A")
    sales, support = summary(centre_site).queues.values()
    reason = "Class B: A caller has held for 6 min 40 s, and the queue has had no answer in 5 min."
    assert (mark(sales), support.rating.is_trouble) == (("act now", reason), False)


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
    assert first_class(site, NOON + timedelta(seconds=20)).today[:3] == (6, 4, 2)
    next_day = NOON + timedelta(hours=6, minutes=20)
    add(site, 1, ago=330, now=next_day)
    add(site, 7, ago=60, now=next_day)
    found = first_class(site, next_day)
    assert (found.today.calls, found.recent.calls, QuarterHour.objects.count()) == (7, 8, 2)


def test_the_worker_counts_ahead_of_any_page(site):
    add(site, 4, ago=60, now=datetime.now(UTC))
    count_calls()
    assert sum(row.numbers[0] for row in QuarterHour.objects.all()) == 4
