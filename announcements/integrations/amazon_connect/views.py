from collections.abc import Callable
from functools import cached_property
from typing import Any

from django.conf import settings
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.integrations.lookups import awaits_callback, callback_taken, waits_here
from sites.api.events import ReceiptSerializer
from sites.api.views import KeyView
from sites.feeds.amazon_connect.contacts import (
    HANG_UP_SECONDS,
    ContactMove,
    as_moved,
    callback_for,
    contact_events,
    contact_move,
    events_elsewhere,
    is_callback,
    with_attempt,
)
from sites.feeds.webhooks.names import NamedPlace, places_by_name
from sites.models.keys import Scope
from sites.records.events import Event, Outcome
from sites.state.live import LiveVisit
from sites.store.call_events import EventError
from sites.store.directory import unknown_class

_TICK_SECONDS = 0.001


class ContactReceiptSerializer(ReceiptSerializer):
    skipped = serializers.IntegerField(help_text="Messages of other types, channels or queues")


class ContactEventsView(KeyView):
    scope = Scope.EVENTS

    @extend_schema(
        summary="Record Amazon Connect's contact events",
        request=OpenApiTypes.OBJECT,
        responses=ContactReceiptSerializer,
        parameters=[
            OpenApiParameter(
                "queue", many=True, description="QUEUE_ID:CLASS or QUEUE_ID:QUEUE/CLASS, for each"
            ),
            OpenApiParameter("class", description="For calls in all other queues"),
            OpenApiParameter("wrapup", description="1: an agent is busy until COMPLETED comes"),
        ],
    )
    def post(self, request: Request, site: str) -> Response:
        """Takes an EventBridge message, or a list of them, which is stored whole or not at all."""
        messages = request.data if isinstance(request.data, list) else [request.data]
        if len(messages) > settings.MAX_BATCH_EVENTS:
            cause = f"Send at most {settings.MAX_BATCH_EVENTS} messages at a time."
            raise serializers.ValidationError(cause)
        found = self._events(messages)
        events = [self._placed(event) for each in found for event in each]
        try:
            receipt = self.live.record(events)
        except EventError as error:
            cause = f"Contact {events[error.index].call_id}: {error}"
            raise serializers.ValidationError(cause) from None
        return Response(receipt._asdict() | {"skipped": found.count([])})

    def _events(self, messages: list[Any]) -> list[list[Event]]:
        class_of, joined = self._class_of(), dict[str, float]()
        wrap_up = self.request.query_params.get("wrapup", "0") not in ("", "0", "false")
        found, moves = [], []
        for index, message in enumerate(messages):
            try:
                first = callback_for(message)
                if first and callback_taken(self.live, first):
                    events, move = _carrying_on(first, message, wrap_up), None
                else:
                    events = self._own(message, class_of, wrap_up, joined)
                    move = contact_move(message)
                events = with_attempt(events, message)
                moves.append(move)
            except ValueError as error:
                raise serializers.ValidationError(f"Message {index}: {error}.") from None
            joined |= {event.call_id: event.at for event in events if event.type == "queued"}
            found.append(events)
        by_id = {move.previous_id: move for move in moves if move}
        seen = {event.call_id: event for events in found for event in events}
        return [
            [
                as_moved(event, by_id.get(event.call_id) or self._known_move(event))
                for event in events
            ]
            + (self._departure(move, bool(events), seen.get(move.previous_id)) if move else [])
            for events, move in zip(found, moves, strict=True)
        ]

    def _own(
        self,
        message: Any,
        class_of: Callable[[str], str | None],
        wrap_up: bool,
        joined: dict[str, float],
    ) -> list[Event]:
        events = contact_events(message, class_of, wrap_up) or [
            each for each in events_elsewhere(message, wrap_up) if self._is_ours(each, joined)
        ]
        # The contact of a caller who has taken a callback ends, while the visit goes on.
        is_leaving = events and events[-1].type in ("abandoned", "left")
        is_held = (
            is_leaving
            and not is_callback(message)
            and awaits_callback(self.live, events[-1].call_id)
        )
        return events[:-1] if is_held else events

    def _known_move(self, event: Event) -> ContactMove | None:
        """The disconnect of a contact that was moved on looks just like a hang-up."""
        visit = self._visit(event.call_id) if event.type == "abandoned" else None
        if (
            visit
            and visit.outcome == Outcome.LEFT
            and event.at <= visit.exited_at + HANG_UP_SECONDS
        ):
            return ContactMove(event.call_id, visit.exited_at, True)
        return None

    def _departure(self, move: ContactMove, is_followed: bool, latest: Event | None) -> list[Event]:
        """Of the earlier contact. `latest` is the last event that this batch has of it."""
        left, visit = Event(move.previous_id, "left", move.at), self._visit(move.previous_id)
        if latest and latest.type not in ("queued", "callback"):
            return []
        if latest or waits_here(self.live, left):
            return [left]
        # Events cannot be taken back, but of two exits the earlier counts.
        if visit and visit.outcome == Outcome.ABANDONED:
            return [left._replace(at=min(move.at, visit.exited_at) - _TICK_SECONDS)]
        is_overtaken = not visit and move.is_from_a_queue and is_followed
        return [left._replace(at=move.at - _TICK_SECONDS)] if is_overtaken else []

    def _visit(self, call_id: str) -> LiveVisit | None:
        return self.live.latest_visit(call_id, timezone.now().timestamp())

    def _is_ours(self, event: Event, joined: dict[str, float]) -> bool:
        """Whether it ends a wait or a conversation here. `joined` are this batch's arrivals."""
        if event.call_id in joined:
            return event.at > joined[event.call_id]
        visit = self._visit(event.call_id)
        if visit is None or event.at <= visit.queued_at:
            return False
        return visit.outcome == Outcome.WAITING or event.type == "ended"

    def _class_of(self) -> Callable[[str], str | None]:
        query, known = self.request.query_params, self._places
        by_queue = dict(pair.partition(":")[::2] for pair in query.getlist("queue"))
        others = query.get("class") or (None if by_queue else next(reversed(self.live.ranks), ""))
        for field, names in (("queue", by_queue.values()), ("class", [others] * bool(others))):
            if unknown := [name for name in names if name not in known]:
                raise serializers.ValidationError({field: unknown_class(str(unknown[0]), known)})
        return lambda queue_id: by_queue.get(queue_id, others)

    @cached_property
    def _places(self) -> dict[str, NamedPlace]:
        return places_by_name(self.live.directory.layout)

    def _placed(self, event: Event) -> Event:
        """A queue's name stands for its lowest class."""
        if (place := self._places.get(event.call_class)) is None:
            return event
        layout = self.live.directory.layout
        call_class = place.call_class or layout.classes[layout.rank_of(place.queue, "")]
        return event._replace(call_class=call_class, queue=place.queue)


def _carrying_on(call_id: str, message: Any, wrap_up: bool) -> list[Event]:
    """A callback's events as those of the visit that it keeps open, whichever queue it is in."""
    events = contact_events(message, lambda queue_id: "", wrap_up)
    return [e._replace(call_id=call_id) for e in events if e.type not in ("queued", "callback")]
