"""Turns the events of a TaskRouter workspace into call and agent events."""

import json
from typing import Any

from django.http import HttpResponse
from django.utils import timezone
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_view
from rest_framework import serializers

from announcements.integrations.twilio.signed import SignedView, place
from sites.api.fields import call_id_field
from sites.api.views import validate
from sites.feeds.staff import agent_id
from sites.records.agents import AgentEvent
from sites.records.events import Event, Outcome
from sites.store.cache import LiveSite
from sites.store.call_events import NOW

_ENTERED = "task-queue.entered"
_CALL_EVENTS = {
    _ENTERED: "queued",
    "reservation.accepted": "answered",
    # Not `reservation.wrapup`: a worker takes no call until the notes are done.
    "reservation.completed": "ended",
    "task.canceled": "left",
    "task.deleted": "left",
    "task.system-deleted": "left",
}
_WORKER_EVENTS = ("worker.activity.update", "worker.deleted")
EVENT_TYPES = (*_CALL_EVENTS, *_WORKER_EVENTS)

# A workspace's own activities, before anyone renames them.
_ACTIVITIES = {"ready": ("Available", "Idle"), "offline": ("Offline",)}
_CLASS_ATTRIBUTE = "holdcast_class"


class TaskRouterEventSerializer(serializers.Serializer[Any]):
    """The fields that Holdcast reads. Callers' numbers and workers' names are never stored."""

    EventType = serializers.CharField()
    TimestampMs = serializers.IntegerField(min_value=0, max_value=10**14, required=False)
    Timestamp = serializers.IntegerField(min_value=0, max_value=10**11, required=False)
    TaskAttributes = serializers.CharField(default="{}")
    TaskQueueName = serializers.CharField(default="")
    TaskChannelUniqueName = serializers.CharField(default="voice")
    TaskCanceledReason = serializers.CharField(default="")
    WorkerSid = serializers.CharField(default="")
    WorkerActivityName = serializers.CharField(default="")


class _TaskSerializer(serializers.Serializer[Any]):
    call_sid = call_id_field()
    holdcast_class = serializers.CharField(default="", allow_blank=True)


@extend_schema_view(
    post=extend_schema(
        summary="The EventCallbackUrl of a TaskRouter workspace",
        request=TaskRouterEventSerializer,
        responses={204: None},
        parameters=[
            OpenApiParameter("queue", many=True, description="Follow only these task queues"),
            OpenApiParameter("ready", many=True, description="Activities that take calls"),
            OpenApiParameter("offline", many=True, description="Those of a worker who has gone"),
            OpenApiParameter("X-Twilio-Signature", location="header", required=True),
        ],
        auth=[],
    )
)
class TaskRouterView(SignedView):
    """No call waits for this reply, so a mistake gets an error."""

    def reply(self, live: LiveSite) -> HttpResponse:
        sent = validate(TaskRouterEventSerializer, {k: v for k, v in self.sent.items() if v})
        at = sent["TimestampMs"] / 1000 if "TimestampMs" in sent else sent.get("Timestamp", NOW)
        if sent["EventType"] in _CALL_EVENTS and (event := self._call_event(live, sent, at)):
            live.record([event])
        elif sent["EventType"] in _WORKER_EVENTS and (worker := agent_id(sent["WorkerSid"])):
            live.record_agents([AgentEvent(worker, self._state(sent), at)])
        return HttpResponse(status=204, content_type="application/json")

    def _call_event(self, live: LiveSite, sent: dict[str, Any], at: float) -> Event | None:
        if not (task := _incoming_call(sent)):
            return None
        call_id, kind, queue = (
            task["call_sid"],
            _CALL_EVENTS[sent["EventType"]],
            sent["TaskQueueName"],
        )
        followed = [name.lower() for name in self.query.getlist("queue")]
        is_followed = not (followed and queue) or queue.lower() in followed
        if kind == "queued" and is_followed:
            queue, class_name = place(live, queue, task[_CLASS_ATTRIBUTE])
            return Event(call_id, kind, at, class_name, queue)
        if kind in ("answered", "ended"):
            return (
                Event(call_id, kind, at, agent=agent_id(sent["WorkerSid"])) if is_followed else None
            )
        if sent["EventType"] == "task.canceled" and is_followed:
            return Event(
                call_id, "abandoned" if sent["TaskCanceledReason"] == "hangup" else kind, at
            )
        # A finished task is deleted too, and most tasks of other queues were never in ours.
        visit = live.latest_visit(call_id, timezone.now().timestamp())
        is_in_line = visit and visit.outcome == Outcome.WAITING and not at < visit.queued_at
        return Event(call_id, "left", at) if is_in_line else None

    def _state(self, sent: dict[str, Any]) -> str:
        if sent["EventType"] == "worker.deleted":
            return "offline"
        for state, usual in _ACTIVITIES.items():
            names = self.query.getlist(state) or usual
            if sent["WorkerActivityName"].lower() in (name.lower() for name in names):
                return state
        return "paused"


def _incoming_call(sent: dict[str, Any]) -> dict[str, Any] | None:
    """The task's attributes. None for a chat, or a call that an agent makes."""
    try:
        attributes = json.loads(sent["TaskAttributes"])
    except (ValueError, RecursionError):
        attributes = None
    if not isinstance(attributes, dict):
        raise serializers.ValidationError({"TaskAttributes": "This is not a JSON object."})
    is_call = sent["TaskChannelUniqueName"] in ("voice", "default") and attributes.get("call_sid")
    if not is_call or attributes.get("direction") == "outbound":
        return None
    return validate(_TaskSerializer, attributes)
