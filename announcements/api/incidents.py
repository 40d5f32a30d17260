from datetime import UTC, datetime
from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.parsers import FormParser
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.models.incidents import (
    DEFAULT_NOTICE_TIME,
    EMPTY_NOTICE,
    MAX_NOTICE_LENGTH,
    IncidentNotice,
)
from announcements.speech.markup import printable
from sites.api.fields import InstantField, optional_text
from sites.api.limits import JSONParser
from sites.api.views import KeyView, example, validate
from sites.models import Queue
from sites.models.keys import Scope
from sites.models.sites import MAX_QUEUE_LENGTH

_LATEST = datetime(3000, 1, 1, tzinfo=UTC).timestamp()


class NoticeQueueSerializer(serializers.Serializer[Any]):
    queue = optional_text(MAX_QUEUE_LENGTH, "Default: the whole site", allow_null=True)


class NoticeSerializer(NoticeQueueSerializer):
    text = optional_text(MAX_NOTICE_LENGTH, "Plain text", allow_null=True)
    withhold = serializers.BooleanField(default=False, help_text="Give callers no figure")
    until = InstantField(default=None, allow_null=True, help_text="Default: an hour from now")

    def validate_text(self, text: str | None) -> str:
        return printable(text or "").strip()

    def validate_until(self, until: float | None) -> datetime:
        if until is None:
            return timezone.now() + DEFAULT_NOTICE_TIME
        if not timezone.now().timestamp() < until < _LATEST:
            raise serializers.ValidationError("Give a time in the future, before the year 3000.")
        return datetime.fromtimestamp(until, UTC)

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if not (attrs["text"] or attrs["withhold"]):
            raise serializers.ValidationError({"text": EMPTY_NOTICE})
        return attrs


class NoticesSerializer(serializers.Serializer[Any]):
    results = NoticeSerializer(many=True, help_text="The site's notices that last")


class NoticeView(KeyView):
    scope = Scope.CONTROL
    parser_classes = [JSONParser, FormParser]

    @extend_schema(summary="List the notices that last", responses=NoticesSerializer)
    def get(self, request: Request, site: str) -> Response:
        lasting = self.live.site.notices.lasting().select_related("queue")
        return Response({"results": list(map(_fields, lasting))})

    @extend_schema(
        summary="Put a notice before every reply",
        request=NoticeSerializer,
        responses=NoticeSerializer,
        examples=example("An outage", {"text": "Our systems are down.", "withhold": True}),
    )
    def post(self, request: Request, site: str) -> Response:
        """It replaces the notice that the same site or queue has, and ends by itself."""
        fields = validate(NoticeSerializer, request.data)
        given = fields["text"], fields["withhold"], fields["until"]
        return Response(_fields(IncidentNotice.give(self.live.site, self._queue(), *given)))

    @extend_schema(
        summary="End a notice",
        parameters=[NoticeQueueSerializer],
        responses={200: NoticesSerializer},
    )
    def delete(self, request: Request, site: str) -> Response:
        """Ends the notice of `queue` or, without one, every notice of the site."""
        notices, queue = self.live.site.notices, self._queue()
        (notices.filter(queue=queue) if queue else notices.all()).end()
        return self.get(request, site)

    def _queue(self) -> Queue | None:
        """In the body or the address: many clients send no body with DELETE."""
        for sent in (self.request.data, self.request.query_params):
            if name := validate(NoticeQueueSerializer, sent)["queue"]:
                queue = self.live.directory.queue(name)
                # A site without named queues takes any name for its one line.
                return queue if queue.name else None
        return None


def _fields(notice: IncidentNotice) -> dict[str, Any]:
    return {
        "queue": notice.queue.name if notice.queue else None,
        "text": notice.text,
        "withhold": notice.withhold,
        "until": notice.ends_at,
    }
