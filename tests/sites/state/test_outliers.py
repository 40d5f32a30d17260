"""One call with odd times gives others the readings that an ordinary call in its place would."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sites.records.events import Event
from sites.state.moment import Mark
from tests.sites.state.stories import HOUR, NOW, read, takes


def call(name, left_at, wait, talk=None, callback=False):
    agent = f"agent {int(name) % 12}"
    events = [Event(name, "queued", left_at - wait, "A", "sales")]
    events += [Event(name, "callback", left_at - wait + 5)] * callback
    if talk is None:
        return [*events, Event(name, "abandoned", left_at)]
    events.append(Event(name, "answered", left_at, agent=agent))
    return [*events, Event(name, "ended", left_at + talk)] if left_at + talk <= NOW else events


def readings(moment):
    own = moment.own
    found = [moment.in_turn().ahead(), moment.is_long_line(), moment.last_wait(Mark.ANSWERED, own)]
    for mark in Mark.ANSWERED, Mark.DELAYED, Mark.UNANSWERED, Mark.STOOD, Mark.ENDED:
        found += [moment.mean_of_last_waits(mark, own, 4), moment.count(mark, own, 1800)]
        found += [moment.total_wait(mark, own, seconds) for seconds in (1800, 3 * HOUR)]
    return found


# Each gives the odd call's wait, talk and whether it is a callback, from those of an ordinary one.
ODDITIES = {
    "dated a day early": lambda wait, talk: (wait + 86400, talk),
    "dated a year early": lambda wait, talk: (wait + 365 * 86400, talk),
    "dated an hour early": lambda wait, talk: (wait + HOUR, talk),
    "dated 20 minutes early": lambda wait, talk: (wait + 1200, talk),
    "called back after three hours": lambda wait, talk: (wait + 3 * HOUR, talk, True),
    "talks for 55 minutes": lambda wait, talk: (wait, talk and 3300),
    "talks for a day": lambda wait, talk: (wait, talk and 86400),
}


@pytest.mark.parametrize("oddity", ODDITIES.values(), ids=ODDITIES)
@settings(max_examples=15, deadline=None)
@given(
    wait=st.sampled_from([1, 20, 100, 600, 2 * HOUR]),
    talk=st.sampled_from([60, 300]),
    place=st.integers(0, 12),
    random=st.randoms(use_true_random=True),
)
def test_one_odd_call_changes_no_reading_by_more_than_a_tenth(oddity, wait, talk, place, random):
    """A call leaves each minute, and every fourth gives up. The odd one is among the latest."""
    times = [
        (wait * random.uniform(0.99, 1.01), talk * random.uniform(0.97, 1.03) if n % 4 else None)
        for n in range(100)
    ]
    others = [call(str(n), NOW - 30 - 60 * n, *times[n]) for n in range(100) if n != place]
    left_at, odd_times = NOW - 30 - 60 * place, oddity(*times[place])
    if odd_times[1] == 3300:  # it ends when the ordinary one would
        left_at = min(left_at + times[place][1], NOW) - 3300
    ordinary = read([*others, call(str(place), NOW - 30 - 60 * place, *times[place])], readings)
    odd = read([*others, call(str(place), left_at, *odd_times)], readings)
    assert odd == pytest.approx(ordinary, rel=0.1)


def last_wait(moment):
    return moment.last_wait(Mark.ANSWERED, moment.own)


def test_an_answer_whose_arrival_was_lost_does_not_hide_a_long_line():
    line = [takes("", ago, waited=1200) for ago in range(600, 0, -30)]
    assert read([*line, [Event("?", "answered", NOW - 5, "A", "sales")]], last_wait) == 1200


def test_a_line_that_stood_still_is_believed_at_its_first_answer():
    quick = [takes("", ago) for ago in range(2400, 1800, -30)]
    assert read([*quick, takes("", 5, waited=1790)], last_wait) == 1790


def test_a_batch_of_late_callbacks_does_not_speak_for_those_who_hold():
    held = [takes("", ago, waited=20) for ago in range(900, 300, -60)]
    called = [call(str(n), NOW - 200 + 20 * n, 3 * HOUR, 9, callback=True) for n in range(8)]
    assert read(held + called, last_wait) == 20


def test_one_wait_of_hours_at_an_idle_desk_is_not_believed_but_the_next_is():
    first, second = takes("", 600, waited=2 * HOUR), takes("", 5, waited=2 * HOUR)
    assert (read([first], last_wait), read([first, second], last_wait)) == (0, 2 * HOUR)
