"""Turns the events of a TaskRouter workspace into call and agent events."""

import json
from typing import Any

from django.http import HttpResponse
from drf_spectacular.utils import OpenApiParameter
from rest_framework import serializers

from announcements.integrations.lookups import (
    awaits_callback,
    callback_taken,
    is_logged_in,
    reported_states,
    waits_here,
)
from announcements.integrations.twilio.signed import SignedView, documented, place
from sites.api.fields import NamesField, call_id_field
from sites.api.views import validate
from sites.feeds.staff import agent_id
from sites.records.agents import AgentEvent
from sites.records.events import ECHO_SECONDS, Event, Outcome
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
_WORKER_EVENTS = ("worker.activity.update", "worker.attributes.update", "worker.deleted")
EVENT_TYPES = (*_CALL_EVENTS, *_WORKER_EVENTS)

# A workspace's own activities, before anyone renames them.
_ACTIVITIES = {"ready": ("Available", "Idle"), "offline": ("Offline",)}
CLASS_ATTRIBUTE, _QUEUES_ATTRIBUTE = "holdcast_class", "holdcast_queues"
_CALLBACK_ATTRIBUTE = "holdcast_callback_for"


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
    WorkerAttributes = serializers.CharField(default="{}")


class _TaskSerializer(serializers.Serializer[Any]):
    call_sid = call_id_field()
    holdcast_class = serializers.CharField(default="", allow_blank=True)


class _WorkerSerializer(serializers.Serializer[Any]):
    holdcast_queues = NamesField(longest_name=1000, max_length=1000, required=False)


@documented(
    "The EventCallbackUrl of a TaskRouter workspace",
    TaskRouterEventSerializer,
    {204: None},
    OpenApiParameter("queue", many=True, description="Follow only these task queues"),
    OpenApiParameter("ready", many=True, description="Activities that take calls"),
    OpenApiParameter("offline", many=True, description="Those of a worker who has gone"),
)
class TaskRouterView(SignedView):
    """No call waits for this reply, so a mistake gets an error."""

    def reply(self, live: LiveSite) -> HttpResponse:
        sent = self.validated(TaskRouterEventSerializer)
        at = sent["TimestampMs"] / 1000 if "TimestampMs" in sent else sent.get("Timestamp", NOW)
        worker = agent_id(sent["WorkerSid"])
        if sent["EventType"] in _WORKER_EVENTS:
            has_state = sent["WorkerActivityName"] or "attributes" not in sent["EventType"]
            if worker and has_state:
                self._record_worker(live, sent, AgentEvent(worker, self._state(sent), at))
        elif kind := _CALL_EVENTS.get(sent["EventType"]):
            task = _attributes(sent, "TaskAttributes")
            if event := self._call_event(live, sent, task, Event("", kind, at, agent=worker)):
                live.record([event])
            elif kind in ("answered", "ended") and _takes_the_phone(sent, task):
                self._record_other_work(live, sent, AgentEvent(worker, "paused", at))
        return HttpResponse(status=204, content_type="application/json")

    def _call_event(
        self, live: LiveSite, sent: dict[str, Any], task: dict[str, Any], event: Event
    ) -> Event | None:
        """None if no call of the site's changes."""
        if _CALLBACK_ATTRIBUTE in task:
            return _callback_event(live, task, event)
        if not _is_incoming_call(sent, task):
            return None
        task, queue = validate(_TaskSerializer, task), sent["TaskQueueName"]
        event = event._replace(call_id=task["call_sid"])
        followed = [name.lower() for name in self.query.getlist("queue")]
        is_followed = not (followed and queue) or queue.lower() in followed
        if event.type == "queued" and is_followed:
            queue, class_name = place(live, queue, task[CLASS_ATTRIBUTE])
            return event._replace(call_class=class_name, queue=queue)
        if event.type in ("answered", "ended"):
            is_named = _has_queue(live, queue) and bool(queue or not followed)
            return event if is_followed and _is_of_our_call(live, event, is_named) else None
        if awaits_callback(live, event.call_id):  # the callback's own task takes over
            return None
        if sent["EventType"] == "task.canceled" and is_followed:
            hung_up = sent["TaskCanceledReason"] == "hangup"
            return event._replace(type="abandoned") if hung_up else event
        # A finished task is deleted too, and most tasks of other queues were never in ours.
        return event._replace(type="left") if waits_here(live, event) else None

    def _record_other_work(self, live: LiveSite, sent: dict[str, Any], pause: AgentEvent) -> None:
        """A worker stays Available on a call, so one that is not ours counts as a pause."""
        if not is_logged_in(reported_states(live.site, [pause.agent]).get(pause.agent)):
            return
        if sent["EventType"] == "reservation.completed":
            pause = pause._replace(
                state=self._state(sent) if sent["WorkerActivityName"] else "ready"
            )
        self._record_worker(live, sent, pause)

    def _record_worker(self, live: LiveSite, sent: dict[str, Any], event: AgentEvent) -> None:
        worker = validate(_WorkerSerializer, _attributes(sent, "WorkerAttributes"))
        if _QUEUES_ATTRIBUTE not in worker:
            live.record_agents([event])
            return
        # Of two events at one time, the one that names queues holds for those.
        queues = tuple(name for name in worker[_QUEUES_ATTRIBUTE] if _has_queue(live, name))
        own = [event._replace(queues=queues)] if queues else []
        live.record_agents([event._replace(state="offline"), *own])

    def _state(self, sent: dict[str, Any]) -> str:
        if sent["EventType"] == "worker.deleted":
            return "offline"
        for state, usual in _ACTIVITIES.items():
            names = self.query.getlist(state) or usual
            if sent["WorkerActivityName"].lower() in (name.lower() for name in names):
                return state
        return "paused"


def _callback_event(live: LiveSite, task: dict[str, Any], event: Event) -> Event | None:
    """Of a task that stands in line for a caller, whose own visit goes on."""
    call_id = validate(_TaskSerializer, {"call_sid": task[_CALLBACK_ATTRIBUTE]})["call_sid"]
    visit, event = callback_taken(live, call_id), event._replace(call_id=call_id)
    if visit is None or event.type == "queued":
        return None
    if event.type == "left":
        return event if visit.outcome == Outcome.WAITING else None
    return event if _is_of_our_call(live, event, False) else None


def _is_of_our_call(live: LiveSite, event: Event, names_our_queue: bool) -> bool:
    """Whether a worker's acceptance ends a wait here, or the completion such a conversation.

    In a transfer a second worker accepts the same task, for which nobody has waited.
    """
    visits = list(live.site.calls.filter(call_id=event.call_id))
    is_waiting = any(visit.outcome == Outcome.WAITING for visit in visits)
    answers = [visit for visit in visits if visit.outcome == Outcome.ANSWERED]
    if not answers:
        return is_waiting or names_our_queue  # its arrival may be late, or lost
    own = [
        each for each in answers if not (event.agent and each.agent) or each.agent == event.agent
    ]
    if event.type == "ended":
        return bool(own)
    times = (each.exited_at.timestamp() for each in own if each.exited_at)
    is_retry = any(not event.at > at + ECHO_SECONDS for at in times)
    return is_waiting or is_retry


def _has_queue(live: LiveSite, name: str) -> bool:
    directory = live.directory
    is_known = directory.ignores_queue_names or directory.has_queue(name)
    return not name or is_known or live.site.add_queues


def _attributes(sent: dict[str, Any], field: str) -> dict[str, Any]:
    try:
        attributes = json.loads(sent[field])
    except (ValueError, RecursionError):
        attributes = None
    if not isinstance(attributes, dict):
        raise serializers.ValidationError({field: "This is not a JSON object."})
    return attributes


def _takes_the_phone(sent: dict[str, Any], task: dict[str, Any]) -> bool:
    """A worker in a chat can still take a call."""
    is_call = task.get("call_sid") or task.get("direction") == "outbound"
    channel = sent["TaskChannelUniqueName"]
    return channel == "voice" or (channel == "default" and bool(is_call))


def _is_incoming_call(sent: dict[str, Any], task: dict[str, Any]) -> bool:
    is_call = _takes_the_phone(sent, task) and task.get("call_sid")
    return bool(is_call) and task.get("direction") != "outbound"
