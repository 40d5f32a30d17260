"""What went on in the rest of the centre while one caller waited, where it bore on the wait."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from announcements.admin.reasons import feed_fault
from sites.admin.formats import counted
from sites.models import Call, Site
from sites.records.calls import NO_AGENT, Calls, Mask
from sites.records.events import Outcome
from sites.state.moment import Moment
from sites.state.replay import Timeline
from sites.store.call_columns import load_calls
from sites.store.directory import Directory

_MOST_QUEUES_NAMED = 3
_NOTABLE_STAFF_CHANGE = 0.2


def meanwhile(site: Site, visit: Call) -> list[str]:
    """Nothing for a caller who did not wait, or has no exit yet."""
    if visit.exited_at is None or (visit.wait_seconds or 0) <= site.ring_seconds:
        return []
    if fault := feed_fault(site, visit.queued_at, visit.exited_at):
        return [f"{fault} So what the agents and other callers did is not known."]
    start, end, rules = visit.queued_at.timestamp(), visit.exited_at.timestamp(), site.rules
    end = min(end, start + rules.max_wait_seconds)
    calls = load_calls(site, start - rules.memory_seconds, end)
    rank = Directory.of(site).rank_by_id[visit.call_class_id]
    moment = Timeline(calls, rules).at(rank, np.array([start, end]) - 1e-3)
    answered = (calls.outcome == Outcome.ANSWERED) & (calls.exited_at > start)
    answered &= calls.exited_at < end
    return [
        *_closed(site, moment, start),
        *_callbacks(moment),
        *_overtaking(calls, moment, answered & (calls.queued_at > start)),
        *_other_queues(calls, moment, answered),
        *_staffing(moment),
    ]


def _closed(site: Site, moment: Moment, start: float) -> Iterator[str]:
    if moment.timetable and not moment.timetable.is_open(start):
        opening = moment.timetable.next_opening(start)
        when = opening and datetime.fromtimestamp(opening, site.zone)
        until = f", until {when:%H:%M} on {when.day} {when:%b}" if when else ""
        yield f"The queue was closed when the caller joined it{until}."


def _callbacks(moment: Moment) -> Iterator[str]:
    if count := int(moment.callbacks(moment.own_and_higher)[0]):
        yield f"{counted(count, 'caller')} ahead had taken a callback and kept the place."


def _overtaking(calls: Calls, moment: Moment, later_and_answered: Mask) -> Iterator[str]:
    for ranks, who in ((moment.higher, "a higher"), (moment.level, "the same")):
        if count := int((later_and_answered & _among(calls, ranks)).sum()):
            yield f"{counted(count, 'caller')} of {who} priority came later and went first."


def _other_queues(calls: Calls, moment: Moment, answered: Mask) -> Iterator[str]:
    """Only agents who also answer this queue could have taken this caller instead."""
    if calls.agent is None:
        return
    own = _among(calls, moment.queue)
    shared = np.isin(calls.agent, calls.agent[own]) & (calls.agent != NO_AGENT)
    queues = np.array(calls.layout.queue_index)[calls.rank[answered & shared & ~own]]
    if not len(queues):
        return
    counts = np.bincount(queues)
    busiest = np.argsort(-counts, kind="stable")[:_MOST_QUEUES_NAMED]
    names = calls.layout.queue_names
    parts = [f"{names[each] or 'unnamed'} {counts[each]}" for each in busiest if counts[each]]
    if rest := len(queues) - counts[busiest].sum():
        parts.append(f"others {rest}")
    yield (
        f"This queue's agents took {counted(len(queues), 'call')} from other queues "
        f"({', '.join(parts)}), and {(answered & own).sum()} from this one."
    )


def _staffing(moment: Moment) -> Iterator[str]:
    agents = moment.agents()
    before, after = agents.working.tolist()
    if not agents.reports_logins.all():
        return
    if not before and not after:
        yield "No agent was at work for the queue when the wait began, or when it ended."
    elif abs(after - before) >= _NOTABLE_STAFF_CHANGE * before:
        way = "fell" if after < before else "rose"
        yield f"The agents at work for the queue {way} from {before} to {after}."


def _among(calls: Calls, ranks: range) -> Mask:
    return (calls.rank >= ranks.start) & (calls.rank < ranks.stop)
