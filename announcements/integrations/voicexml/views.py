from collections.abc import Mapping
from typing import Any

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.parsers import FormParser
from rest_framework.renderers import BaseRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.answering.announcement import class_setups
from announcements.api.announcements import QuestionSerializer, answer
from announcements.integrations.voicexml.markup import subdialog
from sites.api.views import KeyView, validate
from sites.models.keys import Scope

_RETURNED = (
    "status",
    "estimate_seconds",
    "announced_seconds",
    "text",
    "overdue",
    "callback_offered",
    "callback_taken",
    "callback_low_seconds",
    "callback_high_seconds",
)


class VoiceXmlRenderer(BaseRenderer):
    media_type = "application/voicexml+xml"
    format = "vxml"

    def render(
        self,
        data: Any,
        accepted_media_type: str | None = None,
        renderer_context: Mapping[str, Any] | None = None,
    ) -> bytes:
        if isinstance(data, bytes):
            return data
        return subdialog({"ok": False, "detail": data.get("detail", "")})


class SubdialogQuestionSerializer(QuestionSerializer):
    def get_fields(self) -> dict[str, Any]:
        fields = super().get_fields()
        # `class` is a reserved word of ECMAScript, so no `namelist` can send it.
        fields["call_class"] = fields.pop("class")
        fields["speak"] = serializers.BooleanField(default=True, help_text="Or only return values")
        return fields


class VoiceXmlView(KeyView):
    scope = Scope.ANNOUNCE
    key_parameter = True
    parser_classes = [FormParser]
    renderer_classes = [VoiceXmlRenderer]

    @extend_schema(
        summary="Announce in a VoiceXML subdialog",
        request=SubdialogQuestionSerializer,
        responses=OpenApiTypes.STR,
    )
    def post(self, request: Request, site: str) -> Response:
        """Fields may also go in the query."""
        data = {**request.query_params.dict(), **request._request.POST.dict()}
        data.setdefault("call_class", data.get("class", ""))
        fields = validate(SubdialogQuestionSerializer, data)
        announcement = answer(self.holder, fields | {"class": fields["call_class"]}, request.META)
        values = {"ok": True} | {name: getattr(announcement, name) for name in _RETURNED}
        if not fields["speak"]:
            return Response(subdialog(values))
        directory = self.live.directory
        label = directory.labels[directory.rank_by_id[announcement.call_class_id]]
        key = class_setups(self.live)[label].wording.callback_key
        return Response(subdialog(values, announcement.ssml, key * announcement.callback_offered))

    @extend_schema(
        summary="Announce in a VoiceXML subdialog, for browsers that only GET",
        parameters=[SubdialogQuestionSerializer, OpenApiParameter("key")],
        responses=OpenApiTypes.STR,
    )
    def get(self, request: Request, site: str) -> Response:
        return self.post(request, site)
