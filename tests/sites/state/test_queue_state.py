import math
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites.feeds.history.reader import ReadOptions, read_history
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.state.live import LiveTimeline, LiveVisit
from sites.state.moment import Mark, QueueRules
from sites.state.replay import Timeline
from sites.store.cache import LiveSite
from sites.store.call_events import record_events

RULES = QueueRules(window_seconds=60, max_wait_seconds=120)


def as_calls(rows):
    return Calls.from_rows(
        "ABC",
        (
            (str(n), rank, 1e6 + at, 1e6 + at + wait if outcome else math.inf, outcome)
            for n, (rank, at, wait, outcome) in enumerate(rows)
        ),
    )


# Coarse times make the ties that the definitions have to settle.
tens = st.integers(0, 15).map(lambda step: 10.0 * step)
histories = st.lists(
    st.tuples(st.integers(0, 2), tens, tens, st.sampled_from(Outcome)), min_size=1, max_size=25
).map(as_calls)


def by_definition(calls, row):
    """Counted one call at a time, straight from the method's wording."""
    now, own, start = calls.queued_at[row], calls.rank[row], calls.queued_at[row] - 60
    ahead = answered = higher = 0
    longest = 0
    for other in range(row):
        queued_at, exited_at = calls.queued_at[other], calls.exited_at[other]
        if calls.rank[other] <= own and exited_at > now and now - queued_at < 120:
            ahead, longest = ahead + 1, max(longest, now - queued_at)
        answered += calls.outcome[other] == Outcome.ANSWERED and start < exited_at <= now
        higher += calls.rank[other] < own and queued_at > start
    return ahead, answered, higher, longest


def measures(moment):
    everyone = moment.everyone
    return [
        *moment.state(),
        moment.longest_wait(moment.own_and_higher),
        moment.mean_of_last_waits(Mark.DELAYED, everyone, 3),
        moment.total_wait(Mark.DELAYED, moment.own, 100),
        moment.last_wait(Mark.ANSWERED, everyone),
        moment.since_last(Mark.ABANDONED, everyone, back=2),
    ]


def replayed(calls, rules):
    timeline, found = Timeline(calls, rules), {}
    for rank in range(len(calls.classes)):
        moment = timeline.on_arrival(rank)
        found |= zip(moment.rows, np.column_stack(measures(moment)).tolist(), strict=True)
    return [found[row] for row in range(len(calls))]


@given(histories)
def test_replayed_state_follows_the_definitions(calls):
    found = [tuple(row[:4]) for row in replayed(calls, RULES)]
    assert found == [by_definition(calls, row) for row in range(len(calls))]


@given(histories)
def test_live_state_equals_replayed_state(calls):
    live = LiveTimeline(3, RULES, {})
    visits = [
        LiveVisit(calls.queued_at[n], n, calls.rank[n], calls.exited_at[n], calls.outcome[n])
        for n in range(len(calls))
    ]
    for row, (visit, expected) in enumerate(zip(visits, replayed(calls, RULES), strict=True)):
        for earlier in visits[:row]:
            if earlier.exited_at <= visit.queued_at:
                live.put(("", earlier.order), earlier)
        with live.moment(visit.rank, visit.queued_at) as before_queueing:
            assert measures(before_queueing) == expected
        live.put(("", row), visit._replace(exited_at=math.inf, outcome=Outcome.WAITING))
        with live.moment(visit.rank, visit.queued_at, ("", row)) as once_queued:
            assert measures(once_queued) == expected


def test_live_state_equals_replayed_state_on_a_real_day(other_site, shared):
    month = read_history([shared / "data" / "bank-1999-01.csv"], ReadOptions()).calls
    start = datetime(1999, 1, 8, tzinfo=UTC).timestamp()
    calls = month[(month.queued_at >= start) & (month.queued_at < start + 86400)]
    assert len(calls) > 300
    expected = iter(replayed(calls, other_site.rules))
    pending = []
    for event in sorted(calls.events(), key=lambda event: event.at):
        if event.type == "queued":
            record_events(other_site, pending)
            pending.clear()
            with LiveSite.of(other_site).moment("AB".index(event.call_class), event.at) as moment:
                assert measures(moment) == pytest.approx(next(expected), abs=1e-9)
        pending.append(event)


@given(histories, st.lists(tens, min_size=1, max_size=3).map(sorted), st.data())
def test_forgetting_old_visits_leaves_what_loading_the_others_gives(calls, cutoffs, data):
    def everything(timeline):
        found = []
        for rank in range(3):
            with timeline.moment(rank, 1e6 + 200) as moment:
                found += measures(moment)
        return found

    columns = zip(calls.queued_at, calls.rank, calls.exited_at, calls.outcome, strict=True)
    visits = {("", n): LiveVisit(at, n, *rest) for n, (at, *rest) in enumerate(columns)}
    live = LiveTimeline(3, RULES, visits)
    everything(live)  # makes the tallies
    for cutoff in cutoffs:
        live.forget(1e6 + cutoff)
    kept = {
        key: visit
        for key, visit in visits.items()
        if (visit.exited_at if visit.outcome else visit.queued_at + 120) >= 1e6 + cutoffs[-1]
    }
    assert live.visits == kept
    late = data.draw(st.sampled_from(list(visits)))
    kept[late] = visits[late]._replace(exited_at=1e6 + 190, outcome=Outcome.ANSWERED)
    live.put(late, kept[late])
    assert everything(live) == everything(LiveTimeline(3, RULES, kept))
