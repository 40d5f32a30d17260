"""Callbacks on Twilio. The agent comes first, and the centre's own application has the number."""

from collections.abc import Sequence
from typing import Any
from zlib import crc32

from django.db import transaction
from django.http import HttpResponse
from django.utils import timezone
from drf_spectacular.utils import OpenApiParameter
from rest_framework import serializers

from announcements.integrations.lookups import callback_taken
from announcements.integrations.twilio.signed import SignedView, documented
from sites.api.fields import call_id_field
from sites.api.views import validate
from sites.background.locks import Lock, lock_until_commit
from sites.records.events import Event, Outcome
from sites.store.cache import LiveSite
from sites.store.call_events import NOW, record_events

_BY_STATUS = {"initiated": "dialled", "in-progress": "reached"} | dict.fromkeys(
    ("busy", "no-answer", "failed", "canceled"), "unreached"
)


def take_due_callback(live: LiveSite, ranks: Sequence[int], rival: int | None, agent: str) -> str:
    """Gives the agent the first callback of these classes, and returns its call's id.

    Empty if there is none, or if a caller of the class `rival` is ahead of it.
    """
    pending = live.site.calls.filter(
        outcome=Outcome.WAITING,
        exited_at=None,
        callback_at__isnull=False,
        call_class__in=[live.classes[rank].pk for rank in ranks],
    )
    first = (
        pending.select_related("call_class").order_by("call_class__priority", "queued_at").first()
    )
    now = timezone.now().timestamp()
    if first is None:
        return ""
    if rival is not None:
        with live.moment(rival, now) as moment:
            longest = moment.in_turn().longest_wait(moment.own)
        place = first.call_class.priority, first.queued_at.timestamp()
        # The rival's longest wait may be this callback's own.
        if place > (live.directory.layout.priorities[rival], now - longest + 0.01):
            return ""
    with transaction.atomic():
        lock_until_commit(Lock.TWILIO_CALL, crc32(first.call_id.encode()))
        if not pending.filter(pk=first.pk).exists():  # another agent was quicker
            return ""
        events = [Event(first.call_id, kind, now, agent=agent) for kind in ("dialled", "answered")]
        record_events(live.site, events, classes=live.classes)
    return first.call_id


def note_dial_result(live: LiveSite, call_id: str, status: str, talk_seconds: int) -> None:
    """From the `action` of the agent's <Dial>, which comes when the attempt is over."""
    visit, now = callback_taken(live, call_id), timezone.now().timestamp()
    if visit and visit.exited_at and not visit.ended_at:
        kind = "reached" if status in ("completed", "answered") else "unreached"
        at = max(now - talk_seconds, visit.exited_at.timestamp())
        live.record([Event(call_id, kind, at), Event(call_id, "ended", now)])


class CallbackStatusSerializer(serializers.Serializer[Any]):
    CallStatus = serializers.CharField()
    AnsweredBy = serializers.CharField(default="")


class _CallbackSerializer(serializers.Serializer[Any]):
    call_id = call_id_field()


@documented(
    "The StatusCallback of a call that rings a caller back",
    CallbackStatusSerializer,
    {204: None},
    OpenApiParameter("call_id", required=True, description="The first call's CallSid"),
)
class CallbackStatusView(SignedView):
    def reply(self, live: LiveSite) -> HttpResponse:
        sent = self.validated(CallbackStatusSerializer)
        call_id = validate(_CallbackSerializer, self.query.dict())["call_id"]
        is_machine = sent["AnsweredBy"].startswith(("machine", "fax"))
        kind = "unreached" if is_machine else _BY_STATUS.get(sent["CallStatus"])
        if kind and callback_taken(live, call_id):
            live.record([Event(call_id, kind, NOW)])
        return HttpResponse(status=204)
