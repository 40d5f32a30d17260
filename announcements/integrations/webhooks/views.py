from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import exceptions, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.integrations.webhooks.intake import Intake, find_mapping, mapping_names
from sites.api.events import ReceiptSerializer
from sites.api.views import KeyView
from sites.feeds.webhooks.mappings import MappingError
from sites.models.keys import Scope


class WebhookReceiptSerializer(ReceiptSerializer):
    skipped = serializers.IntegerField(help_text="Messages that made no event")


class WebhookView(KeyView):
    scope = Scope.EVENTS
    key_parameter = True

    @extend_schema(
        summary="Record another system's own webhook, through a mapping",
        request=OpenApiTypes.OBJECT,
        responses=WebhookReceiptSerializer,
        parameters=[OpenApiParameter("key", description="If the system can set no header")],
    )
    def post(self, request: Request, site: str, mapping: str) -> Response:
        """The body is stored whole or not at all. A message of no interest is skipped.

        The mapping `genesys` is built in, and takes EventBridge's envelope.
        """
        # Read as JSON whatever its type, since few systems let that be set.
        body = request._request.body
        try:
            if not (found := find_mapping(self.live, mapping)):
                known = ", ".join(mapping_names(self.live))
                raise exceptions.NotFound(f"This site has no such mapping. It has: {known}.")
            intake = Intake(self.live, found, body)
            receipt = intake.record(self.live.record, self.live.record_agents)
        except MappingError as error:
            raise serializers.ValidationError(str(error)) from error.__cause__
        return Response(receipt._asdict() | {"skipped": intake.skipped})
