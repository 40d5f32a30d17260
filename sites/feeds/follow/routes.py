"""Which site, queue and class a call in one of the phone system's queues belongs to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sites.feeds.changes import CallChange, Caller, Cause
from sites.feeds.staff import AgentChange, AgentStanding
from sites.feeds.talks import UNSEEN_PREFIX
from sites.records.agents import AgentEvent
from sites.records.events import Event


class QueueTarget(NamedTuple):
    site: str
    queue: str  # its name there


@dataclass(frozen=True)
class Routes:
    """The case of a queue's name does not count."""

    sites: Mapping[str, str]  # by queue: SITE, or SITE/NAME where it has another name there
    class_map: Mapping[str, str] = field(default_factory=dict)  # by the dialplan's name, or queue
    priorities: Mapping[int, str] = field(default_factory=dict)  # by the lowest priority in each
    other_queues_site: str = ""  # of the queues that `sites` lacks; if empty, they are ignored
    with_agents: bool = True

    @cached_property
    def all_sites(self) -> list[str]:
        named = (place.site for place in self._places.values())
        return list(dict.fromkeys(filter(None, (self.other_queues_site, *named))))

    def place(self, queue: str) -> QueueTarget | None:
        """None for a queue that is not followed."""
        other = (
            QueueTarget(self.other_queues_site, queue) if self.other_queues_site and queue else None
        )
        return self._places.get(queue.casefold(), other)

    def event(self, change: CallChange) -> tuple[str, Event] | None:
        """With its site. None for a queue that is not followed."""
        caller, place = change.caller, self.place(change.caller.queue)
        is_about_agent = change.cause is Cause.ENDED or caller.call_id.startswith(UNSEEN_PREFIX)
        if not place or (is_about_agent and not self.with_agents):
            return None
        call_class = "" if change.cause else self._class_of(caller)
        agent = change.agent if self.with_agents else ""
        event = Event(caller.call_id, change.event_type, change.at, call_class, place.queue, agent)
        return place.site, event

    def agent_events(self, change: AgentChange) -> Iterator[tuple[str, AgentEvent]]:
        for site in self.all_sites if self.with_agents else ():
            yield from ((site, event) for event in self._agent_events_at(site, change))

    def _agent_events_at(self, site: str, change: AgentChange) -> list[AgentEvent]:
        def name_of(queue: str) -> str | None:
            place = self.place(queue)
            return place.queue if place and place.site == site else None

        events = change.events(name_of)
        if not events or site not in self._may_be_one_line:
            return events
        # Such a site goes by the last event, so that must be the agent's best state.
        whole = change._replace(before=AgentStanding({}), at=change.at + 0.0005).events(name_of)
        return events + [best for best in whole[:1] if best.state != events[-1].state]

    @cached_property
    def _places(self) -> dict[str, QueueTarget]:
        places = {}
        for queue, target in self.sites.items():
            site, is_renamed, name = target.partition("/")
            places[queue.casefold()] = QueueTarget(site, name if is_renamed else queue)
        return places

    @cached_property
    def _may_be_one_line(self) -> set[str]:
        """A site that never named its queue takes all that it is sent for that one."""
        sites = [site for site in self.sites.values() if "/" not in site]
        return {site for site in sites if sites.count(site) > 1}

    @cached_property
    def _queue_classes(self) -> dict[str, str]:
        return {name.casefold(): call_class for name, call_class in self.class_map.items()}

    def _class_of(self, caller: Caller) -> str:
        return (
            self.class_map.get(caller.label, caller.label)
            or self._class_by_priority(caller.priority)
            or self._queue_classes.get(caller.queue.casefold(), "")
        )

    def _class_by_priority(self, priority: int | None) -> str:
        reached = [low for low in self.priorities if priority is not None and priority >= low]
        return self.priorities[max(reached)] if reached else ""
