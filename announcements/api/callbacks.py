"""The routes on which a dialler learns whom to ring back, and when."""

from datetime import datetime
from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.answering.callback_store import latest_callback
from announcements.api.flat_reply import DialplanView
from announcements.api.status import StatusQuerySerializer
from announcements.callbacks import claims
from announcements.callbacks.schedule import Dialling, schedule
from sites.api.fields import optional_text
from sites.api.views import example, validate
from sites.figures import instant
from sites.records.callbacks import RESULTS
from sites.records.events import MAX_CALL_ID_LENGTH
from sites.store.cache import LiveSite


class ClaimSerializer(StatusQuerySerializer):
    dialler = serializers.CharField(max_length=128, help_text="Any name that no other dialler has")
    call_id = optional_text(MAX_CALL_ID_LENGTH, "Only this callback")
    limit = serializers.IntegerField(min_value=1, max_value=500, default=20)


class CallbackSerializer(serializers.Serializer[Any]):
    def get_fields(self) -> dict[str, Any]:
        return {
            "call_id": serializers.CharField(),
            "queue": serializers.CharField(allow_blank=True),
            "class": serializers.CharField(),
            "taken_at": serializers.DateTimeField(),
            "promised_from": serializers.DateTimeField(allow_null=True),
            "promised_by": serializers.DateTimeField(allow_null=True),
            "dial_at": serializers.DateTimeField(allow_null=True, help_text="Moves with the line"),
            "attempts": serializers.IntegerField(),
            "overdue": serializers.BooleanField(help_text="Not rung by `promised_by`"),
            "claimed": serializers.BooleanField(help_text="A dialler is ringing the caller"),
        }


class CallbacksSerializer(serializers.Serializer[Any]):
    results = CallbackSerializer(many=True)


class ClaimedSerializer(CallbacksSerializer):
    """All but `results` come only with `call_id`."""

    state = serializers.ChoiceField(["dial", "wait", "taken", "done", "unknown"], required=False)
    dial_in_seconds = serializers.IntegerField(required=False, allow_null=True)
    result = serializers.ChoiceField(RESULTS, required=False, allow_null=True)


class _DiallerView(DialplanView):
    serves_phone_system = False

    def pending(
        self, queue: str, now: datetime, call_id: str = ""
    ) -> tuple[list[Dialling], dict[str, str]]:
        """And who is ringing which."""
        found = schedule(
            self.live, now, self.live.directory.queue(queue) if queue else None, call_id
        )
        return found, claims.holders(self.live.site, (each.callback for each in found), now)


class CallbacksView(_DiallerView):
    @extend_schema(
        summary="List the callbacks that are pending",
        parameters=[StatusQuerySerializer],
        responses=CallbacksSerializer,
    )
    def get(self, request: Request, site: str) -> Response:
        """The soonest to dial comes first. Claim one before you ring it."""
        queue = validate(StatusQuerySerializer, request.query_params)["queue"]
        found, held = self.pending(queue, timezone.now())
        rows = [_row(self.live, each, each.callback.call_id in held) for each in found]
        return Response({"results": rows})


class ClaimView(_DiallerView):
    @extend_schema(
        summary="Claim the callbacks that are due",
        request=ClaimSerializer,
        responses=ClaimedSerializer,
        examples=example("A dialler polls", {"dialler": "pbx-1"}),
    )
    def post(self, request: Request, site: str) -> Response:
        """Each goes to one dialler, until that reports how the attempt ended or 3 minutes pass."""
        asked, now, live = validate(ClaimSerializer, request.data), timezone.now(), self.live
        call_id, dialler = asked["call_id"], asked["dialler"]
        found, held = self.pending(asked["queue"], now, call_id)
        won = found if call_id and held.get(call_id) == dialler else []
        for each in found:
            is_due = each.dial_at is not None and each.dial_at <= now.timestamp()
            if is_due and each.callback.call_id not in held and len(won) < asked["limit"]:
                won = won + [each] * claims.claim(live.site, each.callback, dialler, now)
        if won:
            claims.drop_old_claims(live.site, now)
        state = _state(live, call_id, found, bool(won), call_id in held, now) if call_id else {}
        return Response({"results": [_row(live, each, True) for each in won]} | state)


def _state(
    live: LiveSite, call_id: str, found: list[Dialling], is_won: bool, is_held: bool, now: datetime
) -> dict[str, Any]:
    if not found:
        callback = latest_callback(live.site, call_id, now)
        result = callback.result if callback else None
        state = "unknown" if result in (None, "pending") else "done"
        return {"state": state, "dial_in_seconds": None, "result": result}
    dial_at = found[0].dial_at
    seconds = None if dial_at is None else -int((now.timestamp() - dial_at) // 1)
    state = "dial" if is_won else "taken" if is_held or seconds == 0 else "wait"
    return {"state": state, "dial_in_seconds": 0 if is_won else seconds, "result": "pending"}


def _row(live: LiveSite, dialling: Dialling, is_claimed: bool) -> dict[str, Any]:
    (callback, rank, dial_at), layout = dialling, live.directory.layout
    promise = callback.promise
    return {
        "call_id": callback.call_id,
        "queue": layout.queues[rank],
        "class": layout.classes[rank],
        "taken_at": instant(callback.taken_at),
        "promised_from": instant(promise.starts_at) if promise else None,
        "promised_by": instant(promise.ends_at) if promise else None,
        "dial_at": instant(dial_at) if dial_at else None,
        "attempts": callback.attempts.number,
        "overdue": callback.is_overdue,
        "claimed": is_claimed,
    }
