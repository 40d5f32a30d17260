import re
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.answering.service import Question, announce
from announcements.api.estimates import NumberField
from announcements.api.flat_reply import DialplanView, FlatRenderer
from announcements.models import Announcement
from announcements.models.log import Status
from announcements.speech.wording import LANGUAGE_TAGS
from sites.api.access import KeyHolder
from sites.api.fields import call_id_field, optional_text
from sites.api.views import example, validate
from sites.models.keys import Scope
from sites.models.sites import MAX_QUEUE_LENGTH
from sites.records.calls import MAX_INCUMBENT_SECONDS
from sites.state.moment import QueueState
from sites.store.directory import ChoiceError


def place_fields() -> dict[str, Any]:
    """Where a caller would wait."""
    return {
        "class": optional_text(50, "May be left out for a queue with one class"),
        "queue": optional_text(MAX_QUEUE_LENGTH, "May be left out if only one queue has the class"),
    }


def spoken_language(tag: str) -> str:
    """`fr` for fr, FR, fr-CA or fr_CA. Raises `ValidationError`."""
    language = re.split("[-_]", tag)[0].lower()
    if tag and language not in LANGUAGE_TAGS:
        known = ", ".join(LANGUAGE_TAGS)
        raise serializers.ValidationError(f"Holdcast does not speak “{tag[:35]}”. Give: {known}.")
    return language


class LanguageField(serializers.CharField):
    def __init__(self) -> None:
        hint = f"{', '.join(LANGUAGE_TAGS)}, or a tag such as fr-CA. Default: the class's own"
        super().__init__(default="", allow_blank=True, allow_null=True, help_text=hint)

    def run_validation(self, data: Any = serializers.empty) -> str:
        if data is serializers.empty:
            return ""
        return spoken_language(super().run_validation(data) or "")


class QuestionSerializer(serializers.Serializer[Any]):
    def get_fields(self) -> dict[str, Any]:
        return {
            "call_id": call_id_field(),
            **place_fields(),
            "enqueue": serializers.BooleanField(
                default=False, help_text="Also record that the call joins the queue now"
            ),
            "all_agents_busy": serializers.BooleanField(
                default=False, help_text="The IVR knows that no agent is free: never `no_wait`"
            ),
            "request_id": optional_text(
                128, "The same for each try of one request, and for no other of the call"
            ),
            "take_callback": serializers.BooleanField(
                default=False,
                help_text="The caller takes a callback: record it, and promise a time",
            ),
            "offer_callback": serializers.BooleanField(
                default=True, help_text="False for a caller who cannot be rung back"
            ),
            "language": LanguageField(),
            "incumbent_seconds": NumberField(
                min_value=0,
                max_value=MAX_INCUMBENT_SECONDS,
                default=None,
                allow_null=True,
                help_text="The wait that the phone system announces by itself, to compare with",
            ),
        }


class InputsSerializer(serializers.Serializer[Any]):
    ahead = serializers.IntegerField()
    service_rate_per_minute = serializers.FloatField()
    higher_rate_per_minute = serializers.FloatField()


class TrialSerializer(serializers.Serializer[Any]):
    """What would have been given."""

    status = serializers.ChoiceField(Status.choices)
    estimate_seconds = serializers.FloatField(allow_null=True)
    announced_seconds = serializers.IntegerField(allow_null=True)
    text = serializers.CharField(allow_blank=True)


class WindowSerializer(serializers.Serializer[Any]):
    """When the caller would be rung back, from the time that it was first given."""

    low_seconds = serializers.IntegerField(help_text="Zero where only the end is spoken")
    high_seconds = serializers.IntegerField()


class AnnouncementSerializer(serializers.Serializer[Any]):
    """What a caller should hear."""

    id = serializers.IntegerField()
    status = serializers.ChoiceField(Status.choices)
    estimate_seconds = serializers.FloatField(allow_null=True, help_text="Unrounded")
    announced_seconds = serializers.IntegerField(allow_null=True, help_text="As `text` says it")
    low_seconds = serializers.IntegerField(allow_null=True, help_text="The low end of a range")
    qualifier = serializers.CharField(
        allow_blank=True, help_text="`about`, `less_than`, `more_than` or `range`"
    )
    text = serializers.CharField(allow_blank=True)
    ssml = serializers.CharField(allow_blank=True)
    language = serializers.CharField()
    estimator = serializers.CharField(allow_null=True, help_text="The one used, or `fallback`")
    fallback = serializers.BooleanField(help_text="The policy's estimator had no usable value")
    calibration_version = serializers.IntegerField(allow_null=True)
    gamma = serializers.FloatField()
    position = serializers.IntegerField(allow_null=True, help_text="Place in line, if spoken")
    repeat = serializers.IntegerField(help_text="Earlier announcements in this wait")
    overdue = serializers.BooleanField()
    callback_offered = serializers.BooleanField()
    inputs = InputsSerializer()
    apologised = serializers.BooleanField(help_text="The caller is overdue, or the wait has grown")
    opens_at = serializers.DateTimeField(allow_null=True, help_text="With `closed`, in UTC")
    notice = serializers.CharField(allow_null=True, help_text="In an incident: how `text` begins")
    trial = TrialSerializer(allow_null=True, help_text="On trial, or in a silent arm")
    callback = WindowSerializer(allow_null=True, help_text="Where one is offered or taken")


_FIELDS = tuple(AnnouncementSerializer._declared_fields)
_AS_LOGGED = tuple(name for name in _FIELDS if hasattr(Announcement, name))
_values, _inputs = attrgetter(*_AS_LOGGED), attrgetter(*QueueState._fields)


def reply(announcement: Announcement) -> dict[str, Any]:
    """`AnnouncementSerializer`'s fields, without its cost."""
    announcement = announcement.as_heard()
    unspoken = announcement.unspoken
    low, high = announcement.callback_low_seconds, announcement.callback_high_seconds
    worked_out = {
        "callback": high and {"low_seconds": low, "high_seconds": high},
        "notice": announcement.notice or None,
        "trial": unspoken and {n: getattr(unspoken, n) for n in TrialSerializer._declared_fields},
        "estimator": announcement.estimator or None,
        "fallback": announcement.estimator == "fallback",
        "inputs": dict(zip(QueueState._fields, _inputs(announcement), strict=True)),
        "opens_at": announcement.opens_at and announcement.opens_at.isoformat(),
    }
    fields = dict.fromkeys(_FIELDS)  # in their order
    fields.update(zip(_AS_LOGGED, _values(announcement), strict=True), **worked_out)
    return fields


def answer(holder: KeyHolder, data: Any, meta: Mapping[str, Any]) -> Announcement:
    fields = validate(QuestionSerializer, data)
    if not fields["request_id"]:
        fields["request_id"] = meta.get("HTTP_IDEMPOTENCY_KEY", "")[:128]
    if fields["enqueue"]:
        holder.require(Scope.EVENTS)
    # A caller may press the key before the phone system has queued the call.
    fields["enqueue"] |= fields["take_callback"] and Scope.EVENTS in holder.scopes
    fields["may_offer_callback"] = fields.pop("offer_callback")
    try:
        return announce(holder.live, Question(class_name=fields.pop("class"), **fields))
    except ChoiceError as error:
        raise serializers.ValidationError({error.field: str(error)}) from None


class AnnouncementsView(DialplanView):
    @extend_schema(
        summary="Ask what to tell a caller",
        request=QuestionSerializer,
        responses={
            (200, JSONRenderer.media_type): AnnouncementSerializer,
            (200, FlatRenderer.media_type): str,
        },
        parameters=[
            OpenApiParameter("Idempotency-Key", location="header", description="As `request_id`")
        ],
        examples=example("A new caller", {"call_id": "call-1", "class": "A"}),
    )
    def post(self, request: Request, site: str) -> Response:
        """For a call that is already waiting, gives the remaining wait from its present place.

        With `?format=flat`, a reply or problem is `name=value` pairs ending in `ok=1` or `ok=0`.
        """
        return Response(reply(answer(self.holder, request.data, request.META)))
