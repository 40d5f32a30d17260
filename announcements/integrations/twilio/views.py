"""The webhooks of Twilio's queues."""

import logging
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode, urljoin

from django.core.exceptions import BadRequest, SuspiciousOperation
from django.db import InterfaceError, OperationalError
from django.http import HttpResponse, QueryDict
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import exceptions, serializers
from rest_framework.request import Request

from announcements.answering.announcement import caller_setup
from announcements.answering.service import Question, announce
from announcements.api.announcements import spoken_language
from announcements.integrations.lookups import awaits_callback
from announcements.integrations.twilio import twiml
from announcements.integrations.twilio.callbacks import note_dial_result, take_due_callback
from announcements.integrations.twilio.calls import (
    QueuedCall,
    note_conversation_ended,
    note_exit,
    note_waiting,
    waiting_place,
)
from announcements.integrations.twilio.dequeue import (
    carried_lines,
    line_name,
    next_rank,
    served_ranks,
)
from announcements.integrations.twilio.signed import SignedView, documented, place
from announcements.models.log import Status
from sites.api.fields import call_id_field
from sites.api.problems import cause_of, handle_exception
from sites.api.refusals import note_refusal
from sites.feeds.staff import agent_id
from sites.records.layout import Layout
from sites.store.cache import LiveSite
from sites.store.directory import ChoiceError

logger = logging.getLogger(__name__)

# These come only after the conversation.
_ANSWERED_RESULTS = ("bridged", "bridging-in-process", "redirected-from-bridged")
_LEFT_RESULTS = ("leave", "redirected", "queue-full", "error", "system-error")
_TURNED_AWAY_RESULTS = ("leave", "queue-full", "error", "system-error")
_OPTIONS = ("queue", "class", "rejoin", "language", "voice", "music", "pause")
_ROUTING_SECONDS = 10  # within which TaskRouter should have said which queue took a call
_IDLE_TURNS = 2  # pauses of an idle agent, between tries of queues that should be empty
_PLACE = {"class": "Default: the queue's lowest", "queue": "At a site with several queues"}


class TwilioCallSerializer(serializers.Serializer[Any]):
    """The fields that Holdcast reads. Callers' numbers are never stored."""

    CallSid = call_id_field()
    QueueTime = serializers.IntegerField(min_value=0, max_value=86400, required=False)
    QueueResult = serializers.CharField(required=False)
    Digits = serializers.CharField(required=False)


def _documented(summary: str, **query: str) -> Any:
    parameters = (OpenApiParameter(name, description=text) for name, text in query.items())
    responses = {(200, "text/xml"): OpenApiTypes.STR}
    return documented(summary, TwilioCallSerializer, responses, *parameters)


class TwilioView(SignedView):
    """An error status would end the caller's call, so whatever fails, the reply is TwiML."""

    @extend_schema(exclude=True)
    def get(self, request: Request, site: str) -> HttpResponse:
        return self.post(request, site)

    def reply(self, live: LiveSite) -> HttpResponse:
        return _response(self.respond(live, self._call(live)))

    def respond(self, live: LiveSite, call: QueuedCall) -> bytes:
        raise NotImplementedError

    def carry_on(self) -> bytes:
        """What the call does when we have nothing to say."""
        return twiml.only()

    def handle_exception(self, exc: Exception) -> Any:
        # The signature may be unchecked, but carrying on then only echoes the URL.
        is_refusal = isinstance(exc, exceptions.APIException | ChoiceError)
        if isinstance(exc, OperationalError | InterfaceError):
            handle_exception(exc, self.get_exception_handler_context())
        elif self.signed or not (is_refusal or isinstance(exc, SuspiciousOperation | BadRequest)):
            logger.error("%s failed: %s", self.request.path, exc, exc_info=not is_refusal)
            if is_refusal:
                note_refusal(self.request._request, 400, cause_of(exc), is_own=True)
        else:
            return super().handle_exception(exc)
        return _response(self.carry_on())

    def _call(self, live: LiveSite) -> QueuedCall:
        fields = self.validated(TwilioCallSerializer)
        names = self.query.get("queue", ""), self.query.get("class", "")
        queue, class_name = place(live, *names) if any(names) else names
        return QueuedCall(fields["CallSid"], class_name, fields.get("QueueTime"), queue)


@_documented(
    "The waitUrl of Twilio's <Enqueue>",
    **_PLACE,
    language="Such as fr. Default: the class's own",
    voice="As in <Say>, such as Polly.Joanna",
    music="The URL of a recording to play between announcements",
    pause="Or the seconds of silence between them, from 10 to 600. Default: 30",
    closed="After saying that the queue is closed: hangup (the default), leave or hold",
    rejoin="As on `action`. With it and no `next`, no callback is offered",
    callbacks="Set to have Holdcast promise a time, and keep the caller's place",
    routed="Set for TaskRouter, whose events report the call and its queue",
)
class WaitView(TwilioView):
    def respond(self, live: LiveSite, call: QueuedCall) -> bytes:
        is_routed = "routed" in self.query
        found = waiting_place(live, call) if is_routed else place(live, call.queue, call.class_name)
        if found is None:
            is_new = (call.queue_seconds or 0) < _ROUTING_SECONDS
            return twiml.waiting(twiml.Hold(pause_seconds=1)) if is_new else self.carry_on()
        queue, class_name = found
        label = live.directory.labels[live.resolve(queue, class_name)]
        wording = caller_setup(live, label, timezone.now(), call.call_id).wording
        # A caller who leaves for a callback needs somewhere to ask for it.
        may_leave = "next" in self.query or not ("rejoin" in self.query or is_routed)
        offering = may_leave and wording.callback_after_seconds is not None
        language = spoken_language(self.query.get("language", ""))
        if offering and self.sent.get("Digits") == wording.callback_key:
            if "callbacks" not in self.query:
                return twiml.only("Leave")
            taking = Question(call.call_id, class_name, queue=queue, take_callback=True)
            promise = announce(live, taking._replace(language=language))
            if awaits_callback(LiveSite.of(live.site), call.call_id):
                return twiml.parting(_hold(self.query), promise.ssml, "Leave")
        if not (is_routed or note_waiting(live.site, call)):
            return self.carry_on()
        question = Question(call.call_id, class_name, queue=queue, may_offer_callback=may_leave)
        said = announce(LiveSite.of(live.site), question._replace(language=language))
        when_closed = self.query.get("closed", "")
        if said.status == Status.CLOSED and when_closed != "hold":
            verb = "Leave" if when_closed == "leave" else "Hangup"
            return twiml.parting(_hold(self.query), said.ssml, verb)
        return twiml.waiting(_hold(self.query), said.ssml, said.callback_offered)

    def carry_on(self) -> bytes:
        return twiml.waiting(_hold(self.query))


@_documented("The url of the agent's <Dial><Queue>", **_PLACE, agent="Any id for the agent")
class DequeueView(TwilioView):
    def respond(self, live: LiveSite, call: QueuedCall) -> bytes:
        call = call._replace(queue_seconds=call.queue_seconds or 0)
        note_exit(live.site, call, "answered", agent_id(self.query.get("agent")))
        return self.carry_on()


@_documented(
    "Connects an agent's call to one waiting caller after another",
    queue="One that the agent serves. It may be repeated. Default: all",
    agent="Any id for the agent",
    dialler="The URL of your TwiML that rings back the caller `call_id`, and then goes to `action`",
    line="A Twilio queue to dial if the database is away. It may be repeated, by priority",
)
class ServeView(TwilioView):
    """Only Twilio knows for sure who waits, so no state of ours keeps an agent from dialling."""

    def reply(self, live: LiveSite) -> HttpResponse:
        # A Twilio queue that proved empty is passed over, or one lost exit would starve the rest.
        was_empty = self.sent.get("DequeueResult", "bridged") != "bridged"
        tried = [int(n) for n in self.query.getlist("tried") if was_empty and _is_number(n)]
        layout, turn = live.directory.layout, self._turn()
        self._note_callback(live)
        rank = next_rank(live, self.query.getlist("queue"), tried)
        if ringing := self._ring_back(live, rank):
            return _response(ringing)
        if rank is not None:
            return _response(self._dial(layout, rank, self._again(layout, turn, [*tried, rank])))
        # A caller whose arrival we missed, or who has outlasted the longest wait, is still there.
        ranks, again = self._ranks(layout), self._again(layout, turn + 1)
        rounds, place = divmod(turn, _IDLE_TURNS + 1)
        if ranks and place == _IDLE_TURNS:
            return _response(self._dial(layout, ranks[rounds % len(ranks)], again))
        return _response(twiml.idling(again))

    def carry_on(self) -> bytes:
        """Dials each Twilio queue in turn, and after a conversation begins again with the first."""
        layout, turn = self.last_layout(), self._turn()
        again = self._again(layout, turn + 1)
        # Twilio refuses at once a queue that nobody has joined yet. That must not spin.
        pause = self.sent.get("DequeueResult") in ("queue-not-found", "error")
        if layout and (ranks := self._ranks(layout)):
            place = turn % len(ranks)
            return self._dial(layout, ranks[place], again, pause and not place)
        if lines := self.query.getlist("line"):
            place = turn % len(lines)
            return twiml.dialling(lines[place], self._answered({}), again, pause and not place)
        return twiml.idling(again)

    def _ring_back(self, live: LiveSite, rank: int | None) -> bytes:
        url, layout = self.query.get("dialler"), live.directory.layout
        agent = agent_id(self.query.get("agent"))
        if not (url and (call_id := take_due_callback(live, self._ranks(layout), rank, agent))):
            return b""
        action = urljoin(
            self._url(), f"{self._again(layout, 0)}&{urlencode({'callback': call_id})}"
        )
        return _redirect(url, call_id=call_id, action=action)

    def _note_callback(self, live: LiveSite) -> None:
        status, seconds = self.sent.get("DialCallStatus"), self.sent.get("DialCallDuration", "")
        if status and (call_id := self.query.get("callback")):
            note_dial_result(live, call_id, status, int(seconds) if _is_number(seconds) else 0)

    def _turn(self) -> int:
        """Counts the requests since the agent's last conversation at which we knew of no caller."""
        turn, has_talked = self.query.get("turn", ""), self.sent.get("DequeueResult") == "bridged"
        return int(turn) if _is_number(turn) and not has_talked else 0

    def _ranks(self, layout: Layout) -> list[int]:
        return served_ranks(layout, self.query.getlist("queue"), self.sent.get("CallSid", ""))

    def _dial(self, layout: Layout, rank: int, again: str, pause: bool = False) -> bytes:
        name = line_name(self.kwargs["site"], layout, rank)
        return twiml.dialling(name, self._answered(layout.fields_of(rank)), again, pause)

    def _answered(self, names: dict[str, str]) -> str:
        agent = self.query.get("agent", "")
        return f"dequeue?{urlencode(names | ({'agent': agent} if agent else {}))}".removesuffix("?")

    def _again(self, layout: Layout | None, turn: int, tried: Sequence[int] = ()) -> str:
        own: dict[str, Any] = {
            key: self.query.getlist(key) for key in ("queue", "agent", "dialler", "line")
        }
        if layout:
            own["line"] = carried_lines(self.kwargs["site"], layout, self._ranks(layout))
        return f"serve?{urlencode(own | {'turn': turn, 'tried': tried}, doseq=True)}"


@_documented(
    "The action of Twilio's <Enqueue>",
    **_PLACE,
    next="The URL where the call goes on, with QueueResult added. Default: it ends",
    rejoin="Without `next`: the Twilio queue that a caller who was turned away tries again",
)
class ActionView(TwilioView):
    def respond(self, live: LiveSite, call: QueuedCall) -> bytes:
        result = self.sent.get("QueueResult", "")
        if result in _ANSWERED_RESULTS:
            note_conversation_ended(live.site, call)
            return self.carry_on()
        if awaits_callback(live, call.call_id):
            return self.carry_on()
        if result not in ("hangup", *_LEFT_RESULTS):
            logger.warning("Twilio's QueueResult %r is unknown; the call counts as left.", result)
        note_exit(live.site, call, "abandoned" if result == "hangup" else "left")
        return self.carry_on()

    def carry_on(self) -> bytes:
        result = self.sent.get("QueueResult", "")
        if url := self.query.get("next"):
            return _redirect(url, QueueResult=result)
        if (name := self.query.get("rejoin")) and result in _TURNED_AWAY_RESULTS:
            query = urlencode([(k, self.query[k]) for k in _OPTIONS if k in self.query])
            return twiml.rejoining(_hold(self.query), name, f"wait?{query}", f"action?{query}")
        return twiml.only()


def _redirect(url: str, **query: str) -> bytes:
    return twiml.only("Redirect", f"{url}{'&' if '?' in url else '?'}{urlencode(query)}")


def _hold(query: QueryDict) -> twiml.Hold:
    pause = query.get("pause", "")
    seconds = int(pause) if _is_number(pause) else twiml.DEFAULT_PAUSE_SECONDS
    return twiml.Hold(query.get("voice", ""), query.get("music", ""), min(max(seconds, 10), 600))


def _is_number(text: str) -> bool:
    return text.isdecimal() and len(text) < 9


def _response(document: bytes) -> HttpResponse:
    headers = {"Cache-Control": "no-store"}
    return HttpResponse(document, content_type="text/xml; charset=utf-8", headers=headers)
