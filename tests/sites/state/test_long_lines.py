"""A line is not cut off at an hour while calls that old are leaving it."""

from datetime import UTC, datetime

import pytest

from sites.records.events import Event
from sites.state.moment import Mark, QueueRules
from sites.store.cache import LiveSite, forget
from sites.store.call_events import record_events
from tests.sites.state.stories import HOUR, NOW, holds, read, takes


def surge(wait):
    """An arrival every five minutes, each of which is answered after `wait`."""
    left = [takes("", ago, waited=wait) for ago in range(2950, 0, -300)]
    return [*left, *(holds(ago) for ago in range(wait - 50, 0, -300))]


def line(moment):
    return [
        moment.ahead(),
        moment.longest_wait(moment.own),
        moment.in_turn().waiting(moment.centre),
    ]


@pytest.mark.parametrize("hours", [2, 6])
def test_everyone_counts_in_a_line_of_up_to_six_hours(hours):
    assert read(surge(hours * HOUR), line) == [12 * hours, hours * HOUR - 50, 12 * hours]
    assert read(surge(hours * HOUR), lambda m: m.last_wait(Mark.ANSWERED, m.own)) == hours * HOUR


@pytest.mark.parametrize(("limit", "callers"), [(1800, 6), (HOUR, 12), (5400, 18)])
def test_a_limit_that_the_site_has_set_stands(limit, callers):
    rules = QueueRules(max_wait_seconds=limit)
    assert read(surge(2 * HOUR), line, rules=rules) == [callers, limit - 50, callers]


@pytest.mark.parametrize(
    "others",
    [[], [takes("", 60)], [takes("", 60, waited=3 * HOUR)], surge(3000)[:10]],
    ids=["silence", "a quick answer", "one long wait", "a long line that has passed it"],
)
def test_a_lost_exit_ages_out_after_an_hour(others):
    ghosts = [holds(HOUR - 1), holds(HOUR), holds(5 * HOUR)]
    if len(others) > 1:  # those who came after it waited 50 minutes, so it has been passed
        ghosts = [holds(HOUR - 1), holds(2 * HOUR)]
    assert read([*others, *ghosts], lambda moment: moment.ahead()) == 1


def test_another_queue_s_long_line_keeps_no_lost_exit():
    story = [*surge(2 * HOUR), holds(HOUR, queue="help")]
    assert read(story, line, queue="help") == [0, 0, 24]


def test_a_site_keeps_its_long_line_through_a_restart_unless_its_hour_is_fixed(other_site):
    events = [event._replace(queue="") for part in surge(5 * HOUR) for event in part]
    events.append(Event("first", "queued", NOW - 5 * HOUR + 10, "A"))
    record_events(other_site, events, now=datetime.fromtimestamp(NOW, UTC))

    def found():
        forget()
        with LiveSite.of(other_site).moment(0, NOW) as moment:
            ahead = moment.ahead()
        with LiveSite.of(other_site).moment(0, NOW, "first") as moment:
            return ahead, moment.waited_seconds

    assert found() == (61, 5 * HOUR - 10)
    other_site.max_wait_is_fixed = True
    other_site.save()
    assert found() == (12, 0)
