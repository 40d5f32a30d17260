"""Short stories of a centre, read both live and in a replay. Times are seconds ago."""

from itertools import count

import numpy as np
import pytest

from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.records.events import Event
from sites.state.live import LiveTimeline
from sites.state.moment import QueueRules
from sites.state.replay import Timeline
from tests.sites.state.centres import visits_known

NOW, HOUR = 1.8e9, 3600
QUEUES = ["sales", "help"]
_ids = count()


def says(agent, state, ago, *queues):
    return [AgentEvent(agent, state, NOW - ago, queues)]


def takes(agent, ago, ends=None, queue="sales", waited=1):
    call_id = str(next(_ids))
    events = [
        Event(call_id, "queued", NOW - ago - waited, "A", queue),
        Event(call_id, "answered", NOW - ago, agent=agent),
    ]
    return events if ends is None else [*events, Event(call_id, "ended", NOW - ends)]


def holds(ago, gives_up=None, queue="sales"):
    events = [Event(str(next(_ids)), "queued", NOW - ago, "A", queue)]
    if gives_up is not None:
        events.append(Event(events[0].call_id, "abandoned", NOW - gives_up))
    return events


def read(story, reading, queue="sales", queues=QUEUES, rules=None):
    """At a site whose queues have one class each."""
    return _read(story, reading, queues.index(queue), rules, "A" * len(queues), queues)


def read_classes(story, reading, asking, priorities=(1, 2)):
    """At a site with one queue, of the classes A and B."""
    return _read(story, reading, "AB".index(asking), None, "AB", (), priorities)


def _read(story, reading, rank, rules, classes, *layout):
    events, rules = [event for part in story for event in part], rules or QueueRules()
    of_agents = [event for event in events if isinstance(event, AgentEvent)]
    of_calls = [event for event in events if isinstance(event, Event)]
    calls = Calls.from_events(classes, of_calls, *layout, agent_events=of_agents)
    visits = visits_known(calls, NOW, range(calls.queued_at.searchsorted(NOW, "right")))
    live = LiveTimeline(len(classes), rules, visits, calls.layout, reversed(of_agents))
    live.forget(NOW - rules.memory_seconds)
    replayed = reading(Timeline(calls, rules).at(rank, np.array([NOW])))
    for other in set(range(len(classes))) - {rank}:  # what they read first must not leak
        with live.moment(other, NOW) as moment:
            reading(moment)
    with live.moment(rank, NOW) as moment:
        found = reading(moment)
    assert np.ravel(replayed).tolist() == pytest.approx(np.ravel(found).tolist())
    return found
