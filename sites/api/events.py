"""The routes on which a phone system reports its calls and its agents."""

from collections.abc import Callable
from functools import partial
from typing import Any

from django.conf import settings
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from sites.api.fields import BoundedListField, InstantField, NamesField, call_id_field
from sites.api.views import KeyView, example, validate
from sites.models.keys import Scope
from sites.models.sites import MAX_QUEUE_LENGTH
from sites.records.agents import AGENT_STATES, MAX_AGENT_LENGTH, AgentEvent
from sites.records.events import EVENT_TYPES, Event
from sites.store.call_events import NOW, EventError, Receipt
from sites.store.heartbeat_pace import note_heartbeat

_OPTIONAL: dict[str, Any] = {"required": False, "allow_null": True}
_MAX_QUEUES_OF_AN_AGENT = 200


def _name_field(max_length: int, help_text: str) -> serializers.CharField:
    return serializers.CharField(
        max_length=max_length, allow_blank=True, help_text=help_text, **_OPTIONAL
    )


def _time_field() -> InstantField:
    return InstantField(help_text="With an offset. Defaults to now.", **_OPTIONAL)


class EventSerializer(serializers.Serializer[Any]):
    def get_fields(self) -> dict[str, Any]:
        return {
            "call_id": call_id_field(),
            "type": serializers.ChoiceField(
                EVENT_TYPES,
                help_text="`left` is a time-out or an overflow. `ended`: the conversation is over. "
                "`callback`: the caller has hung up, and keeps the place until a later exit. "
                "`dialled`, `unreached` and `reached` tell of an attempt to ring that caller.",
            ),
            "class": _name_field(50, "Needed for `queued`, unless the queue has one class"),
            "at": _time_field(),
            "queue": _name_field(
                MAX_QUEUE_LENGTH, "Needed for `queued`, unless one queue alone has the class"
            ),
            "agent": _name_field(MAX_AGENT_LENGTH, "On `answered`: any id for who took the call"),
        }


class AgentEventSerializer(serializers.Serializer[Any]):
    agent = serializers.CharField(
        max_length=MAX_AGENT_LENGTH, help_text="The same id as on `answered`. A hash will do."
    )
    state = serializers.ChoiceField(
        AGENT_STATES, help_text="An agent on a call stays `ready`: call events show who is busy"
    )
    queues = NamesField(
        longest_name=MAX_QUEUE_LENGTH,
        max_length=_MAX_QUEUES_OF_AN_AGENT,
        help_text="Without it, the state holds for all the agent's queues",
        **_OPTIONAL,
    )
    at = _time_field()


class BatchSerializer(serializers.Serializer[Any]):
    events = BoundedListField(child=EventSerializer(), max_length=settings.MAX_BATCH_EVENTS)


class AgentBatchSerializer(serializers.Serializer[Any]):
    events = BoundedListField(child=AgentEventSerializer(), max_length=settings.MAX_BATCH_EVENTS)


class ReceiptSerializer(serializers.Serializer[Any]):
    accepted = serializers.IntegerField()
    duplicates = serializers.IntegerField()


class EventsView(KeyView):
    scope = Scope.EVENTS

    @extend_schema(
        summary="Record call events",
        request=BatchSerializer,
        responses=ReceiptSerializer,
        examples=example(
            "A caller joins", {"events": [{"call_id": "call-1", "type": "queued", "class": "A"}]}
        ),
    )
    def post(self, request: Request, site: str) -> Response:
        """A batch is stored whole or not at all. Events may come twice, late or out of order.

        An empty batch tells Holdcast that the feed is alive. One event may stand alone as the body.
        """
        items, alone = _items(request.data, "type", EventSerializer, BatchSerializer)
        events = list(map(as_event, items))
        if events:
            return _reply(partial(self.live.record, events), alone)
        note_heartbeat(self.live)
        return _reply(self.live.record_heartbeat, alone)


class AgentEventsView(KeyView):
    scope = Scope.EVENTS

    @extend_schema(
        summary="Record agents' logins, pauses and logouts",
        request=AgentBatchSerializer,
        responses=ReceiptSerializer,
        examples=example("An agent logs in", {"events": [{"agent": "agent-7", "state": "ready"}]}),
    )
    def post(self, request: Request, site: str) -> Response:
        """A batch is stored whole or not at all. Events may come twice, late or out of order.

        One event may stand alone as the body.
        """
        items, alone = _items(request.data, "state", AgentEventSerializer, AgentBatchSerializer)
        return _reply(lambda: self.live.record_agents(list(map(as_agent_event, items))), alone)


def _items(data: Any, mark: str, one: type[Any], batch: type[Any]) -> tuple[list[Any], bool]:
    """The body's events, and whether it was one alone: a body with the field `mark`."""
    if isinstance(data, dict) and mark in data and "events" not in data:
        return [validate(one, data)], True
    return validate(batch, data)["events"], False


def _reply(record: Callable[[], Receipt], alone: bool) -> Response:
    try:
        return Response(record()._asdict())
    except EventError as error:
        cause: Any = {error.field: [str(error)]}
        located: Any = cause if alone else {"events": {error.index: cause}}
        raise serializers.ValidationError(located) from error


def as_event(item: dict[str, Any]) -> Event:
    names = (item.get(field) or "" for field in ("class", "queue", "agent"))
    return Event(item["call_id"], item["type"], _time(item), *names)


def as_agent_event(item: dict[str, Any]) -> AgentEvent:
    return AgentEvent(item["agent"], item["state"], _time(item), tuple(item.get("queues") or ()))


def _time(item: dict[str, Any]) -> float:
    return NOW if item.get("at") is None else item["at"]
