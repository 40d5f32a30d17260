"""Takes a webhook's body to a site's events: map it, check it, and give it the site's names."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from django.conf import settings
from django.db import transaction
from rest_framework.exceptions import ValidationError

from announcements.integrations.lookups import (
    answered_lately,
    is_logged_in,
    reported_states,
    waits_here,
)
from announcements.models.phones import WebhookMapping
from sites.api.events import (
    AgentEventSerializer,
    EventSerializer,
    as_agent_event,
    as_event,
)
from sites.api.limits import parse_json
from sites.api.problems import cause_of
from sites.api.views import validate
from sites.feeds.webhooks.mappings import BUILT_IN, BUSY, MappingError
from sites.feeds.webhooks.messages import MappedBody, Match, Miss
from sites.feeds.webhooks.names import NamedPlace, read_priorities, read_queue_names
from sites.records.agents import AgentEvent
from sites.records.events import EVENT_TYPES, Event
from sites.store.cache import LiveSite
from sites.store.call_events import EventError, Receipt

_NOT_FOLLOWED = "Its queue is not among the mapping's queue names."


class SiteMapping:
    """A mapping with one site's names. Raises `MappingError` if the site has lost one of them."""

    def __init__(self, row: WebhookMapping, live: LiveSite) -> None:
        self.rules = row.parsed()
        try:
            self.places = read_queue_names(row.queue_names, live.directory.layout)
            self.priorities = read_priorities(row.class_priorities, live.directory.layout)
        except MappingError as error:
            raise MappingError(f"The mapping's names are out of date. {error}") from None


def mapping_names(live: LiveSite) -> list[str]:
    return sorted(live.cached(_rows))


def find_mapping(live: LiveSite, name: str) -> SiteMapping | None:
    ready = live.cached(_ready_mappings)
    if name not in ready and (row := live.cached(_rows).get(name)):
        ready[name] = SiteMapping(row, live)
    return ready.get(name)


def _rows(live: LiveSite) -> dict[str, WebhookMapping]:
    own = {row.name: row for row in WebhookMapping.objects.filter(site=live.site)}
    return {name: WebhookMapping(name=name) for name in BUILT_IN} | own


def _ready_mappings(live: LiveSite) -> dict[str, SiteMapping]:
    """Each is read on its first use, so that a broken one stops no other."""
    return {}


class Mapped(NamedTuple):
    match: Match
    event: Event | AgentEvent


class Intake:
    """The events of one body. Raises `MappingError`, or DRF's `ParseError`."""

    def __init__(
        self, live: LiveSite, mapping: SiteMapping, body: bytes, explain: bool = False
    ) -> None:
        self._live, self._mapping = live, mapping
        most = settings.MAX_BATCH_EVENTS
        read = MappedBody(mapping.rules, parse_json(body), len(body), most, explain)
        self.messages, self.misses = read.count, read.misses
        found = []
        for match in read.matches:
            make = self._call if match.rule.becomes in EVENT_TYPES else self._agent
            if event := make(match):
                found.append(Mapped(match, event))
        self.calls = [each for each in found if isinstance(each.event, Event)]
        self.agents = self._ours([each for each in found if isinstance(each.event, AgentEvent)])

    @property
    def skipped(self) -> int:
        return self.messages - len({each.match.message for each in (*self.calls, *self.agents)})

    def record(
        self,
        record_calls: Callable[[Sequence[Any]], Receipt],
        record_agents: Callable[[Sequence[Any]], Receipt],
    ) -> Receipt:
        """All or, raising `MappingError`, none."""
        receipts = [Receipt(0, 0)]
        with transaction.atomic() if self.calls and self.agents else nullcontext():
            # Calls go last: a process takes a new call into its memory, which no rollback undoes.
            for mapped, record in ((self.agents, record_agents), (self.calls, record_calls)):
                with self._located(mapped):
                    receipts += [record([each.event for each in mapped])] if mapped else []
        return Receipt(*map(sum, zip(*receipts, strict=True)))

    @contextmanager
    def _located(self, mapped: Sequence[Mapped]) -> Iterator[None]:
        try:
            yield
        except EventError as error:
            is_queue = error.field in ("queue", "queues") and not self._mapping.places
            hint = " Give its id a name in the mapping." * is_queue
            match = mapped[error.index].match
            raise MappingError(f"{match}, `{error.field}`: {error}{hint}") from error

    def _call(self, match: Match) -> Event | AgentEvent | None:
        fields, kind = match.fields, match.rule.becomes
        place = self._place(fields.get("queue", ""))
        item = fields | {"type": kind, "queue": place and place.queue}
        if place and (place.call_class or (kind == "queued" and "class" not in fields)):
            item["class"] = place.call_class or self._class(place.queue, fields.get("priority"))
        event = as_event(_checked(match, EventSerializer, item))
        if place:
            return event
        if kind == "answered" and event.agent:
            return AgentEvent(event.agent, BUSY, event.at)
        if kind == "queued" and waits_here(self._live, event):
            return Event(event.call_id, "left", event.at)
        self._skip(match, _NOT_FOLLOWED)
        return None

    def _agent(self, match: Match) -> AgentEvent | None:
        places = [self._place(queue) for queue in match.fields.get("queues", ())]
        if places and not any(places):
            self._skip(match, _NOT_FOLLOWED)
            return None
        queues = [place.queue for place in places if place and place.queue]
        state = match.rule.becomes
        item = match.fields | {"state": "paused" if state == BUSY else state, "queues": queues}
        return as_agent_event(_checked(match, AgentEventSerializer, item) | {"state": state})

    def _place(self, queue: str) -> NamedPlace | None:
        """None for a queue that is not followed. Without names, every queue is."""
        places = self._mapping.places
        if not (places and queue) or (
            queue.lower() not in places and self._live.directory.has_queue(queue)
        ):
            return NamedPlace(queue)
        return places.get(queue.lower())

    def _class(self, queue: str, priority: float | None) -> str:
        """The one that the priority reaches, else the queue's lowest."""
        directory = self._live.directory
        if not (
            directory.classes and (queue or directory.has_queue("") or len(directory.queues) == 1)
        ):
            return ""  # the store says what is missing
        # A queue that is about to be added gets the classes of the first.
        name = directory.queue(queue).name if directory.has_queue(queue) else ""
        ranks = directory.layout.queue_of(directory.layout.rank_of(name, ""))
        classes = directory.layout.classes[ranks.start : ranks.stop]
        for least, call_class in self._mapping.priorities:
            if priority is not None and priority >= least and call_class in classes:
                return call_class
        return classes[-1]

    def _ours(self, mapped: list[Mapped]) -> list[Mapped]:
        """Where only some queues are followed, most of a system's agents may serve none of them."""
        site, kept = self._live.site, []
        events: list[Any] = [each.event for each in mapped]
        is_strict = bool(self._mapping.places)
        states = reported_states(site, {e.agent for e in events if is_strict or e.state == BUSY})
        strangers = {e.agent for e in events if is_strict and e.state != BUSY} - set(states)
        strangers -= {each.event.agent for each in self.calls} | answered_lately(site, strangers)
        for (match, _), event in zip(mapped, events, strict=True):
            if event.state == BUSY and not is_logged_in(states.get(event.agent)):
                self._skip(match, "It only shows an agent as busy, who is not logged in here.")
            elif event.agent in strangers and not (
                match.fields.get("queues") or event.agent in states
            ):
                self._skip(match, "The agent has answered no call in the mapping's queues.")
            else:
                states[event.agent] = "paused" if event.state == BUSY else event.state
                kept.append(Mapped(match, event._replace(state=states[event.agent])))
        return kept

    def _skip(self, match: Match, reason: str) -> None:
        self.misses.append(Miss(match.message, match.rule, reason))


def _checked(match: Match, serializer: Any, item: dict[str, Any]) -> dict[str, Any]:
    at = item.pop("at", None)  # which the mapping has read already
    try:
        return validate(serializer, item) | {"at": at}
    except ValidationError as error:
        field, _, cause = cause_of(error).partition(": ")
        is_missing = field in match.rule.fields and field not in item
        raise MappingError(
            f"{match}, `{field}`: {'it finds nothing in this message.' if is_missing else cause}"
        ) from None
